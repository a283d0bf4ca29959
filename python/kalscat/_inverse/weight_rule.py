"""The weight of a step: Morozov's rule, and the floor that keeps it from collapsing."""

import math
from dataclasses import dataclass

import numpy as np

from .lanczos import Spectrum

# The floor is share |residual|² / |medium|², so it falls with the misfit but holds when only
# noise is left. Early stages need only lead into the right valley, and total variation does
# part of the work itself.
EARLY_SHARE, FINAL_SHARE, PENALISED_SHARE = 50, 12, 3


@dataclass
class WeightRule:
    target: float  # the residual that Morozov's equation asks for
    rounding: float  # the least weight that can be resolved, over G's largest eigenvalue
    least: float = 0  # a fixed floor
    share: float = 0
    medium: float = 0  # the norm of what has been found so far
    exposure: float = 0  # the sum of 1 / alpha over the earlier steps on these data
    noise: Spectrum | None = None  # of random data, if there are few enough to be overfitted

    def morozov(self, spectrum: Spectrum) -> float:
        """The root of Morozov's equation, or zero if rounding hides it or there is none."""
        least = self.rounding * spectrum.largest
        alpha = spectrum.alpha_for(self.target, least)
        return alpha if alpha > least else 0

    def choose(self, spectrum: Spectrum) -> float:
        alpha = max(self.morozov(spectrum), self.rounding * spectrum.largest, self.least)
        if self.share == 0:
            return alpha
        # From the most that the floor can be, down to where it agrees with its own step.
        floor = 0.1 * spectrum.largest
        for _ in range(30):
            residual = spectrum.residual(floor) / self.unfitted(floor)
            lower = self.share * residual**2 / (self.medium**2 + spectrum.step_size(floor) ** 2)
            if floor <= alpha or lower > 0.99 * floor:
                break
            floor = lower
        return max(alpha, floor)

    def unfitted(self, alpha: float = math.inf) -> float:
        """The share of the data's degrees of freedom that all steps up to this one leave free.

        The residual over this share is the misfit that new data would have, as in
        generalised cross-validation.
        """
        if self.noise is None:
            return 1
        values = self.noise.values
        filters = 1 / ((1 + values / alpha) * (1 + values * self.exposure / 2) ** 2)
        return float(np.average(filters, weights=self.noise.parts**2))
