"""Questions that the problem linearised at the result can answer."""

import math

import numpy as np

from ..._experiment import PhaseMeasurement
from ..._likelihood.fit import Fit
from ..._posterior.unseen import Probe
from ..._priors.constraints import Constraints
from ..._priors.regularisers import Damping
from ..._solvers import steps
from ..._solvers.lanczos import Effort
from ..._solvers.linear_problem import LinearProblem
from ..._solvers.reweighting import data_weight, pliant_weight
from ..._solvers.run import Run
from ..._solvers.weight_rules import FINAL_SHARE
from ..._support import ComplexArray, norm, relative
from .signs import change_of

_TEST_MEDIA = 2  # give the unseen share to about 0.05
_TOLERANCE = 0.01
_STRONG_MODES = 0.03  # of the largest eigenvalue
_STANDARD_ERRORS = 4
# Over that range of damping, errors of the antennas and their wiring fall by less.
_FAINT_DAMPING, _WITHIN_REACH = 1e-4, 0.8


def linearised(run: Run) -> LinearProblem:
    return LinearProblem(run.fit, run.state.q, run.plan.constraints, Damping(), steps.REWEIGHTED)


def unseen_share(run: Run) -> float:
    """How much of a test medium, in the image's place, the data lose."""
    problem, fit, found = linearised(run), run.fit, change_of(run)
    equations, weight = problem.normal_equations, pliant_weight(problem, data_weight(problem))
    if not fit.noise_known:  # Only the weights' ratios have a meaning.
        weight = min(weight, relative(fit.kept, fit.size**2))
    data = fit.residual + problem.jacobian.jvp(found)
    probe = Probe(equations, weight, equations.cells.mean_of(found), data)
    media = probe.textures(_TEST_MEDIA)
    return relative(norm(probe.errors(media)), norm(media))


def _problem(fit: Fit, q: ComplexArray, constraints: Constraints, real: bool) -> LinearProblem:
    fit.evaluate(q)
    return LinearProblem(fit, q, constraints.unbounded(real), Damping(), steps.ROUGH)


def _left(problem: LinearProblem, data: ComplexArray, run: Run, damping: float = 1) -> ComplexArray:
    """Of the data, after a step with so many times the run's last weight."""
    squares = problem.constraints.grid._cell_volume * norm(run.state.q) ** 2
    alpha = damping * FINAL_SHARE * relative(run.fit.size**2, squares)
    found = problem.solve_for(data, lambda _: alpha, Effort(_TOLERANCE)) if squares else None
    return data - problem.jacobian.jvp(problem.change_for(found.dual)) if found else data


def share_beyond_any_medium(run: Run, damping: float = 1) -> float:
    """Of the residual's norm, what a step without `real` and `bounds` would leave."""
    problem = _problem(run.fit, run.state.q, run.plan.constraints, real=False)
    return relative(norm(_left(problem, problem.data, run, damping)), run.fit.size)


def is_within_reach(run: Run) -> bool:
    """An instrument's errors lie where no medium reaches, unlike a wrong minimum's residual."""
    near, far = (share_beyond_any_medium(run, damping) for damping in (1, _FAINT_DAMPING))
    return far <= _WITHIN_REACH * near or not run.state.q.any()


def strong_mode_share(fit: Fit, q: ComplexArray, constraints: Constraints) -> tuple[float, float]:
    """How much of the data the strongest modes hold, and the most they would with random signs."""
    phases = any(isinstance(d.measurement, PhaseMeasurement) for d in fit.datasets)
    problem = _problem(fit, q, constraints, real=phases)
    data = fit.data
    shuffled = data * np.sign(fit.random_turns(np.random.default_rng(0)) - 0.5)
    shares = []
    for values in np.array([data, shuffled], dtype=np.complex128):
        solution = problem.solve_for(
            values, lambda s: _STRONG_MODES * s.largest, Effort(_TOLERANCE)
        )
        shares.append(solution.spectrum.gain(solution.alpha) / norm(data) ** 2 if solution else 0)
    return shares[0], shares[1] + _STANDARD_ERRORS * math.sqrt(shares[1] / fit.kept)


def contrast_errors(run: Run) -> list[float]:
    """By what share of itself each measurement alone would change q."""
    problem = _problem(run.fit, run.state.q, run.plan.constraints, real=False)
    edges = np.cumsum([dataset.measured.size for dataset in run.fit.datasets])[:-1]
    parts = (np.split(part, edges) for part in (problem.jacobian.jvp(run.state.q), problem.data))
    return [float(abs(np.vdot(a, b))) / (norm(a) ** 2 or 1) for a, b in zip(*parts, strict=True)]


def turned_sources(run: Run, phase: float) -> tuple[float, float]:
    """Is it a lossless medium with the sources' phase off, and not a medium of that phase?

    Only multiple scattering tells them apart. Returns the residual of each, over the present one.
    """
    fit, q, known, back = run.fit, run.state.q, run.plan.constraints, np.exp(-1j * phase)
    data, lossless, residuals = fit.data, (back * q).real + 0j, [d.residual for d in fit.datasets]

    def least(problem: LinearProblem, residual: ComplexArray) -> float:
        left, turning = _left(problem, residual, run), 1j * back * data / norm(data)
        return relative(
            math.sqrt(max(0, norm(left) ** 2 - np.vdot(turning, left).real ** 2)), fit.size
        )

    problem = _problem(fit, q, known, real=True)
    lossy = least(problem, back * (problem.data + problem.jacobian.jvp(q - lossless / back)))
    problem = _problem(fit, lossless, known, real=True)  # A failed solve keeps the residuals.
    for dataset, residual in zip(fit.datasets, residuals, strict=True):
        dataset.residual = residual
    return least(problem, problem.data + (back - 1) * data), lossy
