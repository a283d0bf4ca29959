"""Proposals under the adaptive prior: learn it from the image, solve again, and repeat."""

import math
from dataclasses import dataclass

import numpy as np

from ..._experiment import are_sinograms
from ..._types import ComplexArray, RealArray
from ..data.dataset import norm, relative
from ..data.fit import Fit
from ..data.robust import Robust
from ..data.weights import AtLeastResidual
from ..derivative.normal_equations import NormalEquations
from ..medium.adaptive import AdaptivePrior
from ..medium.knowledge import Medium
from ..medium.working_grid import WorkingGrid
from .guarded import Guarded
from .state import Proposal, State, Stop, Weight

# At one linearisation. The prior changes with each round, so solving further for it gains nothing.
_ROUNDS, _ITERATIONS = 4, 10
_CELLS_A_ROUND = 3.6  # per wavelength. An edge narrows by about a cell in each round.
# Of the data. Against less noise the prior is too weak to move the image in so few iterations.
_LEAST_NOISE = 0.03
# Errors of the model do not average out, however many values there are. They count as this many in
# each measurement: with more, the image of a measured rod grows rings, and with fewer it fades.
_SYSTEMATIC_ERRORS = 35
_CHANCE = 2  # Noise adds up by less than this.
# The object's signal must outweigh its penalty, or the prior would erase it round by round.
_LEAST_EVIDENCE, _MOST_WEIGHT = 20, 10


@dataclass(frozen=True)
class LearningSteps:
    medium: Medium

    def __call__(self, fit: Fit, state: State) -> Proposal:
        found = state.q - self.medium.q0
        problem = normal_equations(fit, self.medium, found)
        data = fit.residual + problem.image(found)
        rounds = max(_ROUNDS, round(problem.cells.per_wavelength / _CELLS_A_ROUND))
        x = learn(problem, data, problem.cells.mean_of(found), rounds)
        q = self.medium.admissible(self.medium.q0 + problem.cells.to_medium(x))
        predicted = norm(data - problem.image(q - self.medium.q0))
        return Proposal(q, Weight(1 / problem.weight), predicted)


def normal_equations(fit: Fit, medium: Medium, found: ComplexArray) -> NormalEquations:
    """With the data counted as the independent values that their errors amount to."""
    problem = NormalEquations(fit, WorkingGrid(medium, fit.k, fit.threads))
    count = _SYSTEMATIC_ERRORS * _independent_scans(fit, medium)
    errors = fit.size**2 * systematic_share(problem, fit) / count
    # What q0 explains is no signal.
    signal = norm(fit.residual + problem.image(found)) if medium.q0.any() else math.inf
    finest = (_LEAST_NOISE * min(fit.data_size, signal)) ** 2 / fit.kept
    problem.weight = 1 / max(1.0, errors, finest)
    if found.any():
        x = problem.cells.mean_of(found)
        prior = AdaptivePrior(x, problem.cells.per_wavelength, edges=np.ones_like(x))
        penalty = float(np.vdot(x, prior.apply(x)))
        least = _LEAST_EVIDENCE * relative(penalty, norm(problem.image(found)) ** 2)
        problem.weight = max(problem.weight, min(least, _MOST_WEIGHT))
    return problem


def _independent_scans(fit: Fit, medium: Medium) -> float:
    """Each view of a sinogram has errors of its own, as the sample moves between them.

    A volume is like a stack of planes, half a wavelength apart.
    """
    grid, data = medium.grid, [dataset.measurement for dataset in fit.datasets]
    views = sum(int(dataset.measured.any(axis=1).sum()) for dataset in fit.datasets)
    scans = views if are_sinograms(data) else len(data)
    layers = max(1.0, fit.k * grid.spacing * min(grid.shape) / math.pi)
    return scans * layers if len(grid.shape) == 3 else scans


def systematic_share(problem: NormalEquations, fit: Fit) -> float:
    """How much of the residual is not noise, from zero to one.

    Errors of the model are smooth along a source's receivers, and add up where noise cancels.
    """
    rng, residual = np.random.default_rng(0), fit.residual
    lengths = [d.measured.shape[1] for d in fit.datasets for _ in d.measured]
    by_source = np.repeat(rng.random(len(lengths)), lengths)
    together, apart = (
        norm(problem.adjoint(residual * np.exp(2j * np.pi * turns))) ** 2
        for turns in (by_source, rng.random(len(residual)))
    )
    return max(0.0, 1 - _CHANCE * apart / together) if together > 0 else 0.0


def learn(problem: NormalEquations, data: ComplexArray, x: RealArray, rounds: int) -> RealArray:
    low, high = problem.cells.limits()
    edges = None
    for turn in range(rounds if x.any() else 0):
        prior = AdaptivePrior(x, problem.cells.per_wavelength, edges if turn % 2 else None)
        edges = prior.edges
        slope = problem.weight * problem.adjoint(data - problem.apply(x)) - prior.apply(x)
        held = ((x <= low) & (slope <= 0)) | ((x >= high) & (slope >= 0)) | (low == high)
        x = np.clip(x + problem.descend(prior, slope, ~held, _ITERATIONS), low, high)
        if not x.any():
            break
    return x


@dataclass(frozen=True)
class Learning:
    """The last phase. The image before it is whole, so running out of steps is no failure."""

    guarded: Guarded

    def iterate(self, fit: Fit, state: State) -> float | None:
        guarded = self.guarded
        if state.steps >= guarded.max_iter or not (state.q - guarded.medium.q0).any():
            state.stop = Stop.CONVERGED
            return None
        if state.steps == state.phase_start:
            # Only once: a stronger prior leaves more residual, which would strengthen it again.
            Robust(AtLeastResidual()).update(fit, state.freedom)
        return guarded.iterate(fit, state)
