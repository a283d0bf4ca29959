"""One update. The filter sees its data only once, so it judges them at once.

It passes over them again if they hold bad values or more noise than it thought, or if the medium
has moved further than the covariance allows.
"""

import math
from typing import NamedTuple

import numpy as np

from .._covariance.diagonal import DiagonalCovariance
from .._covariance.fourier import FourierModes
from .._covariance.kalman import BAYESIAN
from .._covariance.modes import modes_per_cell
from .._covariance.tiled import TiledCovariance
from .._covariance.variance_map import VarianceMap
from .._diagnostics.findings.residual import UNDERSTATED
from .._experiment import Measurement
from .._likelihood.dataset import Dataset
from .._likelihood.discounted import contradicts, discounted
from .._likelihood.robust import FEWEST, excess_of, unsettled
from .._operators.discretisation import Discretisation
from .._solvers.lag import LIVE_PHASE, Lag
from .._support import Array, ComplexArray, RealArray, norm, relative
from .belief import Belief, LiveCovariance
from .evidence import Evidence, Moves
from .sweeps import ByDiagonal, ByTiles, Sweep, Sweeper

_SURE_AFTER = 5  # updates. Until then, a source that contradicts the filter may be right.
_MOST_TRIES = 4
_SAME_VERDICT = 3  # A weight that changes by a smaller factor is not worth another pass.
_LAPS = 6  # Until so many values for each mode, a view may show what no other has.
_NEWS = 2  # the power of an innovation over the last residual
_GROSS = 20  # A prior that the user has stated gives way only to so much more than a change.
_LASTING = 0.8  # of the last residual's power
_PILOT_SOURCES = 4  # More cost time, and change the first prior little.
_MOST_LEVELS = 256  # wavenumbers whose noise is remembered
_CHANGED = (
    "the data moved further than the covariance and the drift allow, and the filter has followed "
    "them: if the medium has not changed, check the instrument, the stated noise and the prior"
)


class _Pass(NamedTuple):
    q: ComplexArray
    lagging: ComplexArray
    covariance: LiveCovariance
    evidence: Evidence
    added: VarianceMap  # that it began with


