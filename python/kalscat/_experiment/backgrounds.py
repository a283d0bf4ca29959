"""Baths in the user's own units, and the two maps that describe a medium in each.

The drivers solve for one complex array. Its real part follows the first map alone and its
imaginary part the second, so bounds on maps are bounds on parts. At the frequency that it is
scaled for, a small change of it changes q by as much.
"""

import abc
import cmath
import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any, ClassVar, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy.constants import epsilon_0, speed_of_light

from .._support import Array, RealArray, Tree, built_from, checks, warn

Maps: TypeAlias = Mapping[str, ArrayLike]

_NEPERS_A_METRE = 100 * math.log(10) / 20  # for one dB/cm


@dataclass(frozen=True)
class Background(abc.ABC):
    _UNITS: ClassVar[dict[str, str]]  # by map, of which the second is the loss
    _EQUATIONS: ClassVar[tuple[str, ...]]  # that its waves obey
    _LEAST_REAL: ClassVar[float] = -math.inf  # of the unknown's real part

    def wavenumber(self, frequency: float) -> float | complex:
        """k in rad/m at a frequency in hertz. It is a float if the bath does not absorb."""
        k = cmath.sqrt(self._squared(*self._own(), checks.positive("frequency", frequency)))
        return k if k.imag else k.real

    def contrast(self, maps: Maps, frequency: float) -> Array:
        """q at a frequency in hertz, for maps by name. One that is left out is the bath's own."""
        frequency = checks.positive("frequency", frequency)
        first, second, *_ = self._checked_maps("maps", maps).values()
        squared = self._squared(first, second, frequency)
        own = self._own()
        # An exact zero lets the solver crop the grid.
        in_bath = (first == own[0]) & (second == own[1])
        return np.where(in_bath, 0, squared / self._squared(*own, frequency) - 1)

    def _checked_maps(
        self, name: str, maps: Maps, shape: tuple[int, ...] | None = None
    ) -> dict[str, RealArray]:
        """All maps, in that shape or else in one that they share."""
        names = " and ".join(map(repr, self._all()))
        if not isinstance(maps, Mapping) or not maps or not maps.keys() <= self._all().keys():
            given = list(maps) if isinstance(maps, Mapping) else type(maps).__name__
            raise ValueError(f"{name} must be a dict of {names}, as {self} has them, not {given}")
        found = {}
        for key, own in self._all().items():
            label = f"{name}[{key!r}]"
            found[key] = checks.real_array(label, maps.get(key, own))
            checks.all_finite(label, found[key])
            shape = shape or found[key].shape
            if found[key].shape not in ((), shape):
                raise ValueError(f"{label} has shape {found[key].shape}, but must have {shape}")
            if key in ("sound_speed", "density") and not np.all(found[key] > 0):
                raise ValueError(f"{label} must be positive everywhere")
        return {key: np.full(shape or (), part) for key, part in found.items()}

    def _own(self) -> tuple[float, float]:
        first, second = (getattr(self, name) for name in self._UNITS)
        return first, second

    def _units(self) -> dict[str, str]:
        return self._UNITS

    def _all(self) -> dict[str, float]:
        """The bath's own value in each map."""
        return {name: getattr(self, name) for name in self._units()}

    @property
    def _density(self) -> float:
        """Zero unless that is a map."""
        return self._all().get("density", 0)

    def _tree(self) -> Tree:
        """Checkpoints digest this, so what was added later stands only where it is used."""
        return {name: value for name, value in asdict(self).items() if value is not None}

    def _check(self) -> None:
        (first, second), names = self._own(), list(self._UNITS)
        object.__setattr__(self, names[0], checks.positive(names[0], first))
        object.__setattr__(self, names[1], checks.not_negative(names[1], second))

    @abc.abstractmethod
    def _squared(self, first: Any, second: Any, frequency: float) -> Any:
        """k² where the maps have these values."""

    @abc.abstractmethod
    def _from_squared(self, squared: Any, frequency: float) -> tuple[Any, Any]: ...

    @abc.abstractmethod
    def _frequency(self, k: complex) -> float: ...

    @abc.abstractmethod
    def _maps(self, real: Any, imag: Any, frequency: float) -> tuple[Any, Any]:
        """From the parts of the unknown that is scaled for that frequency."""

    @abc.abstractmethod
    def _parts(self, first: Any, second: Any, frequency: float) -> tuple[Any, Any]: ...

    @staticmethod
    def _from_tree(tree: Tree | None) -> "Background | None":
        if tree is None:
            return None
        bath: Background = built_from(tree, Dielectric if "permittivity" in tree else Fluid)
        return bath


@dataclass(frozen=True)
class Dielectric(Background):
    """A bath of relative `permittivity`, and `conductivity` in S/m. Lengths are in metres."""

    permittivity: float = 1
    conductivity: float = 0

    _UNITS: ClassVar[dict[str, str]] = {"permittivity": "relative", "conductivity": "S/m"}
    _EQUATIONS: ClassVar[tuple[str, ...]] = "helmholtz", "te", "maxwell"

    def __post_init__(self) -> None:
        self._check()

    def _squared(self, first: Any, second: Any, frequency: float) -> Any:
        omega = 2 * math.pi * frequency
        return (omega / speed_of_light) ** 2 * (first + 1j * second / (omega * epsilon_0))

    def _from_squared(self, squared: Any, frequency: float) -> tuple[Any, Any]:
        omega = 2 * math.pi * frequency
        relative = squared / (omega / speed_of_light) ** 2
        return relative.real, relative.imag * omega * epsilon_0

    def _frequency(self, k: complex) -> float:
        return speed_of_light * math.sqrt(abs((k * k).real) / self.permittivity) / (2 * math.pi)

    def _scales(self, frequency: float) -> tuple[float, float]:
        siemens = 2 * math.pi * frequency * epsilon_0
        size = math.hypot(self.permittivity, self.conductivity / siemens)
        return size, size * siemens

    def _maps(self, real: Any, imag: Any, frequency: float) -> tuple[Any, Any]:
        first, second = self._scales(frequency)
        return self.permittivity + first * real, self.conductivity + second * imag

    def _parts(self, first: Any, second: Any, frequency: float) -> tuple[Any, Any]:
        real, imag = self._scales(frequency)
        return (first - self.permittivity) / real, (second - self.conductivity) / imag


