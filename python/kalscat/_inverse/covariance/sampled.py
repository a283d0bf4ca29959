"""The posterior under a given prior, by sampling, for sizes beyond a dense covariance."""

import math

import numpy as np
import scipy.ndimage

from ..._prior import GaussianPrior
from ..._types import ComplexArray
from ..control import steps
from ..data.fit import Fit
from ..derivative.linear_step import LinearStep
from ..medium.knowledge import Medium
from ..medium.penalties import PriorNorm
from .ensemble import Ensemble
from .mode_axes import along_axes

_DRAWS = 16
# Of the greater of half a wavelength and the prior's length. The variance changes slowly, so
# neighbours stand in for more draws.
_BLUR = 1.5
_TOLERANCE = 9e-4  # of a draw. The posterior's error may be a hundredth of the prior's.


def sampled_posterior(fit: Fit, q: ComplexArray, medium: Medium, prior: GaussianPrior) -> Ensemble:
    """Each member is a medium of the prior, less its estimate from noisy linearised data."""
    grid, rng = medium.grid, np.random.default_rng(0)
    penalty = PriorNorm(prior)
    unbounded = medium.unbounded(medium.real)
    step, roots = LinearStep(fit, q, unbounded, penalty, steps.OPTIMAL), penalty.roots(grid)
    measured = np.concatenate([dataset.measured.ravel() for dataset in fit.datasets])

    def normal(*shape: int) -> ComplexArray:
        return rng.normal(0, math.sqrt(0.5), (*shape, 2)).view(np.complex128)[..., 0]

    members = []
    for _ in range(_DRAWS):
        draw = medium.support * along_axes(roots, normal(*(r.shape[1] for r in roots)))
        draw = (math.sqrt(2) * draw.real).astype(np.complex128) if medium.real else draw
        data = step.image(draw) + measured * normal(len(measured))
        solution = step.solve_for(data, lambda _: medium.unit_weight, _TOLERANCE)
        error = draw - step.pull_back(solution.dual) if solution else draw
        members.append(error.real if medium.real else error)
    width = _BLUR * max(math.pi / fit.k, prior.length) / grid.spacing
    variance, cells = (
        scipy.ndimage.gaussian_filter(array, width, mode="constant")
        for array in (np.mean(np.abs(members) ** 2, axis=0), medium.support.astype(np.float64))
    )
    deviations = np.sqrt(medium.support * variance / np.where(medium.support, cells, 1))
    return Ensemble(np.array(members), deviations)
