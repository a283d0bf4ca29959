"""A fluid's density that is known."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .._experiment import Grid
from .._experiment.value import Value
from .._support import Array, RealArray, checks
from .averages import Function, Means, with_edges


@dataclass(frozen=True, eq=False)
class Density(Value):
    """Relative to the bath, on the medium's grid or on the solver's."""

    lightness: RealArray  # the mean of 1 / ρ, less one
    contrast: Array  # that of the velocity's components, and perhaps its edges

    @classmethod
    def of_cells(cls, density: ArrayLike, grid: Grid) -> "Density":
        cells = _checked(checks.numeric("density", density))
        checks.on_grid("density", cells.shape or grid.shape, grid.shape)
        cells = np.broadcast_to(cells, grid.shape)
        return cls(1 / cells - 1, np.array([cells - 1] * cells.ndim))

    @classmethod
    def of_function(cls, density: Function, grid: Grid) -> "Density":
        means = Means.of(lambda *x: _checked(density(*x)) - 1, grid, "density")
        # The velocity across an edge is continuous, and along it the pressure's gradient.
        contrast = with_edges(means.arithmetic, means.harmonic)
        return cls(grid.sample(lambda *x: 1 / _checked(density(*x)) - 1), contrast)


def _checked(density: ArrayLike) -> Array:
    values = checks.real_array("density", density)
    if not np.all((values > 0) & (values < np.inf)):
        raise ValueError(
            "density must be positive and finite everywhere: it is relative to the bath's, and so "
            "one outside the object"
        )
    return values
