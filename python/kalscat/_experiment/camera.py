"""The receivers of a sinogram."""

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

    def __post_init__(self) -> None:
        object.__setattr__(self, "angles", checked_angles(self.angles))
        object.__setattr__(self, "rows", checks.optional(checks.count, "rows", self.rows))
        object.__setattr__(self, "pixels", checks.count("pixels", self.pixels))
        object.__setattr__(self, "pixel", checks.positive("pixel", self.pixel))
        object.__setattr__(self, "distance", checks.finite("distance", self.distance))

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
