"""The linearised problem of a Levenberg-Marquardt step, under any regulariser."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .. import _core
from .._likelihood.fit import Fit
from .._likelihood.jacobian import WhitenedJacobian
from .._operators.interface import SINGLE_PRECISION
from .._priors.adaptive import learnt_precision
from .._priors.constraints import Constraints
from .._priors.regularisers import Gaussian, Regulariser
from .._priors.working_grid import WorkingGrid
from .._support import Array, ComplexArray, cached_property
from .lanczos import ChooseAlpha, Effort, Solution, solve_shifted
from .most_probable import MostProbable, Optimum
from .normal_equations import NormalEquations

_CURVATURE_MARGIN = 1.1  # Lanczos finds the largest eigenvalue from below.
_SHORTER = 8  # From near the minimum, a descent has only the strong modes left to mend.


class Tolerance(NamedTuple):
    lanczos: float  # as `Effort` takes it
    single_above: float  # the misfit down to which single precision will do
    descent: tuple[int, float]  # within bounds: the most iterations, and the move that ends them
    slack: float = SINGLE_PRECISION  # of the derivative, where single precision will do


class LinearProblem:
    """Minimise |data - A (x - centre)|² plus the regulariser's penalty on x. The fit is at q.

    `solve` serves a penalty that is given by its covariance, and `normal_equations` one that is
    given by its precision. `descend` adds what is not smooth: bounds and total variation.
    `most_probable` is far quicker than `solve` for a Gaussian prior at its own weight.
    """

    def __init__(
        self,
        fit: Fit,
        q: ComplexArray,
        constraints: Constraints,
        regulariser: Regulariser,
        tolerance: Tolerance,
    ) -> None:
        self.fit, self.q, self.constraints, self.regulariser = fit, q, constraints, regulariser
        self._tolerance, grid = tolerance, constraints.grid
        slack = tolerance.slack * (fit.finest_share > tolerance.single_above)
        self.jacobian = WhitenedJacobian(fit, grid, constraints.support, constraints.real, slack)
        self._factor, self._factor_norm = regulariser.factor(grid)
        self.centre, self.data = regulariser.centre(q), fit.residual
        if self.centre is not q:
            self.data += self.jacobian.jvp(q - self.centre)
        self.solution: Solution | None = None
        self.optimum: Optimum | None = None  # It takes the place of the solution.

    @property
    def is_smooth(self) -> bool:
        return self.regulariser.is_quadratic and not self.constraints.bounded

    @cached_property
    def free(self) -> Array:
        """The cells that a step can move."""
        if self.centre is self.q and self.constraints.bounded:
            return self.constraints.free_under(self.q, self.change_for(self.data))
        return self.constraints.support

    @cached_property
    def normal_equations(self) -> NormalEquations:
        cells = WorkingGrid(self.constraints, self.fit.k, self.fit.threads)
        return NormalEquations(self.jacobian, cells)

    @cached_property
    def learnt_penalty(self) -> tuple[float, float]:
        """The image's, and the squared echo that its cells would give if they did not interfere."""
        equations, threads = self.normal_equations, self.fit.threads
        x = equations.cells.mean_of(self.q - self.centre)
        if not x.any():
            return 0, 0
        prior = learnt_precision(x, equations.cells.per_wavelength, np.ones_like(x), threads)
        return float(np.vdot(x, prior.apply(x, threads))), float(np.sum(equations.curvature * x**2))

    @cached_property
    def most_probable(self) -> MostProbable:
        assert isinstance(self.regulariser, Gaussian)
        roots = self.regulariser.roots(self.constraints.grid)
        return MostProbable(self.jacobian, self.constraints, roots)

    @cached_property
    def _whole(self) -> _core.LinearProblem:
        return self._within(self.constraints.support)

    def _within(self, free: Array) -> _core.LinearProblem:
        mask, scale = free.astype(np.float64), 1.0
        if self._factor is None:
            mask, scale = self.jacobian.scaling * mask, self._factor_norm
        else:
            mask = self.constraints.envelope(mask)
        real = self.constraints.real
        return _core.LinearProblem(self.jacobian.blocks, mask, real, scale, self._factor)

    def residual_at(self, medium: ComplexArray) -> ComplexArray:
        return self.data - self.jacobian.jvp(medium - self.centre)

    def change_for(self, dual: ComplexArray) -> ComplexArray:
        """B Aᴴ dual, where B = L Lᵀ."""
        return self._whole.pull_back(dual, self.fit.threads).reshape(self.q.shape)

    def solve(self, choose_alpha: ChooseAlpha, patience: float = math.inf) -> Solution | None:
        """The y with (A B Aᴴ + alpha) y = data, or None if no step changes the residual."""
        effort = Effort(self._tolerance.lanczos, self.fit.size**2, patience)
        self.solution = self.solve_for(self.data, choose_alpha, effort)
        return self.solution

    def updated(
        self, q: ComplexArray, innovation: ComplexArray, taken: Array, alpha: float
    ) -> ComplexArray:
        """q + B Aᴴ (A B Aᴴ + alpha)⁻¹ innovation, where A has only the rows that are `taken`."""
        found = self.solve_for(innovation, lambda _: alpha, Effort(self._tolerance.lanczos), taken)
        if found is None:
            return q
        moved, known = q + self.free * self.change_for(found.dual), self.constraints
        if np.array_equal(known.admissible(moved).imag, moved.imag):
            return known.admissible(moved)
        # To cut off its negative ripples would add a loss, and undo the fit. So it goes to the
        # admissible medium that the data tell least from it.
        nothing, (most, rest) = np.zeros_like(innovation), self._tolerance.descent
        curvature = _CURVATURE_MARGIN * found.spectrum.largest
        return self._descended(
            moved, nothing, nothing, (alpha, 0), curvature, (most // _SHORTER, rest)
        )

    def solve_for(
        self, data: ComplexArray, choose: ChooseAlpha, effort: Effort, rows: Array | None = None
    ) -> Solution | None:
        problem, threads = self._within(self.free), self.fit.threads
        measured = self.fit.measured if rows is None else rows
        # The Lanczos basis need not hold the pairs that were not measured.
        pairs = slice(None) if measured.all() else np.flatnonzero(measured)

        def spread(dual: ComplexArray) -> ComplexArray:
            whole = np.zeros_like(data)
            whole[pairs] = dual
            return whole

        def gram(dual: ComplexArray) -> ComplexArray:
            return problem.apply(problem.pull_back(spread(dual), threads), threads)[pairs]

        real = self.constraints.real or not self.fit.complex_linear
        found = solve_shifted(gram, data[pairs], real, choose, effort, threads)
        return None if found is None else replace(found, dual=spread(found.dual))

    def _cuts_only_losses(self, solution: Solution) -> bool:
        """The data tell a loss from the real part, so to cut off the one hardly moves the other."""
        if self.centre is not self.q or not self.regulariser.is_quadratic:
            return False
        free = self.centre + self.change_for(solution.dual)
        return np.array_equal(self.constraints.admissible(free).real, free.real)

    def descend(self, solution: Solution) -> ComplexArray:
        """The minimum with bounds and total variation, by proximal gradient steps."""
        known, left = self.constraints, solution.spectrum.residual(solution.alpha)
        near, (most, rest) = self._cuts_only_losses(solution), self._tolerance.descent
        return self._descended(
            self.centre,
            self.data,
            np.zeros_like(solution.dual) if self.centre is self.q and not near else solution.dual,
            (
                solution.alpha,
                self.regulariser.variation_weight(known.grid, self.q, left, self.fit.data_size),
            ),
            _CURVATURE_MARGIN * solution.spectrum.largest,
            (most // _SHORTER if near else most, rest),
        )

    def _descended(
        self,
        centre: ComplexArray,
        data: ComplexArray,
        dual: ComplexArray,
        weights: tuple[float, float],
        curvature: float,
        effort: tuple[int, float],
    ) -> ComplexArray:
        """From centre + B Aᴴ dual. The weights are alpha, and that of the total variation."""
        corners, norms = self.constraints.corners(), (curvature, self._factor_norm)
        q, _ = self._whole.constrained_step(
            centre, data, dual, *weights, corners, *norms, *effort, self.fit.threads
        )
        return q.reshape(self.q.shape)
