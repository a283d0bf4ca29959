"""Error bars: the Gaussian posterior of the problem linearised at a result."""

import dataclasses
import math

import numpy as np
import scipy.fft

from .._prior import GaussianPrior
from . import kalman
from .covariance import Covariance
from .fit import Fit
from .state import State


def posterior(fit: Fit, state: State) -> tuple[GaussianPrior, Covariance]:
    """A fresh pass over the data, so that each counts once however many sweeps have run."""
    fit.evaluate(state.q)
    fit.estimate_noise(state.freedom, absolute=True)
    prior = fit.settings.prior or _prior_like(fit, state)
    settings = dataclasses.replace(fit.settings, prior=prior)
    covariance = kalman.zero_covariance(settings, settings.support, bayesian=True)
    covariance.add(prior, settings.threads)
    kalman.widen(covariance, fit.k, state.q, settings, bayesian=True)
    kalman.linear_pass(fit, fit.residual, covariance, 1, exact=True)
    return prior, covariance


def _prior_like(fit: Fit, state: State) -> GaussianPrior:
    """A prior with the result's power, and with as much beyond 2k as its edges would have.

    The spectrum of a medium with jumps holds as much power above a wavenumber as in the
    octave below it. A Gaussian prior holds the share exp(-(wavenumber length)² / 2).
    """
    settings, grid = fit.settings, fit.settings.grid
    power = np.abs(scipy.fft.dctn(state.q - settings.q0, norm="ortho")) ** 2
    band = min(2 * fit.k, math.pi / grid.spacing)
    if not power.any():  # Nothing was found: allow for what would shift the phase by a radian.
        return GaussianPrior(2 / (fit.k * grid.spacing * max(grid.shape)), 2 / band)
    x, y = (np.arange(n) * math.pi / (n * grid.spacing) for n in grid.shape)
    wavenumbers = np.hypot(x[:, None], y)
    seen = float(power[wavenumbers <= band].sum())
    unseen = float(power[(band / 2 < wavenumbers) & (wavenumbers <= band)].sum())
    share = min(0.5, max(1e-4, unseen / (seen + unseen)))
    std = math.sqrt((seen + unseen) / settings.support.sum())
    return GaussianPrior(std, math.sqrt(-2 * math.log(share)) / band)
