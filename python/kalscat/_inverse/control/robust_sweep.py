"""One sweep of the live filter, which sees its data only once and so must judge them at once."""

import dataclasses

import numpy as np

from ..._types import ComplexArray
from ..covariance import Covariance
from ..covariance.kalman import Kalman
from ..data.fit import Fit
from ..data.robust import excess_of
from ..medium.knowledge import Medium
from ..methods import ekf
from .sweeps import scattered, with_linearisation

_MOST_TRIES = 4
_SAME_VERDICT = 3  # A weight that changes by a smaller factor is not worth another sweep.


def robust_sweep(
    fit: Fit, q: ComplexArray, kalman: Kalman, medium: Medium
) -> tuple[ComplexArray, Covariance]:
    """Sweeps again from the start while the residual shows bad values, and leaves that residual."""
    (dataset,) = fit.datasets
    trust, innovation = excess_of(dataset).trust(), dataset.residual
    for _ in range(_MOST_TRIES):
        attempt = dataclasses.replace(kalman, covariance=kalman.covariance.copy())
        dataset.trust, dataset.residual = trust, innovation
        found = ekf.sweep(
            scattered(fit.sources(fit.residual)), q, attempt, medium, with_linearisation
        )
        dataset.residual = dataset.residual_near(found)
        trust = excess_of(dataset).trust()
        if np.abs(np.log(trust / dataset.trust)).max() < np.log(_SAME_VERDICT):
            break
    return found, attempt.covariance
