"""MATLAB's files, whose arrays get the shapes that MATLAB shows. Version 7.3 is HDF5."""

import zlib
from collections.abc import Iterator
from typing import Any, BinaryIO

import numpy as np

from .lazy_arrays import Permuted

MATLAB_START = b"MATLAB"


def read_matlab(path: str, file: BinaryIO) -> dict[str, Any]:
    """Up to version 7. A structure's arrays are named like `scan.field`."""
    import scipy.io

    try:
        file.seek(0)
        content = scipy.io.loadmat(file)  # type: ignore[arg-type]
    except (
        scipy.io.matlab.MatReadError,
        OSError,
        ValueError,
        TypeError,
        IndexError,
        zlib.error,
    ) as error:
        raise ValueError(f"{path} is damaged or cut off: {error}") from None
    named = (pair for name, one in content.items() for pair in _flattened(name, one))
    return {name: one for name, one in named if not name.startswith("__")}


def _flattened(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    if not isinstance(value, np.ndarray):
        return
    if value.dtype.names and value.size == 1:
        for field in value.dtype.names:
            yield from _flattened(f"{name}.{field}", value[field].item())
    elif value.dtype.kind in "biufcU" and value.size:
        yield name, value


def as_in_matlab(datasets: dict[str, Any]) -> dict[str, Any]:
    """From those of a version 7.3 file, which have their axes reversed."""
    found = {}
    for name, dataset in datasets.items():
        if name.startswith("#") or dataset.attrs.get("MATLAB_empty"):
            continue
        if dataset.attrs.get("MATLAB_class") in ("char", b"char"):
            one: Any = np.array("".join(map(chr, dataset[()].ravel())))
        else:
            one = Permuted(dataset, range(dataset.ndim)[::-1])
        found[name.replace("/", ".")] = one
    return found
