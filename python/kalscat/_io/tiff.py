"""TIFF stacks: a camera's images in, and media out."""

import contextlib
import logging
import logging.handlers
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import BinaryIO

import numpy as np
from numpy.typing import ArrayLike

from .._experiment import Grid
from .._machine import require_memory
from .._support import METRES, Array, PathLike, checks, words
from .atomic import replacing

TIFF_STARTS = b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"
_LOST = re.compile("failed to read|invalid page offset|corrupted")  # warnings in older releases


def is_tiff(path: PathLike) -> bool:
    return Path(path).suffix.lower() in (".tif", ".tiff")


def read_tiff(path: PathLike, file: BinaryIO) -> Array:
    import tifffile

    with _naming_damage(path), tifffile.TiffFile(file) as tiff:
        colours = any(series.keyframe.photometric == 2 for series in tiff.series)
        size = sum(series.nbytes for series in tiff.series)
        require_memory(2 * size, f"Reading {path}", "crop it, or read it on a larger machine")
        parts = [series.asarray() for series in tiff.series]
    if colours:
        raise ValueError(f"{path} holds colour images: save one channel of them, in grey")
    return stacked(path, parts)


def stacked(path: PathLike, parts: list[Array]) -> Array:
    if len(shapes := {part.shape for part in parts}) != 1:
        found = " and ".join(map(str, sorted(shapes))) or "none"
        raise ValueError(f"{path} must hold images of one shape, but has {found}")
    return parts[0] if len(parts) == 1 else np.stack(parts)


@contextlib.contextmanager
def _naming_damage(path: PathLike) -> Iterator[None]:
    """tifffile only logs that pages are missing, and goes on with the rest."""
    log, kept = logging.getLogger("tifffile"), logging.handlers.BufferingHandler(2**20)
    log.addHandler(kept)
    try:
        yield
    except MemoryError:
        raise
    except Exception as error:  # Each of its decoders has errors of its own.
        raise ValueError(f"{path} cannot be read, and may be damaged: {error}") from None
    finally:
        log.removeHandler(kept)
    for record in kept.buffer:
        if record.levelno >= logging.ERROR or _LOST.search(record.getMessage()):
            raise ValueError(f"{path} is damaged or cut off: {record.getMessage()}")


def write_tiff(
    path: PathLike,
    image: ArrayLike | Mapping[str, ArrayLike],
    grid: Grid,
    *,
    unit: str | None = None,
) -> None:
    """Write an array on the grid as an ImageJ stack [z, y, x] of 32-bit floats, with its cell size.

    A dict of arrays, such as `result.maps`, becomes named channels, and a complex array two.
    `unit` names the grid's unit of length.
    """
    import tifffile

    checks.instance("grid", grid, Grid)
    channels: dict[str, Array] = {}
    for name, values in (image if isinstance(image, Mapping) else {"image": image}).items():
        cells = checks.numeric(name, values)
        checks.on_grid(name, cells.shape, grid.shape)
        parts = {f"Re {name}": cells.real, f"Im {name}": cells.imag}
        channels |= parts if np.iscomplexobj(cells) else {name: cells}
    if not channels:
        raise ValueError("image is an empty dict: a result has maps only with a background")
    stack = np.stack([np.atleast_3d(cells).T for cells in channels.values()], 1, dtype=np.float32)
    origins = {f"{a}origin": -x[0] / grid.spacing for a, x in zip("xyz", grid._axes, strict=False)}
    metadata = origins | {
        "axes": "ZCYX",
        "spacing": grid.spacing,
        "unit": _ascii(unit or "unit"),
        "Labels": list(channels) * len(stack),
        "mode": "grayscale",
    }
    with replacing(path) as partial:
        resolution = (1 / grid.spacing,) * 2
        tifffile.imwrite(partial, stack, imagej=True, resolution=resolution, metadata=metadata)


def _ascii(unit: str) -> str:
    """ImageJ keeps its units in ASCII, and shows "um" with a mu."""
    if METRES.get(" ".join(words(unit))) == METRES["um"]:
        return "um"
    return "".join(c if " " <= c <= "~" else f"\\u{ord(c):04X}" for c in unit)
