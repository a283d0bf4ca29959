"""The Kalman update by one source, which KFL, the EKF and the error bars share."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .. import _core
from .._likelihood.dataset import Dataset, Source
from .._operators.discretisation import strength
from .._priors.constraints import Constraints
from .._priors.gaussian import GaussianPrior
from .._support import Array, ComplexArray
from .dense import DenseCovariance

ErrorVariance = Callable[[Dataset, ComplexArray, ComplexArray], float]
"""The variance of a source's weighted data, from its rows and its innovation."""

_DENSEST = 8  # Waves hardly enter a greater contrast, so it needs no wider band.


class Truncation(NamedTuple):
    """How closely a covariance must follow the dense one."""

    all_modes_up_to: int  # cells, where nothing is then approximated
    single: bool  # whether single precision will do beyond that
    # The signal variance that a source may have in the modes left out, over one datum's noise.
    neglect: Callable[[ComplexArray], float] | None


# A step with safeguards is only smoothed a little by the band, and the next one makes up for it.
ROUGH = Truncation(0, True, None)
# This neglect keeps q and its error bars to 2e-3. More modes than that take seconds a pass.
BAYESIAN = Truncation(1024, False, lambda _: 0.1)
# There is no error bar to keep right, so the share falls with the innovation that drives the modes.
LITERAL = Truncation(2500, True, lambda data: 3 / math.sqrt(1 + float(np.mean(np.abs(data) ** 2))))


@dataclass
class Kalman:
    covariance: DenseCovariance
    truncation: Truncation
    threads: int

    @classmethod
    def starting_from(
        cls,
        initial: GaussianPrior | float,
        constraints: Constraints,
        free: Array,
        truncation: Truncation,
        threads: int,
    ) -> "Kalman":
        """B is that prior's covariance, or that variance in every free cell."""
        prior = initial if isinstance(initial, GaussianPrior) else None
        single = truncation.single and constraints.grid.size > truncation.all_modes_up_to
        covariance = DenseCovariance.zero(constraints.grid, free, constraints.real, single, prior)
        covariance.add(initial, threads)
        return cls(covariance, truncation, threads)

    def widen(self, k: float, q: ComplexArray) -> None:
        """Rows of the Jacobian are products of two waves, so they reach twice the wavenumber."""
        index = (1 + min(strength(q), _DENSEST)) ** 0.25  # between the background's and q's
        self.covariance.widen(
            math.inf if q.size <= self.truncation.all_modes_up_to else 2 * k * index
        )

    def equations(self, source: Source) -> tuple[ComplexArray, ComplexArray]:
        return source.dataset.rows(source.number, source.data, self.covariance)

    def observe(
        self, source: Source, error: ErrorVariance
    ) -> tuple[ComplexArray, ComplexArray, float]:
        """The equations and their error variance, on a band that has grown to suit them."""
        while True:
            rows, data = self.equations(source)
            variance, neglect = error(source.dataset, rows, data), self.truncation.neglect
            if neglect is None or not self.covariance.widen_for(rows, neglect(data) * variance):
                return rows, data, variance

    def update(self, rows: ComplexArray, innovation: ComplexArray, noise: float) -> ComplexArray:
        """Returns G innovation, as coefficients, and sets B ← (I - G rows) B."""
        scale = 1 / math.sqrt(noise)
        root = self.covariance.root
        return _core.kalman_update(root, scale * rows, scale * innovation, self.threads)

    def in_cells(self, coefficients: ComplexArray) -> ComplexArray:
        return self.covariance.synthesise(coefficients, self.threads)
