"""The weight of a step: Morozov's rule, and the floors that keep it from collapsing."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from .._covariance.modes import modes_per_cell
from .._support import checks, norm
from .lanczos import Effort, Spectrum
from .linear_problem import LinearProblem
from .state import State, Weight

# Lower shares fit the noise, and higher ones blur. Early stages need only lead into the right
# valley, and total variation does part of the work itself.
EARLY_SHARE, FINAL_SHARE, PENALISED_SHARE = 50, 12, 3
_HIGHEST_FLOOR = 0.1  # of the largest eigenvalue. Above it a step would hardly move.
# Up to so many values for each mode in the band, and so many more, noise can be fitted.
_FEW_PER_MODE, _FEW = 4, 200
_PATIENCE = 60  # iterations of Lanczos, which take about as long as the undamped step
_NOISE_TOLERANCE = 0.003  # It takes the weak modes too to count those that fit noise.


class Unsolvable(Exception):
    """Morozov's equation has no root."""


class WeightRule(Protocol):
    def choose(self, problem: LinearProblem, state: State) -> Weight | None:
        """None if no step can change the residual."""


@dataclass(frozen=True)
class Fixed:
    alpha: float

    def choose(self, problem: LinearProblem, state: State) -> Weight:
        return Weight(self.alpha)


@dataclass(frozen=True)
class Scheduled:
    """By the iteration's place in the history, which counts from zero."""

    function: Callable[[int], float]

    def choose(self, problem: LinearProblem, state: State) -> Weight:
        name = f"alpha({len(state.history)})"
        return Weight(checks.positive(name, checks.called(name, self.function, len(state.history))))


@dataclass(frozen=True)
class Morozov:
    """‖r - Aδ(α)‖ = ρ‖r‖, with the state's ρ unless one is given."""

    rho: float | None

    def root(self, problem: LinearProblem, state: State, spectrum: Spectrum) -> Weight:
        """Where there is no root, the least weight that rounding leaves a meaning."""
        least = (1e-6 if problem.jacobian.single else 1e-13) * spectrum.largest
        alpha = spectrum.alpha_for((self.rho or state.rho) * problem.fit.size, least)
        return Weight(alpha, damped=alpha > least)

    def choose(self, problem: LinearProblem, state: State) -> Weight | None:
        solution = problem.solve(lambda spectrum: self.root(problem, state, spectrum).alpha)
        weight = solution and solution.converged and self.root(problem, state, solution.spectrum)
        if not weight or not weight.damped:
            raise Unsolvable
        return weight


class DownToPrior(Morozov):
    """Morozov's weight, until it falls to the one that gives the most probable medium."""

    def choose(self, problem: LinearProblem, state: State) -> Weight | None:
        return self._by_lanczos(problem, state)

    def _by_lanczos(
        self, problem: LinearProblem, state: State, patience: float = math.inf
    ) -> Weight | None:
        least = problem.constraints.unit_weight
        solution = problem.solve(
            lambda spectrum: max(least, self.root(problem, state, spectrum).alpha), patience
        )
        if solution is None:
            return None
        state.freedom = least * solution.spectrum.step_size(solution.alpha) ** 2
        # The floor that rounding sets to Morozov's weight is no damping.
        rooted = self.root(problem, state, solution.spectrum).damped
        return Weight(solution.alpha, damped=rooted and solution.alpha > least)


class DownToMostProbable(DownToPrior):
    """The same with preconditioned steps. Only damped ones need Lanczos, and only roughly."""

    def choose(self, problem: LinearProblem, state: State) -> Weight | None:
        fit, least = problem.fit, problem.constraints.unit_weight
        aim = (self.rho or state.rho) * fit.size
        arrived = state.steps > state.phase_start and state.history[-1].alpha == least
        tried = not arrived and not (fit.noise_known and aim**2 < fit.kept - state.freedom)
        if tried:
            weight = self._by_lanczos(problem, state, _PATIENCE)
            if not weight or weight.damped:
                return weight
        found = problem.q - problem.centre
        optimum = problem.most_probable.improve(problem.data, found, state.optimum)
        state.optimum = optimum.start
        # A step that is damped so little that Lanczos cannot find it soon is taken in full.
        if optimum.residual < aim and (self.rho or not tried):
            weight = self._by_lanczos(problem, state, math.inf if self.rho else _PATIENCE)
            if not weight or weight.damped:
                return weight
        problem.optimum, state.freedom = optimum, optimum.penalty
        return Weight(least, damped=not optimum.converged)  # A run does not end on a damped step.


