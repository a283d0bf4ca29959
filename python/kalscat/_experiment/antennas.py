"""Sources and receivers: plane waves, far fields and points."""

import abc
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._support import Array, ComplexArray, RealArray, checks
from .emitters import PLANE_WAVE, POINT_SOURCE, Emitters
from .polarization import checked_polarization, require_transverse
from .value import Value

UNIT_LENGTH = 2e-3  # Directions are often rounded to three digits.


class _Antennas(Value, abc.ABC):
    def __len__(self) -> int:
        return len(self._arguments()[0])

    @property
    def _dimensions(self) -> int:
        return int(self._emitters().parts.shape[1]) - 1

    @abc.abstractmethod
    def _emitters(self) -> Emitters:
        """The waves that the antennas send or, for receivers, would send by reciprocity."""

    def _gain(self, k: complex) -> complex:
        """As receivers they read gain k² ∫ q u v, where v is the wave of their emitter."""
        return 1

    def _select(self, rows: Array) -> Any:
        make: Any = type(self)
        return make(*(array[rows] for array in self._arguments()))


class _Simple(_Antennas):
    """Its attributes are its arguments: the places, and a polarisation only if it has one."""

    polarization: ComplexArray | None = None

    def _polarize(self, polarization: ArrayLike | None) -> None:
        if polarization is not None:
            vectors = checked_polarization(polarization, len(self), self._dimensions)
            object.__setattr__(self, "polarization", vectors)

    def __repr__(self) -> str:
        arguments = ", ".join(f"{name}={array!r}" for name, array in vars(self).items())
        return f"{type(self).__name__}({arguments})"

    def _arguments(self) -> tuple[Any, ...]:
        return tuple(vars(self).values())


def checked_angles(angles: ArrayLike) -> RealArray:
    array = np.atleast_1d(checks.real_array("angles", angles))
    if array.ndim != 1 or array.size == 0:
        raise ValueError(
            "angles must be a non-empty 1-D array, and directions of shape (n, 3), "
            f"not of shape {array.shape}"
        )
    checks.all_finite("angles", array)
    return checks.frozen(array)


def _unit_vectors(directions: ArrayLike) -> RealArray:
    array = np.atleast_2d(checks.real_array("directions", directions))
    if array.shape[1:] != (3,) or array.size == 0:
        raise ValueError(f"directions must have shape (n, 3) with n > 0, not {array.shape}")
    checks.all_finite("directions", array)
    lengths = np.linalg.norm(array, axis=1, keepdims=True)
    if abs(lengths.flat[worst := int(np.abs(lengths - 1).argmax())] - 1) > UNIT_LENGTH:
        raise ValueError(
            f"directions must be unit vectors, but row {worst} has length {lengths.flat[worst]:.4g}"
        )
    # Those that are right to rounding stay as they are, so that a copy equals its original.
    return checks.frozen(np.where(np.abs(lengths - 1) < 1e-14, array, array / lengths))


@dataclass(frozen=True, eq=False, init=False, repr=False)
class _Directions(_Simple):
    """It has `angles` in the plane, and `directions` in three dimensions."""

    angles: RealArray

    def __init__(
        self,
        angles: ArrayLike | None = None,
        polarization: ArrayLike | None = None,
        *,
        directions: ArrayLike | None = None,
    ) -> None:
        if angles is not None and directions is not None:
            raise ValueError("give angles or directions, not both")
        self.directions: RealArray
        if directions is not None:
            object.__setattr__(self, "directions", _unit_vectors(directions))
        elif angles is None:
            raise ValueError("angles must be an array of numbers, not None")
        elif (given := checks.real_array("angles", angles)).shape[1:] == (3,):
            object.__setattr__(self, "directions", _unit_vectors(given))
        else:
            object.__setattr__(self, "angles", checked_angles(given))
        self._polarize(polarization)

    @property
    def _dimensions(self) -> int:
        return 2 if "angles" in vars(self) else 3

    def _waves(self, sign: int) -> Emitters:
        flat = self._dimensions == 2
        ways = [np.cos(self.angles), np.sin(self.angles)] if flat else self.directions.T
        kinds = np.full(len(self), PLANE_WAVE)
        parts = np.column_stack([kinds, *(sign * way for way in ways)])
        return Emitters(parts, polarizations=self.polarization)


@dataclass(frozen=True, eq=False, init=False, repr=False)
class _Points(_Simple):
    points: RealArray
    polarization: ComplexArray | None = None

    def __init__(self, points: ArrayLike, polarization: ArrayLike | None = None) -> None:
        array = np.atleast_2d(checks.real_array("points", points))
        if array.ndim != 2 or array.shape[1] not in (2, 3) or array.size == 0:
            raise ValueError(
                f"points must have shape (n, 2) or (n, 3) with n > 0, not {np.shape(points)}"
            )
        checks.all_finite("points", array)
        object.__setattr__(self, "points", checks.frozen(array))
        self._polarize(polarization)

    def _emitters(self) -> Emitters:
        parts = np.column_stack([np.full(len(self), POINT_SOURCE), self.points])
        return Emitters(parts, polarizations=self.polarization)


class PlaneWaves(_Directions):
    """Incident waves exp(ik x·θ) that travel along `angles`, in radians.

    In three dimensions they travel along `directions`, unit vectors of shape (n, 3). For Maxwell's
    equations each is multiplied by its `polarization`, a complex vector across its direction.
    """

    def _polarize(self, polarization: ArrayLike | None) -> None:
        super()._polarize(polarization)
        if self.polarization is not None:
            require_transverse(self.polarization, self.directions)

    def _emitters(self) -> Emitters:
        return self._waves(+1)


class PointSources(_Points):
    """Incident waves Φ(x, p) = (i/4) H₀⁽¹⁾(k|x - p|) from `points`, of shape (n, 2).

    From points of shape (n, 3) they are Φ = exp(ikr) / (4πr). For Maxwell's equations they are
    dipoles: (I + ∇∇/k²)Φ times their `polarization`, a complex vector.
    """


class FarField(_Directions):
    """Receivers of the far-field pattern u∞ in the directions `angles`, in radians.

    In three dimensions they are `directions`, unit vectors of shape (n, 3). For Maxwell's
    equations each reads p·E∞ for its `polarization` p, with no conjugate.
    """

    def _emitters(self) -> Emitters:
        return self._waves(-1)

    def _gain(self, k: complex) -> complex:
        if self._dimensions == 3:
            return 1 / (4 * np.pi)
        return complex(np.exp(0.25j * np.pi) / np.sqrt(8 * np.pi * k))


class PointReceivers(_Points):
    """Receivers of the scattered field at `points`, of shape (n, 2) or (n, 3).

    For Maxwell's equations each reads p·E for its `polarization` p, with no conjugate.
    """