class Frame:
    """The belief's covariance must be a copy that may be changed."""

    def __init__(
        self, data: list[Measurement], belief: Belief, discretisation: Discretisation
    ) -> None:
        self._discretisation, self._bins = discretisation, belief.own_drift.bins
        self._constraints = belief.settings.constraints
        self._datasets = [Dataset(one, discretisation) for one in data]
        for dataset in self._datasets:
            dataset.adapt(belief.q, 0)
        self._levels = [_level_in(dataset, belief) for dataset in self._datasets]
        self._belief = belief._replace(covariance=self._suited(belief.covariance))
        # The band's edge suits a prior that the user states, and is too sharp for the filter's own.
        self._truncation = BAYESIAN if belief.settings.prior else BAYESIAN._replace(neglect=None)
        self._k = self._datasets[-1].k

    def _suited(self, covariance: LiveCovariance) -> LiveCovariance:
        """Tiles, unless the rows cannot be formed."""
        whole = isinstance(covariance, TiledCovariance) and covariance.whole
        sizes = ((d.measurement.setup, d.operator.grids) for d in self._datasets)
        if whole or all(self._discretisation.has_rows(*size) for size in sizes):
            return covariance if isinstance(covariance, TiledCovariance) else covariance.as_tiles()
        if isinstance(covariance, DiagonalCovariance):
            return covariance
        return DiagonalCovariance.from_tiles(covariance, FourierModes(self._constraints))

    def _sweeper(self, covariance: LiveCovariance) -> Sweeper:
        covariance.widen(self._truncation.band_for(self._belief.reach(self._k) / 2, self._belief.q))
        if isinstance(covariance, DiagonalCovariance):
            return ByDiagonal(covariance)
        return ByTiles(covariance, self._truncation)

    def _sweeps(self) -> list[Sweep]:
        lag = Lag(self._belief.lagging, self._constraints.grid.spacing, LIVE_PHASE)
        pairs = zip(self._datasets, self._levels, strict=True)
        return [Sweep(*pair, self._discretisation, self._constraints, lag) for pair in pairs]

    @property
    def _one_radian(self) -> VarianceMap:
        """The variance that shifts the phase so far across the grid."""
        grid = self._constraints.grid
        return self._bins.uniform((2 / (self._k * grid.spacing * max(grid.shape))) ** 2)

    def nats(self) -> RealArray:
        belief, (given,) = self._belief, self._sweeps()
        if not belief.has_prior:
            belief.covariance.add_map(self._one_radian)
        return self._sweeper(belief.covariance).nats(given, belief.q)

    def _pass(self, added: VarianceMap, most: int | None = None) -> _Pass:
        """A pilot, with `most` sources of each measurement, has errors of noise alone."""
        belief, sweeps, probed = self._belief, self._sweeps(), self._one_radian
        covariance = belief.covariance.copy((belief.ticks, 1))
        if added.size:
            covariance.make_room(
                added, self._truncation.band_for(self._belief.reach(self._k) / 2, belief.q)
            )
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
        if not band.free.all():  # Outside the support, q does not follow its modes.
            errors, others = (band.in_modes(band.in_cells(part)) for part in (errors, others))
        moved = band.in_modes(change.real if self._constraints.real else change)
        moves = Moves(moved, errors, others[:, :count], others[:, count:] / math.sqrt(probed.size))
        return _Pass(q, sweeps[0].lag.medium, covariance, Evidence(moves, band, self._bins), added)

    def _first_prior(self) -> VarianceMap:
        """A pilot's gain comes from the last guess, so it runs again if that was far off."""
        prior, most = self._one_radian, math.ceil(_PILOT_SOURCES / len(self._datasets))
        for _ in range(_MOST_TRIES):
            guess, prior = prior, self._pass(prior, most).evidence.missing()
            if not prior.size or abs(math.log(prior.size / guess.size)) < math.log(10):
                break
        return prior

    def _look(self, q: ComplexArray) -> None:
        for dataset in self._datasets:
            dataset.residual = dataset.observe(q, self._belief.lagging).residual()

    def _contradiction(self) -> dict[str, str]:
        """A few sources that no medium suits are a fault of the instrument, unless it lasts."""
        belief = self._belief
        found: dict[str, str] = {}
        if belief.updates >= _SURE_AFTER:
            for dataset in self._datasets:
                found |= contradicts(dataset) if len(dataset.values) < FEWEST else {}
        return found

    def take_in(self, listening: bool) -> tuple[Belief, dict[str, str]]:
        """A filter that is `listening` adapts to small surprises too."""
        belief, datasets = self._belief, self._datasets
        self._look(belief.q)
        for dataset in datasets:
            dataset.trust = _trust(dataset, dataset.variances().whole)
        shown = (norm(d.weights * d.residual) ** 2 / d.kept for d in datasets)
        news = any(now > _NEWS * last for now, last in zip(shown, self._levels, strict=True))
        start = self._bins.uniform(0)
        if not belief.has_prior and not (start := self._first_prior()).size:
            return belief, {}  # There is nothing to scale a prior by, or to learn.
        for _ in range(_MOST_TRIES):
            first = last = self._pass(start)
            self._look(first.q)
            contradiction = self._contradiction()
            if contradiction and not belief.contradicted:
                return self._concluded(first, True), discounted(
                    datasets, settled=False
                ) | contradiction
            changed = bool(contradiction) or first.evidence.shows_change(self._slack(news))
            if changed or (listening and first.evidence.surprises()):
                last = self._followed(first)
                self._look(last.q)
            if self._agrees_with_residual(first is not last):
                break
        findings = discounted(datasets, settled=False) | (
            {"changed": _CHANGED} if changed else self._understated()
        )
        return self._concluded(last, False), findings

    def _understated(self) -> dict[str, str]:
        """A residual far above the stated noise, that more data no longer lower."""
        for dataset, level in zip(self._datasets, self._levels, strict=True):
            lasting = _LASTING < level / max(_level_in(dataset, self._belief), 1) < 1 / _LASTING
            settled = lasting and _LAPS * self._modes_per_value < 1
            if dataset.noise_known and settled and level > (2 * UNDERSTATED) ** 2:
                return {
                    "noise": f"the residual stays at {math.sqrt(level):.2g} times the stated "
                    "noise, and the filter goes by it: raise the noise to cover the model's errors"
                }
        return {}

    def _followed(self, surprised: _Pass) -> _Pass:
        """Cells that are seen best take up a change first, and hide how great it is elsewhere."""
        for _ in range(_MOST_TRIES):
            surprised = self._pass(surprised.added.plus(surprised.evidence.missing()))
            if not surprised.evidence.surprises():
                break
        return surprised

    @property
    def _modes_per_value(self) -> float:
        grid = self._constraints.grid
        return relative(grid.size * min(1, modes_per_cell(self._k, grid)), self._belief.values)

    def _slack(self, news: bool) -> float:
        """For a change. Early on, or on data like the last, a surprise only shows a poor prior."""
        slack = max(1, _LAPS * self._modes_per_value) ** 2 if news else math.inf
        return min(slack, _GROSS) if self._belief.settings.prior else slack

    def _agrees_with_residual(self, surprised: bool) -> bool:
        """Reads the noise and the bad values from it, and says whether the pass had them right."""
        factors = []
        for number, dataset in enumerate(self._datasets):
            variances = dataset.variances().whole
            trust, dataset.trust = dataset.trust, _trust(dataset, variances)
            factors.append(np.exp(np.abs(np.log(trust / dataset.trust)).max()))
            level = 1.0
            if variances is not dataset.noise.stated:
                shown = norm(dataset.weights * dataset.residual) ** 2 / dataset.kept
                level = max(shown, float(dataset.noise_known))
            if self._levels[number]:  # More noise may be all there is to a surprise.
                rise = level / self._levels[number]
                factors.append(rise if surprised else math.sqrt(rise))
            self._levels[number] = level
        return bool(max(factors) < _SAME_VERDICT)

    def _concluded(self, last: _Pass, contradicted: bool) -> Belief:
        belief, datasets, evidence = self._belief, self._datasets, last.evidence
        drift, levels = belief.own_drift, dict(belief.levels)
        if not contradicted:
            if not belief.settings.prior:  # It is learnt while the values are few.
                share = min(1, 2 * self._modes_per_value) ** 2
                factors, octave_of = evidence.prior_factors(share), self._bins.octave_of
                last.covariance.scale(lambda xi: factors.take(octave_of(xi), mode="clip"))
            drift = evidence.adapted(drift)
            if belief.has_prior:
                drift = drift.plus(last.added)
            for dataset, level in zip(datasets, self._levels, strict=True):
                levels.pop(dataset.k, None)
                beyond_stated = level > dataset.noise_known
                levels[dataset.k] = beyond_stated * level * _unit_variance(dataset)
        return belief._replace(
            q=last.q,
            lagging=last.lagging,
            covariance=last.covariance,
            levels=dict(list(levels.items())[-_MOST_LEVELS:]),
            own_drift=drift,
            values=belief.values + sum(dataset.count for dataset in datasets),
            has_prior=True,
            adapted=belief.adapted or bool(last.added.size),
            contradicted=contradicted,
            noise=math.sqrt(self._levels[-1] * _unit_variance(datasets[-1])),
        )


def _trust(dataset: Dataset, variances: RealArray) -> RealArray:
    return excess_of(dataset, np.maximum(variances, unsettled(dataset))).trust()


def _unit_variance(dataset: Dataset) -> float:
    """The typical variance that a weighted value of one stands for."""
    weights: Array = dataset.plain_weights[dataset.measured]
    return float(np.exp(-2 * np.mean(np.log(weights))))


def _level_in(dataset: Dataset, belief: Belief) -> float:
    shown = belief.levels.get(dataset.k, 0) / _unit_variance(dataset)
    return max(shown, float(dataset.noise_known))
