"""The default control: a step is shortened until it helps, and a rule says when to stop."""

import math
from dataclasses import dataclass

import numpy as np

from .._likelihood.fit import Fit
from .._likelihood.levels import Weighting
from .._priors.constraints import Constraints
from .._support import ComplexArray, ConvergenceError, norm, relative
from .state import Proposal, Propose, State, Stop
from .stopping import StoppingRule, Taken

_STEP_LENGTHS = (1, 0.5, 0.25)  # Where none of these helps, shorter ones do not either.
_UNDOING = 0.5  # of the last step. A swing that is smaller dies out by itself.
# Morozov's constant falls while the linearisation's error is below the first share of the
# predicted residual, and rises above the second. At 0 a step is undamped, and at 1 it is none.
_HELD, _FAILED, _RHO_RANGE, _RHO_FALL = 0.5, 0.8, (0.1, 0.9), 0.6


@dataclass(frozen=True)
class LineSearch:
    propose: Propose
    max_iter: int
    stopping: StoppingRule
    weighting: Weighting
    constraints: Constraints

    def iterate(self, fit: Fit, state: State) -> float | None:
        if state.steps >= self.max_iter:
            state.stop = Stop.MAX_ITER
            return None
        fit.prepare(state.q)
        self.weighting.update(fit, state.freedom)
        state.stop, before = self.stopping.reached(fit), fit.size
        if state.stop:
            return None
        proposal = self.propose(fit, state)
        length, q = self._search(fit, state, proposal)
        if length == 0:
            state.stop = Stop.STALLED
            return None
        state.rho = _next_rho(state.rho, proposal, fit.size, length)
        moved = relative(norm(q - state.q), norm(q - self.constraints.q0))
        state.last_change = q - state.q
        state.q, state.pseudo_time = q, state.pseudo_time + length * proposal.pseudo_time
        step = Taken(proposal.weight, relative(fit.size, before), moved)
        state.stop = self.stopping.after(step, fit, state)
        return proposal.weight.alpha

    def _search(self, fit: Fit, state: State, proposal: Proposal) -> tuple[float, ComplexArray]:
        """The longest share of a step that helps, with the fit evaluated there; else zero."""
        before, residuals = fit.size, [dataset.residual for dataset in fit.datasets]
        q, failure = state.q, None
        for length in _STEP_LENGTHS[_turns_back(proposal.q - q, state.last_change) :]:
            trial, failure = self.constraints.admissible(q + length * (proposal.q - q)), None
            try:
                fit.evaluate(trial)
            except ConvergenceError as error:
                failure = error
                continue
            foreseen = before + length * (proposal.predicted - before)
            if fit.size < before or self.stopping.tolerates(fit.size, foreseen):
                return length, trial
        for dataset, residual in zip(fit.datasets, residuals, strict=True):
            dataset.residual = residual
        if failure:
            raise failure
        return 0, q


def _turns_back(change: ComplexArray, last: ComplexArray | None) -> bool:
    """Full steps can swing round a penalty's optimum for ever, each as good as it foresaw."""
    return last is not None and bool(np.vdot(change, last).real < -_UNDOING * norm(last) ** 2)


def _next_rho(rho: float, proposal: Proposal, residual: float, length: float) -> float:
    """Ask for more where the linearisation held, and for less where it did not."""
    if length == 1 and (not proposal.weight.damped or math.isnan(proposal.predicted)):
        return rho
    surprise = math.sqrt(max(0.0, residual**2 - proposal.predicted**2))
    if length < 1 or surprise > _FAILED * proposal.predicted:
        return min(_RHO_RANGE[1], (1 + 2 * rho) / 3)
    return max(_RHO_RANGE[0], _RHO_FALL * rho) if surprise < _HELD * proposal.predicted else rho