@dataclass(frozen=True)
class Fluid(Background):
    """A bath of `sound_speed` in m/s, and `attenuation` in dB/(cm MHz^power).

    Lengths are in metres, and the object shares the bath's `power`. With a `density` in kg/m³,
    that is a third map, and set-ups need the equation "acoustic". Without one it is uniform.
    """

    sound_speed: float
    attenuation: float = 0
    power: float = 1
    density: float | None = None

    _UNITS: ClassVar[dict[str, str]] = {"sound_speed": "m/s", "attenuation": "dB/(cm MHz^power)"}
    _EQUATIONS: ClassVar[tuple[str, ...]] = "helmholtz", "acoustic"
    _LEAST_REAL: ClassVar[float] = -0.99  # At -1 the speed is infinite.

    def __post_init__(self) -> None:
        self._check()
        object.__setattr__(self, "power", checks.not_negative("power", self.power))
        object.__setattr__(
            self, "density", checks.optional(checks.positive, "density", self.density)
        )

    def _units(self) -> dict[str, str]:
        loss = {"attenuation": f"dB/(cm MHz^{self.power:g})".replace("^1)", ")")}
        return self._UNITS | loss | ({"density": "kg/m³"} if self.density else {})

    def _nepers(self, frequency: float) -> float:
        return float(_NEPERS_A_METRE * (frequency / 1e6) ** self.power)

    def _squared(self, first: Any, second: Any, frequency: float) -> Any:
        return (2 * math.pi * frequency / first + 1j * second * self._nepers(frequency)) ** 2

    def _from_squared(self, squared: Any, frequency: float) -> tuple[Any, Any]:
        k = np.sqrt(squared)
        if not np.all(k.real > 0):
            raise ValueError("q0 must be above -1, or it has no sound speed")
        return 2 * math.pi * frequency / k.real, k.imag / self._nepers(frequency)

    def _frequency(self, k: complex) -> float:
        return k.real * self.sound_speed / (2 * math.pi)

    def _loss_scale(self, frequency: float) -> float:
        return math.pi * frequency / (self.sound_speed * self._nepers(frequency))

    def _maps(self, real: Any, imag: Any, frequency: float) -> tuple[Any, Any]:
        # Samples ignore bounds, and must still be numbers.
        speed = self.sound_speed / np.sqrt(np.maximum(1 + real, 1e-4))
        return speed, self.attenuation + self._loss_scale(frequency) * imag

    def _parts(self, first: Any, second: Any, frequency: float) -> tuple[Any, Any]:
        with np.errstate(divide="ignore"):
            real = (self.sound_speed / np.maximum(first, 0.0)) ** 2 - 1
        return real, (second - self.attenuation) / self._loss_scale(frequency)


def checked_background(background: object) -> Background | None:
    if background is None or isinstance(background, Background):
        return background
    raise ValueError(
        f"background must be a kalscat.Dielectric or a kalscat.Fluid, not {background!r}"
    )


def usual_equation(background: object) -> str:
    with_density = isinstance(background, Background) and background._density
    return "acoustic" if with_density else "helmholtz"


def require_equations(background: Background | None, equations: set[str]) -> None:
    """Those of the data that one medium is to explain."""
    if "acoustic" in equations and (others := equations - {"acoustic", "helmholtz"}):
        raise ValueError(f'the equations "acoustic" and "{min(others)}" cannot share one medium')
    if background is None:
        return
    if wrong := equations - {*background._EQUATIONS}:
        other = "Fluid" if isinstance(background, Dielectric) else "Dielectric"
        raise ValueError(
            f'the equation "{min(wrong)}" needs a {other} as background, not {background}'
        )
    if background._density and "helmholtz" in equations:
        raise ValueError(
            'the background has a density, which the equation "helmholtz" lacks: make the set-ups '
            'with equation="acoustic", or leave the density out'
        )


def warn_of_unit(name: str, relative_density: Array, remedy: str) -> None:
    """Few objects fill their grid with a fluid that is a hundred times as dense or as light."""
    if np.min(relative_density) > 100 or 0 < np.max(relative_density) < 0.01:
        found = f"{np.median(relative_density):.3g} times the bath's density"
        warn(f"{name} is about {found} all over the grid: {remedy}", UserWarning)


def frequency_in(background: Background, k: complex) -> float:
    """The frequency of data at k, which must be about what the bath gives."""
    frequency = background._frequency(k)
    expected = complex(background.wavenumber(frequency))
    # A k that was fitted to the empty scene may differ a little.
    if abs(k.imag - expected.imag) > 0.5 * max(k.imag, expected.imag) + 1e-4 * k.real:
        raise ValueError(
            f"k = {k:.4g} does not belong to {background}, which gives {expected:.4g}: make the "
            "set-up with background.wavenumber(frequency), and use metres"
        )
    return frequency
