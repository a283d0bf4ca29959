"""One update. The filter sees its data only once, so it judges them at once.

It passes over them again if they hold bad values or more noise than it thought, or if the medium
has moved further than the covariance allows.
"""

import math

import numpy as np

from .._covariance.modes import modes_per_cell
from .._diagnostics.findings.residual import UNDERSTATED
from .._likelihood.dataset import Dataset
from .._likelihood.discounted import contradicts, discounted
from .._likelihood.robust import FEWEST, excess_of, unsettled
from .._support import RealArray, norm, relative
from .belief import Belief
from .passes import Pass, Passes, level_in, unit_variance

_SURE_AFTER = 5  # updates. Until then, a source that contradicts the filter may be right.
_MOST_TRIES = 4
_SAME_VERDICT = 3  # A weight that changes by a smaller factor is not worth another pass.
_LAPS = 6  # Until so many values for each mode, a view may show what no other has.
_NEWS = 2  # the power of an innovation over the last residual
_GROSS = 20  # A prior that the user has stated gives way only to so much more than a change.
_LASTING = 0.8  # of the last residual's power
_MOST_LEVELS = 256  # wavenumbers whose noise is remembered
_CHANGED = (
    "the data moved further than the covariance and the drift allow, and the filter has followed "
    "them: if the medium has not changed, check the instrument, the stated noise and the prior"
)


class Frame:
    def __init__(self, passes: Passes) -> None:
        self._passes, self._belief, self._bins = passes, passes.belief, passes.belief.own_drift.bins
        self._datasets, self._levels = passes.datasets, passes.levels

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
        self._passes.look(belief.q)
        for dataset in datasets:
            dataset.trust = _trust(dataset, dataset.variances().whole)
        shown = (norm(d.weights * d.residual) ** 2 / d.kept for d in datasets)
        news = any(now > _NEWS * last for now, last in zip(shown, self._levels, strict=True))
        start = self._bins.uniform(0)
        if not belief.has_prior and not (start := self._passes.first_prior()).size:
            return belief, {}  # There is nothing to scale a prior by, or to learn.
        for _ in range(_MOST_TRIES):
            first = last = self._passes.run(start)
            self._passes.look(first.q)
            contradiction = self._contradiction()
            if contradiction and not belief.contradicted:
                return self._concluded(first, True), self._discounted() | contradiction
            changed = bool(contradiction) or first.evidence.shows_change(self._slack(news))
            if changed or (listening and first.evidence.surprises()):
                last = self._passes.followed(first)
                self._passes.look(last.q)
            if self._agrees_with_residual(first is not last):
                break
        findings = {"changed": _CHANGED} if changed else self._understated()
        return self._concluded(last, False), self._discounted() | findings

    def _discounted(self) -> dict[str, str]:
        return discounted(self._datasets, settled=False)

    def _understated(self) -> dict[str, str]:
        """A residual far above the stated noise, that more data no longer lower."""
        for dataset, level in zip(self._datasets, self._levels, strict=True):
            lasting = _LASTING < level / max(level_in(dataset, self._belief), 1) < 1 / _LASTING
            settled = lasting and _LAPS * self._modes_per_value < 1
            if dataset.noise_known and settled and level > (2 * UNDERSTATED) ** 2:
                return {
                    "noise": f"the residual stays at {math.sqrt(level):.2g} times the stated "
                    "noise, and the filter goes by it: raise the noise to cover the model's errors"
                }
        return {}

    @property
    def _modes_per_value(self) -> float:
        grid, k = self._belief.settings.grid, self._datasets[-1].k
        return relative(grid.size * min(1, modes_per_cell(k, grid)), self._belief.values)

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

    def _concluded(self, last: Pass, contradicted: bool) -> Belief:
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
                levels[dataset.k] = beyond_stated * level * unit_variance(dataset)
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
            noise=math.sqrt(self._levels[-1] * unit_variance(datasets[-1])),
        )


def _trust(dataset: Dataset, variances: RealArray) -> RealArray:
    return excess_of(dataset, np.maximum(variances, unsettled(dataset))).trust()
