"""Antennas that are weighted sums of simple ones."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike

from .._support import Array, ComplexArray, cached_property, checks
from .antennas import FarField, PlaneWaves, PointReceivers, PointSources, _Antennas
from .emitters import Emitters

Simple = PlaneWaves | PointSources | FarField | PointReceivers


@dataclass(frozen=True, eq=False, init=False)
class Superposition(_Antennas):
    """Sources or receivers, of which antenna i is the sum of `weights[i, j]` times antenna j.

    It describes a transducer of finite width, a beam, or an array that fires all at once.
    A receiver sums its parts' readings, with no conjugate. Each sum costs one solve.
    """

    antennas: Simple
    weights: ComplexArray

    def __init__(self, antennas: "Simple | Superposition", weights: ArrayLike) -> None:
        if not isinstance(antennas, Simple | Superposition):
            raise ValueError(
                "antennas must be PlaneWaves, PointSources, FarField or PointReceivers, not "
                f"{type(antennas).__name__}"
            )
        matrix = _checked_weights(weights, len(antennas))
        if isinstance(antennas, Superposition):
            matrix, antennas = matrix @ antennas.weights, antennas.antennas
        if len(silent := np.flatnonzero(~matrix.any(axis=1))):
            raise ValueError(f"the weights of antenna {silent[0]} are all zero: leave it out")
        object.__setattr__(self, "antennas", antennas)
        object.__setattr__(self, "weights", checks.frozen(matrix + 0))  # -0 must equal 0.

    def __len__(self) -> int:
        return len(self.weights)

    @cached_property
    def _sums(self) -> Emitters:
        weights = scipy.sparse.csr_array(self.weights)
        return self.antennas._emitters().of_parts(slice(None), weights)[:]

    def _emitters(self) -> Emitters:
        return self._sums

    def _gain(self, k: complex) -> complex:
        return self.antennas._gain(k)

    def _select(self, rows: Array) -> "Superposition":
        return Superposition(self.antennas, self.weights[rows])


def parts_of(antennas: object) -> object:
    return antennas.antennas if isinstance(antennas, Superposition) else antennas


def _checked_weights(weights: Any, parts: int) -> ComplexArray:
    given = checks.numeric("weights", weights.toarray() if hasattr(weights, "toarray") else weights)
    matrix = np.array(given, dtype=np.complex128, order="C", ndmin=2)
    if matrix.shape[1:] != (parts,) or matrix.size == 0:
        raise ValueError(
            f"weights must have shape (n, {parts}), with a row for each sum and a column for each "
            f"of the {parts} antennas, not {given.shape}"
        )
    checks.all_finite("weights", matrix)
    return matrix
