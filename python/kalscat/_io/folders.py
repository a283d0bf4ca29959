"""The files of a folder, in the order that people number them."""

import re
from collections.abc import Callable
from pathlib import Path

from .._support import PathLike


def files_in(folder: PathLike, wanted: Callable[[Path], bool]) -> list[Path]:
    """With 9 before 10, and without hidden ones."""
    found = (path for path in Path(folder).iterdir() if not path.name.startswith("."))
    return sorted(filter(wanted, found), key=_natural)


def _natural(path: Path) -> list[int | str]:
    parts = re.split(r"([0-9]+)", path.name)
    return [int(part) if place % 2 else part for place, part in enumerate(parts)]
