"""What a reconstruction carries from one iteration to the next."""

import enum
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

from .._covariance.band import InModes
from .._likelihood.fit import Fit
from .._support import ComplexArray
from .most_probable import Start


class Stop(enum.Enum):
    """Why a phase ended. Checkpoints store the names."""

    NOISE_LEVEL = "the misfit reached the noise level"
    GRID_LEVEL = "the misfit reached the error of the grid"
    STALLED = "the misfit stopped falling"
    CONVERGED = "the medium stopped changing"
    UNSHARPENED = "the fit had settled, but max_iter ended the run before the adaptive prior did"
    ALL_ITERATIONS = "ran the paper's equations for max_iter iterations"
    MAX_ITER = "reached max_iter while the fit was still improving"
    NO_MOROZOV_ROOT = "Morozov's equation has no solution: no step lowers the residual by rho"
    FAILED_SOLVE = "a solve did not converge"
    CALLBACK = "the callback raised StopIteration"


SETTLED = (Stop.NOISE_LEVEL, Stop.GRID_LEVEL, Stop.STALLED, Stop.CONVERGED, Stop.UNSHARPENED)


class Iteration(NamedTuple):
    misfit: float
    alpha: float
    solves: int
    seconds: float
    k: float


@dataclass
class State:
    q: ComplexArray
    history: list[Iteration] = field(default_factory=list)
    stage: int = 0
    phase: int = 0  # within the stage
    steps: int = 0  # taken in the stage
    phase_start: int = 0  # the steps of the stage before this phase
    stop: Stop | None = None
    failure: str = ""
    pseudo_time: float = 0.0  # the sum of 1 / alpha over the stage
    rho: float = 0.5  # Morozov's constant
    freedom: float = 0.0  # complex values that the medium has been fitted to
    last_change: ComplexArray | None = None  # of q, within the phase
    covariance: InModes | None = None  # carried from sweep to sweep
    optimum: Start | None = None  # the last one under a prior
    opened: bool = False  # whether the run set out from the plan's opening


class Weight(NamedTuple):
    alpha: float
    damped: bool = False  # whether Morozov's equation set it, and not the noise or a prior
    idle: float = 1  # what fitting noise alone would multiply the residual by


class Proposal(NamedTuple):
    q: ComplexArray
    weight: Weight
    predicted: float  # the weighted residual, if the model were linear; NaN for a sweep
    pseudo_time: float = 0  # 1 / alpha, of this step or of one that is damped alike


class Algorithm(NamedTuple):
    """In the words of `result.algorithm`."""

    step: str = "conjugate gradients"
    covariance: str = "none"
    prior: str = "none"


class Propose(Protocol):
    @property
    def algorithm(self) -> Algorithm: ...

    def __call__(self, fit: Fit, state: State) -> Proposal: ...


class Control(Protocol):
    @property
    def propose(self) -> Propose: ...

    def iterate(self, fit: Fit, state: State) -> float | None:
        """Take a step and return its weight, or None for no step. Either may set `state.stop`."""
