"""Questions that the problem linearised at the result can answer."""

import math

import numpy as np

from .._experiment import PhaseMeasurement
from .._inverse.control import steps
from .._inverse.control.learning import normal_equations
from .._inverse.control.weight_rule import FINAL_SHARE
from .._inverse.covariance.unseen import Probe
from .._inverse.data.dataset import norm, relative
from .._inverse.data.fit import Fit
from .._inverse.derivative.linear_step import LinearStep
from .._inverse.medium.knowledge import Medium
from .._inverse.medium.penalties import StepSize
from .._types import ComplexArray

_TEST_MEDIA = 2  # give the unseen share to about 0.05
_TOLERANCE = 0.01
_STRONG_MODES = 0.03  # of the largest eigenvalue
_STANDARD_ERRORS = 4


def unseen_share(fit: Fit, q: ComplexArray, medium: Medium) -> float:
    """How much of a test medium, in the image's place, the data lose."""
    fit.evaluate(q)
    problem, found = normal_equations(fit, medium, 0 * q), q - medium.q0
    if not fit.noise_known:  # Only the weights' ratios have a meaning.
        problem.weight = min(problem.weight, relative(fit.kept, fit.size**2))
    probe = Probe(problem, problem.cells.mean_of(found), fit.residual + problem.image(found))
    media = probe.textures(_TEST_MEDIA)
    return relative(norm(probe.errors(media)), norm(media))


def _step(fit: Fit, q: ComplexArray, medium: Medium, real: bool) -> LinearStep:
    fit.evaluate(q)
    return LinearStep(fit, q, medium.unbounded(real), StepSize(), steps.ROUGH)


def _left(step: LinearStep, data: ComplexArray, alpha: float) -> ComplexArray:
    if alpha == math.inf:  # The medium is empty.
        return data
    solution = step.solve_for(data, lambda _: alpha, _TOLERANCE)
    return data if solution is None else data - step.image(step.pull_back(solution.dual))


def _usual_alpha(fit: Fit, q: ComplexArray, medium: Medium) -> float:
    return FINAL_SHARE * relative(fit.size, norm(q)) ** 2 / medium.grid._cell_volume


def share_beyond_any_medium(fit: Fit, q: ComplexArray, medium: Medium, damping: float = 1) -> float:
    """Of the residual's norm, what a step without `real` and `bounds` would leave."""
    step, alpha = _step(fit, q, medium, real=False), damping * _usual_alpha(fit, q, medium)
    return relative(norm(_left(step, step.data, alpha)), fit.size)


def fits_like_noise(fit: Fit, q: ComplexArray, medium: Medium) -> bool:
    """Whether the strongest modes hold no more of the data than they do with random signs."""
    phases = any(isinstance(d.measurement, PhaseMeasurement) for d in fit.datasets)
    step = _step(fit, q, medium, real=phases)
    data = np.concatenate([(d.weights * d.values).ravel() for d in fit.datasets])
    shuffled = data * np.random.default_rng(0).choice([-1, 1], len(data))
    shares = []
    for values in np.array([data, shuffled], dtype=np.complex128):
        solution = step.solve_for(values, lambda s: _STRONG_MODES * s.largest, _TOLERANCE)
        shares.append(solution.spectrum.gain(solution.alpha) / norm(data) ** 2 if solution else 0)
    return shares[0] <= shares[1] + _STANDARD_ERRORS * math.sqrt(shares[1] / fit.kept)


def contrast_errors(fit: Fit, q: ComplexArray, medium: Medium) -> list[float]:
    """By what share of itself each measurement alone would change q."""
    step = _step(fit, q, medium, real=False)
    edges = np.cumsum([dataset.measured.size for dataset in fit.datasets])[:-1]
    pairs = zip(np.split(step.image(q), edges), np.split(step.data, edges), strict=True)
    return [float(abs(np.vdot(echo, left))) / (norm(echo) ** 2 or 1) for echo, left in pairs]


def turned_sources(fit: Fit, q: ComplexArray, medium: Medium, phase: float) -> tuple[float, float]:
    """Is it a lossless medium with the sources' phase off, and not a medium of that phase?

    Both have as many unknowns, and only multiple scattering tells them apart. Returns the residual
    of each, over the present one.
    """
    size, alpha, back = fit.size, _usual_alpha(fit, q, medium), np.exp(-1j * phase)
    data = np.concatenate([(d.weights * d.values).ravel() for d in fit.datasets])
    lossless = (back * q).real + 0j

    def least_square(step: LinearStep, residual: ComplexArray) -> float:
        left, turning = _left(step, residual, alpha), 1j * back * data / norm(data)
        return float(norm(left) ** 2 - np.vdot(turning, left).real ** 2)

    step = _step(fit, q, medium, real=True)
    lossy = least_square(step, back * (step.data + step.image(q - lossless / back)))
    residuals = [dataset.residual for dataset in fit.datasets]
    step = _step(fit, lossless, medium, real=True)  # A failed solve leaves the residuals alone.
    turned = least_square(step, step.data + (back - 1) * data)
    for dataset, residual in zip(fit.datasets, residuals, strict=True):
        dataset.residual = residual
    return relative(math.sqrt(max(0, turned)), size), relative(math.sqrt(max(0, lossy)), size)
