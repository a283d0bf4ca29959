"""Minimises weight |data - A x|² + xᵀ P x over cells, for a prior of the precision P."""

from typing import Protocol

import numpy as np

from .._likelihood.jacobian import WhitenedJacobian
from .._priors.working_grid import WorkingGrid
from .._support import Array, ComplexArray, RealArray


class Precision(Protocol):
    def apply(self, x: RealArray) -> RealArray: ...

    def diagonal(self) -> RealArray: ...


class NormalEquations:
    def __init__(self, jacobian: WhitenedJacobian, cells: WorkingGrid) -> None:
        self.cells, self._jacobian = cells, jacobian
        self.rows = len(jacobian.fit.measured)
        phases = np.exp(2j * np.pi * jacobian.fit.random_turns(np.random.default_rng(0)))
        seen = np.asarray(cells.constraints.support / jacobian.scaling**2, dtype=np.complex128)
        pattern = cells.mean_of(seen)[0] + ~cells.support
        squares = (self.adjoint(phases) ** 2 / pattern)[:, cells.support]
        self.curvature = 2 * float(squares.mean()) * pattern  # about the diagonal of AᴴA

    def apply(self, x: RealArray) -> ComplexArray:
        return self._jacobian.jvp(self.cells.to_medium(x))

    def adjoint(self, data: ComplexArray) -> RealArray:
        return self.cells.transposed(self._jacobian.vjp(data))

    def descend(
        self, weight: float, prior: Precision, slope: RealArray, free: Array, iterations: int
    ) -> RealArray:
        """The step s with (weight AᴴA + P) s ≈ slope by conjugate gradients.

        `free` is zero in the cells that are held, and says how readily the others move.
        """
        scaling = free / (prior.diagonal() + weight * self.curvature)
        step, direction, before = np.zeros_like(slope), np.zeros_like(slope), np.inf
        for _ in range(iterations):
            scaled = scaling * slope
            size = float(np.vdot(slope, scaled))
            if not size > 0:
                break
            direction, before = scaled + size / before * direction, size
            bent = weight * self.adjoint(self.apply(direction)) + prior.apply(direction)
            length = size / np.vdot(direction, bent)
            step += length * direction
            slope = slope - length * bent
        return step
