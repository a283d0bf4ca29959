"""The grid of square cells that a medium lives on."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from . import _checks
from ._machine import require_memory
from ._types import Array, RealArray, Tree


@dataclass(frozen=True, init=False)
class Grid:
    """A rectangle of `shape = (nx, ny)` square cells of side `spacing`, around `center`.

    Arrays on it are indexed `q[ix, iy]`.
    """

    shape: tuple[int, int]
    spacing: float
    center: tuple[float, float]

    def __init__(
        self, shape: Sequence[int], spacing: float, center: Sequence[float] = (0, 0)
    ) -> None:
        counts = _checks.pair("shape", shape, "(nx, ny)")
        middle = _checks.pair("center", center, "(x, y)")
        object.__setattr__(self, "shape", tuple(_checks.count("shape", n) for n in counts))
        object.__setattr__(self, "spacing", _checks.positive("spacing", spacing))
        object.__setattr__(self, "center", tuple(_checks.finite("center", c) for c in middle))

    @classmethod
    def square(cls, width: float, cells: int, center: Sequence[float] = (0, 0)) -> "Grid":
        """A square of that width with `cells` cells along each side."""
        cells = _checks.count("cells", cells)
        return cls((cells, cells), _checks.positive("width", width) / cells, center)

    @property
    def x(self) -> RealArray:
        """The x coordinates of the cell centres."""
        return self._centres(0)

    @property
    def y(self) -> RealArray:
        """The y coordinates of the cell centres."""
        return self._centres(1)

    @property
    def size(self) -> int:
        """The number of cells."""
        return self.shape[0] * self.shape[1]

    @property
    def extent(self) -> tuple[float, float, float, float]:
        """The outer edges (left, right, bottom, top), as `imshow(q.T, origin="lower")` wants."""
        (x, y), (nx, ny), half = self.center, self.shape, self.spacing / 2
        return x - nx * half, x + nx * half, y - ny * half, y + ny * half

    def sample(self, f: Callable[[RealArray, RealArray], ArrayLike]) -> Array:
        """The cell averages of a vectorised function `f(x, y)`, which may jump."""
        require_memory(32 * self.size, f"A medium of {self._cells_text}", "use fewer cells")
        # Two Gauss points on each of many panels: high order where f is smooth, and a
        # fair share of the cell on each side of a jump.
        panels = int(np.clip(1024 / np.sqrt(self.size), 4, 16))
        nodes = (np.arange(panels)[:, None] + 0.5 + np.array([-1, 1]) / np.sqrt(12)) / panels
        offsets = (nodes.ravel() - 0.5) * self.spacing
        y = np.add.outer(self.y, offsets).ravel()
        rows = []
        for centres in np.array_split(
            self.x, min(self.shape[0], 1 + self.size * panels**2 // 2**15)
        ):
            xx, yy = np.meshgrid(np.add.outer(centres, offsets).ravel(), y, indexing="ij")
            values = _checks.numeric("f(x, y)", f(xx, yy))
            if values.shape not in (xx.shape, ()):
                raise ValueError(
                    f"f(x, y) must return an array of the shape of x, {xx.shape}, "
                    f"not {values.shape}"
                )
            cells = np.broadcast_to(values, xx.shape).reshape(len(centres), 2 * panels, -1)
            along_y = cells.mean(axis=1, dtype=np.result_type(values, np.float64))
            rows.append(along_y.reshape(len(centres), -1, 2 * panels).mean(axis=2))
        return np.concatenate(rows)

    @property
    def _cells_text(self) -> str:
        return f"{self.shape[0]} x {self.shape[1]} cells"

    def _tree(self) -> Tree:
        arrays = {"shape": np.array(self.shape), "center": np.array(self.center)}
        return arrays | {"spacing": self.spacing, "x": self.x, "y": self.y}

    @classmethod
    def _from_tree(cls, tree: Tree) -> "Grid":
        return cls(tree["shape"], tree["spacing"], tree["center"])

    def _centres(self, axis: int) -> RealArray:
        n = self.shape[axis]
        return self.center[axis] + self.spacing * (np.arange(n, dtype=np.float64) - (n - 1) / 2)
