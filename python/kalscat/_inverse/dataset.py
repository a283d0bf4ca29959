"""One measurement during a reconstruction: its solver, its fields and its residual."""

import math
from collections.abc import Callable

import numpy as np

from .._experiment import Measurement
from .._forward.basis import distance_from
from .._forward.scatterer import Fields, Scatterer, basis_accuracy_for
from .._forward.solver_grid import SolverGrid
from .._forward.solves import Accuracy
from .._types import ComplexArray, RealArray, Tree
from .settings import Settings

_LITERAL_TOL = 1e-11
_FEWEST_CELLS = 16


def relative(size: float, scale: float) -> float:
    return size / scale if scale > 0 else (math.inf if size > 0 else 0.0)


def strength(q: ComplexArray) -> float:
    """The contrast that the solver must resolve. A few stray cells do not count."""
    sizes = np.abs(q[:: 1 + q.shape[0] // 128, :: 1 + q.shape[1] // 128]).ravel()
    return math.sqrt(relative(float(np.sum(sizes**6)), float(np.sum(sizes**4))))


class Dataset:
    def __init__(self, measurement: Measurement, settings: Settings) -> None:
        self.measurement, self.settings = measurement, settings
        self.k = measurement.setup.k
        self.measured = ~np.isnan(measurement.values)
        self.count = int(self.measured.sum())
        self.values = np.where(self.measured, measurement.values, 0)
        self.norm = float(np.linalg.norm(self.values))
        self.residual: ComplexArray = self.values
        self.level = 1.0
        """What stands in for the noise where that is unknown."""
        self.solves = 0
        self._spacing = math.inf
        self._aim = 1.0  # the relative misfit that the model must be good for
        self._guess: ComplexArray | None = None
        self.scatterer: Scatterer
        self.fields: Fields

    @property
    def noise_known(self) -> bool:
        return self.measurement.noise is not None

    @property
    def weights(self) -> RealArray:
        noise = self.level if self.measurement.noise is None else self.measurement.noise
        return np.asarray(self.measured / np.where(self.measured, noise, 1.0))

    @property
    def misfit(self) -> float:
        return relative(float(np.linalg.norm(self.residual)), self.norm)

    @property
    def _noise_floor(self) -> float:
        """The relative misfit of the truth, or a low guess of it."""
        if self.measurement.noise is None:
            return 1e-3
        size = np.linalg.norm(np.where(self.measured, self.measurement.noise, 0))
        return min(1.0, max(1e-6, relative(float(size), self.norm)))

    def adapt(self, contrast: float, aim: float) -> bool:
        """Prepare for misfits down to `aim`. Says whether the solver grid changed."""
        self._aim_for(aim)
        needed = self._spacing_for(contrast)
        if self._spacing < math.inf and self.scatterer.grids.grid.spacing <= needed:
            return False
        before = self.scatterer.grids if self._spacing < math.inf else None
        self._spacing = needed / 1.1 if before else needed
        grids = self._solver_grid(contrast)
        if grids != before:
            self._build(grids)
        return grids != before

    def follow(self, source: int, residual: ComplexArray) -> None:
        """Tighten the solves as one source's residual shows the misfit falling in a sweep."""
        misfit = relative(
            float(np.linalg.norm(residual)), float(np.linalg.norm(self.values[source]))
        )
        self._aim_for(min(self._aim, misfit / 2))

    def _aim_for(self, misfit: float) -> None:
        self._aim = min(1.0, max(misfit, self._noise_floor if self.noise_known else 1e-5))

    def _spacing_for(self, contrast: float) -> float:
        # On a grid of p cells per wavelength the data are off by about 1.5 q^1.5 / p³.
        accurate = (1.5 * contrast**1.5 / (0.1 * self._aim)) ** (1 / 3)
        per_wavelength = max(5.5, 4.5 * math.sqrt(1 + contrast), min(accurate, 40))
        grid = self.settings.grid
        widest = max(grid.shape) * grid.spacing / _FEWEST_CELLS
        return min(2 * math.pi / (self.k * per_wavelength), widest)

    def _solver_grid(self, contrast: float) -> SolverGrid:
        settings, setup = self.settings, self.measurement.setup
        grid = settings.grid
        if settings.refine is not None or not settings.safeguards:
            return SolverGrid.refined(grid, settings.refine or 1)
        # The medium's own cells limit the accuracy, so they are split only for the wave's sake.
        per_wavelength = max(5.5, 3.5 * math.sqrt(1 + min(contrast, 15)))
        split = math.ceil(per_wavelength * self.k * grid.spacing / (2 * math.pi))
        emitters = np.concatenate([setup.sources._emitters(), setup.receivers._emitters()])
        singular = distance_from(grid, emitters).min() < 5 * self._spacing
        if split > 1 or singular or self._spacing <= grid.spacing or settings.tol is not None:
            return SolverGrid.refined(grid, split)
        return SolverGrid.with_spacing(grid, self._spacing)

    def _build(self, grids: SolverGrid) -> None:
        settings, tol = self.settings, self._fixed_tol
        loose = self._margin * self._noise_floor
        self.scatterer = Scatterer(
            self.measurement.setup,
            grids,
            loose if tol is None else basis_accuracy_for(tol),
            settings.threads,
            settings.executor,
        )
        self._guess = None

    @property
    def _fixed_tol(self) -> float | None:
        return self.settings.tol or (None if self.settings.safeguards else _LITERAL_TOL)

    @property
    def _margin(self) -> float:
        """The share of the misfit that may be the solver's. A prior has a sharp optimum."""
        return 0.03 if self.settings.prior is None else 0.002

    def start_solving(self, q: ComplexArray, for_all_data: bool = True) -> Callable[[], None]:
        """Set off the solves at q. Calling what it returns waits for `fields`."""
        tol = self._fixed_tol
        accuracy = (
            Accuracy(self._margin * min(self._aim, 0.5), False) if tol is None else Accuracy(tol)
        )
        wait = self.scatterer.start_fields(q, accuracy, self._guess, for_all_data)

        def finish() -> None:
            self.fields = wait()
            self._guess = self.fields.basis_fields
            self.solves += len(self._guess) if self.fields.q.any() else 0

        return finish

    def residual_of(self, sources: slice = slice(None)) -> ComplexArray:
        """Data minus model at the present fields, with zero for pairs that were not measured."""
        modelled = self.scatterer.values(self.fields, sources)
        return np.where(self.measured[sources], self.values[sources] - modelled, 0)

    def state(self) -> Tree:
        grid = self.scatterer.grids.grid
        return {
            "level": self.level,
            "aim": self._aim,
            "spacing": self._spacing,
            "solver_shape": np.array(grid.shape),
            "solver_spacing": grid.spacing,
            "fields": self._guess,
        }

    def restore(self, state: Tree) -> None:
        medium = self.settings.grid
        self.level, self._aim, self._spacing = state["level"], state["aim"], state["spacing"]
        solver = type(medium)(state["solver_shape"], state["solver_spacing"], medium.center)
        self._build(SolverGrid(medium, solver))
        # The fields are only a guess, since another machine may pick another basis.
        fields = state.get("fields")
        if fields is not None and fields.shape == (len(self.scatterer.basis.emitters), solver.size):
            self._guess = fields
