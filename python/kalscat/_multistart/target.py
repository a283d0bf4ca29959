"""The one measurement that is searched, and by which all media are compared."""

import math

import numpy as np

from .._diagnostics.screening.screen import Screening
from .._experiment import Measurement
from .._likelihood.dataset import Dataset
from .._likelihood.fit import Fit
from .._likelihood.robust import excess_of
from .._solvers.run import Run
from .._support import RealArray, cached_property, norm, relative
from .scan import Scan

MODEL_ERROR = 0.015  # of the data, that the search's coarse cells leave
_MOST_SOURCES = 48  # More make the search slower, and no surer.
_USUAL_NOISE = 0.03  # where the data do not show theirs


class Target:
    """The measurement at the stage's highest wavenumber that holds the most information."""

    def __init__(self, run: Run, screening: Screening, stage: int) -> None:
        k = run.plan.stages[stage].measurements[-1].setup.k.real
        chosen = max(
            (i for i, m in enumerate(screening.data) if m.setup.k.real == k),
            key=lambda i: (
                screening.data[i].setup.equation == "helmholtz",
                _information(screening.data[i], screening.noise_shares[i]),
            ),
        )
        self.data, self._gauge = screening.data[chosen], screening.gauges[chosen]
        # The last stage has all measurements in their order, but perhaps with another noise.
        self._in_run = run.plan.stages[-1].measurements[chosen]
        # Whether the stated noise is far more than the white noise of the data.
        self.is_generous = self.data.noise is not None and self._in_run.noise is None
        self._discretisation = run.plan.discretisation

    @cached_property
    def scan(self) -> Scan:
        sending = np.flatnonzero(self._weights.any(axis=1))
        rows = sending[:: math.ceil(len(sending) / _MOST_SOURCES)]
        values = np.nan_to_num(self.data.values[rows])
        return Scan.of(self.data.setup.select(rows), values, self._weights[rows])

    def misfit(self, fit: Fit) -> float:
        """With the same weights for every medium, as a run discounts what it cannot fit."""
        return _share(self._dataset(fit), self._weights)

    def own_misfit(self, fit: Fit) -> float:
        """With the weights that the run has come to, and nothing discounted."""
        dataset = self._dataset(fit)
        return _share(dataset, dataset.plain_weights)

    def noise(self, fit: Fit) -> float:
        """As a share of the data. They and the residual each bound it from above."""
        gauge, weights, values = self._gauge, self._weights, np.nan_to_num(self.data.values)
        counted = weights > 0
        level = min(
            bound(counted * part, 1 / np.where(counted, weights, 1))
            for bound in (gauge.at_most, gauge.beyond_band)
            for part in (values, self._dataset(fit).residual)
        )
        if gauge.is_loose or level == math.inf:
            return min(level * self._unit, _USUAL_NOISE if self.data.noise is None else self._unit)
        return level * self._unit

    def allowance(self, fit: Fit) -> float:
        """A stated noise may hold errors of the instrument, which do not look like noise."""
        return max(self.noise(fit), 0 if self.data.noise is None else self._unit)

    @cached_property
    def _unit(self) -> float:
        """The share of the data that the weights take for noise."""
        weighted = self._weights * np.nan_to_num(self.data.values)
        return math.sqrt(np.count_nonzero(self._weights)) / norm(weighted)

    def _dataset(self, fit: Fit) -> Dataset:
        return next(d for d in fit.datasets if d.measurement is self._in_run)

    @cached_property
    def _weights(self) -> RealArray:
        """Before any fit only gross errors show."""
        fresh = Dataset(self.data, self._discretisation)
        return np.asarray(fresh.plain_weights * excess_of(fresh).trust())


def _information(data: Measurement, most_noise: float) -> float:
    """In nats. `most_noise` is the share of the data that their values allow to be noise."""
    measured = ~np.isnan(data.values)
    share = _USUAL_NOISE if most_noise == math.inf else most_noise
    if data.noise is not None:
        stated = np.broadcast_to(data.noise, measured.shape)[measured]
        share = min(most_noise, relative(norm(stated), norm(data.values[measured])))
    return int(measured.sum()) * -math.log(min(1, math.hypot(share, MODEL_ERROR)))


def _share(dataset: Dataset, weights: RealArray) -> float:
    return relative(norm(weights * dataset.residual), norm(weights * dataset.values))
