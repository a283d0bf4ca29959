"""Operators whose grid and solves are just accurate enough for the misfit that a step aims at."""

import math
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from .. import _core
from .._experiment import Emitters, Grid, Measurement, Setup
from .._experiment.materials import OneContrast
from .._machine import room_for
from .._physics.basis import distance_from
from .._physics.couplings import coupled
from .._physics.density import Density
from .._physics.reception import Receptions
from .._physics.scatterer import EXPANSION_COPIES, Scatterer, basis_accuracy_for
from .._physics.solver_grid import SolverGrid
from .._physics.solves import Accuracy, solver_bytes
from .._support import ComplexArray, RealArray
from .adjoint import Adjoint
from .chain_rule import OfMaterial, OfRecording
from .interface import FittedOperator
from .reciprocity import Reciprocity
from .recordings import RECORDINGS

# Cells per wavelength. With fewer, the medium is blurred on its way to the solver's grid; more gain
# nothing measurable.
_FEWEST_OUTSIDE, _FEWEST_INSIDE, _MOST = 5.5, 4.5, 40
# The medium's own cells limit the accuracy, so they are split only where 2k would alias. Beyond
# that contrast the medium is a conductor, which the wave does not enter.
_SPLIT_OUTSIDE, _SPLIT_INSIDE, _CONDUCTOR = 4, 3.5, 15
_FEWEST_CELLS = 16  # across. Fewer save no time.
# A vector's data are off by 2 / cells times the share of the jump at edges. But that mostly moves
# the edges a little, so a fit makes up for all but this.
_EDGE_ERROR = 0.3
_GRID_SHARE = 0.1  # of the misfit, that may be the error of the solver's grid
FIELD_COPIES = 3  # the fields, the next ones, and the Jacobian's tiles
_ROW_BYTES = 40  # for a receiver and a cell: its field, and the copies of its row
_NOTICEABLE = 0.1  # of the medium's peak
_CLEARANCE = 5  # cells from an antenna, within which its singular field cannot be interpolated
# Cell averages of a medium with edges miss its data by about this times (kh)². On finer grids the
# band limits the image before the cells do, and on coarser ones a fit makes up for most of it.
_CELL_ERROR, LEAST_MISFITS = 0.02, (0.003, 0.01)


