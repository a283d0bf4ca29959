"""A network analyser's Touchstone files, with one antenna on each port."""

import os
import re
from collections.abc import Mapping
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from .._experiment import Measurement, PointReceivers, PointSources, Setup
from .._experiment.backgrounds import Background, Dielectric, checked_background, usual_equation
from .._support import PathLike
from .positions import ports_from
from .text import TextFile
from .touchstone_network import Network, read_network
from .touchstone_pairs import Pairs, merged

_SUFFIX = re.compile(r"\.(?:[syzgh](\d+)p|ts)", re.IGNORECASE)
_ONE_FILE = (
    "files with one pair of antennas each are given as a dict {(sender, receiver): path}, or on "
    "the command line as their folder with --positions"
)


def is_touchstone(path: PathLike) -> bool:
    return _SUFFIX.fullmatch(Path(path).suffix) is not None


def refuse_folder(path: PathLike) -> None:
    if Path(path).is_dir():
        found = any(map(is_touchstone, Path(path).iterdir()))
        cause = f"a folder of Touchstone files, but {_ONE_FILE}" if found else "a directory"
        raise ValueError(f"{path} is {cause}")


def read_touchstone(
    path: PathLike | Pairs,
    positions: ArrayLike | PathLike,
    background: Background | None = None,
    *,
    polarization: ArrayLike | None = None,
    equation: str | None = None,
) -> list[Measurement]:
    """The total fields at each frequency of a Touchstone file, in exp(-iωt), by rising k.

    `positions` holds each port's antenna in metres, as an array or as the path of a table.
    `background` gives the wavenumbers, and is air by default. `values[n, j]` is what port j
    receives from port n. Pairs that the analyser skipped become NaN, for not measured.

    `path` may also be a dict `{(sender, receiver): path}` of two-port files, with the antennas
    counted from 0 and the sender on port 1.

    Antennas with a `polarization`, given here or in the table, are dipoles of the equation
    "maxwell". A complex one is in exp(-iωt), like the values that are returned.
    Otherwise the `equation` is the table's or "helmholtz", unless it is given.
    """
    if isinstance(path, str | os.PathLike):
        refuse_folder(path)
    elif not isinstance(path, Mapping):
        raise ValueError(f"path must name one file, not be a {type(path).__name__}: {_ONE_FILE}")
    bath = checked_background(background) or Dielectric()
    points, vectors, equation = ports_from(positions, polarization, equation, usual_equation(bath))
    network = merged(path, len(points), _read) if isinstance(path, Mapping) else _read(path)
    frequencies, matrices, ohms = network
    if len(points) != (ports := matrices.shape[1]):
        raise ValueError(
            f"{path} has {ports} ports, but there are {len(points)} positions"
            + f": {_ONE_FILE}" * (ports == 2 < len(points))
        )
    antennas = PointSources(points, vectors), PointReceivers(points, vectors)
    return [
        Measurement(
            Setup(bath.wavenumber(f), *antennas, equation, _unit="m", _impedances=ohms[i]),
            matrices[i].conj().T,
            kind="total",
        )
        for i in np.argsort(frequencies)
        if (f := frequencies[i]) > 0
    ]


def _read(path: PathLike) -> Network:
    file, named = TextFile(path), _SUFFIX.fullmatch(Path(path).suffix)
    network = read_network(file, int(named[1] or 0) if named else None)
    if not network.frequencies.any():
        raise file.error("the file holds no data at a positive frequency, or it is cut off")
    if len(np.unique(network.frequencies)) < len(network.frequencies):
        raise ValueError(f"{path} has a duplicate frequency")
    if not network.frequencies.all():
        file.warn("the frequency 0 makes no wave, and is left out")
    return network
