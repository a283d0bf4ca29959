"""A Gaussian blur on several threads."""

import functools
from collections.abc import Iterable

import numpy as np

from .. import _core
from .types import RealArray


def blurred(
    array: RealArray, widths: Iterable[float], cut: float, periodic: bool, threads: int
) -> RealArray:
    """By a width for each axis, in cells. The bell ends at `cut` widths."""
    for axis, width in enumerate(widths):
        if width:
            array = _core.correlate(array, _bell(width, cut), axis, periodic, threads)
    return array


@functools.lru_cache(maxsize=8)
def _bell(width: float, cut: float) -> tuple[float, ...]:
    reach = round(cut * width)
    weights = np.exp(-0.5 * (np.arange(-reach, reach + 1) / width) ** 2)
    return tuple(weights / weights.sum())
