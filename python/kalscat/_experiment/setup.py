"""A wavenumber, with its sources and receivers."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from .._support import Array, checks
from .antennas import FarField, PlaneWaves, PointReceivers, PointSources
from .camera import Camera
from .emitters import Emitters
from .equations import EQUATIONS, checked_equation
from .grid import Grid
from .superposition import Superposition, parts_of
from .value import Value

Sources: TypeAlias = PlaneWaves | PointSources | Superposition
Receivers: TypeAlias = FarField | PointReceivers | Superposition | Camera


@dataclass(frozen=True, eq=False)
class Setup(Value):
    """An experiment at wavenumber `k`, in radians per unit of length.

    In a bath that absorbs, k is complex with Im k > 0. `equation` is one of these:

    "helmholtz"
        Δu + k²(1 + q)u = 0: sound at one density, light in weak media, and TM waves in the plane.
    "acoustic"
        ρ div(grad u / ρ) + k²(1 + q)u = 0, with a density ρ that varies too.
    "te"
        div(grad u / (1 + q)) + k²u = 0 in the plane, where u is the magnetic field across it.
    "maxwell"
        curl curl E = k²(1 + q)E in a volume. Each antenna needs a `polarization`.
    """

    k: float | complex
    sources: Sources
    receivers: Receivers
    equation: str = "helmholtz"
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
        _require("sources", self.sources, (PlaneWaves, PointSources))
        if not isinstance(self.receivers, Camera):
            _require("receivers", self.receivers, (FarField, PointReceivers))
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
        object.__setattr__(self, "equation", checked_equation(self.equation))
        self._require_antennas_of_equation()

    def _require_antennas_of_equation(self) -> None:
        name, dimensions = self.equation, self.sources._dimensions
        if isinstance(self.receivers, Camera) and name != "helmholtz":
            raise ValueError(f'a camera takes only the equation "helmholtz", not "{name}"')
        if dimensions not in EQUATIONS[name].dimensions:
            other = "maxwell" if dimensions == 3 else "te"
            raise ValueError(
                f'the equation "{name}" is for {5 - dimensions} dimensions, but the antennas are '
                f'in {dimensions}: use "{other}"'
            )
        for side in ("sources", "receivers"):
            polarized = getattr(parts_of(getattr(self, side)), "polarization", None) is not None
            if polarized != (name == "maxwell"):
                raise ValueError(
                    f'the {side} have a polarization, which needs equation="maxwell", not "{name}"'
                    if polarized
                    else f'the {side} have no polarization, which the equation "maxwell" needs: '
                    "give them polarization=, with a vector for each"
                )

    @property
    def shape(self) -> tuple[int, int]:
        """The shape of its data: (sources, receivers)."""
        return len(self.sources), len(self.receivers)

    @property
    def _antennas(self) -> tuple[Sources, FarField | PointReceivers | Superposition]:
        if isinstance(self.receivers, Camera):
            raise ValueError(
                "this needs antennas, but the data are a sinogram: use flm, kfl or ekf"
            )
        return self.sources, self.receivers

    @property
    def _emitters(self) -> list[Emitters]:
        """Those of the sources, and those of the receivers."""
        sides = (side._emitters() for side in self._antennas)
        return [dataclasses.replace(side, equation=self.equation) for side in sides]

    @property
    def _components(self) -> int:
        return EQUATIONS[self.equation].components(self.sources._dimensions)

    @property
    def _hears_at_points(self) -> bool:
        """Only there does the incident wave have a value."""
        return isinstance(parts_of(self.receivers), PointReceivers)

    @property
    def _has_sums(self) -> bool:
        return any(isinstance(side, Superposition) for side in (self.sources, self.receivers))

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
        return dataclasses.replace(self, sources=self.sources._select(rows), receivers=receivers)


def _require(name: str, antennas: object, kinds: tuple[type, type]) -> None:
    if not isinstance(parts := parts_of(antennas), kinds):
        found = "a Superposition of " * (parts is not antennas) + type(parts).__name__
        raise ValueError(f"{name} must be {kinds[0].__name__} or {kinds[1].__name__}, not {found}")


def source_indices(sources: int | slice | Sequence[int] | Array, count: int) -> Array:
    return np.atleast_1d(
        np.arange(count)[sources if isinstance(sources, slice) else np.array(sources)]
    )
