"""Arrays that stay in their files until a part is asked for."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from .._machine import require_memory
from .._support import Array


class Permuted:
    """Its axis n is the axis `order[n]` of a dataset, a memory map or an array."""

    def __init__(self, array: Any, order: Iterable[int]) -> None:
        self._array, self._order = array, list(order)
        self.shape = tuple(array.shape[axis] for axis in self._order)
        self.dtype = np.dtype(complex) if array.dtype.names else array.dtype

    def __getitem__(self, key: tuple[int | slice, ...]) -> Array:
        ours = [*key, *[slice(None)] * (len(self._order) - len(key))]
        part = np.asarray(self._array[tuple(ours[n] for n in np.argsort(self._order))])
        if part.dtype.names:  # as MATLAB stores complex numbers
            part = part["real"] + 1j * part["imag"]
        kept = [axis for axis, one in zip(self._order, ours, strict=True) if isinstance(one, slice)]
        return part.transpose(np.argsort(np.argsort(kept)))


def whole(name: str, array: Any) -> Array:
    size = int(np.prod(array.shape))
    require_memory(64 * size, f"Reading {name}", "crop it, or read it on a larger machine")
    return Permuted(array, range(len(array.shape)))[()]
