"""Opening a file of any kind by its content."""

from typing import Any, NamedTuple

from .._experiment import Measurement
from .._io.csv_columns import find_header
from .._io.csv_table import parse_csv
from .._io.fresnel import parse_fresnel
from .._io.hdf5 import is_hdf5
from .._io.store import load
from .._io.text import TextFile


class Opened(NamedTuple):
    content: Any  # a list of measurements, a Result or a filter
    format: str


def open_any(path: str, wave_speed: float | None) -> Opened:
    if is_hdf5(path):
        content = load(path)
        return Opened([content] if isinstance(content, Measurement) else content, "kalscat HDF5")
    file = TextFile(path)
    if header := find_header(file):
        return Opened(parse_csv(file, header, wave_speed), "CSV table")
    return Opened(parse_fresnel(file), "Institut Fresnel")


def open_measurements(path: str, wave_speed: float | None) -> Opened:
    opened = open_any(path, wave_speed)
    if not isinstance(opened.content, list):
        raise ValueError(f"{path} holds a {type(opened.content).__name__}, not measurements")
    return opened
