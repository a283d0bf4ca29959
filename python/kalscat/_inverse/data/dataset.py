"""One measurement during a reconstruction: its residual, its weights and its solver."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._experiment import Measurement
from ..._forward.solver_grid import SolverGrid
from ..._types import ComplexArray, RealArray, Tree
from ..derivative.interface import Derivative
from ..derivative.solvers import Solvers

_LIKELY_NOISE = 1e-3  # of the data, where it is unknown. A lower guess keeps more fields.
_FINEST_AIM = 1e-5  # of the data: what single precision allows


def relative(size: float, scale: float) -> float:
    return size / scale if scale > 0 else (math.inf if size > 0 else 0.0)


def norm(array: ComplexArray | RealArray) -> float:
    return float(np.linalg.norm(array))


class Dataset:
    def __init__(self, measurement: Measurement, solvers: Solvers) -> None:
        self.measurement, self.k, self._solvers = measurement, measurement.setup.k, solvers
        self.measured = ~np.isnan(measurement.values)
        self.count = int(self.measured.sum())
        self.values = np.where(self.measured, measurement.values, 0)
        self.norm = norm(self.values)
        self.residual: ComplexArray = self.values
        self.noise_known = measurement.noise is not None
        self.level = 1.0  # stands in for the noise where that is unknown
        self.solves = 0
        self.solved_at: ComplexArray | None = None
        self.derivative: Derivative
        self._spacing = math.inf
        self._aim = 1.0  # the relative misfit that the model must be good for

    @property
    def weights(self) -> RealArray:
        noise = self.level if self.measurement.noise is None else self.measurement.noise
        return np.asarray(self.measured / np.where(self.measured, noise, 1.0))

    @property
    def misfit(self) -> float:
        return relative(norm(self.residual), self.norm)

    @property
    def _noise_floor(self) -> float:
        """The relative misfit of the truth, or a low guess of it."""
        if self.measurement.noise is None:
            return _LIKELY_NOISE
        size = norm(np.where(self.measured, self.measurement.noise, 0))
        return min(1.0, max(_FINEST_AIM, relative(size, self.norm)))

    def adapt(self, contrast: float, aim: float) -> bool:
        """Prepare for misfits down to `aim`. Says whether the solver grid changed."""
        self._aim = min(1.0, max(aim, self._noise_floor if self.noise_known else _FINEST_AIM))
        needed = self._solvers.spacing(self.k, contrast, self._aim)
        before = self.derivative.grids if self._spacing < math.inf else None
        if before and before.grid.spacing <= needed:
            return False
        self._spacing = needed
        grids = self._solvers.grids(self.measurement.setup, contrast, needed)
        if grids != before:
            self._build(grids)
        return grids != before

    def _build(self, grids: SolverGrid) -> None:
        self.derivative = self._solvers.derivative(self.measurement.setup, grids, self._noise_floor)
        self.solved_at = None

    def start_solving(self, q: ComplexArray, for_all_data: bool = True) -> Callable[[], None]:
        """Set off the solves at q. Calling what it returns waits for them."""
        self.solved_at = None
        wait = self.derivative.start(q, self._solvers.accuracy(self._aim), for_all_data)

        def finish() -> None:
            self.solves += wait()
            self.solved_at = q

        return finish

    def residual_of(self, sources: slice = slice(None)) -> ComplexArray:
        """Data minus model at the present fields, with zero for pairs that were not measured."""
        modelled = self.derivative.values(sources)
        return np.where(self.measured[sources], self.values[sources] - modelled, 0)

    def innovation(self, source: int, q: ComplexArray) -> ComplexArray:
        """Linearise at q, and return one source's weighted residual."""
        if self.solved_at is not q:
            self.start_solving(q, for_all_data=False)()
        return np.asarray(self.weights[source] * self.residual_of(slice(source, source + 1))[0])

    def state(self) -> Tree:
        grid = self.derivative.grids.grid
        return {
            "level": self.level,
            "aim": self._aim,
            "spacing": self._spacing,
            "solver_shape": np.array(grid.shape),
            "solver_spacing": grid.spacing,
            "fields": self.derivative.guess,
        }

    def restore(self, state: Tree) -> None:
        medium = self._solvers.grid
        self.level, self._aim, self._spacing = state["level"], state["aim"], state["spacing"]
        solver = type(medium)(state["solver_shape"], state["solver_spacing"], medium.center)
        self._build(SolverGrid(medium, solver))
        # The fields are only a guess, since another machine may pick another basis.
        fields = state.get("fields")
        if fields is not None and fields.nbytes == self.derivative.field_bytes:
            self.derivative.guess = fields


class Source(NamedTuple):
    dataset: Dataset
    number: int
    data: ComplexArray  # weighted, for each receiver
