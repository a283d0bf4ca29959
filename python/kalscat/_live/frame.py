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
_SUDDEN = 100  # the same, where it is far beyond any chance
_FADING = 0.8  # what each update leaves of the memory of a surprise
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
        innovations = self._passes.mean_squares()
        start = self._bins.uniform(0)
        if not belief.has_prior and not (start := self._passes.first_prior()).size:
            return belief, {}  # There is nothing to scale a prior by, or to learn.
        for _ in range(_MOST_TRIES):
            first = last = self._passes.run(start)
            self._passes.look(first.q)
            contradiction = self._contradiction()
            if contradiction and not belief.contradicted:
                return self._concluded(first, True), self._discounted() | contradiction
            # A gain so faint that it is lost in rounding gives no evidence.
            left = sum(self._passes.mean_squares())
            deaf = self._exceed(innovations, _SUDDEN) and _NEWS * left > sum(innovations)
            slack = self._slack(self._exceed(innovations, _NEWS))
            changed = deaf or bool(contradiction) or first.evidence.shows_change(slack)
            if changed or (listening and first.evidence.surprises()):
                missing = self._passes.first_prior() if deaf else first.evidence.missing()
                last = self._passes.followed(first, missing)
            if self._agrees_with_residual(first is not last):
                break
        findings = {"changed": _CHANGED} if changed else self._noisier()
        return self._concluded(last, False), self._discounted() | findings

    def _exceed(self, mean_squares: list[float], factor: float) -> bool:
        """Whether any is so many times its noise, where that is known."""
        pairs = zip(mean_squares, self._levels, strict=True)
        return any(found > factor * level > 0 for found, level in pairs)

    def _discounted(self) -> dict[str, str]:
        return discounted(self._datasets, settled=False)

    def _noisier(self) -> dict[str, str]:
        """A residual that has leapt, or that stays far above the stated noise."""
        if _LAPS * self._modes_per_value > 1:  # Until then, more data may still lower it.
            return {}
        for dataset, level in zip(self._datasets, self._levels, strict=True):
            rise = level / (level_in(dataset, self._belief) or math.inf)
            if rise > _SUDDEN:
                return {
                    "noise": f"the residual is {math.sqrt(rise):.2g} times what it was, and no "
                    "change of the medium explains it, so these data got little weight"
                }
            lasting = dataset.noise_known and _LASTING < rise < 1 / _LASTING
            if lasting and level > (2 * UNDERSTATED) ** 2:
                return {
                    "noise": f"the residual stays at {math.sqrt(level):.2g} times the stated "
                    "noise, and the filter goes by it: raise the noise to cover the model's errors"
                }
        return {}

    @property
    def _modes_per_value(self) -> float:
        grid, k = self._belief.settings.constraints.grid, self._datasets[-1].k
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
            # One surprise may be a single jump. Only what comes again is a drift.
            drift = drift.plus(last.added.at_most(belief.surprise)).at_most(
                self._passes.most_variance
            )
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
            surprise=max(_FADING * belief.surprise, belief.has_prior * last.added.size),
            noise=math.sqrt(self._levels[-1] * unit_variance(datasets[-1])),
        )


def _trust(dataset: Dataset, variances: RealArray) -> RealArray:
    return excess_of(dataset, unsettled(dataset, variances)).trust()
