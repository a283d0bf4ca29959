"""What is believed about a medium before it is measured."""

from dataclasses import dataclass

import numpy as np

from .._experiment import Grid
from .._machine import require_memory
from .._support import RealArray, Tree, checks


@dataclass(frozen=True)
class GaussianPrior:
    """A random medium with covariance std² exp(-d² / (2 length²)) between points d apart."""

    std: float
    length: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "std", checks.positive("std", self.std))
        object.__setattr__(self, "length", checks.positive("length", self.length))

    @classmethod
    def _from_tree(cls, tree: Tree | None) -> "GaussianPrior | None":
        return None if tree is None else cls(tree["std"], tree["length"])

    def _axis_factors(self, grid: Grid) -> list[RealArray]:
        """The covariance of cells (i, j) and (m, n) is x[i, m] y[j, n], and so on for z."""
        require_memory(
            56 * sum(n**2 for n in grid.shape), f"A prior on {grid._cells_text}", "use fewer cells"
        )
        gaps = [np.subtract.outer(c, c) / self.length for c in grid._axes]
        # The cut keeps denormal numbers, which are slow, out of later products.
        share = self.std ** (2 / len(gaps))
        return [share * np.exp(-np.minimum(gap**2 / 2, 60)) for gap in gaps]
