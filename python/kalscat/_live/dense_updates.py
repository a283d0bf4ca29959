"""The live filter on a dense covariance. It sees its data only once, so it judges them at once."""

import dataclasses
from dataclasses import dataclass

import numpy as np

from .._covariance.dense import DenseCovariance
from .._covariance.kalman import BAYESIAN, Kalman
from .._experiment import Measurement
from .._likelihood.discounted import contradicts, discounted
from .._likelihood.fit import Fit
from .._likelihood.robust import excess_of
from .._physics.solver_grid import warn_if_coarse
from .._plan.assembly import discretisation_for
from .._priors.constraints import Constraints
from .._solvers import ekf
from .._solvers.sweeps import spread_out, with_linearisation
from .._support import ComplexArray, RealArray
from .belief import LIKELY_NOISE, Belief, noise_of
from .evidence import missing_priors

_SURE_AFTER = 5  # updates. Until then, a source that contradicts the filter may be right.
_NEW_BAND = 1.2  # A wavenumber must rise by this factor to show detail that the prior lacks.
_MOST_TRIES = 4
_SAME_VERDICT = 3  # A weight that changes by a smaller factor is not worth another sweep.


@dataclass(frozen=True)
class DenseUpdates:
    covariance: DenseCovariance

    def take_in(self, measurement: Measurement, belief: Belief) -> tuple[Belief, dict[str, str]]:
        constraints, fit = belief.settings.constraints, _fit(measurement, belief)
        kalman = Kalman(self.covariance, BAYESIAN, fit.threads)
        if belief.settings.prior is None and fit.k > _NEW_BAND * belief.prior_k:
            if fit.size == 0:
                return belief, {}  # There is nothing to scale a prior by, or to learn.
            beyond = (
                belief.beyond * belief.prior_k / fit.k
            )  # Edges' variance beyond k falls as 1/k.
            priors = missing_priors(fit, belief.q, constraints, kalman, belief.beyond - beyond)
            for prior in priors:
                self.covariance.add(prior, fit.threads)
            belief = belief._replace(prior_k=fit.k, beyond=beyond or 2 * priors[0].std ** 2)
        kalman.widen(fit.k, belief.q)
        dataset, innovation = fit.datasets[0], fit.datasets[0].residual
        q, covariance = _robust_sweep(fit, belief.q, kalman, constraints)
        found = discounted([dataset]) or (
            contradicts(dataset) if belief.updates >= _SURE_AFTER else {}
        )
        return belief._replace(
            q=q, covariance=covariance, noise=noise_of(dataset, innovation)
        ), found

    def rank(self, candidates: Measurement, belief: Belief) -> RealArray:
        settings = belief.settings
        warn_if_coarse(settings.grid, candidates.setup.k.real, refine=settings.refine or 1)
        fit = _fit(candidates, belief)
        kalman = Kalman(self.covariance, BAYESIAN, fit.threads)
        kalman.widen(fit.k, belief.q)
        rows = (kalman.equations(source)[0] for source in fit.sources(fit.residual))
        signals = list(map(self.covariance.signal_variances, rows))
        variance, unit = 1.0, settings.constraints.unit_weight
        if candidates.noise is None:
            expected = unit * sum(map(np.sum, signals)) / candidates.values.size
            variance = belief.noise**2 or LIKELY_NOISE**2 * expected
        return np.array([unit * np.log1p(s / variance).sum() for s in signals])


def _fit(measurement: Measurement, belief: Belief) -> Fit:
    fit = Fit([measurement], discretisation_for(belief.settings))
    fit.prepare(belief.q, misfit=0 if fit.noise_known else LIKELY_NOISE)
    return fit


def _robust_sweep(
    fit: Fit, q: ComplexArray, kalman: Kalman, constraints: Constraints
) -> tuple[ComplexArray, DenseCovariance]:
    """Sweeps again from the start while the residual shows bad values, and leaves that residual."""
    (dataset,) = fit.datasets
    trust, innovation = excess_of(dataset).trust(), dataset.residual
    for _ in range(_MOST_TRIES):
        attempt = dataclasses.replace(kalman, covariance=kalman.covariance.copy())
        dataset.trust, dataset.residual = trust, innovation
        found = ekf.sweep(
            spread_out(fit.sources(fit.residual)),
            q,
            attempt,
            constraints,
            with_linearisation,
        )
        dataset.residual = dataset.residual_near(found)
        trust = excess_of(dataset).trust()
        if np.abs(np.log(trust / dataset.trust)).max() < np.log(_SAME_VERDICT):
            break
    return found, attempt.covariance
