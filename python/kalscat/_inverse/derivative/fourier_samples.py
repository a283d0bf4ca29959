"""The Fourier transform of a medium at any frequencies: a padded FFT, then interpolation."""

import math
from typing import Any

import numpy as np
import scipy.fft
import scipy.sparse
import scipy.special

from ..._grid import Grid
from ..._types import Array, ComplexArray, RealArray

_PADDING, _WIDTH = 1.5, 4  # good to 3e-3, which is far more than the Rytov derivative itself
_SHAPE = math.pi * math.sqrt((_WIDTH * (1 - 0.5 / _PADDING)) ** 2 - 0.8)  # of the Kaiser window


class FourierSamples:
    """The sum over cells of q exp(-iξ·(x - centre)), in single precision."""

    def __init__(self, grid: Grid, frequencies: RealArray) -> None:
        self._shape = grid.shape
        self._padded = tuple(
            scipy.fft.next_fast_len(math.ceil(_PADDING * n) + 2) for n in grid.shape
        )
        count = len(frequencies)
        weights, columns = np.ones((count, 1), np.float32), np.zeros((count, 1), np.int32)
        self._shift, self._taper, places = np.ones(count, np.complex64), np.ones(()), []
        for xi, n, padded in zip(
            frequencies.T * grid.spacing, grid.shape, self._padded, strict=True
        ):
            bins = xi * padded / (2 * math.pi)
            near = np.ceil(bins - _WIDTH / 2).astype(np.int32)[:, None] + np.arange(
                _WIDTH, dtype=np.int32
            )
            inside = np.maximum(0, 1 - (2 * (bins[:, None] - near) / _WIDTH) ** 2).astype(
                np.float32
            )
            window = scipy.special.i0(np.float32(_SHAPE) * np.sqrt(inside))
            weights = (weights[:, :, None] * window[:, None]).reshape(count, -1)
            columns = (columns[:, :, None] * padded + near[:, None] % padded).reshape(count, -1)
            offsets = np.arange(n) - n // 2
            root = np.sqrt(_SHAPE**2 - (math.pi * _WIDTH * offsets / padded) ** 2)
            self._taper = np.multiply.outer(self._taper, root / (_WIDTH * np.sinh(root)))
            self._shift *= np.exp(-1j * xi * (n // 2 - (n - 1) / 2))
            places.append(offsets % padded)
        self._places = np.ix_(*places)
        starts = np.arange(count + 1, dtype=np.int32) * weights.shape[1]
        size = count, math.prod(self._padded)
        self._matrix = scipy.sparse.csr_array((weights.ravel(), columns.ravel(), starts), size)

    def apply(self, q: ComplexArray) -> Array:
        padded = np.zeros(self._padded, dtype=np.complex64)
        padded[self._places] = q.reshape(self._shape) * self._taper
        spectrum = scipy.fft.fftn(padded, overwrite_x=True).astype(np.complex64, copy=False)
        return np.asarray(self._shift * _times(self._matrix, spectrum))

    def adjoint(self, samples: Array) -> ComplexArray:
        spectrum = _times(self._matrix.T, (samples * self._shift.conj()).astype(np.complex64))
        padded = scipy.fft.ifftn(spectrum.reshape(self._padded), norm="forward", overwrite_x=True)
        return np.asarray(padded[self._places] * self._taper, dtype=np.complex128)


def _times(matrix: Any, values: Array) -> Array:
    """Re and Im as two columns, so that the matrix stays real."""
    product = matrix @ values.ravel().view(np.float32).reshape(-1, 2)
    return np.ascontiguousarray(product).view(np.complex64).ravel()
