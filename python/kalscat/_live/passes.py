"""Trial passes over the data of one update. Each works on its own copy of the covariance."""

import math
from typing import NamedTuple

import numpy as np

from .._covariance.diagonal import DiagonalCovariance
from .._covariance.fourier import FourierModes
from .._covariance.kalman import BAYESIAN
from .._covariance.tiled import TiledCovariance
from .._covariance.variance_map import VarianceMap
from .._experiment import Measurement
from .._likelihood.dataset import Dataset
from .._operators.discretisation import Discretisation
from .._solvers.lag import LIVE_PHASE, Lag
from .._support import Array, ComplexArray, RealArray, norm
from .belief import Belief, LiveCovariance
from .evidence import Evidence, Moves
from .sweeps import ByDiagonal, ByTiles, Sweep, Sweeper

_MOST_TRIES = 4
_LEAST_VARIANCE = 1e-26  # Less would underflow in single precision.
_PILOT_SOURCES = 4  # More cost time, and change the first prior little.


class Pass(NamedTuple):
    q: ComplexArray
    lagging: ComplexArray
    covariance: LiveCovariance
    evidence: Evidence
    added: VarianceMap  # that it began with


class Passes:
    """The belief's covariance must be a copy that may be changed."""

    def __init__(
        self, data: list[Measurement], belief: Belief, discretisation: Discretisation
    ) -> None:
        self._discretisation, self._bins = discretisation, belief.own_drift.bins
        self._constraints = belief.settings.constraints
        self.datasets = [Dataset(one, discretisation) for one in data]
        for dataset in self.datasets:
            dataset.adapt(belief.q, 0)
        self.levels = [level_in(dataset, belief) for dataset in self.datasets]
        self.belief = belief._replace(covariance=self._suited(belief.covariance))
        # Its own prior has so much detail that widening the band for it would never end.
        self._truncation = BAYESIAN if belief.settings.prior else BAYESIAN._replace(neglect=None)
        self._k = self.datasets[-1].k
        self._band = self._truncation.band_for(belief.reach(self._k) / 2, belief.q)

    def _suited(self, covariance: LiveCovariance) -> LiveCovariance:
        """Tiles, unless the rows cannot be formed."""
        whole = isinstance(covariance, TiledCovariance) and covariance.whole
        sizes = ((d.measurement.setup, d.operator.grids) for d in self.datasets)
        if whole or all(self._discretisation.has_rows(*size) for size in sizes):
            return covariance if isinstance(covariance, TiledCovariance) else covariance.as_tiles()
        if isinstance(covariance, DiagonalCovariance):
            return covariance
        if self._constraints.relative_std is not None:
            raise ValueError(
                "a std that differs from cell to cell does not fit the live filter's diagonal "
                "covariance, which sinograms and the largest arrays take: give one std"
            )
        return DiagonalCovariance.from_tiles(covariance, FourierModes(self._constraints))

    def _sweeper(self, covariance: LiveCovariance) -> Sweeper:
        covariance.widen(self._band)
        if isinstance(covariance, DiagonalCovariance):
            return ByDiagonal(covariance)
        return ByTiles(covariance, self._truncation)

    def _sweeps(self) -> list[Sweep]:
        lag = Lag(self.belief.lagging, self._constraints.grid.spacing, LIVE_PHASE)
        pairs = zip(self.datasets, self.levels, strict=True)
        return [Sweep(*pair, self._discretisation, self._constraints, lag) for pair in pairs]

    @property
    def _one_radian(self) -> VarianceMap:
        """The variance that shifts the phase so far across the grid."""
        grid = self._constraints.grid
        return self._bins.uniform((2 / (self._k * grid.spacing * max(grid.shape))) ** 2)

    @property
    def most_variance(self) -> float:
        """A change by a whole turn of phase cannot be followed, and more would only fit noise."""
        return (2 * math.pi) ** 2 * self._one_radian.size

    def nats(self) -> RealArray:
        belief, (given,) = self.belief, self._sweeps()
        if not belief.has_prior:
            belief.covariance.add_map(self._one_radian)
        return self._sweeper(belief.covariance).nats(given, belief.q)

    def run(self, added: VarianceMap, most: int | None = None) -> Pass:
        """A pilot, with `most` sources of each measurement, has errors of noise alone."""
        belief, sweeps, probed = self.belief, self._sweeps(), self._one_radian
        covariance = belief.covariance.copy((belief.ticks, 1))
        if added.size:
            covariance.make_room(added, self._band)
            covariance.add_map(added)
        sweeper, count = self._sweeper(covariance), max(2, covariance.count // 4)
        covariance.errors *= most is None
        probes = covariance.draws(covariance.in_band(probed.spectrum), count)
        covariance.send_along(np.hstack([covariance.errors[:, :count], probes]))
        q = belief.q
        for given in sweeps:
            with covariance.stretched(given.dataset.stretch):
                q = sweeper.sweep(given, q, most)
        band, change = covariance.band, (q - belief.q)[None]
        errors, others = covariance.moves()
        if band.is_masked:  # Outside the support, q does not follow its modes.
            errors, others = (band.in_modes(band.in_cells(part)) for part in (errors, others))
        moved = band.in_modes(change.real if self._constraints.real else change)
        moves = Moves(moved, errors, others[:, :count], others[:, count:] / math.sqrt(probed.size))
        return Pass(q, sweeps[0].lag.medium, covariance, Evidence(moves, band, self._bins), added)

    def first_prior(self) -> VarianceMap:
        """A pilot's gain comes from the last guess, so it runs again if that was far off."""
        prior, most = self._one_radian, math.ceil(_PILOT_SOURCES / len(self.datasets))
        for _ in range(_MOST_TRIES):
            guess, prior = prior, self.run(prior, most).evidence.missing()
            if prior.size <= _LEAST_VARIANCE or abs(math.log(prior.size / guess.size)) < math.log(
                10
            ):
                break
        return prior.at_most(self.most_variance).times(prior.size > _LEAST_VARIANCE)

    def look(self, q: ComplexArray) -> None:
        """Leaves the residual at q in the datasets."""
        for dataset in self.datasets:
            dataset.residual = dataset.observe(q, self.belief.lagging).residual()

    def mean_squares(self) -> list[float]:
        """Of the weighted residuals that `look` has left."""
        return [norm(d.weights * d.residual) ** 2 / d.kept for d in self.datasets]

    def followed(self, surprised: Pass, added: VarianceMap) -> Pass:
        """With that much more variance, and more again while it surprises and that helps.

        Cells that are seen best take up a change first, and hide how great it is elsewhere.
        """
        best, least = surprised, math.inf
        for _ in range(_MOST_TRIES):
            trial = self.run(best.added.plus(added).at_most(self.most_variance))
            self.look(trial.q)
            if not sum(self.mean_squares()) < least:
                self.look(best.q)
                break
            best, least, added = trial, sum(self.mean_squares()), trial.evidence.missing()
            if not trial.evidence.surprises():
                break
        return best


def unit_variance(dataset: Dataset) -> float:
    """The typical variance that a weighted value of one stands for."""
    weights: Array = dataset.plain_weights[dataset.measured]
    return float(np.exp(-2 * np.mean(np.log(weights))))


def level_in(dataset: Dataset, belief: Belief) -> float:
    shown = belief.levels.get(dataset.k, 0) / unit_variance(dataset)
    return max(shown, float(dataset.noise_known))
