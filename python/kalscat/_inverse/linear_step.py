"""The linearised problem of a Levenberg-Marquardt step."""

import math

import numpy as np

from .. import _core
from .._prior import GaussianPrior
from .._types import Array, ComplexArray
from . import weight_rule
from .dataset import relative
from .fit import Fit
from .lanczos import ChooseAlpha, Solution, Spectrum, solve_shifted
from .settings import Settings
from .state import Damping, Proposal, State, Unsolvable

_ROUGH_TOLERANCE = 0.03  # the share of a step's gain that the next step may be left to make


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
        self._rough = not self.exact and settings.alpha is None
        single = self._rough and settings.tol is None and fit.misfit > 1e-3
        self._blocks = [d.scatterer.jacobian(d.fields, d.weights, single) for d in fit.datasets]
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
        self._rule = self._weight_rule(rounding=1e-6 if single else 1e-13)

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

    def _weight_rule(self, rounding: float) -> weight_rule.WeightRule:
        settings, state = self.settings, self.state
        rule = weight_rule.WeightRule((settings.rho or state.rho) * self.size, rounding)
        if self.anchored:
            rule.least = settings.prior_alpha
        elif settings.safeguards:
            rule.medium = settings.grid.spacing * float(np.linalg.norm(state.q - settings.q0))
            rule.exposure = state.exposure
            rule.share = weight_rule.FINAL_SHARE if state.final else weight_rule.EARLY_SHARE
            if settings.tv and state.final:
                rule.share = weight_rule.PENALISED_SHARE
            elif self.fit.noise_known:
                noise = min(self.size, math.sqrt(self.fit.count))
                rule.target = max(rule.target, 0.8 * noise)
                # What lies above the noise may be signal or the model's error: go half way.
                rule.share *= math.sqrt(relative(noise, self.size))
        return rule

    def solve(self) -> Solution | None:
        """The weight, and the step that has no bounds."""
        tolerance = _ROUGH_TOLERANCE
        if not self._rough:
            tolerance = 1e-4 if self.settings.safeguards else 1e-11
        if (fixed := self.fixed_alpha) is not None:
            return self._lanczos(self.data, lambda _: fixed, tolerance)
        solution = self._lanczos(self.data, self._rule.choose, tolerance)
        if not self.settings.safeguards:
            if solution is None or not self.damped(solution) or not solution.converged:
                raise Unsolvable
        elif solution is not None and self._may_overfit():
            self._rule.noise = self._noise_spectrum(solution.alpha)
            if self._rule.choose(solution.spectrum) > 1.01 * solution.alpha:
                return self._lanczos(self.data, self._rule.choose, tolerance)
        return solution

    def _may_overfit(self) -> bool:
        """Whether no noise level will stop the run, and the band holds about a mode a datum."""
        area = self.free.sum() * self.settings.grid.spacing**2
        modes = self.settings.prior_alpha * area * self.fit.k**2 / math.pi
        plain = self._rule.share in (weight_rule.EARLY_SHARE, weight_rule.FINAL_SHARE)
        return plain and not self.fit.noise_known and bool(self.fit.count < 4 * modes + 200)

    def _noise_spectrum(self, alpha: float) -> Spectrum | None:
        measured = np.concatenate([dataset.measured.ravel() for dataset in self.fit.datasets])
        phases = np.random.default_rng(0).random(len(measured))
        solution = self._lanczos(measured * np.exp(2j * np.pi * phases), lambda _: alpha, 0.003)
        return None if solution is None else solution.spectrum

    def _lanczos(
        self, data: ComplexArray, choose_alpha: ChooseAlpha, tolerance: float
    ) -> Solution | None:
        problem, threads = self._problem(self.free), self.settings.threads

        def gram(dual: ComplexArray) -> ComplexArray:
            return problem.apply(problem.pull_back(dual, threads), threads)

        return solve_shifted(gram, data, self.settings.real, choose_alpha, tolerance, threads)

    def damped(self, solution: Solution) -> bool:
        """Whether Morozov's equation set the weight, and not its floor."""
        return self.fixed_alpha is None and solution.alpha <= self._rule.morozov(solution.spectrum)

    def damping(self, solution: Solution | None) -> Damping:
        if solution is None:
            return Damping()
        idle = self._rule.unfitted(solution.alpha) / self._rule.unfitted()
        return Damping(not self.damped(solution), 1 / solution.alpha, idle)

    def proposal(self, q: ComplexArray, alpha: float, solution: Solution | None) -> Proposal:
        predicted = float(np.linalg.norm(self.data - self.image(q - self.base)))
        if self.anchored and solution is not None:
            self.state.freedom = self.settings.prior_alpha * solution.spectrum.step_size(alpha) ** 2
        return Proposal(q, alpha, predicted, self.damping(solution))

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
