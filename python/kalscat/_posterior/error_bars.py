"""Error bars without a given prior. They add up five independent errors.

1. The posterior under the adaptive prior, from solves with perturbed data and prior.
2. What the set-up cannot see.
3. The distance of the returned medium from that posterior's mean.
4. An error of scale, as large as the part of the misfit that is not noise.
5. The whole contrast, where the waves do not reach.

The first two allow for the detail that edges have. A smooth medium lacks it, and gets less.
"""

import math

import numpy as np
import scipy.fft
import scipy.ndimage

from .._covariance.ensemble import Ensemble
from .._likelihood.fit import Fit
from .._priors.adaptive import edges_of, learnt_precision
from .._priors.constraints import Constraints
from .._priors.regularisers import Adaptive
from .._priors.working_grid import WorkingGrid
from .._solvers import steps
from .._solvers.linear_problem import LinearProblem
from .._solvers.normal_equations import NormalEquations
from .._solvers.reweighting import data_weight, pliant_weight, reweighted, systematic_share
from .._support import ComplexArray, RealArray, norm, relative
from .hidden import hidden_shares
from .unseen import Probe

_DRAWS, _TEST_MEDIA = 20, 5  # With the blur, they give the deviations to about a tenth.
_BLUR = 0.07  # in wavelengths. It also allows for an edge that stands a little off its place.
_ALWAYS_LOST = 0.1  # of a test medium, by regularisation. The posterior already counts that.
_EDGED, _WINDOW = 0.6, 0.5  # the score of edges on coarse cells, within so many wavelengths
_LEAST_DETAIL = 0.3  # With less, the bars of smooth media cover under 95 %.
_ROUNDS, _ITERATIONS = 6, 25
_REST = 0.04  # It leaves a draw within about a tenth, and its size within a few percent.
_MOST_UNEVEN = 2  # Weights that shun the signal slow the probe, which then gets more iterations.


def error_bars(fit: Fit, q: ComplexArray, constraints: Constraints) -> Ensemble:
    problem = LinearProblem(fit, q, constraints, Adaptive(constraints.q0), steps.PROBING)
    equations, weight = problem.normal_equations, pliant_weight(problem, data_weight(problem))
    cells = equations.cells
    image, mean = cells.mean_of(q - constraints.q0), reweighted(problem, [weight] * _ROUNDS)
    probe = Probe(equations, weight, image, problem.data)
    textures = probe.textures(_TEST_MEDIA)
    media = textures, probe.bodies(_TEST_MEDIA)
    uneven = min(_MOST_UNEVEN, max(d.signal_weight for d in fit.datasets) ** -0.5)
    lost, of_bodies = (probe.errors(each, round(uneven * _ITERATIONS)) for each in media)
    unseen = np.concatenate([lost, of_bodies]) / math.sqrt(_TEST_MEDIA)
    share = relative(norm(lost), norm(textures))
    unseen *= math.sqrt(1 - min(1.0, relative(_ALWAYS_LOST, share)) ** 2)
    scale_error = min(fit.misfit, 1) * math.sqrt(systematic_share(problem)) * image
    draws = _posterior_draws(equations, weight, mean) / math.sqrt(_DRAWS)
    # An image may be smooth only because much is unseen.
    detail = np.clip(
        np.maximum(_edged(image, cells, fit.threads), share / _LEAST_DETAIL), _LEAST_DETAIL, 1
    )
    draws, unseen = (
        draws - cells.support * (1 - detail) * _beyond_band(draws, cells),
        detail * unseen,
    )
    members = np.concatenate([draws, unseen, [mean - image, scale_error]])
    variance = np.sum(members**2, axis=(0, 1))
    variance = scipy.ndimage.gaussian_filter(variance, _BLUR * cells.wavelength, mode="nearest")
    # Where nearly all is unseen, the image does not even show where the medium lies.
    anywhere = share**4 * np.sum(unseen**2, axis=(0, 1)).max()
    hidden, contrast = hidden_shares(problem)
    variance = np.maximum(variance, anywhere) + (hidden**2 * contrast) ** 2
    deviations = cells.to_medium(np.array([np.sqrt(variance), 0 * variance])).real
    if constraints.real:  # No error within the bounds can be greater.
        deviations = np.minimum(deviations, constraints.bounds[1] - constraints.bounds[0])
    return Ensemble(
        members[:, 0] if constraints.real else members[:, 0] + 1j * members[:, 1], deviations
    )


def _edged(image: RealArray, cells: WorkingGrid, threads: int) -> RealArray:
    """Zero where the nearby medium is smooth, and one or more where it has edges."""
    edges = edges_of(image, cells.per_wavelength, threads)
    sharp, whole = (
        scipy.ndimage.gaussian_filter(part.sum(axis=0), _WINDOW * cells.wavelength, mode="nearest")
        for part in (edges * image**2, image**2)
    )
    return np.asarray(np.divide(sharp, _EDGED * whole, out=np.ones_like(whole), where=whole > 0))


def _beyond_band(media: RealArray, cells: WorkingGrid) -> RealArray:
    """Their parts above 2k, which scatter nothing."""
    axes = tuple(range(-len(cells.shape), 0))
    beyond = cells.squared_wavenumbers > (4 * math.pi / cells.wavelength) ** 2
    return np.asarray(scipy.fft.idctn(beyond * scipy.fft.dctn(media, axes=axes), axes=axes))


def _posterior_draws(problem: NormalEquations, weight: float, mean: RealArray) -> RealArray:
    if not mean.any():
        return np.zeros((0, *mean.shape))
    resolution, threads, rng = (
        problem.cells.per_wavelength,
        problem.threads,
        np.random.default_rng(0),
    )
    prior = learnt_precision(mean, resolution, edges_of(mean, resolution, threads), threads)
    free, draws = np.broadcast_to(problem.cells.support, mean.shape), []
    for _ in range(_DRAWS):
        noise = rng.normal(0, math.sqrt(weight / 2), 2 * problem.rows).view(np.complex128)
        forcing = problem.adjoint(noise) + prior.forcing(rng)
        draws.append(problem.descend(weight, prior, forcing, free, _ITERATIONS, _REST))
    return np.array(draws)
