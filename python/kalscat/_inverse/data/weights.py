"""Rules that set the weights of the data before each step."""

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from .dataset import norm
from .fit import Fit

# Of the median misfit, and of the data. A measurement that happens to be fitted better than
# either would take over.
_LEAST_SHARE, _LEAST_MISFIT = 0.3, 1e-7
_LEAST_FREE = 0.2  # The share of the values left unfitted is too uncertain below this.


class Weighting(Protocol):
    def update(self, fit: Fit, freedom: float) -> None:
        """`freedom` is how many complex values the medium has been fitted to."""


class AsStated:
    """Unknown noise counts as one, so that a fixed weight of the step keeps its meaning."""

    def update(self, fit: Fit, freedom: float) -> None:
        pass


@dataclass(frozen=True)
class ByResidual:
    """Each measurement of unknown noise is weighed by its present residual."""

    absolute: bool  # Otherwise levels that are all unknown average one.

    def update(self, fit: Fit, freedom: float) -> None:
        unknown = [d for d in fit.datasets if not d.noise_known]
        if not unknown:
            return
        typical = float(np.median([min(d.misfit, 1) for d in unknown]))
        least = max(_LEAST_MISFIT, _LEAST_SHARE * typical)
        sizes = np.array([max(norm(d.residual), least * d.norm) for d in unknown])
        levels = np.where(sizes > 0, sizes, sizes.max() or 1) / np.sqrt([d.count for d in unknown])
        levels /= math.sqrt(max(_LEAST_FREE, 1 - freedom / fit.count))
        if len(unknown) == len(fit.datasets) and not self.absolute:
            levels /= np.exp(np.mean(np.log(levels)))
        for dataset, level in zip(unknown, levels, strict=True):
            dataset.level = float(level)
