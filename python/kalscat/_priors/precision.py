"""A Gaussian prior on cells, given by a precision that couples only neighbours."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .. import _core
from .._support import RealArray


class Precision(NamedTuple):
    """xᵀ P x is the sum of values x², and of jumps times the squared differences of neighbours.

    Arrays are real [part, cells...]. `jumps` has one for the faces across each axis, or none.
    """

    values: RealArray
    jumps: Sequence[RealArray] = ()

    def apply(self, x: RealArray, threads: int) -> RealArray:
        return _core.apply_precision(self.values, self.jumps, x, threads)

    def diagonal(self) -> RealArray:
        out: RealArray = self.values.copy()
        for axis, precision in enumerate(self.jumps, 1):
            add_to_both(out, precision, axis)
        return out

    def forcing(self, rng: np.random.Generator) -> RealArray:
        """P times a random medium of the prior, which has the covariance P / 2."""

        def noise(precision: RealArray) -> RealArray:
            return np.sqrt(precision) * rng.normal(0, math.sqrt(0.5), precision.shape)

        out = noise(self.values)
        for axis, precision in enumerate(self.jumps, 1):
            faces = noise(precision)
            out[upper(axis)] += faces
            out[lower(axis)] -= faces
        return out


def lower(axis: int) -> tuple[slice, ...]:
    return (slice(None),) * axis + (slice(None, -1),)


def upper(axis: int) -> tuple[slice, ...]:
    return (slice(None),) * axis + (slice(1, None),)


def add_to_both(cells: RealArray, faces: RealArray, axis: int) -> None:
    cells[upper(axis)] += faces
    cells[lower(axis)] += faces
