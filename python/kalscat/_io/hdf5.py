"""Nested dictionaries of numbers, text and arrays as HDF5 files with a format version."""

import contextlib
import io
from collections.abc import Iterator
from typing import Any, BinaryIO

import numpy as np

from .._machine import require_memory
from .._support import PathLike, TooLargeError, Tree
from .atomic import replacing
from .shield import ShieldedFile, shielded

FORMAT_VERSION = 4
_SIGNATURE = b"\x89HDF\r\n\x1a\n"


def is_hdf5(file: BinaryIO) -> bool:
    """A user block of 512 bytes, or twice that and so on, may come first."""
    size, start = file.seek(0, io.SEEK_END), 0
    while start < size:
        file.seek(start)
        if file.read(len(_SIGNATURE)) == _SIGNATURE:
            return True
        start = max(512, 2 * start)
    return False


def write_tree(path: PathLike, tree: Tree) -> None:
    with replacing(path) as partial, io.FileIO(partial, "w+") as raw, shielded(raw) as stream:
        _write_file(stream, {"format": "kalscat", "format_version": FORMAT_VERSION, **tree})


def _write_file(stream: ShieldedFile, tree: Tree) -> None:
    import h5py

    # The 1.8 format has checksums on its metadata, and every MATLAB since 2009 reads it.
    with h5py.File(stream, "w", libver=("v108", "v108")) as file:
        _write(file, tree, stream)


def _write(group: Any, tree: Tree, stream: ShieldedFile) -> None:
    for name, value in tree.items():
        stream.check()
        if isinstance(value, dict):
            _write(group.create_group(name), value, stream)
        elif isinstance(value, np.ndarray):
            group.create_dataset(name, data=value, fletcher32=value.size > 0 and value.ndim > 0)
        elif isinstance(value, str):
            group.attrs[name] = np.bytes_(value.encode())
        elif value is not None:
            group.attrs[name] = int(value) if isinstance(value, bool) else value


def read_tree(path: PathLike) -> Tree:
    with io.FileIO(path) as raw:
        if not is_hdf5(raw):
            raise ValueError(f"{path} was not written by kalscat.save: it is not an HDF5 file")
        with shielded(raw) as stream:
            return _read_file(stream, path)


def _read_file(stream: ShieldedFile, path: PathLike) -> Tree:
    import h5py

    with naming_damage(path):
        file = h5py.File(stream, "r")
    with file:
        with naming_damage(path):
            ours = _attribute(file.attrs.get("format")) == "kalscat"
            version = int(file.attrs["format_version"]) if ours else 0
        if not ours:
            raise ValueError(f"{path} is an HDF5 file, but kalscat.save did not write it")
        if version > FORMAT_VERSION:
            raise ValueError(
                f"{path} has format version {version}, which is newer than this kalscat can "
                f"read (up to {FORMAT_VERSION}); upgrade kalscat"
            )
        with naming_damage(path):
            require_memory(3 * _bytes_in(file), f"Loading {path}", "load it on a larger machine")
            return _read(file, stream)


def _members(group: Any) -> Iterator[tuple[str, Any]]:
    """Without a user's links that lead to other files or nowhere."""
    import h5py

    for name in group:
        link = group.get(name, getlink=True)
        if isinstance(link, h5py.HardLink) or (
            isinstance(link, h5py.SoftLink) and group.get(name) is not None
        ):
            yield name, group[name]


def _bytes_in(item: Any) -> int:
    if hasattr(item, "items"):
        return sum(_bytes_in(member) for _, member in _members(item))
    return int(item.nbytes)


def _attribute(value: Any) -> Any:
    value = value.item() if isinstance(value, np.generic) else value
    return value.decode(errors="replace") if isinstance(value, bytes) else value


def _read(group: Any, stream: ShieldedFile) -> Tree:
    tree = {name: _attribute(value) for name, value in group.attrs.items()}
    for name, item in _members(group):
        stream.check()
        tree[name] = _read(item, stream) if hasattr(item, "items") else item[()]
    return tree


@contextlib.contextmanager
def naming_damage(path: PathLike) -> Iterator[None]:
    """Turns whatever a damaged file makes a reader raise into one clear error."""
    try:
        yield
    except TooLargeError:
        raise
    except (OSError, LookupError, TypeError, ValueError, RuntimeError, AttributeError) as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else error
        raise ValueError(f"{path} is damaged or cut off: {cause}") from None
