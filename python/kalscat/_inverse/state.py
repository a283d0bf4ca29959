"""What a reconstruction carries from one iteration to the next."""

import enum
from dataclasses import dataclass, field
from typing import NamedTuple

from .._types import ComplexArray
from .covariance import Covariance


class Stop(enum.Enum):
    """Why a stage ended. Checkpoints store the names."""

    NOISE_LEVEL = "the misfit reached the noise level"
    STALLED = "the misfit stopped falling"
    CONVERGED = "the medium stopped changing"
    ALL_ITERATIONS = "ran the paper's equations for max_iter iterations"
    MAX_ITER = "reached max_iter while the fit was still improving"
    NO_MOROZOV_ROOT = "Morozov's equation has no solution: no step lowers the residual by rho"
    FAILED_SOLVE = "a solve did not converge"
    CALLBACK = "the callback raised StopIteration"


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
    final: bool = False  # whether the stage is the last
    steps: int = 0  # taken in this stage
    slow_steps: int = 0  # in a row
    stop: Stop | None = None
    failure: str = ""
    exposure: float = 0.0  # the sum of 1 / alpha over this stage
    rho: float = 0.5
    freedom: float = 0.0  # complex values that the medium has been fitted to
    swept: bool = False  # whether the EKF has handed over to steps anchored at the prior
    covariance: Covariance | None = None  # the EKF's

    def enter(self, stage: int) -> None:
        self.stage, self.steps, self.slow_steps, self.exposure, self.stop = stage, 0, 0, 0.0, None


class Damping(NamedTuple):
    least: bool = True  # whether only the noise or the prior limited the step
    exposure: float = 0  # 1 / alpha
    idle: float = 1  # what fitting noise alone would multiply the residual by


class Proposal(NamedTuple):
    """A method's next medium."""

    q: ComplexArray
    alpha: float
    predicted: float  # the weighted residual, if the model were linear; NaN for a sweep
    damping: Damping = Damping()


class Unsolvable(Exception):
    """Morozov's equation has no root."""
