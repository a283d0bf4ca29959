"""The linearised problem of a Levenberg-Marquardt step, and the choice of its weight."""

import math
from collections.abc import Callable

import numpy as np

from .. import _core
from .._prior import GaussianPrior
from .._types import Array, ComplexArray
from .fit import Fit
from .lanczos import Solution, Spectrum, solve_shifted
from .settings import Settings
from .state import Proposal, State, Unsolvable

# No step is damped less than by share |residual|² / |medium|². The weight then falls with
# the misfit, and cannot collapse when only noise is left. Early stages need only lead
# into the right valley, and total variation does part of the work itself.
_EARLY_SHARE, _FINAL_SHARE, _PENALISED_SHARE = 50, 12, 3


class LinearStep:
    """Minimise |data - J L c|² + alpha |c|², for the medium base + L c.

    In the last stage a prior anchors the step: base is its mean and L Lᵀ its covariance.
    Otherwise base is the present medium and |c| the L2 norm of its change.
    """

    def __init__(self, fit: Fit, state: State, settings: Settings | None = None) -> None:
        settings = settings or fit.settings
        self.fit, self.state, self.settings = fit, state, settings
        self.prior = settings.prior if state.final or not settings.safeguards else None
        self.anchored = self.prior is not None and settings.safeguards
        self.base = settings.q0 if self.anchored else state.q
        self.exact = self.prior is not None or not settings.safeguards
        self._single = not self.exact and settings.tol is None and fit.misfit > 1e-3
        self._rounding = 1e-6 if self._single else 1e-13
        self._found = settings.grid.spacing * float(np.linalg.norm(state.q - settings.q0))
        self._blocks = [
            d.scatterer.jacobian(d.fields, d.weights, self._single) for d in fit.datasets
        ]
        self._factor, self.factor_norm = None, 1 / settings.grid.spacing
        if self.prior is not None:
            self._factor, self.factor_norm = _square_root(self.prior, fit)
        self.problem = self._problem(settings.support)
        self.data = fit.residual
        self.size = fit.size
        if self.anchored:
            self.data += self.image(state.q - self.base)
        self.free = settings.support
        if settings.bounded and not self.anchored:
            self.free = self.free & ~self._held_by_bounds()

    def _problem(self, free: Array) -> _core.LinearProblem:
        scale = self.factor_norm if self._factor is None else 1.0
        mask = free.astype(np.float64)
        return _core.LinearProblem(self._blocks, mask, self.settings.real, scale, self._factor)

    def image(self, change: ComplexArray) -> ComplexArray:
        return self.problem.apply(change, self.settings.threads)

    def pull_back(self, dual: ComplexArray) -> ComplexArray:
        return self.problem.pull_back(dual, self.settings.threads).reshape(self.base.shape)

    def _held_by_bounds(self) -> Array:
        """Cells on a bound that the residual pushes against. They cannot help to lower it."""
        q, push = self.state.q.real, self.pull_back(self.data).real
        low, high = self.settings.bounds
        held: Array = ((q <= low) & (push < 0)) | ((q >= high) & (push > 0))
        return held & self.settings.real

    @property
    def fixed_alpha(self) -> float | None:
        if self.prior is not None and not self.anchored and self.settings.rho is None:
            return self.settings.prior_alpha
        return self.settings.alpha

    def solve(self, tolerance: float) -> Solution | None:
        """The weight, and the step that has no bounds. `tolerance` is for safeguarded steps."""
        if self.exact or self.settings.tol is not None:
            tolerance = 1e-4 if self.settings.safeguards else 1e-11
        solution = self._lanczos(self._choose_alpha, tolerance)
        morozov = not self.settings.safeguards and self.fixed_alpha is None
        if morozov and (solution is None or not self.damped(solution) or not solution.converged):
            raise Unsolvable
        return solution

    def _lanczos(
        self, choose_alpha: Callable[[Spectrum], float], tolerance: float
    ) -> Solution | None:
        problem, threads = self._problem(self.free), self.settings.threads

        def gram(dual: ComplexArray) -> ComplexArray:
            return problem.apply(problem.pull_back(dual, threads), threads)

        return solve_shifted(gram, self.data, self.settings.real, choose_alpha, tolerance)

    def _morozov_alpha(self, spectrum: Spectrum) -> float:
        """The root of Morozov's equation, or zero if rounding hides it or there is none."""
        target = (self.settings.rho or self.state.rho) * self.size
        if self.settings.safeguards and self.fit.noise_known and not self.penalised:
            target = max(target, 0.8 * min(self.size, math.sqrt(self.fit.count)))
        least = self._rounding * spectrum.largest
        alpha = spectrum.alpha_for(target, least)
        return alpha if alpha > least else 0

    def _choose_alpha(self, spectrum: Spectrum) -> float:
        if self.fixed_alpha is not None:
            return self.fixed_alpha
        alpha = self._morozov_alpha(spectrum) or self._rounding * spectrum.largest
        if self.anchored:
            return max(alpha, self.settings.prior_alpha)
        if not self.settings.safeguards:
            return alpha
        # From the most that the floor can be, down to where it agrees with its own step.
        floor = 0.1 * spectrum.largest
        share = _FINAL_SHARE if self.state.final else _EARLY_SHARE
        share = _PENALISED_SHARE if self.penalised else share
        for _ in range(30):
            medium = self._found**2 + spectrum.step_size(floor) ** 2
            lower = share * spectrum.residual(floor) ** 2 / medium
            if floor <= alpha or lower > 0.99 * floor:
                break
            floor = lower
        return max(alpha, floor)

    @property
    def penalised(self) -> bool:
        return self.anchored or bool(self.settings.tv and self.state.final)

    def damped(self, solution: Solution) -> bool:
        """Whether Morozov's equation set the weight, and not its floor."""
        return self.fixed_alpha is None and solution.alpha <= self._morozov_alpha(solution.spectrum)

    def proposal(self, q: ComplexArray, alpha: float, solution: Solution | None) -> Proposal:
        predicted = float(np.linalg.norm(self.data - self.image(q - self.base)))
        if self.anchored and solution is not None:
            self.state.freedom = self.settings.prior_alpha * solution.spectrum.step_size(alpha) ** 2
        return Proposal(q, alpha, predicted, solution is None or not self.damped(solution))

    def standstill(self) -> Proposal:
        return Proposal(self.state.q, self.fixed_alpha or math.inf, self.size)


def _square_root(prior: GaussianPrior, fit: Fit) -> tuple[_core.SeparableMap, float]:
    """L, axis by axis and without the directions that have no variance, and its norm."""
    roots, norm = [], 1.0
    for covariance in prior._axis_factors(fit.settings.grid):
        values, vectors = np.linalg.eigh(covariance)
        kept = values > 1e-12 * values[-1]
        roots.append(np.ascontiguousarray(vectors[:, kept] * np.sqrt(values[kept])))
        norm *= math.sqrt(values[-1])
    return _core.SeparableMap(*roots), norm
