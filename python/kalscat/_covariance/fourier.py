"""A covariance that is diagonal in Fourier modes, kept as its inverse Λ.

In a weak medium each value sees one spatial frequency, so AᴴA is nearly diagonal there. The
innovation is exact, so the approximate gain changes the filter's speed and not its answer.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy.fft

from .._operators.interface import PlaneWaveRows
from .._priors.constraints import Constraints
from .._support import Array, ComplexArray, RealArray, blurred, cached_property

_PADDING = 1.3  # keeps a gain's tails from wrapping round
_CACHED_MODES = 2**15  # A volume's modes are worked through in parts of this size.
_RIDGE = 2.2  # The spread lowers the ridge that one source leaves. With less, the gain overshoots.
_SPREAD = 0.55  # of 2π over the grid's width: the frequencies that a value sees beside its own


class Information(NamedTuple):
    """What some rows tell of each mode."""

    diagonal: RealArray  # of AᴴA
    greatest: RealArray  # the same, at the place of the grid where it is greatest

    def absorbed_by(self, variances: RealArray) -> tuple[RealArray, RealArray]:
        """The gain's factors, and the variances after it, by Joseph's formula.

        Rows leak into modes that they hardly see, so none gets more gain than a typical seen one.
        """
        typical = float(np.vdot(self.greatest, self.greatest) / (self.greatest.sum() or 1))
        gain, after = np.empty_like(variances), np.empty_like(variances)
        step = max(1, _CACHED_MODES * len(variances) // variances.size)
        for part in (slice(first, first + step) for first in range(0, len(variances), step)):
            before, told = variances[part], self.diagonal[part]
            gain[part] = before / (1 + before * _RIDGE * np.maximum(self.greatest[part], typical))
            after[part] = (1 - gain[part] * told) ** 2 * before + gain[part] ** 2 * told
        return gain, after


class FourierModes:
    def __init__(self, constraints: Constraints) -> None:
        self._constraints, grid = constraints, constraints.grid
        self.shape = tuple(scipy.fft.next_fast_len(math.ceil(_PADDING * n)) for n in grid.shape)
        self._cells = tuple(slice(n) for n in grid.shape)

    @property
    def unit_weight(self) -> float:
        return self._constraints.unit_weight

    @cached_property
    def wavenumbers(self) -> RealArray:
        axes = (scipy.fft.fftfreq(n, self._constraints.grid.spacing) for n in self.shape)
        return np.asarray(np.sqrt(sum(np.ix_(*((2 * math.pi * axis) ** 2 for axis in axes)))))

    def bins(self, frequencies: RealArray) -> Array:
        """The flat index of the nearest mode."""
        places = frequencies * self._constraints.grid.spacing / (2 * math.pi) * self.shape
        # A frequency half way between two bins must not depend on rounding.
        nearest = np.floor(places + 0.4999).astype(int)
        return np.asarray(np.ravel_multi_index(nearest.T, self.shape, mode="wrap"))

    def information(self, places: list[PlaneWaveRows], threads: int) -> Information:
        found = [self._at_one_place(rows, threads) for rows in places]
        if len(found) == 1:
            return Information(found[0], found[0])
        return Information(np.mean(found, 0), np.max(found, 0))

    def _at_one_place(self, rows: PlaneWaveRows, threads: int) -> RealArray:
        size, flat, energies = math.prod(self.shape), self.bins(rows.frequencies), rows.energies
        if self._constraints.real:  # Each value then also tells of the opposite frequency.
            opposite = -np.array(np.unravel_index(flat, self.shape))
            flat = np.append(flat, np.ravel_multi_index(opposite, self.shape, mode="wrap"))
            energies = np.tile(energies / 2, 2)
        counts = np.bincount(flat, size * energies, size).reshape(self.shape)
        widths = _SPREAD * np.divide(self.shape, self._constraints.grid.shape)
        return blurred(np.asarray(counts, np.float64), widths, 3, True, threads)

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
