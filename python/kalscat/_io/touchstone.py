"""A network analyser's Touchstone files, with one antenna on each port."""

import importlib
import io
import re
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._backgrounds import Background, Dielectric, checked_background
from .._errors import warn
from .._experiment import Measurement, PointReceivers, PointSources, Setup
from .._machine import require_memory
from .._types import PathLike
from .positions import positions_from
from .stream import read_bytes

_NOTHING = 1e-14  # -280 dB. Instruments write 0 or -999 dB for a pair that they skipped.
_BYTES_PER_BYTE = 30


def is_touchstone(path: PathLike) -> bool:
    """Its name is the only place where the first version states the number of ports."""
    return re.fullmatch(r"\.(s\d+p|ts)", Path(path).suffix, re.IGNORECASE) is not None


def read_touchstone(
    path: PathLike, positions: ArrayLike | PathLike, background: Background | None = None
) -> list[Measurement]:
    """The total fields at each frequency of a Touchstone file, in exp(-iωt), by rising k.

    `positions` holds each port's antenna in metres, as an array or as the path of a table.
    `background` gives the wavenumbers, and is air by default. `values[n, j]` is what port j
    receives from port n. Zeros become NaN, for not measured.
    """
    bath, points = checked_background(background) or Dielectric(), positions_from(positions)
    parsed = _parsed(path)
    frequencies, matrices = parsed.get_sparameter_arrays()
    if not np.any(frequencies > 0):
        raise ValueError(f"{path} holds no data at a positive frequency, or it is cut off")
    if not np.isfinite(frequencies).all() or np.any(frequencies < 0) or np.isinf(matrices).any():
        raise ValueError(f"{path} is damaged: it has an infinite value or a negative frequency")
    if len(points) != matrices.shape[1]:
        raise ValueError(
            f"{path} has {matrices.shape[1]} ports, but there are {len(points)} positions"
        )
    if len(np.unique(frequencies)) < len(frequencies):
        raise ValueError(f"{path} has a duplicate frequency")
    if not frequencies.all():
        warn(f"{path}: the frequency 0 makes no wave, and is left out", UserWarning)
    # In decibels, a zero that was written for a skipped pair reads as one.
    skipped = (np.abs(matrices) < _NOTHING) | ((matrices == 1) & (parsed.format == "db"))
    fields = np.where(skipped, np.nan, matrices.conj()).transpose(0, 2, 1)
    antennas = PointSources(points), PointReceivers(points)
    return [
        Measurement(Setup(bath.wavenumber(f), *antennas, _unit="m"), fields[i], kind="total")
        for i in np.argsort(frequencies)
        if (f := frequencies[i]) > 0
    ]


def _parsed(path: PathLike) -> Any:
    try:
        # skrf.Network would first try to unpickle the file.
        parser = importlib.import_module("skrf.io.touchstone").Touchstone
    except ImportError:
        raise ValueError(
            "Touchstone files need scikit-rf: pip install 'kalscat[touchstone]'"
        ) from None
    if not is_touchstone(path):
        raise ValueError(f"{path} must end in .sNp, with N its number of ports, or in .ts")
    raw = read_bytes(path)
    require_memory(_BYTES_PER_BYTE * len(raw), f"Reading {path}", "save fewer frequencies")
    wide = raw[:2] in (b"\xff\xfe", b"\xfe\xff")
    text = io.StringIO(raw.decode("utf-16" if wide else "utf-8-sig", "replace"), newline=None)
    text.name = Path(path).name
    content = text.getvalue()
    if not re.search(r"^\s*#", content, re.MULTILINE):
        raise ValueError(f"{path} lacks the line of options, such as: # GHz S RI R 50")
    if re.search(r"\n[^!\n]*[\d.+-]\Z", content[-2000:]):
        warn(f"{path} may be cut off: its last number has no line end after it", UserWarning)
    try:
        with np.errstate(over="ignore", invalid="ignore"):
            return parser(text)
    except (ValueError, LookupError, TypeError, AttributeError, ArithmeticError) as error:
        raise ValueError(
            f"{path} is damaged or cut off, or its name gives the wrong number of ports: {error}"
        ) from None
