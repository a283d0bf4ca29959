"""The waves that antennas send, as the solvers and the checks need them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse

from .._support import Array, ComplexArray, RealArray
from .equations import EQUATIONS

PLANE_WAVE, POINT_SOURCE = 0.0, 1.0  # the kinds of part


@dataclass(frozen=True, eq=False)
class Emitters:
    """Each is one of the parts or, with weights, a sum of them. They compare by content."""

    parts: RealArray  # rows (kind, x, y, ...), with a direction or a position
    weights: Any = None  # [emitter, part] as compressed sparse rows, none of them empty
    polarizations: ComplexArray | None = None  # of the parts
    equation: str = "helmholtz"

    @classmethod
    def joined(cls, sides: Sequence["Emitters"]) -> "Emitters":
        """Of one equation."""
        parts = np.concatenate([side.parts for side in sides])
        vectors = [side.polarizations for side in sides if side.polarizations is not None]
        plain = cls(parts, None, np.concatenate(vectors) if vectors else None, sides[0].equation)
        if not any(side.are_sums for side in sides):
            return plain
        blocks = [side.weights if side.are_sums else scipy.sparse.eye(len(side)) for side in sides]
        return replace(plain, weights=scipy.sparse.csr_array(scipy.sparse.block_diag(blocks)))

    def of_parts(self, chosen: slice | Array, weights: Any = None) -> "Emitters":
        vectors = None if self.polarizations is None else self.polarizations[chosen]
        return Emitters(self.parts[chosen], weights, vectors, self.equation)

    def __len__(self) -> int:
        return int(self.weights.shape[0]) if self.are_sums else len(self.parts)

    def __getitem__(self, chosen: slice | Sequence[int] | Array) -> "Emitters":
        """Without the parts that only the others have."""
        rows = np.arange(len(self))[chosen]
        if not self.are_sums:
            return self.of_parts(rows)
        weights = self.weights[rows]
        used = np.unique(weights.indices)
        return self.of_parts(used, weights[:, used])

    def _key(self) -> tuple[object, ...]:
        sums = self.weights
        arrays = (sums.indptr, sums.indices, sums.data) if self.are_sums else ()
        given = (a for a in (self.parts, self.polarizations, *arrays) if a is not None)
        return self.equation, self.parts.shape, *(array.tobytes() for array in given)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Emitters) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    @property
    def are_sums(self) -> bool:
        return self.weights is not None

    @property
    def are_planes(self) -> bool:
        """For the sources or the receivers of a set-up, whose parts are all of one kind."""
        return bool(self.parts[0, 0] == PLANE_WAVE)

    @property
    def places(self) -> RealArray:
        """The direction or the position of each. A sum has the mean of its parts'."""
        return self.mean(self.parts[:, 1:])

    @property
    def components(self) -> int:
        """Of each one's field."""
        return EQUATIONS[self.equation].components(self.parts.shape[1] - 1)

    def for_core(self) -> tuple[str, RealArray, RealArray, ComplexArray | None]:
        """With the directions of the plane waves, which come first, and then the positions."""
        planes, places = self.parts[:, 0] == PLANE_WAVE, self.parts[:, 1:]
        directions, points = map(np.ascontiguousarray, (places[planes], places[~planes]))
        return self.equation, directions, points, self.polarizations

    def combined(self, of_parts: Array, axis: int = 0) -> Array:
        """The emitters' waves from their parts'. A NaN reaches only those that have its part."""
        return _along(axis, self.weights, of_parts) if self.are_sums else of_parts

    def mean(self, of_parts: RealArray, axis: int = 0) -> RealArray:
        """Over each emitter's parts, which count by their power."""
        if not self.are_sums:
            return of_parts
        powers = abs(self.weights).power(2)
        return _along(axis, powers, of_parts) / _along(axis, powers, np.ones_like(of_parts))

    def least(self, of_parts: RealArray) -> RealArray:
        if not self.are_sums:
            return of_parts
        return np.minimum.reduceat(of_parts[self.weights.indices], self.weights.indptr[:-1])


def _along(axis: int, matrix: Any, array: Array) -> Array:
    moved = np.moveaxis(array, axis, 0)
    product: Array = matrix @ moved.reshape(len(moved), -1)
    return np.moveaxis(product.reshape(-1, *moved.shape[1:]), 0, axis)
