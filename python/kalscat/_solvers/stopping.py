"""What a phase is after: which steps help it, and when it has arrived."""

import math
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from .._likelihood.fit import Fit
from .state import State, Stop, Weight

# The least share of the residual that a step must gain. Early stages that go on for less fit
# their noise, and mislead the later ones.
EARLY_GAIN, FINAL_GAIN = 0.2, 0.02
EARLY_OVER_NOISE = 1 / (1 - EARLY_GAIN)  # From here no step could gain that much.
# The share of the medium by which a step still moves it at the optimum. Steps by descent are rough.
SMOOTH_REST, DESCENT_REST = 1e-3, 0.015
_TAKING_SHAPE = 0.2  # A hard start gains little too, but moves the medium by more than this.
# So does a run that sheds what it fitted to bad values, if they were more than a few.
_SHEDDING, _FEW_BAD = 0.02, 0.02
_FORESIGHT = 1.02  # A residual may exceed the linear model's by rounding and the solves' error.
# New edges change the fields, which the next linearisation makes up for.
_LEARNING_FORESIGHT = 2
_LEARNING_STEPS, _LEARNT_REST = (2, 4), 0.1  # Further steps move edges by less than their error.


class Taken(NamedTuple):
    """A step that was taken."""

    weight: Weight
    residual_share: float  # the residual after it, over that before
    moved: float  # the change, over all that has been found


class StoppingRule(Protocol):
    def reached(self, fit: Fit) -> Stop | None:
        """Whether no step is needed."""

    def tolerates(self, size: float, foreseen: float) -> bool:
        """Whether a step helps although the residual has not fallen."""

    def after(self, step: Taken, fit: Fit, state: State) -> Stop | None: ...


@dataclass(frozen=True)
class LowMisfit:
    least_gain: float
    most_steps: float = math.inf  # It leaves the rest to a later phase.
    over_noise: float = 1  # the residual that is good enough

    def reached(self, fit: Fit) -> Stop | None:
        if fit.over_stated <= self.over_noise:
            return Stop.NOISE_LEVEL
        return Stop.GRID_LEVEL if all(d.misfit <= d.least_misfit for d in fit.datasets) else None

    def tolerates(self, size: float, foreseen: float) -> bool:
        return False

    def after(self, step: Taken, fit: Fit, state: State) -> Stop | None:
        slow = step.residual_share > (1 - self.least_gain) * step.weight.idle
        rest = _SHEDDING if fit.kept < (1 - _FEW_BAD) * fit.count else _TAKING_SHAPE
        stalled = (slow and step.moved < rest) or state.steps + 1 >= self.most_steps
        return self.reached(fit) or (Stop.STALLED if stalled else None)


@dataclass(frozen=True)
class Optimum:
    """Of the misfit plus a penalty, which may trade misfit for a simpler medium."""

    rest: float

    def reached(self, fit: Fit) -> Stop | None:
        return None

    def tolerates(self, size: float, foreseen: float) -> bool:
        return size <= _FORESIGHT * foreseen

    def after(self, step: Taken, fit: Fit, state: State) -> Stop | None:
        return Stop.CONVERGED if not step.weight.damped and step.moved <= self.rest else None


class FewSteps:
    """The adaptive prior changes with every step, so there is no optimum to wait for."""

    def reached(self, fit: Fit) -> Stop | None:
        return None

    def tolerates(self, size: float, foreseen: float) -> bool:
        return size <= _LEARNING_FORESIGHT * foreseen

    def after(self, step: Taken, fit: Fit, state: State) -> Stop | None:
        done = state.steps + 1 - state.phase_start
        at_rest = done >= _LEARNING_STEPS[0] and step.moved < _LEARNT_REST
        return Stop.CONVERGED if at_rest or done >= _LEARNING_STEPS[1] else None
