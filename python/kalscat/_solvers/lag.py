"""When the receivers' fields in a filter's rows are solved for again."""

from dataclasses import dataclass

import numpy as np

from .._support import ComplexArray

# In radians, on the worst path. A later sweep makes up for a poor gain, but live data are gone.
SWEEP_PHASE, LIVE_PHASE = 0.3, 0.1


@dataclass
class Lag:
    medium: ComplexArray  # that those fields belong to
    spacing: float
    tolerated: float

    def behind(self, q: ComplexArray, k: float) -> ComplexArray:
        """The same medium as before, unless q shifts a wave's phase too far from it."""
        change = q - self.medium
        paths = max(np.abs(np.cumsum(change, axis)).max() for axis in range(q.ndim))
        if k * self.spacing / 2 * paths > self.tolerated:
            self.medium = q
        return self.medium
