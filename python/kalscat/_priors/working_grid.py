"""The cells that a learnt prior lives on: the medium's own, unless they are needlessly fine."""

import math

import numpy as np

from .. import _core
from .._support import Array, ComplexArray, RealArray, cached_property, interpolation
from .constraints import Constraints

# Data cannot place an edge more closely than this, and finer cells slow the iteration down.
_MOST_PER_WAVELENGTH, _ENOUGH_CELLS = 20, 64
_FEWEST_PER_WAVELENGTH = 6  # With fewer, the cells and not the wave set the resolution.


class WorkingGrid:
    """Takes real arrays [part, cells...] to changes of the medium and back."""

    def __init__(self, constraints: Constraints, k: float, threads: int) -> None:
        self.constraints, self._threads = constraints, threads
        fine = constraints.grid.shape
        per_wavelength = 2 * math.pi / (k * constraints.grid.spacing)
        factor = max(1, min(per_wavelength / _MOST_PER_WAVELENGTH, max(fine) / _ENOUGH_CELLS))
        self.shape = tuple(math.ceil(n / factor) for n in fine)
        self.wavelength = max(per_wavelength / factor, _FEWEST_PER_WAVELENGTH)  # in cells
        # On a grid of few wavelengths the prior must still allow for detail.
        self.per_wavelength = min(self.wavelength, _MOST_PER_WAVELENGTH)
        self._maps = None
        if self.shape != fine:
            axes = [interpolation(*counts) for counts in zip(fine, self.shape, strict=True)]
            transposed = [np.ascontiguousarray(axis.T) for axis in axes]
            self._maps = _core.SeparableMap(*axes), _core.SeparableMap(*transposed)
        self._mass = self._gather(constraints.support.astype(np.complex128)).real

    def _gather(self, cells: ComplexArray) -> ComplexArray:
        if self._maps is None:
            return cells
        return (
            self._maps[1].apply(self.constraints.support * cells, self._threads).reshape(self.shape)
        )

    @property
    def map(self) -> _core.SeparableMap | None:
        """To the medium's cells, unless these are the same."""
        return self._maps and self._maps[0]

    @cached_property
    def support(self) -> Array:
        return np.asarray(self._mass > 0)

    @property
    def squared_wavenumbers(self) -> RealArray:
        """Of the cosine modes, in radians per cell."""
        return np.asarray(sum(np.ix_(*((np.arange(n) * math.pi / n) ** 2 for n in self.shape))))

    def to_medium(self, parts: RealArray) -> ComplexArray:
        cells = parts[0] + 1j * (0 if self.constraints.real else parts[1])
        if self._maps is not None:
            cells = self._maps[0].apply(cells, self._threads).reshape(self.constraints.grid.shape)
        return np.asarray(self.constraints.support * cells)

    def transposed(self, cells: ComplexArray) -> RealArray:
        """The transpose of `to_medium`, for an array that vanishes outside the support."""
        sums = self._gather(cells)
        return np.array([sums.real] if self.constraints.real else [sums.real, sums.imag])

    def mean_of(self, cells: ComplexArray) -> RealArray:
        return np.asarray(self.transposed(cells) / np.where(self.support, self._mass, 1))

    def limits(self) -> tuple[RealArray, RealArray]:
        """The least and the greatest change that bounds and support allow."""
        known = self.constraints
        pairs = list(
            zip((known.bounds, known.loss_bounds), (known.q0.real, known.q0.imag), strict=True)
        )
        low, high = (
            np.array(
                [self._limit(ends[side] - start, sign) for ends, start in pairs[: 2 - known.real]]
            )
            for side, sign in enumerate((-1, 1))
        )
        return np.where(self.support, low, 0), np.where(self.support, high, 0)

    def _limit(self, cells: RealArray, sign: int) -> RealArray:
        """Their mean, which is endless wherever a cell is."""
        support, endless = self.constraints.support, np.isinf(cells)
        mean, open_share = (
            self.mean_of(support * part + 0j)[0] for part in (np.where(endless, 0, cells), endless)
        )
        return np.where(open_share > 0, sign * math.inf, mean)
