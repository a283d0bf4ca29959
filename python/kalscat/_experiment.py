"""What was measured and how: antennas, set-ups and measurements. All are immutable."""

import abc
import dataclasses
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from . import _checks
from ._grid import Grid
from ._types import Array, ComplexArray, RealArray

KINDS = ("scattered", "total", "intensity")

PLANE_WAVE, POINT_SOURCE = 0.0, 1.0
"""The kinds of emitter. A table of them has rows (kind, x, y, ...), a direction or a position."""

UNIT_LENGTH = 2e-3  # Directions are often rounded to three digits.


@dataclass(frozen=True, eq=False)
class _Value:
    """Compares by content, and is rebuilt by its constructor so that copies stay read-only."""

    def _arguments(self) -> tuple[Any, ...]:
        return tuple(getattr(self, f.name) for f in dataclasses.fields(self) if f.compare)

    def _key(self) -> tuple[Any, ...]:
        return tuple(
            (part.shape, part.tobytes()) if isinstance(part, np.ndarray) else part
            for part in self._arguments()
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), self._arguments()

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())


class _Antennas(_Value, abc.ABC):
    def __len__(self) -> int:
        return len(self._arguments()[0])

    @property
    def _dimensions(self) -> int:
        return int(self._emitters().shape[1]) - 1

    @abc.abstractmethod
    def _emitters(self) -> RealArray:
        """The waves that the antennas send or, for receivers, would send by reciprocity."""

    def _gain(self, k: complex) -> complex:
        """As receivers they read gain k² ∫ q u v, where v is the wave of their emitter."""
        return 1


def _angles(angles: ArrayLike) -> RealArray:
    array = np.atleast_1d(_checks.real_array("angles", angles))
    if array.ndim != 1 or array.size == 0:
        raise ValueError(
            "angles must be a non-empty 1-D array, and directions of shape (n, 3), "
            f"not of shape {array.shape}"
        )
    _checks.all_finite("angles", array)
    return _checks.frozen(array)


def _unit_vectors(directions: ArrayLike) -> RealArray:
    array = np.atleast_2d(_checks.real_array("directions", directions))
    if array.shape[1:] != (3,) or array.size == 0:
        raise ValueError(f"directions must have shape (n, 3) with n > 0, not {array.shape}")
    _checks.all_finite("directions", array)
    lengths = np.linalg.norm(array, axis=1, keepdims=True)
    if abs(lengths.flat[worst := int(np.abs(lengths - 1).argmax())] - 1) > UNIT_LENGTH:
        raise ValueError(
            f"directions must be unit vectors, but row {worst} has length {lengths.flat[worst]:.4g}"
        )
    # Those that are right to rounding stay as they are, so that a copy equals its original.
    return _checks.frozen(np.where(np.abs(lengths - 1) < 1e-14, array, array / lengths))


@dataclass(frozen=True, eq=False, init=False, repr=False)
class _Directions(_Antennas):
    """It has `angles` in the plane, and `directions` in three dimensions."""

    angles: RealArray

    def __init__(
        self, angles: ArrayLike | None = None, *, directions: ArrayLike | None = None
    ) -> None:
        if angles is not None and directions is not None:
            raise ValueError("give angles or directions, not both")
        if directions is None and angles is not None:
            given = _checks.real_array("angles", angles)
            if given.shape[1:] != (3,):
                object.__setattr__(self, "angles", _angles(given))
                return
            directions = given
        if directions is None:
            raise ValueError("angles must be an array of numbers, not None")
        self.directions: RealArray
        object.__setattr__(self, "directions", _unit_vectors(directions))

    def __repr__(self) -> str:
        ((name, array),) = vars(self).items()
        return f"{type(self).__name__}({name}={array!r})"

    def _arguments(self) -> tuple[Any, ...]:
        return tuple(vars(self).values())

    @property
    def _dimensions(self) -> int:
        return 2 if "angles" in vars(self) else 3

    def _waves(self, sign: int) -> RealArray:
        flat = self._dimensions == 2
        ways = [np.cos(self.angles), np.sin(self.angles)] if flat else self.directions.T
        return np.column_stack([np.full(len(self), PLANE_WAVE), *(sign * way for way in ways)])


