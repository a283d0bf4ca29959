"""Writing a file so that a crash leaves the old one or the new one, never a part."""

import contextlib
import glob
import hashlib
import os
import shutil
import uuid
from collections.abc import Iterator
from pathlib import Path

from .._support import PathLike

_LONGEST_WHOLE_NAME = 50  # characters, of up to 4 bytes each


def check_writable(path: PathLike) -> Path:
    """Where a file would go, so that a bad place is known before the work is done."""
    target = Path(path).resolve()
    if target.exists() and not target.is_file():
        raise ValueError(f"cannot write {path}: it is a folder or a device, not a file")
    if not target.parent.is_dir():
        raise ValueError(f"cannot write {path}: the folder {target.parent} does not exist")
    if not os.access(target.parent, os.W_OK) or (
        target.exists() and not os.access(target, os.W_OK)
    ):
        raise ValueError(f"cannot write {path}: permission denied")
    return target


@contextlib.contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Gives a path to write to, which takes the place of `path` if all goes well."""
    target = check_writable(path)
    partial = target.with_name(f"{_prefix(target)}{uuid.uuid4().hex[:8]}.partial")
    try:
        yield partial
        with partial.open("rb+") as file:
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, partial)
        partial.replace(target)
    except OSError as error:
        if error.errno and error.filename in (None, partial, str(partial)):
            error.filename = str(path)  # A failed write names no file, or the hidden one.
        raise
    finally:
        partial.unlink(missing_ok=True)


def remove_leftovers(path: PathLike) -> None:
    """Delete what killed writers of this file left behind."""
    target = check_writable(path)
    for partial in target.parent.glob(f"{glob.escape(_prefix(target))}{'?' * 8}.partial"):
        partial.unlink(missing_ok=True)


def _prefix(target: Path) -> str:
    """Short enough for any file system, and shared with no other name."""
    name = target.name
    if len(name) > _LONGEST_WHOLE_NAME:
        name = name[: _LONGEST_WHOLE_NAME - 8] + hashlib.sha256(os.fsencode(name)).hexdigest()[:32]
    return f".{name}."
