"""The grid of square or cubic cells that a medium lives on."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._machine import require_memory
from .._support import Array, RealArray, Tree, checks

# By dimension: the panels across the whole grid, and the fewest and most across a cell.
_PANELS = {2: (1024, 4, 16), 3: (192, 2, 6)}
_LIKELY_PLACES = 160  # More take longer than a small run's step.
_SAMPLES_AT_ONCE = 2**17


@dataclass(frozen=True, init=False)
class Grid:
    """A box of `shape = (nx, ny)` or `(nx, ny, nz)` cells of side `spacing`, around `center`.

    Arrays on it are indexed `q[ix, iy]` or `q[ix, iy, iz]`. `center` defaults to the origin.
    """

    shape: tuple[int, ...]
    spacing: float
    center: tuple[float, ...]

    def __init__(
        self, shape: Sequence[int], spacing: float, center: Sequence[float] | None = None
    ) -> None:
        counts = _entries(shape)
        if len(counts) not in (2, 3):
            raise ValueError(f"shape must be a pair (nx, ny), or (nx, ny, nz), not {shape!r}")
        middle = (0,) * len(counts) if center is None else _entries(center)
        if len(middle) != len(counts):
            meaning = "a pair (x, y)" if len(counts) == 2 else "(x, y, z)"
            raise ValueError(f"center must be {meaning}, like the shape, not {center!r}")
        object.__setattr__(self, "shape", tuple(checks.count("shape", n) for n in counts))
        object.__setattr__(self, "spacing", checks.positive("spacing", spacing))
        object.__setattr__(self, "center", tuple(checks.finite("center", c) for c in middle))

    @classmethod
    def square(cls, width: float, cells: int, center: Sequence[float] = (0, 0)) -> "Grid":
        """A square of that width with `cells` cells along each side."""
        return cls._regular(2, width, cells, center)

    @classmethod
    def cube(cls, width: float, cells: int, center: Sequence[float] = (0, 0, 0)) -> "Grid":
        """A cube of that width with `cells` cells along each side."""
        return cls._regular(3, width, cells, center)

    @classmethod
    def _regular(cls, axes: int, width: float, cells: int, center: Sequence[float]) -> "Grid":
        cells = checks.count("cells", cells)
        return cls((cells,) * axes, checks.positive("width", width) / cells, center)

    @property
    def x(self) -> RealArray:
        """The x coordinates of the cell centres."""
        return self._centres(0)

    @property
    def y(self) -> RealArray:
        """The y coordinates of the cell centres."""
        return self._centres(1)

    @property
    def z(self) -> RealArray:
        """The z coordinates of a volume's cell centres."""
        if len(self.shape) == 2:
            raise AttributeError("a two-dimensional grid has no z")
        return self._centres(2)

    @property
    def size(self) -> int:
        """The number of cells."""
        return math.prod(self.shape)

    @property
    def extent(self) -> tuple[float, ...]:
        """The outer edges (left, right, bottom, top), as `imshow(q.T, origin="lower")` wants.

        A volume adds its two edges along z.
        """
        axes = zip(self.center, self.shape, strict=True)
        return tuple(c + sign * n * (self.spacing / 2) for c, n in axes for sign in (-1, 1))

    def sample(self, f: Callable[..., ArrayLike]) -> Array:
        """The cell averages of a vectorised function `f(x, y)` or `f(x, y, z)`, which may jump."""
        return np.concatenate([_averages(values) for values in self._samples(f, "f")])

    @property
    def _nodes(self) -> RealArray:
        """Within a cell, from -1/2 to 1/2."""
        # Two Gauss points on each of many panels: high order where f is smooth, and a
        # fair share of the cell on each side of a jump.
        across, fewest, most = _PANELS[len(self.shape)]
        panels = int(np.clip(across / self.size ** (1 / len(self.shape)), fewest, most))
        nodes = (np.arange(panels)[:, None] + 0.5 + np.array([-1, 1]) / np.sqrt(12)) / panels
        return np.asarray(nodes.ravel() - 0.5)

    def _samples(self, f: Callable[..., ArrayLike], name: str) -> Iterator[Array]:
        """Its values [ix, node, iy, node, ...], for one range of ix after another."""
        require_memory(32 * self.size, f"A medium of {self._cells_text}", "use fewer cells")
        offsets = self._nodes * self.spacing
        x, *others = (np.add.outer(centres, offsets) for centres in self._axes)
        parts = min(len(x), 1 + self.size * len(offsets) ** len(self.shape) // _SAMPLES_AT_ONCE)
        return (_values(f, name, [slab, *others]) for slab in np.array_split(x, parts))

    @property
    def _axes(self) -> list[RealArray]:
        return [self._centres(axis) for axis in range(len(self.shape))]

    @property
    def _likely_places(self) -> RealArray:
        """Media mostly lie near the middle, so these crowd there."""
        spread = np.random.default_rng(0).triangular(
            -0.5, 0, 0.5, (_LIKELY_PLACES, len(self.shape))
        )
        return np.ascontiguousarray(self.center + spread * self.shape * self.spacing)

    @property
    def _cell_volume(self) -> float:
        """In the plane, its area."""
        return self.spacing ** len(self.shape)

    @property
    def _cells_text(self) -> str:
        return f"{' x '.join(map(str, self.shape))} cells"

    def _tree(self) -> Tree:
        arrays = {"shape": np.array(self.shape), "center": np.array(self.center)}
        return arrays | {"spacing": self.spacing} | dict(zip("xyz", self._axes, strict=False))

    @classmethod
    def _from_tree(cls, tree: Tree) -> "Grid":
        return cls(tree["shape"], tree["spacing"], tree["center"])

    def _centres(self, axis: int) -> RealArray:
        n = self.shape[axis]
        return self.center[axis] + self.spacing * (np.arange(n, dtype=np.float64) - (n - 1) / 2)


def _entries(value: Any) -> tuple[Any, ...]:
    return tuple(value) if np.iterable(value) else ()


def _values(f: Callable[..., ArrayLike], name: str, nodes: list[RealArray]) -> Array:
    """Each axis has its nodes as [cell, node]."""
    places = np.meshgrid(*(axis.ravel() for axis in nodes), indexing="ij")
    name, shape = f"{name}({', '.join('xyz'[: len(nodes)])})", places[0].shape
    values = checks.numeric(name, f(*places))
    if values.shape not in (shape, ()):
        raise ValueError(
            f"{name} must return an array of the shape of x, {shape}, not {values.shape}"
        )
    return np.broadcast_to(values, shape).reshape([n for axis in nodes for n in axis.shape])


def _averages(values: Array) -> Array:
    cells = values
    for axis in range(1, 1 + values.ndim // 2):
        cells = cells.mean(axis=axis, dtype=np.result_type(values, np.float64))
    return cells
