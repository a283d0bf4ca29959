"""Rules that set the weights of the data before each step."""

import math
from dataclasses import dataclass
from typing import ClassVar, Protocol

from .._support import norm
from .fit import Fit
from .robust import excess_of

_LEAST_MISFIT = 1e-7  # A measurement that happens to be fitted better would take over.
_LEAST_FREE = 0.2  # The share of the values left unfitted is too uncertain below this.


class Weighting(Protocol):
    def update(self, fit: Fit, freedom: float) -> None:
        """`freedom` is how many complex values the medium has been fitted to."""


class AsStated:
    """Only discounts bad values, so that a fixed weight of the step keeps its meaning."""

    def update(self, fit: Fit, freedom: float) -> None:
        for dataset in fit.datasets:
            dataset.trust = excess_of(dataset).trust()


class AtLeastResidual:
    """The noise is the stated one, or more where the residual shows more."""

    settled: ClassVar[bool] = True

    def update(self, fit: Fit, freedom: float) -> None:
        free = max(_LEAST_FREE, 1 - freedom / fit.count)
        for d in fit.datasets:
            variances = d.variances()
            d.trust = excess_of(d, variances.whole).trust()
            # A model that misses the data says nothing of how large each value should be.
            by_signal = self.settled and d.misfit < 1 and d.instrument.errs_with_signal
            d.weigh(variances.whole if by_signal else variances.even)
            if variances.whole is not d.noise.stated:
                least = max(_LEAST_MISFIT, d.least_misfit) * norm(d.weights * d.values)
                size = max(norm(d.weights * d.residual), least)
                d.level = max(d.level * size / math.sqrt(d.kept * free) or 1, d.noise_known)


@dataclass(frozen=True)
class ByResidual(AtLeastResidual):
    """The same ratios, round the stated noise: until a run ends, most of the residual is signal."""

    settled = False
    absolute: bool  # Otherwise noise that is all unknown is taken to be round one.

    def update(self, fit: Fit, freedom: float) -> None:
        super().update(fit, freedom)
        stated = sorted(d.level for d in fit.datasets if d.noise_known)
        unknown = math.prod(d.level ** (1 / len(fit.datasets)) for d in fit.datasets)
        for d in fit.datasets:
            if d.noise_known:
                d.level /= stated[(len(stated) - 1) // 2]
            elif not stated and not self.absolute:
                d.level /= unknown
