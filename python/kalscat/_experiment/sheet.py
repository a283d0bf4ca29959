"""Two grids side by side, so that one complex array can hold more than two maps."""

import numpy as np

from .._support import RealArray
from .grid import Grid

_FAR = 1e6  # widths


class Sheet(Grid):
    """To the solvers it is a grid like any other, twice as long in x as each of its panels."""

    @classmethod
    def of(cls, panel: Grid) -> "Sheet":
        return cls((2 * panel.shape[0], *panel.shape[1:]), panel.spacing, panel.center)

    @property
    def _axes(self) -> list[RealArray]:
        """The panels lie so far apart that no prior ties one to the other."""
        x, *others = super()._axes
        return [
            x + _FAR * self.spacing * max(self.shape) * (np.arange(len(x)) >= len(x) // 2),
            *others,
        ]
