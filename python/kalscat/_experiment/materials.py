"""What the drivers solve for, and the contrast that it gives at each wavenumber."""

from dataclasses import dataclass, field
from typing import ClassVar, NamedTuple

import numpy as np

from .._support import Array, ComplexArray, RealArray, Tree
from .backgrounds import Background, frequency_in
from .grid import Grid
from .sheet import Sheet

_STEP = 1e-6  # of central differences. The contrast is linear, or very nearly.


class Slopes(NamedTuple):
    """Of what the wave model takes, by each part of the unknown."""

    real: Array
    imag: Array

    def apply(self, change: ComplexArray) -> ComplexArray:
        return np.asarray(self.real * change.real + self.imag * change.imag)

    def adjoint(self, gradient: ComplexArray) -> ComplexArray:
        real, imag = ((slope.conj() * gradient).real for slope in self)
        return np.asarray(real + 1j * imag)


class OneContrast:
    """The unknown is q itself, at every wavenumber."""

    is_contrast: ClassVar[bool] = True
    panels: ClassVar[int] = 1  # copies of the grid, which the unknown has side by side
    held_density: RealArray | None = None  # relative to the bath's

    def sheet(self, grid: Grid) -> Grid:
        """The unknown's cells."""
        return grid if self.panels == 1 else Sheet.of(grid)

    def first(self, cells: Array) -> Array:
        """The panel that q follows."""
        return cells[: len(cells) // self.panels]

    def repeated(self, cells: Array) -> Array:
        """In each panel."""
        return cells if self.panels == 1 else np.concatenate([cells] * self.panels)

    def density(self, x: ComplexArray) -> RealArray:
        """Relative to the bath's."""
        return np.ones(()) if self.held_density is None else self.held_density

    def for_waves(self, x: ComplexArray, k: complex) -> ComplexArray:
        """What the wave model takes: the contrast, and a density that is not known."""
        return self.contrast(x, k)

    def contrast(self, x: ComplexArray, k: complex | None = None) -> ComplexArray:
        """At that wavenumber, or by default at the one that results are given for."""
        return x

    def unknown(self, q: ComplexArray, k: complex | None = None) -> ComplexArray:
        return q

    def slopes(self, x: ComplexArray, k: complex) -> Slopes:
        return Slopes(np.ones(()), np.full((), 1j))

    def slopes_in_bath(self, k: complex) -> Slopes:
        return Slopes(*(s.flat[0] for s in self.slopes(np.zeros(self.panels, np.complex128), k)))

    def maps(self, x: ComplexArray) -> dict[str, RealArray]:
        return {}

    def deviations(
        self, x: ComplexArray, std: RealArray, real_share: RealArray | float
    ) -> dict[str, RealArray]:
        """Of the maps, from the unknown's, with that share of its variance in the real part."""
        return {}

    def keeps_real(self) -> bool:
        """Whether a real unknown gives a real contrast."""
        return True

    def state(self) -> Tree | None:
        return None


@dataclass(frozen=True)
class TwoMaps(OneContrast):
    """The unknown holds a background's two maps, scaled for the contrast at `frequency`."""

    is_contrast: ClassVar[bool] = False
    background: Background
    frequency: float

    def contrast(self, x: ComplexArray, k: complex | None = None) -> ComplexArray:
        bath = self.background
        frequency = self.frequency if k is None else frequency_in(bath, k)
        squared = bath._squared(*bath._maps(x.real, x.imag, self.frequency), frequency)
        # An exact zero lets the solver crop the grid.
        return np.where(x == 0, 0, squared / bath._squared(*bath._own(), frequency) - 1)

    def unknown(self, q: ComplexArray, k: complex | None = None) -> ComplexArray:
        bath = self.background
        frequency = self.frequency if k is None else frequency_in(bath, k)
        squared = (1 + q) * bath._squared(*bath._own(), frequency)
        real, imag = bath._parts(*bath._from_squared(squared, frequency), self.frequency)
        return np.where(q == 0, 0, real + 1j * imag)

    def slopes(self, x: ComplexArray, k: complex) -> Slopes:
        def slope(step: complex) -> ComplexArray:
            return (self.for_waves(x + step, k) - self.for_waves(x - step, k)) / (2 * _STEP)

        return Slopes(slope(_STEP), slope(1j * _STEP))

    def maps(self, x: ComplexArray) -> dict[str, RealArray]:
        bath = self.background
        first, loss = bath._maps(x.real, x.imag, self.frequency)
        # Rounding must not take a loss that is held at zero below it.
        loss = np.where(np.abs(loss) < 1e-12 * bath._own()[1], 0.0, loss)
        return dict(zip(bath._UNITS, (first, loss), strict=True))

    def deviations(
        self, x: ComplexArray, std: RealArray, real_share: RealArray | float
    ) -> dict[str, RealArray]:
        here, moved = TwoMaps.maps(self, x), TwoMaps.maps(self, x + (1 + 1j) * _STEP)
        return {
            name: np.abs(moved[name] - here[name]) / _STEP * np.where(share, std, 0) * share**0.5
            for name, share in zip(here, (real_share, 1 - real_share), strict=True)
        }

    def keeps_real(self) -> bool:
        return self.background._own()[1] == 0

    def state(self) -> Tree:
        return {"background": self.background._tree(), "frequency": self.frequency}


@dataclass(frozen=True, eq=False)
class HeldDensity(TwoMaps):
    """Beside a fluid's two maps, a density that is given."""

    held_density: RealArray = field()

    def maps(self, x: ComplexArray) -> dict[str, RealArray]:
        return super().maps(x) | {"density": self.background._density * self.held_density}

    def deviations(
        self, x: ComplexArray, std: RealArray, real_share: RealArray | float
    ) -> dict[str, RealArray]:
        return super().deviations(x, std, real_share) | {"density": np.zeros(x.shape)}

    def state(self) -> Tree:
        return super().state() | {"held_density": self.held_density}


@dataclass(frozen=True)
class ThreeMaps(TwoMaps):
    """A second panel holds log ρ in its real part, so that no step can make ρ negative."""

    panels: ClassVar[int] = 2

    def _second(self, cells: Array) -> Array:
        return cells[len(cells) // 2 :]

    def contrast(self, x: ComplexArray, k: complex | None = None) -> ComplexArray:
        return super().contrast(self.first(x), k)

    def unknown(self, q: ComplexArray, k: complex | None = None) -> ComplexArray:
        """At the bath's density."""
        return np.concatenate([super().unknown(q, k), np.zeros(q.shape)])

    def density(self, x: ComplexArray) -> RealArray:
        return np.asarray(np.exp(self._second(x).real))

    def for_waves(self, x: ComplexArray, k: complex) -> ComplexArray:
        return np.concatenate([self.contrast(x, k), self._second(x).real])

    def maps(self, x: ComplexArray) -> dict[str, RealArray]:
        density = self.background._density * self.density(x)
        return super().maps(self.first(x)) | {"density": density}

    def deviations(
        self, x: ComplexArray, std: RealArray, real_share: RealArray | float
    ) -> dict[str, RealArray]:
        share = np.broadcast_to(real_share, x.shape)
        of_log = self._second(std) * np.sqrt(self._second(share))
        first = super().deviations(*map(self.first, (x, std, share)))
        return first | {"density": self.maps(x)["density"] * of_log}


def material_for(background: Background, frequency: float, held: RealArray | None) -> TwoMaps:
    if held is not None:
        return HeldDensity(background, frequency, held)
    return (ThreeMaps if background._density else TwoMaps)(background, frequency)


def material_from(state: Tree | None) -> OneContrast:
    background = state and Background._from_tree(state["background"])
    if not (state and background):
        return OneContrast()
    return material_for(background, state["frequency"], state.get("held_density"))
