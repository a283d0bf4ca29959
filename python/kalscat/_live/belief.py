"""What the live filter knows, and the interface of its updates."""

import math
from typing import NamedTuple, Protocol

import numpy as np

from .._covariance.interface import FilterCovariance
from .._experiment import Measurement
from .._likelihood.dataset import Dataset
from .._plan.settings import Settings
from .._support import ComplexArray, RealArray

LIKELY_NOISE = 0.03  # of the signal, until the data say more


class Belief(NamedTuple):
    """All that an update changes. It is replaced as a whole, and only when the update is done."""

    settings: Settings  # The first data fix the frequency that a background's maps are scaled for.
    q: ComplexArray
    covariance: FilterCovariance
    updates: int = 0
    prior_k: float = 0.0  # the wavenumber that a prior was last chosen for
    beyond: float = 0.0  # the variance that this prior leaves for higher wavenumbers
    noise: float = 0.0  # of the last update
    highest: complex = 0.0  # of all wavenumbers so far


class Updates(Protocol):
    """They change their covariance in place."""

    @property
    def covariance(self) -> FilterCovariance: ...

    def take_in(self, measurement: Measurement, belief: Belief) -> tuple[Belief, dict[str, str]]:
        """The new belief, and what was discounted."""

    def rank(self, candidates: Measurement, belief: Belief) -> RealArray:
        """The information that each source would bring."""


def noise_of(dataset: Dataset, innovation: ComplexArray) -> float:
    stated = dataset.measurement.noise
    noise = dataset.trust * (np.abs(innovation) if stated is None else stated)
    return float(np.linalg.norm(np.where(dataset.measured, noise, 0))) / math.sqrt(dataset.count)
