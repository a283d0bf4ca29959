"""The receivers of a sinogram."""

import math
from dataclasses import dataclass

import numpy as np

from .._support import RealArray, checks
from .antennas import checked_angles
from .value import Value


@dataclass(frozen=True, eq=False)
class Camera(Value):
    """Pixels that turn with the source. `from_sinogram` makes them, and describes them."""

    angles: RealArray  # one for each source
    pixels: int  # in a row
    pixel: float
    distance: float
    rows: int | None = None  # in three dimensions
    axis: float = 0.0
    aperture: float | None = None
    medium_index: float | None = None  # only with an aperture

    def __post_init__(self) -> None:
        object.__setattr__(self, "angles", checked_angles(self.angles))
        object.__setattr__(self, "rows", checks.optional(checks.count, "rows", self.rows))
        object.__setattr__(self, "pixels", checks.count("pixels", self.pixels))
        object.__setattr__(self, "pixel", checks.positive("pixel", self.pixel))
        object.__setattr__(self, "distance", checks.finite("distance", self.distance))
        object.__setattr__(self, "axis", checks.finite("axis", self.axis))
        for name in ("aperture", "medium_index"):
            object.__setattr__(
                self, name, checks.optional(checks.positive, name, getattr(self, name))
            )

    def __len__(self) -> int:
        return self.pixels * (self.rows or 1)

    @property
    def _dimensions(self) -> int:
        return 1 + len(self._shape)

    @property
    def _shape(self) -> tuple[int, ...]:
        """Of one image."""
        return (self.pixels,) if self.rows is None else (self.rows, self.pixels)

    @property
    def _sine(self) -> float:
        """Of the widest angle from its axis that it takes in. Infinite if no lens limits that."""
        sine = (self.aperture or math.inf) / (self.medium_index or 1)
        return sine if sine < 1 else math.inf

    def _places(self, axis: int = -1) -> RealArray:
        """Of the rows or the columns, from the turning axis."""
        count = self._shape[axis]
        places = self.pixel * (np.arange(count, dtype=np.float64) - (count - 1) / 2)
        return places - self.axis if axis in (-1, len(self._shape) - 1) else places

    def _reach(self, axis: int = -1) -> float:
        return float(np.abs(self._places(axis)).max())
