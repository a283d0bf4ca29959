"""Error bars: the Gaussian posterior of the problem linearised at a result."""

import math

import numpy as np
import scipy.fft

from .._covariance.dense import DenseCovariance
from .._covariance.interface import Covariance
from .._covariance.kalman import Kalman, started
from .._covariance.modes import mode_wavenumbers
from .._likelihood.levels import AtLeastResidual, ByResidual
from .._priors.constraints import Constraints
from .._priors.gaussian import GaussianPrior
from .._solvers.kfl import recursion
from .._solvers.run import Run
from .._support import ComplexArray
from .error_bars import error_bars
from .sampled import sampled_posterior

_UNSEEN_SHARES = 1e-4, 0.5  # Outside these, the prior is too smooth to hold the image, or white.


def posterior(run: Run, given: GaussianPrior | None) -> tuple[GaussianPrior, Covariance]:
    """A fresh pass over the data, so that each counts once however many sweeps have run."""
    fit, q, constraints = run.fit, run.state.q, run.plan.constraints
    fit.evaluate(q)
    if given is None:
        AtLeastResidual().update(fit, run.state.freedom)
        return _prior_like(q, constraints, fit.k), error_bars(fit, q, constraints)
    ByResidual(absolute=True).update(fit, run.state.freedom)
    prior, truncation = given, run.plan.posterior_truncation
    if truncation is None:
        return prior, sampled_posterior(fit, q, constraints, prior)
    covariance = started(prior, constraints, constraints.support, truncation, DenseCovariance.zero)
    kalman = Kalman(covariance, truncation, fit.threads)
    kalman.widen(fit.k, q)
    recursion(fit.sources(fit.residual), kalman, 1)
    return prior, kalman.covariance


def _prior_like(q: ComplexArray, constraints: Constraints, k: float) -> GaussianPrior:
    """A prior with the result's power, and with as much beyond 2k as its edges would have.

    The spectrum of a medium with jumps holds as much power above a wavenumber as in the
    octave below it. A Gaussian prior holds the share exp(-(wavenumber length)² / 2).
    """
    grid = constraints.grid
    power = np.abs(scipy.fft.dctn(q - constraints.q0, norm="ortho")) ** 2
    band = min(2 * k, math.pi / grid.spacing)
    if not power.any():  # Nothing was found: allow for what would shift the phase by a radian.
        return GaussianPrior(2 / (k * grid.spacing * max(grid.shape)), 2 / band)
    wavenumbers = mode_wavenumbers(grid)
    seen = float(power[wavenumbers <= band].sum())
    unseen = float(power[(band / 2 < wavenumbers) & (wavenumbers <= band)].sum())
    share = float(np.clip(unseen / (seen + unseen), *_UNSEEN_SHARES))
    std = math.sqrt((seen + unseen) / constraints.support.sum())
    return GaussianPrior(std, math.sqrt(-2 * math.log(share)) / band)
