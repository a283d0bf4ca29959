"""What is believed about a medium before it is measured."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._experiment import Grid
from .._experiment.value import Value
from .._machine import require_memory
from .._support import RealArray, Tree, checks


@dataclass(frozen=True, eq=False)
class GaussianPrior(Value):
    """A random medium with covariance std² exp(-d² / (2 length²)) between points d apart.

    `std` may be an array on the grid. The two points' own then take the place of std², and a cell
    with none stays as it is.
    """

    std: float | RealArray
    length: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "std", _checked_std(self.std))
        object.__setattr__(self, "length", checks.positive("length", self.length))

    @property
    def _peak(self) -> float:
        return float(np.max(self.std))

    def _relative_std(self, grid: Grid, name: str = "prior") -> RealArray | None:
        """None if it is one number."""
        if not isinstance(self.std, np.ndarray):
            return None
        checks.on_grid(f"the {name}'s std", self.std.shape, grid.shape)
        return self.std / self._peak

    @classmethod
    def _from_tree(cls, tree: Tree | None) -> "GaussianPrior | None":
        return None if tree is None else cls(tree["std"], tree["length"])

    def _axis_factors(self, grid: Grid) -> list[RealArray]:
        """The covariance of cells (i, j) and (m, n) is x[i, m] y[j, n], and so on for z.

        That is for the greatest `std`, which `Constraints.envelope` scales down cell by cell.
        """
        require_memory(
            56 * sum(n**2 for n in grid.shape), f"A prior on {grid._cells_text}", "use fewer cells"
        )
        gaps = [np.subtract.outer(c, c) / self.length for c in grid._axes]
        # The cut keeps denormal numbers, which are slow, out of later products.
        share = self._peak ** (2 / len(gaps))
        return [share * np.exp(-np.minimum(gap**2 / 2, 60)) for gap in gaps]


def _checked_std(std: Any) -> float | RealArray:
    if np.ndim(std) == 0:
        return checks.positive("std", std)
    cells = checks.real_array("std", std)
    checks.all_finite("std", cells)
    if cells.ndim not in (2, 3) or (cells < 0).any() or not cells.any():
        raise ValueError(
            "std must be a positive number, or an array on the grid that is nowhere negative and "
            "somewhere positive"
        )
    return checks.frozen(cells)
