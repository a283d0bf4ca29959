"""What the live filter knows."""

import math
from typing import NamedTuple

from .._covariance.diagonal import DiagonalCovariance
from .._covariance.tiled import TiledCovariance
from .._covariance.variance_map import VarianceMap
from .._plan.settings import Settings
from .._support import ComplexArray

LiveCovariance = TiledCovariance | DiagonalCovariance


class Belief(NamedTuple):
    """All that an update changes. It is replaced as a whole, and only when the update is done."""

    settings: Settings  # The first data fix the frequency that a background's maps are scaled for.
    q: ComplexArray
    lagging: ComplexArray  # the medium that the receivers' fields belong to
    covariance: LiveCovariance
    levels: dict[float, float]  # by wavenumber: the noise that the last residual showed
    own_drift: VarianceMap  # what one step adds, with drift="auto"
    updates: int = 0
    ticks: int = 0  # They count predictions too, and seed the error vectors' noise.
    values: int = 0  # taken in since the wavenumber last rose
    has_prior: bool = False
    adapted: bool = False  # whether the covariance has parts that the user did not state
    contradicted: bool = False  # by the last update
    one_way: bool = False  # whether its data were sinograms
    surprise: float = 0.0  # the variance that recent updates had to add
    noise: float = 0.0  # of the last update
    highest: complex = 0.0  # of all wavenumbers so far

    def reach(self, k: float) -> float:
        """The highest spatial frequency in data at k. A camera sees no wave that turns back."""
        return k * (math.sqrt(2) if self.one_way else 2)
