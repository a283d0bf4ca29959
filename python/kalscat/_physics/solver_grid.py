"""The grid that fields are solved on, which need not be the medium's own."""

import math
from dataclasses import dataclass

import numpy as np
import scipy.linalg
import scipy.special

from .. import _core
from .._experiment import Grid
from .._support import Array, ComplexArray, RealArray, cached_property, warn

ADVISED_CELLS_PER_WAVELENGTH = 8
_OVERHANG = 3  # cells by which a coarser grid outgrows the medium's, so that edges interpolate well


@dataclass(frozen=True)
class SolverGrid:
    """A medium's grid, the solver's grid, and the linear map from one to the other."""

    medium: Grid
    grid: Grid

    @classmethod
    def refined(cls, medium: Grid, factor: int) -> "SolverGrid":
        """Each cell split into that many along each axis, all of the same value."""
        shape = [factor * n for n in medium.shape]
        return cls(medium, Grid(shape, medium.spacing / factor, medium.center))

    @classmethod
    def with_spacing(cls, medium: Grid, spacing: float, components: int = 1) -> "SolverGrid":
        """The cheapest grid whose cells are no larger than `spacing`."""
        if spacing < medium.spacing:
            return cls.refined(medium, math.ceil(medium.spacing / spacing))
        widths = [n * medium.spacing for n in medium.shape]
        needed = [math.ceil(w / spacing) + _OVERHANG for w in widths]
        lengths, own = (
            [_core.circulant_length(n, components) for n in shape]
            for shape in (needed, medium.shape)
        )
        if math.prod(lengths) > 0.75 * math.prod(own):
            return cls(medium, medium)
        shape = [length // 2 + (components == 1) for length in lengths]
        finest = max(w / (n - _OVERHANG) for w, n in zip(widths, shape, strict=True))
        if finest <= medium.spacing:
            return cls(medium, medium)
        return cls(medium, Grid(shape, finest, medium.center))

    @cached_property
    def axes(self) -> list[RealArray]:
        """The matrices [solver cell, medium cell] that take a medium over, axis by axis."""
        if self.grid.spacing > self.medium.spacing:
            return [self._low_pass(axis) for axis in range(len(self.grid.shape))]
        factor = self.grid.shape[0] // self.medium.shape[0]
        return [np.repeat(np.eye(n), factor, axis=0) for n in self.medium.shape]

    @property
    def map_bytes(self) -> int:
        """The memory that making `axes` takes. On a long grid it exceeds that of the solves."""
        if self.grid == self.medium:
            return 0
        entries = sum(a * b for a, b in zip(self.grid.shape, self.medium.shape, strict=True))
        return entries * (56 if self.grid.spacing > self.medium.spacing else 16)

    @cached_property
    def map(self) -> _core.SeparableMap | None:
        return None if self.grid == self.medium else _core.SeparableMap(*self.axes)

    def take_over(self, q: ComplexArray, threads: int) -> ComplexArray:
        return q if self.map is None else self.map.apply(q, threads)

    @cached_property
    def _map_back(self) -> _core.SeparableMap:
        return _core.SeparableMap(*(np.ascontiguousarray(axis.T) for axis in self.axes))

    def take_back(self, sums: ComplexArray, threads: int) -> ComplexArray:
        """The transpose of `take_over`."""
        return (sums if self.map is None else self._map_back.apply(sums, threads)).reshape(
            self.medium.shape
        )

    def _low_pass(self, axis: int) -> RealArray:
        """The transpose of the best interpolation of smooth fields to the medium's cells.

        Integrals of the medium against such fields are then the same on both grids.
        """
        band = 0.8 / self.grid.spacing
        coarse, fine = self.grid._centres(axis), self.medium._centres(axis)
        gram = np.sinc(band * np.subtract.outer(coarse, coarse)) + 1e-5 * np.eye(len(coarse))
        cross = np.sinc(band * np.subtract.outer(coarse, fine))
        weights = scipy.linalg.cho_solve(scipy.linalg.cho_factor(gram), cross)
        return np.ascontiguousarray(weights * (self.medium.spacing / self.grid.spacing))


class BandLimited(SolverGrid):
    """The solver gets all the waves of the medium's cells that its own can hold, and no aliases.

    So three cells to a wavelength are as good as six that are split from the medium's.
    """

    @classmethod
    def with_spacing(cls, medium: Grid, spacing: float, components: int = 1) -> "SolverGrid":
        shape = [math.ceil(n * medium.spacing / spacing) + _OVERHANG for n in medium.shape]
        own = medium.spacing <= spacing and math.prod(shape) > 0.75 * medium.size
        return cls(medium, medium if own else Grid(shape, spacing, medium.center))

    @cached_property
    def axes(self) -> list[RealArray]:
        """Integrals of the solver's sinc functions over the medium's cells."""
        half, found = self.medium.spacing / 2, []
        for nodes, cells in zip(self.grid._axes, self.medium._axes, strict=True):
            gaps = np.append(cells - half, cells[-1] + half) - nodes[:, None]
            found.append(np.diff(scipy.special.sici(np.pi * gaps / self.grid.spacing)[0]) / np.pi)
        return found

    @cached_property
    def map(self) -> _core.SeparableMap:
        return _core.SeparableMap(*self.axes)


@dataclass(frozen=True)
class PanelGrid(SolverGrid):
    """The same from one of the two panels of a sheet."""

    panel: int

    @cached_property
    def axes(self) -> list[RealArray]:
        first, *others = SolverGrid(self.medium, self.grid).axes
        return [np.kron(np.eye(2)[self.panel], first), *others]

    @cached_property
    def map(self) -> _core.SeparableMap:
        return _core.SeparableMap(*self.axes)

    def take_back(self, sums: ComplexArray, threads: int) -> ComplexArray:
        return self._map_back.apply(sums, threads)


def refractive_index(q: Array) -> float:
    """How much shorter the shortest wave in the medium is than outside; at least 1."""
    return math.sqrt(max(1.0, float(np.abs(1 + q).max())))


def cells_for(width: float, k: float) -> int:
    """The advised number of cells across a width."""
    return math.ceil(ADVISED_CELLS_PER_WAVELENGTH * width * k / (2 * math.pi))


def warn_if_coarse(grid: Grid, k: float, index: float = 1, refine: int = 1) -> None:
    """Warn below 4 cells per wavelength outside the medium, or 3 inside it."""
    outside = 2 * math.pi * refine / (k * grid.spacing)
    if outside < 4 or outside / index < 3:
        cells = " x ".join(str(cells_for(n * grid.spacing / refine, k * index)) for n in grid.shape)
        warn(
            f"the grid is too coarse for the wave: it has {outside / index:.2g} cells per shortest "
            f"wavelength at k = {k:.6g}; use at least {cells} cells"
        )
