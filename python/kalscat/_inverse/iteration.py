"""One iteration of any method: take its proposal, guard it, and decide whether to stop."""

import math
from collections.abc import Callable

import numpy as np

from .._errors import ConvergenceError
from .._types import ComplexArray
from .dataset import relative
from .fit import Fit
from .state import Proposal, State, Stop, Unsolvable

Method = Callable[[Fit, State], Proposal]

_STEP_LENGTHS = (1, 0.5, 0.25, 0.1)


def literal_iteration(method: Method, fit: Fit, state: State) -> float | None:
    """The paper's step. Returns its weight, or None if there was no step."""
    try:
        proposal = method(fit, state)
        fit.evaluate(proposal.q)
    except Unsolvable:
        state.stop = Stop.NO_MOROZOV_ROOT
        return None
    except ConvergenceError as error:
        state.stop, state.failure = Stop.FAILED_SOLVE, str(error)
        return None
    state.q = proposal.q
    return proposal.alpha


def safeguarded_iteration(method: Method, fit: Fit, state: State) -> float | None:
    """A step that is shortened until it helps. Returns its weight, or None if there was none."""
    settings = fit.settings
    penalised = state.final and settings.penalised
    try:
        fit.adapt(state.q)
        if settings.alpha is None:
            fit.estimate_noise(state.freedom, absolute=settings.prior is not None)
        before = fit.size
        if not penalised and _at_noise_level(fit):
            state.stop = Stop.NOISE_LEVEL
            return None
        proposal = method(fit, state)
        length = _search(fit, state, proposal)
    except ConvergenceError as error:
        state.stop, state.failure = Stop.FAILED_SOLVE, str(error)
        return None
    # A sweep counts data again and again, so it cannot settle at the prior's optimum.
    sweeping = penalised and state.covariance is not None and not state.swept
    if length == 0:
        state.swept = state.swept or sweeping
        state.stop = None if sweeping else Stop.STALLED
        if sweeping:
            fit.evaluate(state.q)
        return None
    change = length * (proposal.q - state.q)
    state.q = settings.admissible(state.q + change)
    _adapt_damping(state, proposal, before, fit.size, length)
    moved = relative(float(np.linalg.norm(change)), float(np.linalg.norm(state.q - settings.q0)))
    if penalised and not sweeping:
        if proposal.damping.least and moved <= (0.015 if settings.tv or settings.bounded else 1e-3):
            state.stop = Stop.CONVERGED
        return proposal.alpha
    # A hard start gains little too, but there the medium is still taking shape.
    slow = (
        fit.size > (0.98 if state.final else 0.8) * proposal.damping.idle * before and moved < 0.2
    )
    state.exposure += length * proposal.damping.exposure
    state.slow_steps = state.slow_steps + 1 if slow else 0
    stop = Stop.NOISE_LEVEL if _at_noise_level(fit) else None
    if stop is None and state.slow_steps >= (1 if proposal.damping.least and length == 1 else 3):
        stop = Stop.STALLED
    if sweeping:
        state.swept = stop is not None or state.steps + 2 >= settings.max_iter
    else:
        state.stop = stop
    return proposal.alpha


def _at_noise_level(fit: Fit) -> bool:
    return fit.noise_known and fit.size**2 <= fit.count


def _search(fit: Fit, state: State, proposal: Proposal) -> float:
    """The longest share of a step that helps, with the fit evaluated there; else zero."""
    before, residuals = fit.size, [dataset.residual for dataset in fit.datasets]
    for length in _STEP_LENGTHS:
        try:
            fit.evaluate(state.q + length * (proposal.q - state.q))
        except ConvergenceError:
            if length == _STEP_LENGTHS[-1]:
                _put_back(fit, residuals)
                raise
            continue
        # A penalty may trade misfit for a simpler medium, as far as the step foresaw.
        foreseen = before + length * (proposal.predicted - before)
        if fit.size < before or (fit.settings.penalised and fit.size <= 1.02 * foreseen):
            return length
        if fit.size < 1.005 * before:
            break  # Nothing is left to gain.
    _put_back(fit, residuals)
    return 0


def _put_back(fit: Fit, residuals: list[ComplexArray]) -> None:
    for dataset, residual in zip(fit.datasets, residuals, strict=True):
        dataset.residual = residual


def _adapt_damping(
    state: State, proposal: Proposal, before: float, after: float, length: float
) -> None:
    """Ask for more where the linearisation held, and for less where it did not."""
    if length == 1 and (proposal.damping.least or math.isnan(proposal.predicted)):
        return
    surprise = math.sqrt(max(0.0, after**2 - proposal.predicted**2)) / before
    if length < 1 or surprise > 0.8 * proposal.predicted / before:
        state.rho = min(0.9, (1 + 2 * state.rho) / 3)
    elif surprise < 0.5 * proposal.predicted / before:
        state.rho = max(0.1, state.rho * 0.6)
