"""Media that are given as functions, averaged over each cell as a vector field needs.

Across an edge, one part of the field is continuous and the other jumps. So a cell that the edge
crosses takes the harmonic mean for the one and the arithmetic mean for the other. That makes the
error fall with the square of the spacing, and not just with the spacing.

Plain cell averages would leave a small error of first order, from the edges' aliases. So the means
are weighted by hats that reach to the neighbours' centres, and are then sharpened again.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.ndimage
from numpy.typing import ArrayLike

from .._experiment import Grid
from .._support import Array, ComplexArray, RealArray, checks

Function = Callable[..., ArrayLike]

_BLUR = 0.7  # in cells. Less lets the cells' corners turn the normals, and more their neighbours.
# Times the second difference. A twelfth would undo all of a hat's blur, but overshoots more.
_SHARPENING = 1 / 18
_MOST_TAKEN = 0.25  # of a cell's value, by one neighbour's sharpening, so that none changes sign
_UNIFORM = 1e-10  # Means that differ by less differ by rounding.


class Means(NamedTuple):
    """Of 1 + contrast, each less one."""

    arithmetic: Array
    harmonic: Array

    @classmethod
    def of(cls, contrast: Function, grid: Grid, name: str) -> "Means":
        slabs, nodes = [], grid._nodes
        with np.errstate(divide="ignore", invalid="ignore"):
            for values in grid._samples(contrast, name):
                q = values.astype(np.result_type(values, np.float64))
                slabs.append([_shares(form, nodes) for form in (q, -q / (1 + q))])
            plain, inverse = (_gathered(shares, 0) for shares in np.concatenate(slabs, axis=1))
            checks.all_finite(name, plain)
            plain, inverse = _sharpened(plain), _sharpened(inverse)
            harmonic = -inverse / (1 + inverse)
        return cls(plain, np.where(np.isfinite(harmonic), harmonic, plain))


def _shares(values: Array, nodes: RealArray) -> Array:
    """From [ix, node, iy, node, ...] to the hats' means, but along x still as [ix, share, ...]."""
    hats = np.maximum(1 - np.abs(nodes - np.arange(-1, 2)[:, None]), 0) / len(nodes)
    shares = hats @ values.reshape(len(values), len(nodes), -1)
    shares = shares.reshape(len(values), 3, *values.shape[2:])
    for axis in range(2, 1 + values.ndim // 2):
        summed = np.moveaxis(np.tensordot(hats, shares, (1, axis + 1)), 0, axis + 1)
        shares = _gathered(summed, axis)
    return np.asarray(shares)


def _gathered(shares: Array, axis: int) -> Array:
    """The next axis holds what each cell gives to the one before, to itself and to the next."""
    before, own, after = np.moveaxis(shares, (axis + 1, axis), (0, 1))
    # What would leave the grid stays in its last cell.
    cells = (
        own + np.concatenate([before[1:], after[-1:]]) + np.concatenate([before[:1], after[:-1]])
    )
    return np.asarray(np.moveaxis(cells, 0, axis))


def _sharpened(contrast: Array) -> Array:
    """By flows between neighbours, which keep its sum."""
    for axis in range(contrast.ndim):
        cells = np.moveaxis(contrast, axis, 0).copy()
        flows, sizes = _SHARPENING * np.diff(cells, axis=0), np.abs(1 + cells)
        most = _MOST_TAKEN * np.minimum(sizes[1:], sizes[:-1])
        flows *= np.fmin(1, most / np.abs(flows))
        cells[1:] += flows
        cells[:-1] -= flows
        contrast = np.moveaxis(cells, 0, axis)
    return contrast


def with_edges(across: Array, along: Array) -> ComplexArray:
    """A contrast that is `across` along each edge's normal, and `along` in its plane.

    The core takes it as a layer of cells for each of a vector's components, which all hold
    `along`, and then those of the vector m that adds m mᵀ.
    """
    layers = np.zeros((2, along.ndim, *along.shape), np.complex128)
    layers[0], excess = along, across - along
    crossed = np.abs(excess) > _UNIFORM * np.abs(1 + along)
    layers[1][:, crossed] = np.sqrt(excess[crossed] + 0j) * _normals(across + along, crossed)
    return layers[: 1 + crossed.any()].reshape(-1, *along.shape)


def _normals(medium: Array, cells: Array) -> RealArray:
    """[axis, cell], from the structure tensor. In a thin layer the gradient alone would vanish."""
    axes = range(medium.ndim)
    slopes = [
        scipy.ndimage.gaussian_filter(medium, _BLUR, [int(a == b) for b in axes], mode="nearest")
        for a in axes
    ]
    tensors = np.zeros((np.count_nonzero(cells), len(axes), len(axes)))
    for a, b in zip(*np.tril_indices(len(axes)), strict=True):
        products = (slopes[a] * slopes[b].conj()).real
        tensors[:, a, b] = scipy.ndimage.gaussian_filter(products, _BLUR / 2)[cells]
    return np.asarray(np.linalg.eigh(tensors)[1][..., -1].T)
