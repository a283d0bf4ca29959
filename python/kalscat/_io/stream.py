"""The bytes of a file or a pipe, within the limits of size and memory."""

import io
import os
from pathlib import Path
from typing import BinaryIO

from .._machine import require_memory
from .._support import PathLike, TooLargeError

LARGEST_FILE = 2**30

# Enough for a usual table's text and arrays, so that one too large is refused unread.
# The readers count again when they know the rows.
_MEMORY_PER_BYTE = 6
_BLOCK = 2**20


def read_bytes(path: PathLike) -> bytes:
    with Path(path).open("rb") as file:
        size = os.fstat(file.fileno()).st_size
        _check_size(path, size)
        # A pipe does not tell its size, and can be read only once.
        content = io.BytesIO()
        while block := file.read(_BLOCK):
            content.write(block)
            if content.tell() > size:
                _check_size(path, content.tell())
    return content.getvalue()


def binary(path: PathLike, piped: bytes | None) -> BinaryIO:
    """The file, unless it was a pipe whose bytes have been read."""
    return Path(path).open("rb") if piped is None else io.BytesIO(piped)


def _check_size(path: PathLike, size: int) -> None:
    if size > LARGEST_FILE:
        raise TooLargeError(
            f"{path} is too large: it has at least {size / 2**30:.1f} GiB, and the limit for text "
            f"and pipes is {LARGEST_FILE / 2**30:g} GiB; split it by wavenumber, "
            "or use kalscat.save"
        )
    require_memory(_MEMORY_PER_BYTE * size, f"Reading {path}", "split the file by wavenumber")
