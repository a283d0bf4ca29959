"""The modes that a covariance is kept in. Their number follows the data's band, not the grid.

The medium is expanded in orthonormal modes, products of one function for each axis. Each mode
beyond the band has just its variance, which data do not change.
"""

import abc
import copy
import functools
import math

import numpy as np

from .. import _core
from .._experiment import Grid
from .._machine import require_memory
from .._physics.solver_grid import SolverGrid
from .._priors.gaussian import GaussianPrior
from .._support import Array, ComplexArray, RealArray, Tree, cached_property
from .modes import (
    along_axes,
    cosines,
    general_modes,
    independent_modes,
    mode_wavenumbers,
    modes_per_cell,
)

_MARGIN = 4  # modes along each axis, which a wave needs where the grid's edge cuts it off
# The ring must hold modes of all directions, and the band grow by more than one ring of cells.
_RING, _GROWTH = 0.85, 1.05


def modes_within_band(k: float, grid: Grid) -> float:
    if len(grid.shape) == 3:  # The margin then holds most of them.
        return int(np.count_nonzero(mode_wavenumbers(grid, _MARGIN) <= 2 * k))
    return min(grid.size, modes_per_cell(k, grid) * grid.size)


class Band:
    """Its arrays are replaced and never changed, so copies may share them."""

    def __init__(
        self, grid: Grid, axes: list[RealArray], free: Array, outer: RealArray, chosen: Array
    ) -> None:
        self.grid, self._axes = grid, axes  # [cell, mode]
        self.free = free  # It multiplies the modes: a mask, or a prior's envelope.
        self.is_masked = bool((free != 1).any())
        self.outer = outer  # [x mode, y mode, ...]; zero for the chosen ones
        self.chosen = chosen  # flat indices of the modes in the band
        self._on_solver: dict[SolverGrid, _core.Modes] = {}

    @classmethod
    def empty(cls, grid: Grid, free: Array, prior: GaussianPrior | float | None) -> "Band":
        """No variance yet, in modes that suit that prior, that white variance, or any spectrum."""
        require_memory(
            48 * max(grid.shape) ** 2, f"A covariance on {grid._cells_text}", "use fewer cells"
        )
        if isinstance(prior, GaussianPrior):
            axes = [independent_modes(factor) for factor in prior._axis_factors(grid)]
        else:
            axes = list(map(cosines if prior is None else general_modes, grid.shape))
        return cls(grid, axes, free, np.zeros(grid.shape), np.zeros(0, dtype=np.int64))

    def __len__(self) -> int:
        return len(self.chosen)

    def with_outer(self, outer: RealArray) -> "Band":
        other = copy.copy(self)
        other.outer = outer
        outer.flat[self.chosen] = 0
        return other

    def with_modes(self, chosen: Array) -> "Band":
        other = Band(self.grid, self._axes, self.free, self.outer, chosen)
        return other.with_outer(self.outer.copy())

    def cut_to(self, free: Array) -> "Band":
        return Band(self.grid, self._axes, free, self.outer, self.chosen)

    def factors_of(self, prior: GaussianPrior | float) -> list[RealArray]:
        """A prior's covariance between the modes of each axis, or that of a white variance."""
        if isinstance(prior, GaussianPrior):
            factors = prior._axis_factors(self.grid)
            return [e.T @ c @ e for e, c in zip(self._axes, factors, strict=True)]
        return [prior ** (1 / len(self._axes)) * np.eye(n) for n in self.grid.shape]

    def plus(self, factors: list[RealArray], keep: float) -> "Band":
        diagonal = functools.reduce(np.multiply.outer, map(np.diagonal, factors))
        return self.with_outer(keep * self.outer + np.maximum(diagonal, 0))

    @cached_property
    def indices(self) -> tuple[Array, ...]:
        """Of each chosen mode, along each axis."""
        return np.unravel_index(self.chosen, self.grid.shape)

    @cached_property
    def block(self) -> tuple[list[int], Array]:
        """The least block of modes that holds the band, and the band's flat indices in it."""
        counts = [int(along.max()) + 1 for along in self.indices]
        return counts, np.asarray(np.ravel_multi_index(self.indices, counts))

    @cached_property
    def wavenumbers(self) -> RealArray:
        """Of all modes."""
        return mode_wavenumbers(self.grid)

    @cached_property
    def _counted(self) -> RealArray:
        """Wavenumbers that are counted low, so that a band takes in a margin for the edges."""
        return mode_wavenumbers(self.grid, _MARGIN).ravel()

    def missing(self, wavenumber: float, least_variance: float) -> Array:
        """The modes up to that wavenumber that are beyond the band, from smooth to rough."""
        new = np.flatnonzero((self.outer.ravel() > least_variance) & (self._counted <= wavenumber))
        return np.asarray(new[np.argsort(self._counted[new], kind="stable")])

    def needed_by(self, rows: ComplexArray, tolerable: float) -> float:
        """A wider band if the modes beyond add more than that to the rows' variance, else zero.

        The band's outermost ring stands in for them.
        """
        wavenumbers = self._counted[self.chosen]
        edge = wavenumbers.max() + math.pi / (max(self.grid.shape) * self.grid.spacing)
        ring = float(np.linalg.norm(rows[:, wavenumbers >= _RING * wavenumbers.max()])) ** 2
        return _GROWTH * edge if ring * self.outer.max() > tolerable else 0

    def _modes_through(self, maps: list[RealArray] | None) -> _core.Modes:
        counts, places = self.block
        axes = [axis[:, :n] for axis, n in zip(self._axes, counts, strict=True)]
        if maps is not None:
            axes = [matrix @ axis for matrix, axis in zip(maps, axes, strict=True)]
        to_block = _core.SeparableMap(*(np.ascontiguousarray(axis.T) for axis in axes))
        free = self.free.astype(np.float64) if self.is_masked else np.zeros(0)
        return _core.Modes(to_block, places, free)

    @cached_property
    def modes(self) -> _core.Modes:
        return self._modes_through(None)

    def modes_for(self, grids: SolverGrid) -> tuple[_core.Modes, _core.SeparableMap | None]:
        """The modes, and the map from their cells to the solver's."""
        if grids.map is None or self.is_masked:
            return self.modes, grids.map
        # With no mask between them the two maps merge, and the medium's grid drops out.
        if grids not in self._on_solver:
            self._on_solver[grids] = self._modes_through(grids.axes)
        return self._on_solver[grids], None

    def _block_axes(self, like: Array) -> list[RealArray]:
        pairs = zip(self._axes, self.block[0], strict=True)
        return [axis[:, :n].astype(like.real.dtype) for axis, n in pairs]

    def _synthesised(self, columns: Array, cells: tuple[slice, ...]) -> Array:
        counts, places = self.block
        block = np.zeros((math.prod(counts), columns.shape[1]), columns.dtype)
        block[places] = columns
        axes = [axis[part] for axis, part in zip(self._block_axes(columns), cells, strict=True)]
        media = along_axes(axes, block.reshape(*counts, -1))
        return np.asarray(
            self.free[cells].astype(axes[0].dtype) * media if self.is_masked else media
        )

    def in_cells(self, columns: Array) -> Array:
        """From [chosen mode, n] to [n, cells...]."""
        return self._synthesised(columns, (slice(None),) * len(self._axes))

    @cached_property
    def samples(self) -> tuple[slice, ...]:
        """The fewest cells that show all of the band, and some of the support."""
        steps = (n // count for n, count in zip(self.grid.shape, self.block[0], strict=True))
        cells = tuple(slice(step // 2, None, step) for step in steps)
        return cells if self.free[cells].any() else (slice(None),) * len(cells)

    def at_samples(self, columns: Array) -> Array:
        return self._synthesised(columns, self.samples)

    def hats_between_modes(self, hats: list[RealArray]) -> list[RealArray]:
        """For each axis, the product with each function [cell, n] as a matrix [mode, mode, n]."""
        pairs = zip(self._block_axes(hats[0]), hats, strict=True)
        return [np.stack([axis.T * one @ axis for one in hat.T], axis=-1) for axis, hat in pairs]

    def _analysed(self, media: Array, cells: tuple[slice, ...]) -> Array:
        axes = [axis[part].T for axis, part in zip(self._block_axes(media), cells, strict=True)]
        block = along_axes(axes, np.moveaxis(media, 0, -1))
        return np.asarray(block.reshape(len(media), -1).T[self.block[1]])

    def in_modes(self, media: Array) -> Array:
        """From [n, cells...] to [chosen mode, n]."""
        return self._analysed(media, (slice(None),) * len(self._axes))

    def from_samples(self, white: Array) -> Array:
        """Noise at the samples, as noise of the same variance in the modes."""
        return self._analysed(white, self.samples) * math.sqrt(self.grid.size / white[0].size)

    def all_in_cells(self, coefficients: Array) -> Array:
        return np.asarray(self.free * along_axes(self._axes, coefficients))

    def all_in_modes(self, medium: Array) -> Array:
        return along_axes([axis.T for axis in self._axes], self.free * medium)

    def outer_variance(self) -> RealArray:
        """In each cell."""
        return np.asarray(self.free**2 * along_axes([axis**2 for axis in self._axes], self.outer))

    def state(self) -> Tree:
        return {
            **{f"{name}_modes": axis for name, axis in zip("xyz", self._axes, strict=False)},
            "free": self.free.astype(np.uint8 if self.free.dtype == bool else np.float64),
            "outer": self.outer,
            "chosen": self.chosen,
        }

    @classmethod
    def restored(cls, grid: Grid, state: Tree) -> "Band":
        axes = [state[f"{name}_modes"] for name in "xyz"[: len(grid.shape)]]
        shapes, chosen = [a.shape for a in (*axes, state["free"], state["outer"])], state["chosen"]
        require_fit(shapes == [*((n, n) for n in grid.shape), grid.shape, grid.shape])
        require_fit(chosen.ndim == 1 and bool(np.all((chosen >= 0) & (chosen < grid.size))))
        free = state["free"] if state["free"].dtype.kind == "f" else state["free"] != 0
        return cls(grid, axes, free, state["outer"], chosen)


def require_fit(condition: bool) -> None:
    if not condition:
        raise ValueError("the covariance does not fit its grid")


class InModes(abc.ABC):
    """A covariance that rows on its band can update."""

    band: Band

    @property
    @abc.abstractmethod
    def dtype(self) -> np.dtype[np.generic]: ...

    @abc.abstractmethod
    def add(self, prior: GaussianPrior | float, threads: int, keep: float = 1) -> None:
        """B = keep B + a prior's covariance, or + that variance in every cell."""

    @abc.abstractmethod
    def widen(self, wavenumber: float) -> None:
        """Take in the modes up to that wavenumber."""

    @abc.abstractmethod
    def update(
        self, rows: ComplexArray, innovation: ComplexArray, noise: float, threads: int
    ) -> ComplexArray:
        """Returns G innovation, as coefficients, and sets B ← (I - G rows) B."""

    @abc.abstractmethod
    def state(self) -> Tree: ...

    @property
    def is_real(self) -> bool:
        return self.dtype.kind == "f"

    def project(
        self,
        source_field: ComplexArray,
        fields: ComplexArray,
        mixing: ComplexArray,
        grids: SolverGrid,
        threads: int,
    ) -> ComplexArray:
        (modes, to_solver), single = self.band.modes_for(grids), self.dtype.char in "fF"
        return modes.project_rows(source_field, fields, mixing, to_solver, single, threads)


def scalar_type(real: bool, single: bool) -> type[np.generic]:
    kinds = (np.float32, np.float64) if real else (np.complex64, np.complex128)
    return kinds[0] if single else kinds[1]