@dataclass(frozen=True, eq=False, init=False)
class _Points(_Antennas):
    points: RealArray

    def __init__(self, points: ArrayLike) -> None:
        array = np.atleast_2d(_checks.real_array("points", points))
        if array.ndim != 2 or array.shape[1] not in (2, 3) or array.size == 0:
            raise ValueError(
                f"points must have shape (n, 2) or (n, 3) with n > 0, not {np.shape(points)}"
            )
        _checks.all_finite("points", array)
        object.__setattr__(self, "points", _checks.frozen(array))

    def _emitters(self) -> RealArray:
        return np.column_stack([np.full(len(self), POINT_SOURCE), self.points])


class PlaneWaves(_Directions):
    """Incident waves exp(ik x·θ) that travel along `angles`, in radians.

    In three dimensions they travel along `directions`, unit vectors of shape (n, 3).
    """

    def _emitters(self) -> RealArray:
        return self._waves(+1)


class PointSources(_Points):
    """Incident waves Φ(x, p) = (i/4) H₀⁽¹⁾(k|x - p|) from `points`, of shape (n, 2).

    From points of shape (n, 3) they are Φ = exp(ikr) / (4πr).
    """


class FarField(_Directions):
    """Receivers of the far-field pattern u∞ in the directions `angles`, in radians.

    In three dimensions they are `directions`, unit vectors of shape (n, 3).
    """

    def _emitters(self) -> RealArray:
        return self._waves(-1)

    def _gain(self, k: complex) -> complex:
        if self._dimensions == 3:
            return 1 / (4 * np.pi)
        return complex(np.exp(0.25j * np.pi) / np.sqrt(8 * np.pi * k))


class PointReceivers(_Points):
    """Receivers of the scattered field at `points`, of shape (n, 2) or (n, 3)."""


@dataclass(frozen=True, eq=False)
class Camera(_Antennas):
    """Pixels that turn with the source. `from_sinogram` makes them, and describes them."""

    angles: RealArray  # one for each source
    pixels: int  # in a row
    pixel: float
    distance: float
    rows: int | None = None  # in three dimensions

    def __post_init__(self) -> None:
        object.__setattr__(self, "angles", _angles(self.angles))
        object.__setattr__(self, "rows", _checks.optional(_checks.count, "rows", self.rows))
        object.__setattr__(self, "pixels", _checks.count("pixels", self.pixels))
        object.__setattr__(self, "pixel", _checks.positive("pixel", self.pixel))
        object.__setattr__(self, "distance", _checks.finite("distance", self.distance))

    def __len__(self) -> int:
        return self.pixels * (self.rows or 1)

    @property
    def _dimensions(self) -> int:
        return 1 + len(self._shape)

    @property
    def _shape(self) -> tuple[int, ...]:
        """Of one image."""
        return (self.pixels,) if self.rows is None else (self.rows, self.pixels)

    def _places(self, axis: int = -1) -> RealArray:
        count = self._shape[axis]
        return self.pixel * (np.arange(count, dtype=np.float64) - (count - 1) / 2)

    def _emitters(self) -> RealArray:
        raise ValueError("this needs antennas, but the data are a sinogram: use flm, kfl or ekf")


Sources: TypeAlias = PlaneWaves | PointSources
Receivers: TypeAlias = FarField | PointReceivers | Camera


