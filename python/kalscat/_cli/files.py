"""Opening a file of any kind by its content."""

import math
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._experiment import Measurement
from .._io.csv_header import find_header
from .._io.csv_table import parse_csv
from .._io.fresnel import parse_fresnel
from .._io.sinogram_file import ZIP_START, read_sinogram
from .._io.stream import read_bytes
from .._io.text import TextFile
from .._storage.store import load
from .._types import ComplexArray

_HDF5_START = b"\x89HDF"


class Opened(NamedTuple):
    content: Any  # a list of measurements, a Result or a filter
    format: str


def _piped(path: str) -> bytes | None:
    """All that a pipe holds, because a look at its start would take that away."""
    return None if Path(path).is_file() else read_bytes(path)


def _start(path: str, piped: bytes | None) -> bytes:
    if piped is not None:
        return piped[:4]
    with Path(path).open("rb") as file:
        return file.read(4)


def _load(path: str, piped: bytes | None) -> Any:
    if piped is None:
        return load(path)
    with tempfile.NamedTemporaryFile() as copy:  # HDF5 cannot be read from front to back.
        copy.write(piped)
        copy.flush()
        try:
            return load(copy.name)
        except ValueError as error:
            raise ValueError(str(error).replace(copy.name, path)) from None


def open_saved(path: str) -> Any:
    return _load(path, _piped(path))


def open_any(path: str, wave_speed: float | None) -> Opened:
    piped = _piped(path)
    if _start(path, piped) == _HDF5_START:
        content = _load(path, piped)
        return Opened([content] if isinstance(content, Measurement) else content, "kalscat HDF5")
    if _start(path, piped) == ZIP_START:
        return Opened([read_sinogram(path, piped)], "NumPy sinogram")
    file = TextFile(path, piped)
    if header := find_header(file):
        return Opened(parse_csv(file, header, wave_speed), "CSV table")
    return Opened(parse_fresnel(file), "Institut Fresnel")


def open_measurements(path: str, wave_speed: float | None) -> Opened:
    opened = open_any(path, wave_speed)
    if not isinstance(opened.content, list):
        raise ValueError(f"{path} holds a {type(opened.content).__name__}, not measurements")
    return opened


def with_noise(data: list[Measurement], noise: tuple[float, bool]) -> list[Measurement]:
    """With that noise in place of the file's. A percentage is of each measurement's own rms."""
    level, is_percentage = noise

    def size(values: ComplexArray) -> float:
        measured = values[~np.isnan(values)]
        return level / 100 * float(np.linalg.norm(measured)) / math.sqrt(max(1, measured.size))

    return [m._with_noise(size(m.values) or None if is_percentage else level) for m in data]
