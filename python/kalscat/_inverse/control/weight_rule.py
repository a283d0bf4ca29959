"""The weight of a step: Morozov's rule, and the floors that keep it from collapsing."""

import math
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from ..._experiment import are_sinograms
from ..covariance.band import modes_per_cell
from ..data.dataset import norm, relative
from ..derivative.lanczos import Spectrum
from ..derivative.linear_step import LinearStep
from .state import State, Weight

# Lower shares fit the noise, and higher ones blur. Early stages need only lead into the right
# valley, and total variation does part of the work itself.
EARLY_SHARE, FINAL_SHARE, PENALISED_SHARE = 50, 12, 3
_HIGHEST_FLOOR = 0.1  # of the largest eigenvalue. Above it a step would hardly move.
# Up to so many values for each mode in the band, and so many more, noise can be fitted.
_FEW_PER_MODE, _FEW = 4, 200
_NOISE_TOLERANCE = 0.003  # It takes the weak modes too to count those that fit noise.


class Unsolvable(Exception):
    """Morozov's equation has no root."""


class WeightRule(Protocol):
    def choose(self, step: LinearStep, state: State) -> Weight | None:
        """None if no step can change the residual."""


@dataclass(frozen=True)
class Fixed:
    alpha: float

    def choose(self, step: LinearStep, state: State) -> Weight:
        return Weight(self.alpha)


@dataclass(frozen=True)
class Morozov:
    """‖r - Aδ(α)‖ = ρ‖r‖, with the state's ρ unless one is given."""

    rho: float | None

    def root(self, step: LinearStep, state: State, spectrum: Spectrum) -> Weight:
        """Where there is no root, the least weight that rounding leaves a meaning."""
        least = (1e-6 if step.single else 1e-13) * spectrum.largest
        alpha = spectrum.alpha_for((self.rho or state.rho) * step.fit.size, least)
        return Weight(alpha, damped=alpha > least)

    def choose(self, step: LinearStep, state: State) -> Weight | None:
        solution = step.solve(lambda spectrum: self.root(step, state, spectrum).alpha)
        weight = solution and solution.converged and self.root(step, state, solution.spectrum)
        if not weight or not weight.damped:
            raise Unsolvable
        return weight


class DownToPrior(Morozov):
    """Morozov's weight, until it falls to the one that gives the most probable medium."""

    def choose(self, step: LinearStep, state: State) -> Weight | None:
        least = step.medium.unit_weight
        solution = step.solve(lambda spectrum: max(least, self.root(step, state, spectrum).alpha))
        if solution is None:
            return None
        state.freedom = least * solution.spectrum.step_size(solution.alpha) ** 2
        return Weight(solution.alpha, damped=solution.alpha > least)


@dataclass(frozen=True)
class Floored(Morozov):
    """Morozov's weight, but at least share ‖r‖² / ‖q - q0‖², which holds when noise is left."""

    share: float

    def choose(self, step: LinearStep, state: State) -> Weight | None:
        unfitted = _Unfitted(None, state.exposure)

        def alpha_for(spectrum: Spectrum) -> float:
            return self._floored(step, self.root(step, state, spectrum).alpha, spectrum, unfitted)

        solution = step.solve(alpha_for)
        if solution is not None and self._may_overfit(step):
            unfitted = _Unfitted(_noise_spectrum(step, solution.alpha), state.exposure)
            if alpha_for(solution.spectrum) > 1.01 * solution.alpha:
                solution = step.solve(alpha_for)
        if solution is None:
            return None
        state.freedom = step.fit.count * (1 - unfitted(solution.alpha))
        root = self.root(step, state, solution.spectrum)
        damped = root.damped and solution.alpha <= root.alpha
        return Weight(solution.alpha, damped, unfitted(solution.alpha) / unfitted(math.inf))

    def _floored(
        self, step: LinearStep, alpha: float, spectrum: Spectrum, unfitted: "_Unfitted"
    ) -> float:
        """From the most that the floor can be, down to where it agrees with its own step."""
        fit, medium = step.fit, step.medium
        found = math.sqrt(medium.grid._cell_volume) * norm(step.q - medium.q0)
        # Where weak values count most, they set the largest eigenvalue, far above the object's.
        typical = min(dataset.signal_weight for dataset in fit.datasets) * spectrum.largest
        share, floor = self.share, _HIGHEST_FLOOR * typical
        if fit.noise_known and share > PENALISED_SHARE:
            # What lies above the noise may be signal or the model's error: go half way.
            share *= math.sqrt(min(1, relative(math.sqrt(fit.kept), fit.size)))
        while floor > alpha:
            # The misfit that new data would have, as in generalised cross-validation.
            residual = spectrum.residual(floor) / unfitted(floor)
            lower = share * residual**2 / (found**2 + spectrum.step_size(floor) ** 2)
            if not lower < 0.99 * floor:
                break
            floor = lower
        return max(alpha, floor)

    def _may_overfit(self, step: LinearStep) -> bool:
        """Whether neither a noise level nor a penalty will stop the run, and the data are few."""
        fit, medium = step.fit, step.medium
        modes = medium.unit_weight * step.free.sum() * modes_per_cell(fit.k, medium.grid)
        # Images overlap in their low frequencies and hold more than waves, so noise is left over.
        images = are_sinograms(dataset.measurement for dataset in fit.datasets)
        few = bool(fit.count < _FEW_PER_MODE * modes + _FEW) and not images
        return few and self.share > PENALISED_SHARE and not fit.noise_known


def _noise_spectrum(step: LinearStep, alpha: float) -> Spectrum | None:
    measured = np.concatenate([dataset.measured.ravel() for dataset in step.fit.datasets])
    noise = measured * np.exp(2j * np.pi * np.random.default_rng(0).random(len(measured)))
    solution = step.solve_for(noise, lambda _: alpha, _NOISE_TOLERANCE)
    return solution.spectrum if solution else None


class _Unfitted(NamedTuple):
    """The share of the data's degrees of freedom that the earlier steps and one more leave free."""

    noise: Spectrum | None
    exposure: float

    def __call__(self, alpha: float) -> float:
        if self.noise is None:
            return 1
        values = self.noise.values
        filters = 1 / ((1 + values / alpha) * (1 + values * self.exposure / 2) ** 2)
        return float(np.average(filters, weights=self.noise.parts**2))
