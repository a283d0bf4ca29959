"""The media that the user allows."""

import dataclasses
import math
from dataclasses import dataclass

import numpy as np

from .._experiment import Grid
from .._experiment.materials import OneContrast
from .._support import Array, ComplexArray, RealArray, cached_property

Limits = tuple[float | RealArray, float | RealArray]  # for all cells, or for each
UNBOUNDED = (-math.inf, math.inf)


def widest(limits: Limits) -> tuple[float, float]:
    """One pair that holds those of all cells."""
    return float(np.min(limits[0])), float(np.max(limits[1]))


@dataclass(frozen=True)
class Constraints:
    """All in terms of the material's unknown, which the solvers call q."""

    grid: Grid  # the material's sheet
    q0: ComplexArray
    real: bool
    bounds: Limits
    support: Array
    loss_bounds: Limits = UNBOUNDED  # of the imaginary part
    material: OneContrast = dataclasses.field(default_factory=OneContrast)
    relative_std: RealArray | None = None  # of a prior, in each cell, over the greatest

    @cached_property
    def bounded(self) -> bool:
        return any(np.isfinite(end).any() for end in (*self.bounds, *self.loss_bounds))

    def envelope(self, free: Array | None = None) -> Array:
        """What multiplies a medium of the prior, which is alike everywhere, in each cell."""
        free = self.support if free is None else free
        return free if self.relative_std is None else free * self.relative_std

    def corners(self) -> list[ComplexArray]:
        """The least and the greatest q of each cell, part by part."""
        corners = np.empty((2, *self.grid.shape), np.complex128)
        for corner, real, imag in zip(corners, self.bounds, self.loss_bounds, strict=True):
            corner.real, corner.imag = real, imag
        return list(corners)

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
        low, high = self.bounds
        return bool(np.any(((q.real == low) | (q.real == high)) & (q.real != self.q0.real)))

    def free_under(self, q: ComplexArray, push: ComplexArray) -> Array:
        """The support without the cells that are pushed against a bound, and so cannot help."""
        low, high = self.bounds
        held = ((q.real <= low) & (push.real < 0)) | ((q.real >= high) & (push.real > 0))
        return np.asarray(self.support & ~(held & self.real))

    def public(self, q: ComplexArray, k: complex | None = None) -> Array:
        """A copy of the contrast, of the type that the user expects."""
        contrast = self.material.contrast(q, k)
        return contrast.real.copy() if self.real and self.material.keeps_real() else contrast.copy()
