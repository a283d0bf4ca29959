"""A covariance that is diagonal in Fourier modes, kept as its inverse Λ.

In a weak medium each value sees one spatial frequency, so AᴴA is nearly diagonal there. The
innovation is exact, so the approximate gain changes the filter's speed and not its answer.
"""

import math

import numpy as np
import scipy.fft
import scipy.ndimage

from .._operators.interface import PlaneWaveRows
from .._priors.constraints import Constraints
from .._support import Array, ComplexArray, RealArray

_PADDING = 1.3  # keeps a gain's tails from wrapping round
_SPREAD = 0.55  # of 2π over the grid's width: the frequencies that a value sees beside its own


class FourierModes:
    def __init__(self, constraints: Constraints) -> None:
        self._constraints, grid = constraints, constraints.grid
        self.shape = tuple(scipy.fft.next_fast_len(math.ceil(_PADDING * n)) for n in grid.shape)
        self._cells = tuple(slice(n) for n in grid.shape)

    def bins(self, frequencies: RealArray) -> Array:
        """The flat index of the nearest mode."""
        places = frequencies * self._constraints.grid.spacing / (2 * math.pi) * self.shape
        # A frequency half way between two bins must not depend on rounding.
        nearest = np.floor(places + 0.4999).astype(int)
        return np.asarray(np.ravel_multi_index(nearest.T, self.shape, mode="wrap"))

    def information(self, places: list[PlaneWaveRows]) -> tuple[RealArray, RealArray]:
        """The diagonal of AᴴA, and its greatest over the places that the rows are for."""
        found = [self._at_one_place(rows) for rows in places]
        return (found[0], found[0]) if len(found) == 1 else (np.mean(found, 0), np.max(found, 0))

    def _at_one_place(self, rows: PlaneWaveRows) -> RealArray:
        grid, size, flat = (
            self._constraints.grid,
            math.prod(self.shape),
            self.bins(rows.frequencies),
        )
        counts = np.bincount(flat, size * rows.energies, size).reshape(self.shape)
        widths = _SPREAD * np.divide(self.shape, grid.shape)
        spread = scipy.ndimage.gaussian_filter(counts, widths, mode="wrap", truncate=3)
        if self._constraints.real:  # Each value then also tells of the opposite frequency.
            spread = (spread + np.roll(np.flip(spread), 1, range(spread.ndim))) / 2
        return np.asarray(spread)

    def filter(self, gradient: ComplexArray, factors: RealArray) -> ComplexArray:
        """Each mode times its factor, within the support."""
        # Single precision will do for a gain. Its range will not, so both are scaled.
        support, real = self._constraints.support, self._constraints.real
        inside = support * (gradient.real if real else gradient)
        sizes = float(np.abs(inside).max()) or 1.0, float(factors.max()) or 1.0
        scaled: Array = (inside / sizes[0]).astype(np.float32 if real else np.complex64)
        spectrum: Array = (scipy.fft.rfftn if real else scipy.fft.fftn)(scaled, self.shape)
        spectrum *= (factors[..., : spectrum.shape[-1]] / sizes[1]).astype(np.float32)
        back = scipy.fft.irfftn if real else scipy.fft.ifftn
        change = back(spectrum, self.shape, overwrite_x=True)[self._cells]
        return np.asarray(math.prod(sizes) * support * change, dtype=np.complex128)
