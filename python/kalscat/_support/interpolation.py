"""Linear interpolation between grids that cover the same box."""

import numpy as np

from .types import Array, RealArray


def interpolation(fine: int, coarse: int) -> RealArray:
    """[fine cell, coarse cell], linear between the centres of cells that cover one interval."""
    places = np.clip((np.arange(fine) + 0.5) * coarse / fine - 0.5, 0, coarse - 1)
    return np.asarray(np.maximum(0, 1 - np.abs(places[:, None] - np.arange(coarse))))


def refined(cells: Array, shape: tuple[int, ...]) -> Array:
    for axis, (fine, coarse) in enumerate(zip(shape, cells.shape, strict=True)):
        if fine != coarse:
            cells = np.moveaxis(
                np.tensordot(interpolation(fine, coarse), cells, (1, axis)), 0, axis
            )
    return cells
