"""What every covariance offers."""

import abc
import math
from typing import ClassVar, TypeVar

import numpy as np

from .._priors.gaussian import GaussianPrior
from .._support import Array, RealArray, Tree

_Self = TypeVar("_Self")


class Covariance(abc.ABC):
    name: ClassVar[str]  # as `result.algorithm` gives it

    @abc.abstractmethod
    def std(self, threads: int) -> RealArray:
        """√E|error|² in each cell."""

    @abc.abstractmethod
    def real_share(self) -> RealArray | float:
        """Of the variance."""

    @abc.abstractmethod
    def draw(self, rng: np.random.Generator) -> Array:
        """One random medium of mean zero."""

    @abc.abstractmethod
    def state(self) -> Tree:
        """What `restored` of its class takes."""


class FilterCovariance(Covariance):
    """One that a filter can carry from update to update."""

    @abc.abstractmethod
    def copy(self: _Self) -> _Self: ...

    @abc.abstractmethod
    def add(self, prior: GaussianPrior, threads: int) -> None:
        """The prediction B ← B + Q, where Q is the prior's covariance."""


def standard_normal(rng: np.random.Generator, shape: tuple[int, ...], real: bool) -> Array:
    first = rng.standard_normal(shape)
    return first if real else (first + 1j * rng.standard_normal(shape)) / math.sqrt(2)