def strength(q: ComplexArray) -> float:
    """The contrast that the solver must resolve. A few stray cells do not count."""
    sizes = np.abs(q[tuple(slice(None, None, 1 + n // 128) for n in q.shape)])
    fourth = float(np.sum(sizes**4))
    return math.sqrt(float(np.sum(sizes**6)) / fourth) if fourth > 0 else 0.0


@dataclass(frozen=True)
class Discretisation:
    model: ClassVar[str] = "full"
    grid: Grid
    tol: float | None  # Where these two are None, they follow the misfit.
    refine: int | None
    margin: float  # the share of the misfit that may be the solves' error
    threads: int
    executor: Executor | None
    material: OneContrast = field(default_factory=OneContrast)
    q0: ComplexArray | None = None

    @property
    def has_start(self) -> bool:
        return self.q0 is not None and bool(self.q0.any())

    def unknown_share(self, q: ComplexArray) -> float:
        """The change from q0, over q0. A small change must be fitted below the cells' error."""
        if self.q0 is None or not self.has_start:
            return 1
        return min(1.0, float(np.linalg.norm(q - self.q0) / np.linalg.norm(self.q0)))

    def least_misfit(self, k: float) -> float:
        """Below this the fit is of the cells' corners, not of the medium. `tol` lifts the limit."""
        error = _CELL_ERROR * (k * self.grid.spacing) ** 2
        return 0.0 if self.tol else float(np.clip(error, *LEAST_MISFITS))

    def accuracy(self, aim: float) -> Accuracy:
        return Accuracy(self.tol) if self.tol else Accuracy(self.margin * min(aim, 0.5), False)

    def spacing(self, setup: Setup, x: ComplexArray, contrast: float, aim: float) -> float:
        """For the unknown x, whose contrast has that strength."""
        k, jump = setup.k.real, contrast * (setup._components > 1)
        if setup.equation == "acoustic":
            jump = strength(np.atleast_1d(self.material.density(x) - 1))
        # Cells that are too coarse for the medium's edges leave a vector an error of first order.
        cells = max(_FEWEST_CELLS, _EDGE_ERROR * jump / (1 + jump) / (_GRID_SHARE * aim))
        # On a grid of p cells per wavelength the data are off by about 1.5 q^1.5 / p³.
        accurate = min(_MOST, (1.5 * contrast**1.5 / (_GRID_SHARE * aim)) ** (1 / 3))
        per_wavelength = max(_FEWEST_OUTSIDE, _FEWEST_INSIDE * math.sqrt(1 + contrast), accurate)
        widest = max(self.grid.shape) * self.grid.spacing / cells
        return min(2 * math.pi / (k * per_wavelength), widest)

    def grids(self, setup: Setup, q: ComplexArray, contrast: float, spacing: float) -> SolverGrid:
        grid = self.grid
        if self.refine:
            return SolverGrid.refined(grid, self.refine)
        inside = _SPLIT_INSIDE * math.sqrt(1 + min(contrast, _CONDUCTOR))
        split = math.ceil(max(_SPLIT_OUTSIDE, inside) * setup.k.real * grid.spacing / (2 * math.pi))
        emitters = Emitters(np.concatenate([side.parts for side in setup._emitters]))
        singular = _touches(q, grid, emitters, _CLEARANCE * spacing)
        if split > 1 or singular or spacing <= grid.spacing or self.tol:
            return SolverGrid.refined(grid, split)
        return SolverGrid.with_spacing(grid, spacing, setup._components)

    def grids_on(self, solver: Grid) -> SolverGrid:
        """Those that `grids` gave, from their solver's grid."""
        return SolverGrid(self.grid, solver)

    def operator(
        self,
        data: Measurement,
        grids: SolverGrid,
        least_misfit: float,
        weights: Callable[[], RealArray],
    ) -> FittedOperator:
        """From the material's unknown to what was recorded, which has those weights."""
        found = self._waves(data, grids, least_misfit)
        if not self.material.is_contrast:
            found = OfMaterial(found, self.threads, self.material, data.setup.k)
        return self._recorded(found, data, weights)

    def _recorded(
        self, waves: FittedOperator, data: Measurement, weights: Callable[[], RealArray]
    ) -> FittedOperator:
        if data.kind == "scattered":
            return waves
        return OfRecording(waves, self.threads, RECORDINGS[data.kind](data), weights)

    def _waves(self, data: Measurement, grids: SolverGrid, least_misfit: float) -> FittedOperator:
        scatterer = self._scatterer(data, grids, least_misfit)
        stored = Reciprocity(scatterer)
        needed = solver_bytes(grids.grid, self.threads, scatterer.setup._components)
        needed += FIELD_COPIES * stored.field_bytes
        needed += EXPANSION_COPIES * scatterer.basis.expansion_bytes
        return stored if room_for(needed) >= needed else Adjoint(scatterer)

    def roughly(self, data: Measurement, q: ComplexArray) -> ComplexArray:
        """The scattered fields of a contrast, to a few percent."""
        setup, contrast = data.setup, strength(q)
        grids = self.grids(setup, q, contrast, self.spacing(setup, q, contrast, 1))
        return self._scatterer(data, grids, 1).simulate(q, self.accuracy(1))

    def has_rows(self, setup: Setup, grids: SolverGrid) -> bool:
        """Whether a filter can form a source's rows, which takes all the receivers' fields."""
        needed = _ROW_BYTES * setup.shape[1] * setup._components * grids.grid.size
        return room_for(needed) >= needed

    def _scatterer(self, data: Measurement, grids: SolverGrid, least_misfit: float) -> Scatterer:
        accuracy = basis_accuracy_for(self.tol) if self.tol else self.margin * least_misfit
        held, free = self.material.held_density, self.material.panels > 1
        density = None if held is None else Density.of_cells(held, self.grid)
        parts = coupled(data.setup, grids, self.threads, density, free)
        return Scatterer(*parts, accuracy, self.executor, _core.Experience())

    def fitted(self, data: Measurement) -> ComplexArray:
        """The values that the derivative models."""
        return data.values


@dataclass(frozen=True)
class LiveDiscretisation(Discretisation):
    """Sources come and go, so none of their fields is stored. The receivers' outlast the data."""

    receptions: Receptions = field(default_factory=Receptions)

    def _waves(self, data: Measurement, grids: SolverGrid, least_misfit: float) -> FittedOperator:
        return Adjoint(self._scatterer(data, grids, least_misfit), self.receptions)


def _touches(q: ComplexArray, grid: Grid, emitters: Emitters, clearance: float) -> bool:
    """Whether the medium has a noticeable part within that distance of an antenna."""
    near = emitters.parts[distance_from(grid, emitters) < clearance, 1:]
    sizes = np.abs(q)
    for point in near:
        close = (
            np.abs(cells - at) < clearance for cells, at in zip(grid._axes, point, strict=True)
        )
        around = sizes[np.ix_(*close)]
        if around.size and around.mean() > _NOTICEABLE * sizes.max():
            return True
    return False


def is_complex_linear(measurements: Sequence[Measurement], material: OneContrast) -> bool:
    """Whether the derivative is a complex matrix, and not only a real one of twice the size."""
    return material.is_contrast and all(RECORDINGS[m.kind].complex_linear for m in measurements)