@dataclass(frozen=True, eq=False)
class Setup(_Value):
    """An experiment at wavenumber `k`, in radians per unit of length.

    In a bath that absorbs, k is complex with Im k > 0.
    """

    k: float | complex
    sources: Sources
    receivers: Receivers
    # "m" where a file said so. Only pictures use it, so it is no part of equality.
    _unit: str | None = dataclasses.field(default=None, kw_only=True, repr=False, compare=False)
    # The reference impedance of each of an analyser's ports, for calibration alone.
    _impedances: tuple[complex, ...] | None = dataclasses.field(
        default=None, kw_only=True, repr=False, compare=False
    )

    def __reduce__(self) -> tuple[Any, ...]:
        return *super().__reduce__(), {"_unit": self._unit, "_impedances": self._impedances}

    def __post_init__(self) -> None:
        object.__setattr__(self, "k", _checks.wavenumber(self.k))
        if not isinstance(self.sources, Sources):
            kind = type(self.sources).__name__
            raise ValueError(f"sources must be PlaneWaves or PointSources, not {kind}")
        if not isinstance(self.receivers, Receivers):
            kind = type(self.receivers).__name__
            raise ValueError(f"receivers must be FarField or PointReceivers, not {kind}")
        if self.sources._dimensions != self.receivers._dimensions:
            raise ValueError(
                f"the sources are in {self.sources._dimensions} dimensions, but the receivers in "
                f"{self.receivers._dimensions}; directions and points in three have shape (n, 3)"
            )
        if isinstance(self.receivers, Camera):
            views = len(self.receivers.angles)
            if not isinstance(self.sources, PlaneWaves) or len(self.sources) != views:
                raise ValueError(f"a camera with {views} views needs as many plane waves")
            if self.k.imag:
                raise ValueError("a camera needs a real k: its images cannot be focused in a loss")

    @property
    def shape(self) -> tuple[int, int]:
        """The shape of its data: (sources, receivers)."""
        return len(self.sources), len(self.receivers)

    def _require_like(self, grid: Grid) -> None:
        if self.sources._dimensions != len(grid.shape):
            raise ValueError(
                f"the set-up is in {self.sources._dimensions} dimensions, but the grid has "
                f"{len(grid.shape)}"
            )

    def select(self, sources: int | slice | Sequence[int] | Array) -> "Setup":
        """The same experiment with only the sources at these indices."""
        rows, receivers = _rows(sources, len(self.sources)), self.receivers
        if isinstance(receivers, Camera):
            receivers = dataclasses.replace(receivers, angles=receivers.angles[rows])
        chosen = type(self.sources)(self.sources._arguments()[0][rows])
        return dataclasses.replace(self, sources=chosen, receivers=receivers)


@dataclass(frozen=True, eq=False, init=False)
class Measurement(_Value):
    """What was recorded, as `values[source, receiver]`, with NaN where a pair was not measured.

    `noise` is √E|error|² of one complex value: a number, an array that broadcasts to
    `values`, or None if it is unknown. `kind` is one of these:

    "scattered"
        The scattered fields of unit sources.
    "total"
        Incident plus scattered field, times an unknown complex amplitude for each source.
    "intensity"
        |incident + scattered|² of unit sources, as real values.
    """

    setup: Setup
    values: ComplexArray
    noise: float | RealArray | None
    kind: str

    def __init__(
        self,
        setup: Setup,
        values: ArrayLike,
        noise: ArrayLike | None = None,
        kind: str = "scattered",
    ) -> None:
        _checks.instance("setup", setup, Setup)
        if not isinstance(kind, str) or kind not in KINDS:
            raise ValueError(f"kind must be one of {', '.join(map(repr, KINDS))}, not {kind!r}")
        if kind != "scattered" and not isinstance(setup.receivers, PointReceivers):
            raise ValueError(
                f"data of the kind {kind!r} need PointReceivers: elsewhere the incident wave "
                "has no value"
            )
        array = np.array(_checks.numeric("values", values), dtype=np.complex128, order="C")
        if array.shape != setup.shape:
            raise ValueError(
                f"values has shape {array.shape}, but the set-up has {setup.shape[0]} sources and "
                f"{setup.shape[1]} receivers; data are indexed [source, receiver]"
            )
        missing = np.isnan(array)
        array[missing] = np.nan
        _checks.all_finite("values", np.where(missing, 0, array))
        object.__setattr__(self, "setup", setup)
        object.__setattr__(self, "kind", kind)
        object.__setattr__(self, "values", _checks.frozen(self._checked_values(array)))
        object.__setattr__(self, "noise", None if noise is None else _noise(noise, missing))

    def _checked_values(self, values: ComplexArray) -> Array:
        return _checks.real_array("an intensity", values) if self.kind == "intensity" else values

    def select(self, sources: int | slice | Sequence[int] | Array) -> "Measurement":
        """The data of the sources at these indices alone."""
        rows = _rows(sources, len(self.values))
        noise = self.noise
        if isinstance(noise, np.ndarray):
            noise = np.broadcast_to(noise, self.values.shape)[rows]
        _, values, _, *kind = self._arguments()
        return type(self)(self.setup.select(rows), values[rows], noise, *kind)

    def _with_noise(self, noise: ArrayLike | None) -> "Measurement":
        setup, values, _, *kind = self._arguments()
        return type(self)(setup, values, noise, *kind)


