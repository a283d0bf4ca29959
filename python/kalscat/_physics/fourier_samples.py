"""The Fourier transform of a medium at any frequencies: a padded FFT, then interpolation."""

import math
from typing import Any

import numpy as np
import scipy.fft
import scipy.sparse
import scipy.special

from .._experiment import Grid
from .._support import Array, ComplexArray, RealArray

_PADDING, _WIDTH = 1.5, 4  # good to 3e-3, which is far more than the Rytov derivative itself
_SHAPE = math.pi * math.sqrt((_WIDTH * (1 - 0.5 / _PADDING)) ** 2 - 0.8)  # of the Kaiser window


class FourierSamples:
    """The sum over cells of q exp(-iξ·(x - centre)), in single precision.

    The frequencies of a volume must have few values along z, for each of which it is summed to
    one layer.
    """

    def __init__(self, grid: Grid, frequencies: RealArray) -> None:
        self._shape, plane = grid.shape, grid.shape[:2]
        count, self._to_layers = len(frequencies), np.ones((1, 1), np.complex64)
        weights, columns = np.ones((count, 1), np.float32), np.zeros((count, 1), np.int32)
        if len(grid.shape) == 3:
            levels, columns[:, 0] = np.unique(frequencies[:, 2], return_inverse=True)
            heights = grid.z - grid.center[2]
            self._to_layers = np.exp(-1j * np.outer(levels, heights)).astype(np.complex64)
        lengths = [scipy.fft.next_fast_len(math.ceil(_PADDING * n) + 2) for n in plane]
        self._padded = len(self._to_layers), *lengths
        self._shift, taper = np.ones(count, np.complex64), np.ones((), np.float32)
        for xi, n, padded in zip(frequencies.T[:2] * grid.spacing, plane, lengths, strict=True):
            near, window = _window(xi * padded / (2 * math.pi))
            weights = (weights[:, :, None] * window[:, None]).reshape(count, -1)
            columns = (columns[:, :, None] * padded + near[:, None] % padded).reshape(count, -1)
            offsets = np.arange(n) - n // 2
            root = np.sqrt(_SHAPE**2 - (math.pi * _WIDTH * offsets / padded) ** 2)
            taper = np.multiply.outer(taper, (root / (_WIDTH * np.sinh(root))).astype(np.float32))
            self._shift *= np.exp(-1j * xi * (n // 2 - (n - 1) / 2))
        places = (
            (np.arange(n) - n // 2) % length for n, length in zip(plane, lengths, strict=True)
        )
        self._taper = taper
        self._places: tuple[Any, ...] = slice(None), *np.ix_(*places)
        starts = np.arange(count + 1, dtype=np.int32) * weights.shape[1]
        size = count, math.prod(self._padded)
        self._matrix = scipy.sparse.csr_array((weights.ravel(), columns.ravel(), starts), size)

    def apply(self, q: ComplexArray) -> Array:
        columns = q.reshape(self._taper.size, -1).astype(np.complex64)
        padded = np.zeros(self._padded, dtype=np.complex64)
        layers = (self._to_layers @ columns.T).reshape(-1, *self._taper.shape)
        padded[self._places] = layers * self._taper
        spectrum = scipy.fft.fft2(padded, overwrite_x=True)
        return np.asarray(
            self._shift * _times(self._matrix, spectrum.astype(np.complex64, copy=False))
        )

    def adjoint(self, samples: Array) -> ComplexArray:
        spectrum = _times(self._matrix.T, (samples * self._shift.conj()).astype(np.complex64))
        padded = scipy.fft.ifft2(spectrum.reshape(self._padded), norm="forward", overwrite_x=True)
        layers = (padded[self._places] * self._taper).reshape(len(padded), -1)
        return np.asarray(layers.T @ self._to_layers.conj(), np.complex128).reshape(self._shape)


def _window(bins: RealArray) -> tuple[Array, Array]:
    """The bins round each frequency, and their weights."""
    near = np.ceil(bins - _WIDTH / 2).astype(np.int32)[:, None] + np.arange(_WIDTH, dtype=np.int32)
    inside = np.maximum(0, 1 - (2 * (bins[:, None] - near) / _WIDTH) ** 2).astype(np.float32)
    return near, scipy.special.i0(np.float32(_SHAPE) * np.sqrt(inside))


def _times(matrix: Any, values: Array) -> Array:
    """Re and Im as two columns, so that the matrix stays real."""
    product = matrix @ values.ravel().view(np.float32).reshape(-1, 2)
    return np.ascontiguousarray(product).view(np.complex64).ravel()
