"""The posterior under a given prior, by sampling, for sizes beyond a dense covariance."""

import math

import numpy as np
import scipy.ndimage

from .._covariance.ensemble import Ensemble
from .._covariance.modes import along_axes
from .._likelihood.fit import Fit
from .._priors.constraints import Constraints
from .._priors.gaussian import GaussianPrior
from .._priors.regularisers import Gaussian
from .._solvers import steps
from .._solvers.linear_problem import LinearProblem
from .._support import ComplexArray, FitWarning, warn

_DRAWS = 16
# Of the greater of half a wavelength and the prior's length. The variance changes slowly, so
# neighbours stand in for more draws.
_BLUR = 1.5
_TOLERANCE = 0.02  # of a draw's error


def sampled_posterior(
    fit: Fit, q: ComplexArray, constraints: Constraints, prior: GaussianPrior
) -> Ensemble:
    """Each member is a medium of the prior, less its estimate from noisy linearised data."""
    grid, rng = constraints.grid, np.random.default_rng(0)
    regulariser = Gaussian(prior)
    unbounded = constraints.unbounded(constraints.real)
    problem, roots = (
        LinearProblem(fit, q, unbounded, regulariser, steps.ROUGH),
        regulariser.roots(grid),
    )
    measured, envelope = fit.measured, constraints.envelope()

    def normal(*shape: int) -> ComplexArray:
        return rng.normal(0, math.sqrt(0.5), (*shape, 2)).view(np.complex128)[..., 0]

    members, converged = [], True
    for _ in range(_DRAWS):
        draw: ComplexArray = envelope * along_axes(roots, normal(*(r.shape[1] for r in roots)))
        draw = (math.sqrt(2) * draw.real).astype(np.complex128) if constraints.real else draw
        data = problem.jacobian.jvp(draw) + measured * normal(len(measured))
        estimate = problem.most_probable.solve(data, _TOLERANCE)
        error, converged = draw - estimate.change, converged and estimate.converged
        members.append(error.real if constraints.real else error)
    if not converged:
        warn("the error bars are too wide, since their linear solves did not converge", FitWarning)
    width = _BLUR * max(math.pi / fit.k, prior.length) / grid.spacing
    variance, cells = (
        scipy.ndimage.gaussian_filter(array, width, mode="constant")
        for array in (np.mean(np.abs(members) ** 2, axis=0), 1.0 * envelope**2)
    )
    deviations = envelope * np.sqrt(variance / np.where(cells > 0, cells, 1))
    return Ensemble(np.array(members), deviations)
