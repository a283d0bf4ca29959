"""Proposals by sweeps of the EKF: the covariance that each starts from, and the data's error."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from .._covariance.band import Band, InModes
from .._covariance.kalman import Kalman, Truncation, started
from .._likelihood.dataset import Dataset, Source
from .._likelihood.fit import Fit
from .._priors.gaussian import GaussianPrior
from .._support import ComplexArray, norm
from . import ekf
from .lag import Lag
from .state import Algorithm, Proposal, State, Weight
from .steps import Steps

RENEWAL = 0.7  # Earlier sweeps were linearised at a poorer medium, so they are trusted less.
# Morozov's constant for a sweep. It relinearises on its way, so it may aim further than a step.
DENSE_RHO, IMPLICIT_RHO = 0.35, 0.12
# The innovation falls during a sweep, so its variance starts below that of the matching step.
_HEAD_START = 0.6
_GOLDEN = (math.sqrt(5) - 1) / 2
T = TypeVar("T")


@dataclass(frozen=True)
class Sweeps:
    start: tuple[GaussianPrior | float, float] | None  # B and its alpha, unless the pilot says
    pilot: Steps  # A sweep is damped like its step.
    renewal: float  # the share of B that each sweep replaces
    truncation: Truncation
    zero: Callable[[Band, bool, bool], InModes]  # makes the kind of covariance
    lag: float  # the phase by which the receivers' fields may be out of date
    error: ekf.ErrorVariance
    order: Callable[[list[Source]], list[Source]]

    @property
    def algorithm(self) -> Algorithm:
        informed = self.start and isinstance(self.start[0], GaussianPrior)
        return Algorithm("kalman", "dense", "gaussian" if informed else "none")

    def __call__(self, fit: Fit, state: State) -> Proposal:
        constraints, first = self.pilot.constraints, state.covariance is None
        initial, alpha = self.start or (0.0, math.nan)
        if state.covariance is None:
            free = constraints.support
            state.covariance = started(initial, constraints, free, self.truncation, self.zero)
        kalman = Kalman(state.covariance, self.truncation, fit.threads)
        weight, pseudo_time = Weight(alpha), 0.0
        if share := (self.start is None if first else self.renewal):
            weight, pseudo_time = self._renew(kalman, fit, state, share)
        elif state.history:
            weight = Weight(state.history[-1].alpha)
        kalman.widen(fit.k, state.q)
        sources = fit.counting(self.order(fit.sources(fit.residual)))
        lag = Lag(state.q, constraints.grid.spacing, self.lag)
        q = ekf.sweep(sources, state.q, kalman, constraints, self.error, lag)
        return Proposal(q, weight, math.nan, pseudo_time)

    def _renew(
        self, kalman: Kalman[InModes], fit: Fit, state: State, share: float
    ) -> tuple[Weight, float]:
        step, weight = self.pilot.linearised(fit, state)
        unit = step.constraints.unit_weight / step.constraints.grid._cell_volume
        if weight is None:  # Nothing is left to fit.
            kalman.covariance.add(1e-20, fit.threads, keep=1 - share)
            return Weight(1e20 * unit), 0
        if step.constraints.bounded:
            kalman.covariance.band = kalman.covariance.band.cut_to(
                step.constraints.envelope(step.free)
            )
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
    error = norm(innovation) ** 2 / len(innovation)
    if not dataset.instrument.has_like_sources:  # Those that show the most would count the least.
        error = _HEAD_START * dataset.size**2 / dataset.count
    return max(error, dataset.noise_known) or math.inf
