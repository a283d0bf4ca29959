"""The Kalman update by one source, which KFL, the EKF and the error bars share."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from .._operators.discretisation import strength
from .._operators.interface import Modes
from .._priors.constraints import Constraints
from .._priors.gaussian import GaussianPrior
from .._support import Array, ComplexArray
from .band import Band, InModes

Equations = Callable[[Modes], tuple[ComplexArray, ComplexArray]]
"""A source's weighted rows on some modes, and its innovation."""

_DENSEST = 8  # Waves hardly enter a greater contrast, so it needs no wider band.
C = TypeVar("C", bound=InModes)


class Truncation(NamedTuple):
    """How closely a covariance must follow the dense one."""

    all_modes_up_to: int  # cells, where nothing is then approximated
    single: bool  # whether single precision will do beyond that
    # The signal variance that a source may have in the modes left out, over one datum's noise.
    neglect: Callable[[ComplexArray], float] | None

    def band_for(self, k: float, q: ComplexArray) -> float:
        """Rows of the Jacobian are products of two waves, so they reach twice the wavenumber."""
        index = (1 + min(strength(q), _DENSEST)) ** 0.25  # between the background's and q's
        return math.inf if q.size <= self.all_modes_up_to else 2 * k * index


# A step with safeguards is only smoothed a little by the band, and the next one makes up for it.
ROUGH = Truncation(0, True, None)
# This neglect keeps q and its error bars to 2e-3. More modes than that take seconds a pass.
BAYESIAN = Truncation(1024, False, lambda _: 0.1)
# There is no error bar to keep right, so the share falls with the innovation that drives the modes.
LITERAL = Truncation(2500, True, lambda data: 3 / math.sqrt(1 + float(np.mean(np.abs(data) ** 2))))


@dataclass
class Kalman(Generic[C]):
    covariance: C
    truncation: Truncation
    threads: int

    def widen(self, k: float, q: ComplexArray) -> None:
        self.covariance.widen(self.truncation.band_for(k, q))

    def observe(
        self, equations: Equations, error: Callable[[ComplexArray, ComplexArray], float]
    ) -> tuple[ComplexArray, ComplexArray, float]:
        """The equations and their error variance, on a band that has grown to suit them."""
        covariance, neglect = self.covariance, self.truncation.neglect
        while True:
            rows, data = equations(covariance)
            variance = error(rows, data)
            if neglect and (wider := covariance.band.needed_by(rows, neglect(data) * variance)):
                covariance.widen(wider)
            if len(covariance.band) == rows.shape[1]:
                return rows, data, variance

    def update(self, rows: ComplexArray, innovation: ComplexArray, noise: float) -> ComplexArray:
        return self.covariance.update(rows, innovation, noise, self.threads)

    def in_cells(self, coefficients: ComplexArray) -> ComplexArray:
        return self.covariance.band.modes.synthesise(coefficients, self.threads)


def started(
    initial: GaussianPrior | float,
    constraints: Constraints,
    free: Array,
    truncation: Truncation,
    zero: Callable[[Band, bool, bool], C],
) -> C:
    """That prior's covariance, or that variance in every free cell."""
    grid = constraints.grid
    single = truncation.single and grid.size > truncation.all_modes_up_to
    free = constraints.envelope(free) if isinstance(initial, GaussianPrior) else free
    covariance = zero(Band.empty(grid, free, initial), constraints.real, single)
    covariance.add(initial, threads=1)  # No mode is in the band yet.
    return covariance
