"""What a result and a filter offer of their covariance: samples, and products."""

import math

import numpy as np
from scipy.sparse.linalg import LinearOperator

from .._covariance.interface import Covariance
from .._experiment import Grid
from .._experiment.materials import OneContrast
from .._machine import require_memory
from .._support import Array, RealArray, checks


def samples(
    covariance: Covariance,
    q: Array,
    material: tuple[OneContrast, complex | None],
    grid: Grid,
    count: int,
    rng: np.random.Generator | int | None,
) -> Array:
    """Round q, which is the material's contrast at that wavenumber."""
    generator, (maps, k) = np.random.default_rng(rng), material
    shape = checks.count("count", count), *q.shape
    require_memory(
        q.itemsize * math.prod(shape),
        f"Drawing {count:,} samples on {grid._cells_text}",
        "draw fewer at a time, from one generator",
    )
    media, unknown = np.empty(shape, q.dtype), maps.unknown(q, k)
    for medium in media:
        drawn = maps.contrast(unknown + covariance.draw(generator), k)
        medium[...] = drawn if np.iscomplexobj(media) else drawn.real
    return media


def as_operator(
    covariance: Covariance,
    material: OneContrast,
    grid: Grid,
    dtype: np.dtype[np.generic],
    scale: RealArray | float = 1,
) -> LinearOperator:
    def product(cells: Array) -> Array:
        given = scale * np.reshape(cells, grid.shape)
        sheet = np.concatenate([given, *[0 * given] * (material.panels - 1)])
        return np.ravel(scale * material.first(covariance.apply(sheet)))

    return LinearOperator((grid.size, grid.size), product, product, dtype=dtype)
