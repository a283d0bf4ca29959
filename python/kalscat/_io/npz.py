"""NumPy's .npz files."""

import io
import zipfile
import zlib
from typing import Any

import numpy as np

from .._machine import require_memory

ZIP_START = b"PK\x03\x04"
_SPREADSHEET_PARTS = ("xl/", "content.xml", "Index/Document.iwa")


def read_npz(path: str, piped: bytes | None) -> dict[str, Any]:
    try:
        with np.load(path if piped is None else io.BytesIO(piped), allow_pickle=False) as file:
            _require_arrays(path, file.zip.namelist())
            size = sum(member.file_size for member in file.zip.infolist())
            require_memory(2 * size, f"Reading {path}", "read it on a larger machine")
            return {key: _array(path, file, key) for key in file.files}
    except (zipfile.BadZipFile, zlib.error, EOFError) as error:
        raise ValueError(f"{path} is damaged or cut off: {error}") from None


def _require_arrays(path: str, members: list[str]) -> None:
    """Spreadsheets are zip archives too."""
    if any(name.endswith(".npy") for name in members):
        return
    if any(name.startswith(_SPREADSHEET_PARTS) for name in members):
        raise ValueError(f"{path} is a spreadsheet, such as xlsx or ods: save its sheet as CSV")
    raise ValueError(f"{path} is a zip archive with no NumPy arrays in it: unpack it first")


def _array(path: str, file: Any, key: str) -> Any:
    try:
        return np.asarray(file[key])
    except ValueError as error:
        if "allow_pickle" not in str(error):
            raise ValueError(f"{path} is damaged in its key {key}: {error}") from None
        raise ValueError(
            f"{path}: {key} is None or another Python object, which is not safe to load; save "
            "only numbers and arrays, and leave a key out for its default"
        ) from None