class PhaseMeasurement(Measurement):
    """A sinogram of unwrapped phases. Its values are those of a field of amplitude one."""

    phase: RealArray

    def __init__(self, setup: Setup, phase: ArrayLike, noise: ArrayLike | None = None) -> None:
        angles = _checks.real_array("field", phase)
        _checks.all_finite("field", np.where(np.isnan(angles), 0, angles))
        super().__init__(setup, np.exp(1j * angles) - 1, noise)
        object.__setattr__(self, "phase", _checks.frozen(angles))

    def _arguments(self) -> tuple[Any, ...]:
        return self.setup, self.phase, self.noise


Data: TypeAlias = Measurement | Iterable[Measurement]


def as_measurements(data: Data, name: str = "data", need_values: bool = False) -> list[Measurement]:
    """One measurement or several, as a list that is not empty.

    With `need_values`, those in which nothing was measured are left out.
    """
    items = list(data) if isinstance(data, Iterable) else [data]
    if not items:
        raise ValueError(f"{name} is empty: there are no data, so give at least one Measurement")
    for item in items:
        if not isinstance(item, Measurement):
            raise ValueError(
                f"{name} must be a Measurement or a sequence of them, not {type(item).__name__}"
            )
    items = [item for item in items if not (need_values and np.isnan(item.values).all())]
    if not items:
        raise ValueError(f"there are no data: every value of {name} is NaN, for not measured")
    return items


def by_wavenumber(measurements: Iterable[Measurement]) -> list[Measurement]:
    return sorted(measurements, key=lambda m: m.setup.k.real)


def are_sinograms(measurements: Iterable[Measurement]) -> bool:
    kinds = {isinstance(m.setup.receivers, Camera) for m in measurements}
    if len(kinds) > 1:
        raise ValueError("sinograms and the data of antennas cannot be used together")
    return kinds == {True}


def length_unit(measurements: Iterable[Measurement]) -> str | None:
    """The unit of measurements that share a grid, if any of them knows it."""
    return next((m.setup._unit for m in measurements if m.setup._unit), None)


def _rows(sources: int | slice | Sequence[int] | Array, count: int) -> Array:
    return np.atleast_1d(
        np.arange(count)[sources if isinstance(sources, slice) else np.array(sources)]
    )


def _noise(noise: ArrayLike, missing: Array) -> float | RealArray:
    array = _checks.real_array("noise", noise)
    try:
        used = np.broadcast_to(array, missing.shape)[~missing]
    except ValueError:
        raise ValueError(
            f"noise has shape {array.shape}, which does not broadcast to values {missing.shape}"
        ) from None
    if not np.all(np.isfinite(used) & (used > 0)):
        raise ValueError(
            "noise must be positive and finite for every measured pair; use None if it is unknown"
        )
    return float(array) if array.ndim == 0 else _checks.frozen(array)