@dataclass(frozen=True)
class Floored(Morozov):
    """Morozov's weight, but at least share ‖r‖² / ‖q - q0‖², which holds when noise is left."""

    share: float

    def choose(self, problem: LinearProblem, state: State) -> Weight | None:
        unfitted = _Unfitted(None, state.pseudo_time)

        def alpha_for(spectrum: Spectrum) -> float:
            return self._floored(
                problem, self.root(problem, state, spectrum).alpha, spectrum, unfitted
            )

        solution = problem.solve(alpha_for)
        if solution is not None and self._may_overfit(problem):
            unfitted = _Unfitted(_noise_spectrum(problem, solution.alpha), state.pseudo_time)
            if alpha_for(solution.spectrum) > 1.01 * solution.alpha:
                solution = problem.solve(alpha_for)
        if solution is None:
            return None
        state.freedom = problem.fit.count * (1 - unfitted(solution.alpha))
        root = self.root(problem, state, solution.spectrum)
        damped = root.damped and solution.alpha <= root.alpha
        return Weight(solution.alpha, damped, unfitted(solution.alpha) / unfitted(math.inf))

    def _floored(
        self, problem: LinearProblem, alpha: float, spectrum: Spectrum, unfitted: "_Unfitted"
    ) -> float:
        """From the most that the floor can be, down to where it agrees with its own step."""
        fit, constraints = problem.fit, problem.constraints
        found = math.sqrt(constraints.grid._cell_volume) * norm(problem.q - constraints.q0)
        # Where weak values count most, they set the largest eigenvalue, far above the object's.
        typical = min(dataset.signal_weight for dataset in fit.datasets) * spectrum.largest
        share, floor = self.share, _HIGHEST_FLOOR * typical
        if fit.noise_known and share > PENALISED_SHARE:
            # What lies above the noise may be signal or the model's error: go half way.
            share /= math.sqrt(max(1, fit.over_stated))
        while floor > alpha:
            # The misfit that new data would have, as in generalised cross-validation.
            residual = spectrum.residual(floor) / unfitted(floor)
            lower = share * residual**2 / (found**2 + spectrum.step_size(floor) ** 2)
            if not lower < 0.99 * floor:
                break
            floor = lower
        return max(alpha, floor)

    def _may_overfit(self, problem: LinearProblem) -> bool:
        """Whether neither a noise level nor a penalty will stop the run, and the data are few."""
        fit, constraints = problem.fit, problem.constraints
        modes = (
            constraints.unit_weight * problem.free.sum() * modes_per_cell(fit.k, constraints.grid)
        )
        modes *= max(dataset.instrument.values_per_mode for dataset in fit.datasets)
        redundant = fit.datasets[0].instrument.is_redundant
        few = bool(fit.count < _FEW_PER_MODE * modes + _FEW) and not redundant
        return few and self.share > PENALISED_SHARE and not fit.noise_known


def _noise_spectrum(problem: LinearProblem, alpha: float) -> Spectrum | None:
    fit = problem.fit
    noise = fit.measured * np.exp(2j * np.pi * fit.random_turns(np.random.default_rng(0)))
    solution = problem.solve_for(noise, lambda _: alpha, Effort(_NOISE_TOLERANCE))
    return solution.spectrum if solution else None


class _Unfitted(NamedTuple):
    """The share of the data's degrees of freedom that the earlier steps and one more leave free."""

    noise: Spectrum | None
    pseudo_time: float

    def __call__(self, alpha: float) -> float:
        if self.noise is None:
            return 1
        values = self.noise.values
        filters = 1 / ((1 + values / alpha) * (1 + values * self.pseudo_time / 2) ** 2)
        return float(np.average(filters, weights=self.noise.parts**2))
