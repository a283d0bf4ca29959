"""Minimises weight |data - A x|² + xᵀ P x over cells, for a prior of the precision P."""

import numpy as np

from .. import _core
from .._likelihood.jacobian import WhitenedJacobian
from .._priors.precision import Precision
from .._priors.working_grid import WorkingGrid
from .._support import Array, ComplexArray, RealArray


class NormalEquations:
    def __init__(self, jacobian: WhitenedJacobian, cells: WorkingGrid) -> None:
        self.cells, self._jacobian = cells, jacobian
        self.rows, self.threads = len(jacobian.fit.measured), jacobian.fit.threads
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
        self,
        weight: float,
        prior: Precision,
        slope: RealArray,
        free: Array,
        iterations: int,
        rest: float = 0,
    ) -> RealArray:
        """The step s with (weight AᴴA + P) s ≈ slope by conjugate gradients.

        `free` is zero in the cells that are held, and says how readily the others move.
        The iterations end early once three of them move the step by less than its share `rest`.
        """
        scaling = free * self.cells.support / (prior.diagonal() + weight * self.curvature)
        operator = self._jacobian.within_support, self.cells.map, weight
        return _core.descend(*operator, *prior, slope, scaling, iterations, rest, self.threads)
