"""What every posterior covariance offers."""

import abc
import math
from typing import ClassVar

import numpy as np

from .._support import Array, RealArray, Tree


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
    def apply(self, medium: Array) -> Array:
        """E[error errorᴴ] times a medium."""

    @abc.abstractmethod
    def state(self) -> Tree:
        """What `restored` of its class takes."""


def standard_normal(rng: np.random.Generator, shape: tuple[int, ...], real: bool) -> Array:
    first = rng.standard_normal(shape)
    return first if real else (first + 1j * rng.standard_normal(shape)) / math.sqrt(2)
