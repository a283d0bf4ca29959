"""What was recorded with a set-up."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from .._support import Array, ComplexArray, RealArray, checks
from .camera import Camera
from .setup import Setup, source_indices
from .value import Value

KINDS = ("scattered", "total", "intensity", "unscaled")


@dataclass(frozen=True, eq=False, init=False)
class Measurement(Value):
    """What was recorded, as `values[source, receiver]`, with NaN where a pair was not measured.

    `noise` is √E|error|² of one complex value: a number, an array that broadcasts to
    `values`, or None if it is unknown. `kind` is one of these:

    "scattered"
        The scattered fields of unit sources.
    "total"
        Incident plus scattered field, times an unknown complex amplitude for each source.
    "intensity"
        |incident + scattered|² of unit sources, as real values.
    "unscaled"
        Scattered fields times one unknown complex factor, which a reconstruction fits.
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
        checks.instance("setup", setup, Setup)
        if not isinstance(kind, str) or kind not in KINDS:
            raise ValueError(f"kind must be one of {', '.join(map(repr, KINDS))}, not {kind!r}")
        if isinstance(setup.receivers, Camera):
            if kind not in ("scattered", "intensity"):
                raise ValueError(
                    f"a camera's data cannot be of the kind {kind!r}: give from_sinogram the field "
                    "or the intensity over the incident one"
                )
        elif kind in ("total", "intensity") and not setup._hears_at_points:
            raise ValueError(
                f"data of the kind {kind!r} need PointReceivers: elsewhere the incident wave "
                "has no value"
            )
        array = np.array(checks.numeric("values", values), dtype=np.complex128, order="C")
        if array.shape != setup.shape:
            raise ValueError(
                f"values has shape {array.shape}, but the set-up has {setup.shape[0]} sources and "
                f"{setup.shape[1]} receivers; data are indexed [source, receiver]"
            )
        missing = np.isnan(array)
        array[missing] = np.nan
        checks.all_finite("values", np.where(missing, 0, array))
        object.__setattr__(self, "setup", setup)
        object.__setattr__(self, "kind", kind)
        object.__setattr__(self, "values", checks.frozen(self._checked_values(array)))
        object.__setattr__(self, "noise", None if noise is None else _noise(noise, missing))

    def _checked_values(self, values: ComplexArray) -> Array:
        return checks.real_array("an intensity", values) if self.kind == "intensity" else values

    def select(self, sources: int | slice | Sequence[int] | Array) -> "Measurement":
        """The data of the sources at these indices alone."""
        rows = source_indices(sources, len(self.values))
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
        angles = checks.real_array("field", phase)
        checks.all_finite("field", np.where(np.isnan(angles), 0, angles))
        super().__init__(setup, np.exp(1j * angles) - 1, noise)
        object.__setattr__(self, "phase", checks.frozen(angles))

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


def _noise(noise: ArrayLike, missing: Array) -> float | RealArray:
    array = checks.real_array("noise", noise)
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
    return float(array) if array.ndim == 0 else checks.frozen(array)
