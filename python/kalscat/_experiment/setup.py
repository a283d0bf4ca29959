"""A wavenumber, with its sources and receivers."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from .._support import Array, RealArray, checks
from .antennas import FarField, PlaneWaves, PointReceivers, PointSources
from .camera import Camera
from .grid import Grid
from .value import Value

Sources: TypeAlias = PlaneWaves | PointSources
Receivers: TypeAlias = FarField | PointReceivers | Camera


@dataclass(frozen=True, eq=False)
class Setup(Value):
    """An experiment at wavenumber `k`, in radians per unit of length.

    In a bath that absorbs, k is complex with Im k > 0.
    """

    k: float | complex
    sources: Sources
    receivers: Receivers
    # "m" where a file said so. It only labels what is shown, so it is no part of equality.
    _unit: str | None = dataclasses.field(default=None, kw_only=True, repr=False, compare=False)
    # The reference impedance of each of an analyser's ports, for calibration alone.
    _impedances: tuple[complex, ...] | None = dataclasses.field(
        default=None, kw_only=True, repr=False, compare=False
    )

    def __reduce__(self) -> tuple[Any, ...]:
        return *super().__reduce__(), {"_unit": self._unit, "_impedances": self._impedances}

    def __post_init__(self) -> None:
        object.__setattr__(self, "k", checks.wavenumber(self.k))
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

    @property
    def _antennas(self) -> tuple[Sources, FarField | PointReceivers]:
        if isinstance(self.receivers, Camera):
            raise ValueError(
                "this needs antennas, but the data are a sinogram: use flm, kfl or ekf"
            )
        return self.sources, self.receivers

    @property
    def _emitters(self) -> list[RealArray]:
        """Those of the sources, and those of the receivers."""
        return [side._emitters() for side in self._antennas]

    @property
    def _gain(self) -> complex:
        return self._antennas[1]._gain(self.k)

    def _require_like(self, grid: Grid) -> None:
        if self.sources._dimensions != len(grid.shape):
            raise ValueError(
                f"the set-up is in {self.sources._dimensions} dimensions, but the grid has "
                f"{len(grid.shape)}"
            )

    def select(self, sources: int | slice | Sequence[int] | Array) -> "Setup":
        """The same experiment with only the sources at these indices."""
        rows, receivers = source_indices(sources, len(self.sources)), self.receivers
        if isinstance(receivers, Camera):
            receivers = dataclasses.replace(receivers, angles=receivers.angles[rows])
        chosen = type(self.sources)(self.sources._arguments()[0][rows])
        return dataclasses.replace(self, sources=chosen, receivers=receivers)


def source_indices(sources: int | slice | Sequence[int] | Array, count: int) -> Array:
    return np.atleast_1d(
        np.arange(count)[sources if isinstance(sources, slice) else np.array(sources)]
    )
