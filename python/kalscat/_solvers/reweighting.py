"""Steps under the adaptive prior, by iteratively reweighted least squares."""

import math
from dataclasses import dataclass

import numpy as np

from .._experiment import Grid
from .._likelihood.fit import Fit
from .._likelihood.levels import AtLeastResidual
from .._priors.adaptive import edges_of, learnt_precision
from .._support import ComplexArray, RealArray, norm
from .line_search import LineSearch
from .linear_problem import LinearProblem
from .state import State, Stop, Weight

# At one linearisation. The prior changes with each round, so solving further for it gains nothing.
_ROUNDS, _ITERATIONS = 4, 10
_CELLS_A_ROUND = 3.6  # per wavelength. An edge narrows by about a cell in each round.
# The data's curvature over the prior's. Beyond it so few iterations cannot move what only the prior
# fixes, so the rounds count the data for less, and one more round at their full weight follows.
_STIFFEST = 60
# Errors of the model do not average out, however many values there are. They count as this many at
# each wavenumber: with more, the image of a measured rod grows rings, and with fewer it fades.
_SYSTEMATIC_ERRORS = 35
_CHANCE = 2  # Noise adds up by less than this.
# The object's signal must outweigh its penalty, or the prior would erase it round by round.
_LEAST_EVIDENCE, _MOST_WEIGHT = 20, 10


def step(problem: LinearProblem, alpha: float) -> ComplexArray:
    cells, start = problem.normal_equations.cells, problem.centre
    rounds = max(_ROUNDS, round(cells.per_wavelength / _CELLS_A_ROUND))
    pliant = pliant_weight(problem, 1 / alpha)
    weights = [pliant] * rounds + [1 / alpha] * (pliant < 1 / alpha)
    return problem.constraints.admissible(start + cells.to_medium(reweighted(problem, weights)))


def reweighted(problem: LinearProblem, weights: list[float]) -> RealArray:
    """Set the prior's precision from the image, solve for the image, and repeat."""
    equations = problem.normal_equations
    cells, threads = equations.cells, equations.threads
    x, (low, high) = cells.mean_of(problem.q - problem.centre), cells.limits()
    for turn, weight in enumerate(weights):
        if not x.any():
            break
        if turn % 2 == 0:
            edges = edges_of(x, cells.per_wavelength, threads)
        prior = learnt_precision(x, cells.per_wavelength, edges, threads)
        slope = weight * equations.adjoint(problem.data - equations.apply(x))
        slope -= prior.apply(x, threads)
        held = ((x <= low) & (slope <= 0)) | ((x >= high) & (slope >= 0)) | (low == high)
        x = np.clip(x + equations.descend(weight, prior, slope, ~held, _ITERATIONS), low, high)
    return x


class ByIndependentErrors:
    def choose(self, problem: LinearProblem, state: State) -> Weight:
        return Weight(1 / data_weight(problem))


def data_weight(problem: LinearProblem) -> float:
    """That which counts the data as the independent values that their errors amount to."""
    errors = _systematic_variance(problem)
    penalty, echo = (
        problem.learnt_penalty[0],
        norm(problem.jacobian.jvp(problem.q - problem.centre)),
    )
    least = _LEAST_EVIDENCE * penalty / echo**2 if echo else 0
    return max(1 / max(1.0, errors), min(least, _MOST_WEIGHT))


def _systematic_variance(problem: LinearProblem) -> float:
    count = _SYSTEMATIC_ERRORS * _independent_scans(problem.fit, problem.constraints.grid)
    return problem.fit.size**2 * systematic_share(problem) / count


def error_variance(problem: LinearProblem) -> float:
    """That of white noise which would do as much harm as the residual."""
    return max(problem.fit.size**2 / problem.fit.count, _systematic_variance(problem), 1e-300)


def pliant_weight(problem: LinearProblem, weight: float) -> float:
    """That weight, or the most at which a few iterations still feel the prior."""
    penalty, curvature = problem.learnt_penalty
    return min(weight, _STIFFEST * penalty / curvature) if curvature else weight


def _independent_scans(fit: Fit, grid: Grid) -> float:
    """A volume is like a stack of planes, half a wavelength apart."""
    views = sum(d.measured.any(axis=1).sum() for d in fit.datasets if d.instrument.drifts)
    scans = views or len({dataset.k for dataset in fit.datasets})
    layers = max(1.0, fit.k * grid.spacing * min(grid.shape) / math.pi)
    return int(scans) * layers ** (len(grid.shape) - 2)


def systematic_share(problem: LinearProblem) -> float:
    """How much of the residual is not noise, from zero to one.

    Errors of the model are smooth along a source's receivers, and add up where noise cancels.
    """
    fit, equations = problem.fit, problem.normal_equations
    rng, residual = np.random.default_rng(0), fit.residual
    together, apart = (
        norm(equations.adjoint(residual * np.exp(2j * np.pi * turns))) ** 2
        for turns in (fit.random_turns(rng, by_source=True), fit.random_turns(rng))
    )
    return max(0.0, 1 - _CHANCE * apart / together) if together > 0 else 0.0


@dataclass(frozen=True)
class Reweighting(LineSearch):
    """The last phase. The image before it is whole, so running out of steps is no failure."""

    def iterate(self, fit: Fit, state: State) -> float | None:
        if not (state.q - self.constraints.q0).any():
            state.stop = Stop.CONVERGED
            return None
        if state.steps >= self.max_iter:
            state.stop = Stop.UNSHARPENED
            return None
        if state.steps == state.phase_start:
            # Only once: a stronger prior leaves more residual, which would strengthen it again.
            AtLeastResidual().update(fit, state.freedom)
        return super().iterate(fit, state)
