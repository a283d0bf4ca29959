"""Orthonormal functions along one axis, as columns from smooth to rough."""

import functools
import math
from collections.abc import Sequence

import numpy as np
import scipy.fft

from .._experiment import Grid
from .._support import Array, RealArray, checks


@functools.lru_cache(maxsize=2)
def general_modes(cells: int) -> RealArray:
    """Cosines, after parabolas that give a wave its slope at the ends, as no cosine can."""
    position = (np.arange(cells) + 0.5) / cells
    parabolas = np.vander(2 * position - 1, min(3, cells), increasing=True)
    waves = np.cos(math.pi * np.outer(position, np.arange(1, cells - 2)))
    return checks.frozen(np.linalg.qr(np.column_stack([parabolas, waves]))[0])


def cosines(cells: int) -> RealArray:
    """A stationary medium's modes are independent, and each has one wavenumber."""
    return np.ascontiguousarray(scipy.fft.idct(np.eye(cells), axis=0, norm="ortho"))


def independent_modes(covariance: RealArray) -> RealArray:
    """A covariance's eigenvectors. Where eigenvalues tie, a faint Laplacian makes them cosines."""
    differences = np.diff(np.eye(len(covariance)), axis=0)
    roughness = differences.T @ differences
    scaled = covariance / covariance.sum(axis=0).max()
    return np.ascontiguousarray(np.linalg.eigh(1e-9 * roughness - scaled)[1])


def mode_wavenumbers(grid: Grid, margin: int = 0) -> RealArray:
    """Of the products of cosines, with the first `margin` along each axis counted as flat."""
    axes = [np.maximum(np.arange(n) - margin, 0) * math.pi / (n * grid.spacing) for n in grid.shape]
    return np.asarray(functools.reduce(np.hypot, np.ix_(*axes)))


def along_axes(matrices: Sequence[RealArray], array: Array) -> Array:
    """Applies each matrix along its own axis."""
    for matrix in matrices:
        array = np.tensordot(array, matrix, (0, 1))
    return array


def modes_per_cell(k: float, grid: Grid) -> float:
    """Of those with wavenumbers up to 2k, which fill a ball."""
    axes = len(grid.shape)
    return math.pow(k * grid.spacing / math.sqrt(math.pi), axes) / math.gamma(axes / 2 + 1)
