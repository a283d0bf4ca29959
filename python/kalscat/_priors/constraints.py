"""The media that the user allows."""

import dataclasses
import math
from dataclasses import dataclass

import numpy as np

from .._experiment import Grid
from .._experiment.materials import OneContrast
from .._support import Array, ComplexArray

UNBOUNDED = (-math.inf, math.inf)


@dataclass(frozen=True)
class Constraints:
    """All in terms of the material's unknown, which the solvers call q."""

    grid: Grid
    q0: ComplexArray
    real: bool
    bounds: tuple[float, float]
    support: Array
    loss_bounds: tuple[float, float] = UNBOUNDED  # of the imaginary part
    material: OneContrast = dataclasses.field(default_factory=OneContrast)

    @property
    def bounded(self) -> bool:
        return self.bounds != UNBOUNDED or self.loss_bounds != UNBOUNDED

    @property
    def unit_weight(self) -> float:
        """The weight of |c|² that makes coefficients c standard normal beside complex noise."""
        return 0.5 if self.real else 1.0

    def unbounded(self, real: bool) -> "Constraints":
        return dataclasses.replace(self, real=real, bounds=UNBOUNDED, loss_bounds=UNBOUNDED)

    def admissible(self, q: ComplexArray) -> ComplexArray:
        if not self.bounded:
            return q
        real, imag = np.clip(q.real, *self.bounds), np.clip(q.imag, *self.loss_bounds)
        return np.where(self.support, real + 1j * imag, q)

    def cut_off(self, q: ComplexArray) -> bool:
        """Whether a cell has moved from q0 as far as a bound."""
        return bool(np.any(np.isin(q.real, self.bounds) & (q.real != self.q0.real)))

    def free_under(self, q: ComplexArray, push: ComplexArray) -> Array:
        """The support without the cells that are pushed against a bound, and so cannot help."""
        low, high = self.bounds
        held = ((q.real <= low) & (push.real < 0)) | ((q.real >= high) & (push.real > 0))
        return np.asarray(self.support & ~(held & self.real))

    def public(self, q: ComplexArray, k: complex | None = None) -> Array:
        """A copy of the contrast, of the type that the user expects."""
        contrast = self.material.contrast(q, k)
        return contrast.real.copy() if self.real and self.material.keeps_real() else contrast.copy()
