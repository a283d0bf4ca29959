"""Minimises |data - A x|² + xᵀ P x over cells, for a prior that is given by its precision P."""

from typing import Protocol

import numpy as np

from ... import _core
from ..._types import Array, ComplexArray, RealArray
from ..data.fit import Fit
from ..medium.working_grid import WorkingGrid
from .sensitivity import mobility


class Precision(Protocol):
    def apply(self, x: RealArray) -> RealArray: ...

    def diagonal(self) -> RealArray: ...


class NormalEquations:
    """The squared residual counts `weight` times."""

    def __init__(self, fit: Fit, cells: WorkingGrid) -> None:
        self.cells, self._threads, medium = cells, fit.threads, cells.medium
        blocks = [d.derivative.jacobian(d.weights, d.single_will_do) for d in fit.datasets]
        mask = medium.support.astype(np.float64)
        self._problem = _core.LinearProblem(blocks, mask, medium.real, 1.0, None)
        self.rows = sum(d.measured.size for d in fit.datasets)
        phases = np.exp(2j * np.pi * np.random.default_rng(0).random(self.rows))
        pattern = np.ones(())
        if fit.lossy:
            seen = np.asarray(mask / mobility(fit, medium.grid) ** 2, dtype=np.complex128)
            pattern = cells.mean_of(seen)[0] + ~cells.support
        squares = (self.adjoint(phases) ** 2 / pattern)[:, cells.support]
        self._curvature = 2 * float(squares.mean()) * pattern  # about the diagonal of AᴴA
        self.weight = 1.0

    def image(self, change: ComplexArray) -> ComplexArray:
        """A times a change of the medium's own cells."""
        return self._problem.apply(change, self._threads)

    def apply(self, x: RealArray) -> ComplexArray:
        return self.image(self.cells.to_medium(x))

    def adjoint(self, data: ComplexArray) -> RealArray:
        gradient = self._problem.pull_back(data, self._threads)
        return self.cells.transposed(gradient.reshape(self.cells.medium.grid.shape))

    def descend(
        self, prior: Precision, slope: RealArray, free: Array, iterations: int
    ) -> RealArray:
        """The step s with (weight AᴴA + P) s ≈ slope by conjugate gradients.

        `free` is zero in the cells that are held, and says how readily the others move.
        """
        scaling = free / (prior.diagonal() + self.weight * self._curvature)
        step, direction, before = np.zeros_like(slope), np.zeros_like(slope), np.inf
        for _ in range(iterations):
            scaled = scaling * slope
            size = float(np.vdot(slope, scaled))
            if not size > 0:
                break
            direction, before = scaled + size / before * direction, size
            bent = self.weight * self.adjoint(self.apply(direction)) + prior.apply(direction)
            length = size / np.vdot(direction, bent)
            step += length * direction
            slope = slope - length * bent
        return step
