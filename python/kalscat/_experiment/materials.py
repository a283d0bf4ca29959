"""What the drivers solve for, and the contrast that it gives at each wavenumber."""

from dataclasses import asdict, dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from .._support import Array, ComplexArray, RealArray, Tree
from .backgrounds import Background, frequency_in

_STEP = 1e-6  # of central differences. The contrast is linear, or very nearly.


class Slopes(NamedTuple):
    """Of the contrast, by each part of the unknown."""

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

    def contrast(self, x: ComplexArray, k: complex | None = None) -> ComplexArray:
        """At that wavenumber, or by default at the one that results are given for."""
        return x

    def unknown(self, q: ComplexArray, k: complex | None = None) -> ComplexArray:
        return q

    def slopes(self, x: ComplexArray, k: complex) -> Slopes:
        return Slopes(np.ones(()), np.full((), 1j))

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
            return (self.contrast(x + step, k) - self.contrast(x - step, k)) / (2 * _STEP)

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
        here, moved = self.maps(x), self.maps(x + (1 + 1j) * _STEP)
        return {
            name: np.abs(moved[name] - here[name]) / _STEP * np.where(share, std, 0) * share**0.5
            for name, share in zip(here, (real_share, 1 - real_share), strict=True)
        }

    def keeps_real(self) -> bool:
        return self.background._own()[1] == 0

    def state(self) -> Tree:
        return {"background": asdict(self.background), "frequency": self.frequency}


def material_from(state: Tree | None) -> OneContrast:
    background = state and Background._from_tree(state["background"])
    return TwoMaps(background, state["frequency"]) if state and background else OneContrast()
