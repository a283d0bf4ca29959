"""The media that the user allows."""

import math
from dataclasses import dataclass

import numpy as np

from ..._grid import Grid
from ..._types import Array, ComplexArray

UNBOUNDED = (-math.inf, math.inf)


@dataclass(frozen=True)
class Medium:
    grid: Grid
    q0: ComplexArray
    real: bool
    bounds: tuple[float, float]
    support: Array

    @property
    def bounded(self) -> bool:
        return self.bounds != UNBOUNDED

    @property
    def unit_weight(self) -> float:
        """The weight of |c|² that makes coefficients c standard normal beside complex noise."""
        return 0.5 if self.real else 1.0

    def admissible(self, q: ComplexArray) -> ComplexArray:
        if not self.bounded:
            return q
        return np.where(self.support, np.clip(q.real, *self.bounds) + 1j * q.imag, q)

    def free_under(self, q: ComplexArray, push: ComplexArray) -> Array:
        """The support without the cells that are pushed against a bound, and so cannot help."""
        low, high = self.bounds
        held = ((q.real <= low) & (push.real < 0)) | ((q.real >= high) & (push.real > 0))
        return np.asarray(self.support & ~(held & self.real))

    def public(self, q: ComplexArray) -> Array:
        """A copy of a medium, of the type that the user expects."""
        return q.real.copy() if self.real else q.copy()
