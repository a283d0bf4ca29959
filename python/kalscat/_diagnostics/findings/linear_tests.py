"""Questions that the problem linearised at the result can answer."""

import math

import numpy as np

from ..._experiment import PhaseMeasurement
from ..._likelihood.fit import Fit
from ..._posterior.unseen import Probe
from ..._priors.constraints import Constraints
from ..._priors.regularisers import Damping
from ..._solvers import steps
from ..._solvers.linear_problem import LinearProblem
from ..._solvers.reweighting import data_weight
from ..._solvers.weight_rules import FINAL_SHARE
from ..._support import ComplexArray, norm, relative

_TEST_MEDIA = 2  # give the unseen share to about 0.05
_TOLERANCE = 0.01
_STRONG_MODES = 0.03  # of the largest eigenvalue
_STANDARD_ERRORS = 4


def unseen_share(fit: Fit, q: ComplexArray, constraints: Constraints) -> float:
    """How much of a test medium, in the image's place, the data lose."""
    fit.evaluate(q)
    problem = LinearProblem(fit, q, constraints, Damping(), steps.REWEIGHTED)
    equations, weight, found = problem.normal_equations, data_weight(problem), q - constraints.q0
    if not fit.noise_known:  # Only the weights' ratios have a meaning.
        weight = min(weight, relative(fit.kept, fit.size**2))
    data = fit.residual + problem.jacobian.jvp(found)
    probe = Probe(equations, weight, equations.cells.mean_of(found), data)
    media = probe.textures(_TEST_MEDIA)
    return relative(norm(probe.errors(media)), norm(media))


def _problem(fit: Fit, q: ComplexArray, constraints: Constraints, real: bool) -> LinearProblem:
    fit.evaluate(q)
    return LinearProblem(fit, q, constraints.unbounded(real), Damping(), steps.ROUGH)


def _left(problem: LinearProblem, data: ComplexArray, alpha: float) -> ComplexArray:
    if alpha == math.inf:  # The medium is empty.
        return data
    solution = problem.solve_for(data, lambda _: alpha, _TOLERANCE)
    return (
        data if solution is None else data - problem.jacobian.jvp(problem.change_for(solution.dual))
    )


def _usual_alpha(fit: Fit, q: ComplexArray, constraints: Constraints) -> float:
    return FINAL_SHARE * relative(fit.size, norm(q)) ** 2 / constraints.grid._cell_volume


def share_beyond_any_medium(
    fit: Fit, q: ComplexArray, constraints: Constraints, damping: float = 1
) -> float:
    """Of the residual's norm, what a step without `real` and `bounds` would leave."""
    problem, alpha = (
        _problem(fit, q, constraints, real=False),
        damping * _usual_alpha(fit, q, constraints),
    )
    return relative(norm(_left(problem, problem.data, alpha)), fit.size)


def strong_mode_share(fit: Fit, q: ComplexArray, constraints: Constraints) -> tuple[float, float]:
    """How much of the data the strongest modes hold, and the most they would with random signs."""
    phases = any(isinstance(d.measurement, PhaseMeasurement) for d in fit.datasets)
    problem = _problem(fit, q, constraints, real=phases)
    data = fit.data
    shuffled = data * np.sign(fit.random_turns(np.random.default_rng(0)) - 0.5)
    shares = []
    for values in np.array([data, shuffled], dtype=np.complex128):
        solution = problem.solve_for(values, lambda s: _STRONG_MODES * s.largest, _TOLERANCE)
        shares.append(solution.spectrum.gain(solution.alpha) / norm(data) ** 2 if solution else 0)
    return shares[0], shares[1] + _STANDARD_ERRORS * math.sqrt(shares[1] / fit.kept)


def contrast_errors(fit: Fit, q: ComplexArray, constraints: Constraints) -> list[float]:
    """By what share of itself each measurement alone would change q."""
    problem = _problem(fit, q, constraints, real=False)
    edges = np.cumsum([dataset.measured.size for dataset in fit.datasets])[:-1]
    pairs = zip(
        np.split(problem.jacobian.jvp(q), edges), np.split(problem.data, edges), strict=True
    )
    return [float(abs(np.vdot(echo, left))) / (norm(echo) ** 2 or 1) for echo, left in pairs]


def turned_sources(
    fit: Fit, q: ComplexArray, constraints: Constraints, phase: float
) -> tuple[float, float]:
    """Is it a lossless medium with the sources' phase off, and not a medium of that phase?

    Both have as many unknowns, and only multiple scattering tells them apart. Returns the residual
    of each, over the present one.
    """
    size, alpha, back = fit.size, _usual_alpha(fit, q, constraints), np.exp(-1j * phase)
    data = fit.data
    lossless = (back * q).real + 0j

    def least_square(problem: LinearProblem, residual: ComplexArray) -> float:
        left, turning = _left(problem, residual, alpha), 1j * back * data / norm(data)
        return float(norm(left) ** 2 - np.vdot(turning, left).real ** 2)

    problem = _problem(fit, q, constraints, real=True)
    lossy = least_square(problem, back * (problem.data + problem.jacobian.jvp(q - lossless / back)))
    residuals = [dataset.residual for dataset in fit.datasets]
    problem = _problem(
        fit, lossless, constraints, real=True
    )  # A failed solve leaves the residuals alone.
    turned = least_square(problem, problem.data + (back - 1) * data)
    for dataset, residual in zip(fit.datasets, residuals, strict=True):
        dataset.residual = residual
    return relative(math.sqrt(max(0, turned)), size), relative(math.sqrt(max(0, lossy)), size)
