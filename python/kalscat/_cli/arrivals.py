"""The files of a folder, as an instrument writes them."""

import hashlib
import os
import time
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from .._io.folders import files_in
from .._io.touchstone import is_touchstone

_TABLES = ".csv", ".tsv", ".txt"


class Arrival(NamedTuple):
    path: Path
    digest: int  # of its name and content, so a file that is written anew arrives again
    rested: float  # seconds since it was last seen to change
    modified: int  # by the file system's clock


class Folder:
    def __init__(self, path: str, pattern: str | None, others: Iterable[str]) -> None:
        """`others` are files that are no frames."""
        self._path, self._pattern = Path(path), pattern
        self._others = {Path(other).resolve() for other in others}
        self._known: dict[Path, tuple[tuple[int, int], int, float]] = {}
        if not self._path.is_dir():
            raise ValueError(f"{path} is not a folder")

    def _is_frame(self, path: Path) -> bool:
        if path.name.startswith(".") or not path.is_file():
            return False
        usual = path.suffix.lower() in _TABLES or is_touchstone(path)
        suits = path.match(self._pattern) if self._pattern else usual
        return suits and path.resolve() not in self._others

    def look(self, path: Path) -> Arrival | None:
        """None if it has gone. The time is our own, as a file server's clock may be off."""
        try:
            status = path.stat()
            stamp = status.st_size, status.st_mtime_ns
            if path not in self._known or self._known[path][0] != stamp:
                digest = hashlib.sha256(os.fsencode(path.name) + b"/" + path.read_bytes()).digest()
                self._known[path] = stamp, int.from_bytes(digest[:7], "big"), time.monotonic()
        except FileNotFoundError:
            return None
        _, number, since = self._known[path]
        return Arrival(path, number, time.monotonic() - since, stamp[1])

    def arrivals(self) -> list[Arrival]:
        """By name, with numbers in their own order."""
        paths = files_in(self._path, self._is_frame)
        self._known = {path: self._known[path] for path in paths if path in self._known}
        return [arrival for arrival in map(self.look, paths) if arrival]
