"""The linearised problem of a Levenberg-Marquardt step."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ... import _core
from ..._types import Array, ComplexArray
from ..data.fit import Fit
from ..medium.knowledge import Medium
from ..medium.penalties import Penalty, Variation
from .lanczos import ChooseAlpha, Solution, solve_shifted
from .sensitivity import mobility

_CURVATURE_MARGIN = 1.1  # Lanczos finds the largest eigenvalue from below.


class Tolerance(NamedTuple):
    lanczos: float  # as `solve_shifted` takes it
    single_above: float  # the misfit down to which single precision will do
    descent: tuple[int, float]  # within bounds: the most iterations, and the move that ends them


class LinearStep:
    """Minimise |data - A L c|² + alpha |c|², for the medium base + L c. The fit is at q."""

    def __init__(
        self, fit: Fit, q: ComplexArray, medium: Medium, penalty: Penalty, tolerance: Tolerance
    ) -> None:
        self.fit, self.q, self.medium, self.penalty = fit, q, medium, penalty
        self.single, self._tolerance = fit.finest_share > tolerance.single_above, tolerance
        self._blocks = [d.derivative.jacobian(d.weights, self.single) for d in fit.datasets]
        self._factor, self._factor_norm = penalty.factor(medium.grid)
        self._mobility = mobility(fit, medium.grid) if self._factor is None else 1.0
        self._whole = self._problem(medium.support)
        self.base, self.data, self.free = penalty.base(q), fit.residual, medium.support
        self.solution: Solution | None = None
        if self.base is not q:
            self.data += self.image(q - self.base)
        elif medium.bounded:
            self.free = medium.free_under(q, self.pull_back(self.data))

    def _problem(self, free: Array) -> _core.LinearProblem:
        scale = self._factor_norm if self._factor is None else 1.0
        mask = self._mobility * free.astype(np.float64)
        return _core.LinearProblem(self._blocks, mask, self.medium.real, scale, self._factor)

    def image(self, change: ComplexArray) -> ComplexArray:
        """The product of A with a change of the medium."""
        return self._whole.apply(change, self.fit.threads)

    def pull_back(self, dual: ComplexArray) -> ComplexArray:
        """L Lᵀ Aᴴ dual"""
        return self._whole.pull_back(dual, self.fit.threads).reshape(self.q.shape)

    def solve(self, choose_alpha: ChooseAlpha) -> Solution | None:
        """The y with (A L Lᵀ Aᴴ + alpha) y = data, or None if no step changes the residual."""
        self.solution = self.solve_for(self.data, choose_alpha, self._tolerance.lanczos)
        return self.solution

    def solve_for(self, data: ComplexArray, choose: ChooseAlpha, tol: float) -> Solution | None:
        problem, threads = self._problem(self.free), self.fit.threads

        measured = np.concatenate([dataset.measured.ravel() for dataset in self.fit.datasets])
        # The Lanczos basis need not hold the pairs that were not measured.
        pairs = slice(None) if measured.all() else np.flatnonzero(measured)

        def spread(dual: ComplexArray) -> ComplexArray:
            whole = np.zeros_like(data)
            whole[pairs] = dual
            return whole

        def gram(dual: ComplexArray) -> ComplexArray:
            return problem.apply(problem.pull_back(spread(dual), threads), threads)[pairs]

        real = self.medium.real or not self.fit.complex_linear
        found = solve_shifted(gram, data[pairs], real, choose, tol, threads)
        return None if found is None else replace(found, dual=spread(found.dual))

    def descend(self, solution: Solution, variation: Variation | None) -> ComplexArray:
        """The minimum within the bounds, and with total variation."""
        medium, left, weight = self.medium, solution.spectrum.residual(solution.alpha), 0.0
        if variation is not None:
            weight = variation.weight(medium.grid, self.q - medium.q0, left, self.fit.data_size)
        low, high = map(complex, medium.bounds, medium.loss_bounds)
        q, _ = self._whole.constrained_step(
            self.base,
            self.data,
            np.zeros_like(solution.dual) if self.base is self.q else solution.dual,
            solution.alpha,
            weight,
            (low, high),
            _CURVATURE_MARGIN * solution.spectrum.largest,
            self._factor_norm,
            *self._tolerance.descent,
            self.fit.threads,
        )
        return q.reshape(self.q.shape)
