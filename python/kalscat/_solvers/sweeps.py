"""Proposals by sweeps of the EKF: the covariance that each starts from, and the data's error."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from .._covariance.kalman import ErrorVariance, Kalman, Truncation
from .._likelihood.dataset import Dataset, Source
from .._likelihood.fit import Fit
from .._priors.gaussian import GaussianPrior
from .._support import ComplexArray, norm
from . import ekf
from .state import Algorithm, Proposal, State, Weight
from .steps import Steps

RENEWAL = 0.7  # Earlier sweeps were linearised at a poorer medium, so they are trusted less.
# The innovation falls during a sweep, so its variance starts below that of the matching step.
_HEAD_START = 0.6
_GOLDEN = (math.sqrt(5) - 1) / 2
# The medium's squared error over the least that explains one source's innovation. A source
# sees little of it, and a low value makes the first sweep sure of a wrong medium.
_UNSEEN = 20
T = TypeVar("T")


@dataclass(frozen=True)
class Sweeps:
    start: tuple[GaussianPrior | float, float] | None  # B and its alpha, unless the pilot says
    pilot: Steps  # A sweep is damped like its step.
    renewal: float  # the share of B that each sweep replaces
    truncation: Truncation
    error: ErrorVariance
    order: Callable[[list[Source]], list[Source]]

    @property
    def algorithm(self) -> Algorithm:
        informed = self.start and isinstance(self.start[0], GaussianPrior)
        return Algorithm("kalman", "dense", "gaussian" if informed else "none")

    def __call__(self, fit: Fit, state: State) -> Proposal:
        constraints, first = self.pilot.constraints, state.covariance is None
        initial, alpha = self.start or (0.0, math.nan)
        if state.covariance is None:
            kalman = Kalman.starting_from(
                initial, constraints, constraints.support, self.truncation, fit.threads
            )
        else:
            kalman = Kalman(state.covariance, self.truncation, fit.threads)
        state.covariance, weight, pseudo_time = kalman.covariance, Weight(alpha), 0.0
        if share := (self.start is None if first else self.renewal):
            weight, pseudo_time = self._renew(kalman, fit, state, share)
        elif state.history:
            weight = Weight(state.history[-1].alpha)
        kalman.widen(fit.k, state.q)
        sources = fit.counting(self.order(fit.sources(fit.residual)))
        q = ekf.sweep(sources, state.q, kalman, constraints, self.error)
        return Proposal(q, weight, math.nan, pseudo_time)

    def _renew(self, kalman: Kalman, fit: Fit, state: State, share: float) -> tuple[Weight, float]:
        step, weight = self.pilot.linearised(fit, state)
        unit = step.constraints.unit_weight / step.constraints.grid._cell_volume
        if weight is None:  # Nothing is left to fit.
            kalman.covariance.add(1e-20, fit.threads, keep=1 - share)
            return Weight(1e20 * unit), 0
        if step.constraints.bounded:
            kalman.covariance.free_only(step.free)
        # A sweep takes the error of a datum from the residual, spread over the independent values.
        values = sum(
            d.measured.any(axis=1).sum() * min(d.measured.sum(axis=1).max(), d.operator.rank)
            for d in fit.datasets
        )
        alpha = weight.alpha * values / (_HEAD_START * fit.size**2)
        kalman.covariance.add(share * unit / alpha, fit.threads, keep=1 - share)
        return weight._replace(alpha=alpha), 1 / weight.alpha


def golden_ratio_order(sources: list[T]) -> list[T]:
    """Neighbouring sources repeat each other's linearisation error."""
    return [sources[i] for i in np.argsort(np.arange(len(sources)) * _GOLDEN % 1).argsort()]


def spread_out(sources: list[Source]) -> list[Source]:
    listed = {(source.dataset, source.number): source for source in sources}
    datasets = dict.fromkeys(source.dataset for source in sources)
    places = [(dataset, number) for dataset in datasets for number in dataset.by_place[0].tolist()]
    return golden_ratio_order([listed[place] for place in places if place in listed])


def noise_alone(dataset: Dataset, rows: ComplexArray, innovation: ComplexArray) -> float:
    return 1


def with_linearisation(dataset: Dataset, rows: ComplexArray, innovation: ComplexArray) -> float:
    """Noise plus linearisation error. A filter that ignores that becomes sure of a wrong medium."""
    power = norm(innovation) ** 2
    mean_square = power / len(innovation)
    if not dataset.noise_known:
        return mean_square or math.inf
    # The second-order term is the first times the phase that the medium's error adds.
    grid = dataset.operator.grids.medium
    # In a volume, the phase is that through one layer of an error half as high as the grid.
    area = grid.spacing**2 / (max(grid.shape) / 2) ** (len(grid.shape) - 2)
    gain = float(np.linalg.eigvalsh(rows @ rows.conj().T)[-1]) / area
    phase_squared = _UNSEEN * dataset.k**2 * power / gain if gain > 0 else 0
    return 1 + min(1.0, phase_squared) * max(0.0, mean_square - 1)
