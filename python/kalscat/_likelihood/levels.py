"""Rules that set the weights of the data before each step."""

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from .._support import RealArray, norm
from .dataset import Dataset
from .fit import Fit

_LEAST_MISFIT = 1e-7  # A measurement that happens to be fitted better would take over.
_LEAST_FREE = 0.2  # The share of the values left unfitted is too uncertain below this.


class Weighting(Protocol):
    def update(self, fit: Fit, freedom: float) -> None:
        """`freedom` is how many complex values the medium has been fitted to."""


class AsStated:
    """Leaves the levels alone, so that a fixed weight of the step keeps its meaning."""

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
        for dataset in unknown:
            dataset.shape_noise()
        levels = _levels(unknown, freedom / fit.count)
        if len(unknown) == len(fit.datasets) and not self.absolute:
            levels /= np.exp(np.mean(np.log(levels)))
        for dataset, level in zip(unknown, levels, strict=True):
            dataset.level = float(level)


class AtLeastResidual:
    """As `ByResidual`, and a stated noise is raised where the residual shows more."""

    def update(self, fit: Fit, freedom: float) -> None:
        levels = _levels(fit.datasets, freedom / fit.count)
        for dataset, level in zip(fit.datasets, levels, strict=True):
            dataset.level = max(float(level), dataset.noise_known)


def _levels(datasets: list[Dataset], fitted: float) -> RealArray:
    """The noise that each residual shows, if that share of the values has been fitted."""
    sizes = np.array(
        [
            d.level * max(norm(d.weights * d.residual), floor * norm(d.weights * d.values))
            for d in datasets
            for floor in [max(_LEAST_MISFIT, d.least_misfit)]
        ]
    )
    levels = np.where(sizes > 0, sizes, sizes.max() or 1) / np.sqrt([d.kept for d in datasets])
    return np.asarray(levels / math.sqrt(max(_LEAST_FREE, 1 - fitted)))
