"""The named arrays of a NumPy, MATLAB, HDF5 or TIFF file, which is known by its content."""

import contextlib
import io
import re
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from .._support import Array
from .folders import files_in
from .hdf5 import is_hdf5, naming_damage
from .matlab import MATLAB_START, as_in_matlab, read_matlab
from .npz import ZIP_START, read_npz
from .stream import binary
from .text import TextFile
from .text_numbers import number
from .tiff import TIFF_STARTS, is_tiff, read_tiff, stacked

UNNAMED = ""  # the name of the array in a file that can hold only one
_NPY_START = b"\x93NUMPY"


class ArrayFile(NamedTuple):
    format: str
    arrays: dict[str, Any]  # They have a shape and can be sliced, but may not have been read.


def open_arrays(path: str, piped: bytes | None, keep: contextlib.ExitStack) -> ArrayFile | None:
    """None for any other file, and for kalscat's own. Arrays can be read while `keep` is open."""
    if Path(path).is_dir():
        images = [_first_array(str(one), keep) for one in files_in(path, is_tiff)]
        return ArrayFile("TIFF images", {UNNAMED: stacked(path, images)}) if images else None
    with contextlib.ExitStack() as opened:
        file = opened.enter_context(binary(path, piped))
        start = file.read(len(_NPY_START))
        if start.startswith(ZIP_START):
            return ArrayFile("NumPy", read_npz(path, piped))
        if start == _NPY_START:
            return ArrayFile("NumPy", {UNNAMED: _read_npy(path, piped)})
        if is_hdf5(file):
            keep.enter_context(opened.pop_all())
            return _of_hdf5(path, file, start == MATLAB_START, keep)
        file.seek(0)
        if start.startswith(TIFF_STARTS):
            return ArrayFile("TIFF", {UNNAMED: read_tiff(path, file)})
        matlab = start == MATLAB_START and b"MAT-file" in file.read(32)
        return ArrayFile("MATLAB", read_matlab(path, file)) if matlab else None


def _first_array(path: str, keep: contextlib.ExitStack) -> Any:
    if (found := open_arrays(path, None, keep)) is None or UNNAMED not in found.arrays:
        raise ValueError(f"{path} is no TIFF image")
    return found.arrays[UNNAMED]


def _read_npy(path: str, piped: bytes | None) -> Any:
    with naming_damage(path):
        return np.load(path, mmap_mode="r") if piped is None else np.load(io.BytesIO(piped))


def _of_hdf5(
    path: str, raw: BinaryIO, matlab: bool, keep: contextlib.ExitStack
) -> ArrayFile | None:
    import h5py

    found: dict[str, Any] = {}

    def note(name: str, item: Any) -> None:
        if isinstance(item, h5py.Dataset) and item.shape is not None:
            if h5py.check_string_dtype(item.dtype):
                found[name] = np.array(item.asstr()[()], str)
            elif item.dtype.kind in "biufc" or item.dtype.names == ("real", "imag"):
                found[name] = item
        for key, value in () if matlab else item.attrs.items():
            value = np.asarray(value.decode() if isinstance(value, bytes) else value)
            found.setdefault(f"{name}/{key}".lstrip("/"), value)

    with naming_damage(path):
        file = keep.enter_context(h5py.File(raw, "r"))
        note("", file)
        if str(found.get("format")) == "kalscat":
            return None
        file.visititems(note)
        return ArrayFile("MATLAB", as_in_matlab(found)) if matlab else ArrayFile("HDF5", found)


def read_number_table(path: str) -> Array:
    """Plain numbers, such as one angle to a line, with no titles that could mean another order."""
    file = TextFile(path)
    rows: list[list[float | None]] = []
    lines = [(n, text.partition("#")[0].strip(" \t\r\n,;")) for n, text in file.lines()]
    for place, (line, text) in enumerate((n, text) for n, text in lines if text):
        fields = re.split(r"\s*;\s*" if ";" in text else r"\s*,\s*|\s+", text)
        row = [number(field.strip('"')) for field in fields]
        if place == 0 and set(row) == {None}:
            if len(row) > 1 and [f.strip('"').lower() for f in fields] != list("xyz"[: len(row)]):
                raise file.error("columns are taken in their order: put a # before titles", line)
            continue
        if None in row or (rows and len(row) != len(rows[0])):
            raise file.error("each line must hold as many plain numbers as the others", line)
        rows.append(row)
    if not rows:
        raise file.error("the file holds no numbers")
    return np.array(rows, np.float64)
