"""The discretisations for cameras: the one-way model, and the full equation."""

import functools
import math
from collections.abc import Callable
from typing import ClassVar

import numpy as np

from .._experiment import Grid, Measurement, Setup
from .._physics.couplings import coupled
from .._physics.scatterer import Scatterer
from .._physics.solver_grid import BandLimited, SolverGrid
from .._support import ComplexArray, RealArray
from .cameras import LineImages, VolumeImages
from .discretisation import LEAST_MISFITS, Discretisation, strength
from .interface import FittedOperator
from .logarithms import logarithms_of
from .rytov import CorrectedRytov, Rytov

# Cells per wavelength: the least, and those for each unit of 1 + q. Images are then good to 0.5 %.
_FEWEST, _BY_CONTRAST = 3, 2.6


def _spacing(setup: Setup, contrast: float) -> float:
    return 2 * math.pi / (setup.k.real * max(_FEWEST, _BY_CONTRAST * (1 + contrast)))


def full_work(setup: Setup, grid: Grid, q: ComplexArray) -> int:
    """The full equation's solver cells, times the views."""
    return setup.shape[0] * BandLimited.with_spacing(grid, _spacing(setup, strength(q))).grid.size


class _Imaging(Discretisation):
    def has_rows(self, setup: Setup, grids: SolverGrid) -> bool:
        return False

    def least_misfit(self, k: float) -> float:
        return 0.0 if self.tol else LEAST_MISFITS[0]

    def fitted(self, data: Measurement) -> ComplexArray:
        return logarithms_of(data, self.grid).residual(np.zeros_like(data.values), slice(None))

    def _recorded(
        self, waves: FittedOperator, data: Measurement, weights: Callable[[], RealArray]
    ) -> FittedOperator:
        return waves  # Its logarithms are already of what was recorded.


class OneWayImaging(_Imaging):
    """It chooses its own lattice, and has no tolerance."""

    model: ClassVar[str] = "one-way"

    def grids(self, setup: Setup, q: ComplexArray, contrast: float, spacing: float) -> SolverGrid:
        return SolverGrid(self.grid, self.grid)

    def _waves(self, data: Measurement, grids: SolverGrid, least_misfit: float) -> FittedOperator:
        return Rytov(data, grids, self.threads, self.executor)


class FullImaging(_Imaging):
    def spacing(self, setup: Setup, x: ComplexArray, contrast: float, aim: float) -> float:
        return _spacing(setup, contrast)

    def grids(self, setup: Setup, q: ComplexArray, contrast: float, spacing: float) -> SolverGrid:
        if self.refine:
            return self.grids_on(SolverGrid.refined(self.grid, self.refine).grid)
        return BandLimited.with_spacing(self.grid, spacing)

    def grids_on(self, solver: Grid) -> SolverGrid:
        return (SolverGrid if self.refine else BandLimited)(self.grid, solver)

    def _images(self, grids: SolverGrid, views: Setup) -> LineImages | VolumeImages:
        def scatterer_for(setup: Setup) -> Scatterer:
            return Scatterer(*coupled(setup, grids, self.threads, None), 0, self.executor)

        kind = LineImages if len(self.grid.shape) == 2 else VolumeImages
        return kind(views, self.grid, scatterer_for)

    def _waves(self, data: Measurement, grids: SolverGrid, least_misfit: float) -> FittedOperator:
        return CorrectedRytov(data, grids, self.threads, functools.partial(self._images, grids))
