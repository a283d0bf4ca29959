"""Error bars: the Gaussian posterior of the problem linearised at a result."""

import math

import numpy as np
import scipy.fft

from ..._prior import GaussianPrior
from ..._types import ComplexArray
from ..data.weights import AtLeastResidual, ByResidual
from ..medium.knowledge import Medium
from ..methods.kfl import recursion
from ..run import Run
from .band import Covariance
from .ensemble import Ensemble
from .error_bars import error_bars
from .kalman import Kalman
from .mode_axes import mode_wavenumbers
from .sampled import sampled_posterior

_UNSEEN_SHARES = 1e-4, 0.5  # Outside these, the prior is too smooth to hold the image, or white.


def posterior(run: Run, given: GaussianPrior | None) -> tuple[GaussianPrior, Covariance | Ensemble]:
    """A fresh pass over the data, so that each counts once however many sweeps have run."""
    fit, q, medium = run.fit, run.state.q, run.plan.medium
    fit.evaluate(q)
    if given is None:
        AtLeastResidual().update(fit, run.state.freedom)
        return _prior_like(q, medium, fit.k), error_bars(fit, q, medium)
    ByResidual(absolute=True).update(fit, run.state.freedom)
    prior, reach = given, run.plan.posterior_reach
    if reach is None:
        return prior, sampled_posterior(fit, q, medium, prior)
    kalman = Kalman.starting_from(prior, medium, medium.support, reach, fit.threads)
    kalman.widen(fit.k, q)
    recursion(fit.sources(fit.residual), kalman, 1)
    return prior, kalman.covariance


def _prior_like(q: ComplexArray, medium: Medium, k: float) -> GaussianPrior:
    """A prior with the result's power, and with as much beyond 2k as its edges would have.

    The spectrum of a medium with jumps holds as much power above a wavenumber as in the
    octave below it. A Gaussian prior holds the share exp(-(wavenumber length)² / 2).
    """
    grid = medium.grid
    power = np.abs(scipy.fft.dctn(q - medium.q0, norm="ortho")) ** 2
    band = min(2 * k, math.pi / grid.spacing)
    if not power.any():  # Nothing was found: allow for what would shift the phase by a radian.
        return GaussianPrior(2 / (k * grid.spacing * max(grid.shape)), 2 / band)
    wavenumbers = mode_wavenumbers(grid)
    seen = float(power[wavenumbers <= band].sum())
    unseen = float(power[(band / 2 < wavenumbers) & (wavenumbers <= band)].sum())
    share = float(np.clip(unseen / (seen + unseen), *_UNSEEN_SHARES))
    std = math.sqrt((seen + unseen) / medium.support.sum())
    return GaussianPrior(std, math.sqrt(-2 * math.log(share)) / band)
