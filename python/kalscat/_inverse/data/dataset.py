"""One measurement during a reconstruction: its residual, its weights and its solver."""

import math
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import NamedTuple

import numpy as np

from ..._experiment import Measurement
from ..._forward.solver_grid import SolverGrid
from ..._types import ComplexArray, RealArray, Tree
from ..derivative.interface import Derivative, Gradient
from ..derivative.solvers import Solvers

_LIKELY_NOISE = 1e-3  # of the data, where it is unknown. A lower guess keeps more fields.
_SWEEP_SLACK = 3  # The errors of a sweep's solves average out over its sources.
_FINEST_AIM = 1e-5  # of the data: what single precision allows


def relative(size: float, scale: float) -> float:
    return size / scale if scale > 0 else (math.inf if size > 0 else 0.0)


def norm(array: ComplexArray | RealArray) -> float:
    return math.sqrt(np.vdot(array, array).real)


class Dataset:
    def __init__(self, measurement: Measurement, solvers: Solvers) -> None:
        self.measurement, self.k, self._solvers = measurement, measurement.setup.k, solvers
        self.measured = ~np.isnan(measurement.values)
        self.count = int(self.measured.sum())
        self.values = np.where(self.measured, solvers.fitted(measurement), 0)
        self.norm = norm(self.values)
        self.residual: ComplexArray = self.values
        self.noise_known = measurement.noise is not None
        stated = 1.0 if measurement.noise is None else measurement.noise
        self._over_stated = np.asarray(self.measured / np.where(self.measured, stated, 1.0))
        self.level = 1.0  # the noise over what was stated, or over one
        self.trust = np.ones(self.values.shape)  # from one down to zero, for a bad value
        self.least_misfit = solvers.least_misfit(self.k)
        self.solves = 0
        self.solved_at: ComplexArray | None = None
        self.derivative: Derivative
        self._spacing = math.inf
        self._aim = 1.0  # the relative misfit that the model must be good for

    @property
    def plain_weights(self) -> RealArray:
        """One over the noise."""
        return self._over_stated / self.level

    @property
    def weights(self) -> RealArray:
        return self.trust * self.plain_weights

    @property
    def kept(self) -> float:
        """The number of values, less those that are discounted."""
        return float(np.sum(self.trust**2, where=self.measured))

    @property
    def misfit(self) -> float:
        """Of the values that are trusted."""
        return relative(norm(self.trust * self.residual), norm(self.trust * self.values))

    @property
    def _noise_floor(self) -> float:
        """The relative misfit of the truth, or a low guess of it."""
        if self.measurement.noise is None:
            return max(_LIKELY_NOISE, self.least_misfit)
        size = norm(np.where(self.measured, self.measurement.noise, 0))
        return min(1.0, max(_FINEST_AIM, self.least_misfit, relative(size, self.norm)))

    def adapt(self, q: ComplexArray, contrast: float, aim: float) -> bool:
        """Prepare for misfits down to `aim`. Says whether the solver grid changed."""
        least = max(self.least_misfit, self._noise_floor if self.noise_known else _FINEST_AIM)
        self._aim = min(1.0, max(aim, least))
        needed = self._solvers.spacing(self.k, contrast, self._aim)
        before = self.derivative.grids if self._spacing < math.inf else None
        if before and before.grid.spacing <= needed:
            return False
        self._spacing = needed
        grids = self._solvers.grids(self.measurement.setup, q, contrast, needed)
        if grids != before:
            self._build(grids)
        return grids != before

    def _build(self, grids: SolverGrid) -> None:
        self.derivative = self._solvers.derivative(self.measurement, grids, self._noise_floor)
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

    def residual_near(self, q: ComplexArray) -> ComplexArray:
        """The residual at a medium near the one that was solved for, without a solve."""
        assert self.solved_at is not None
        jacobian = self.derivative.jacobian(self.measured.astype(np.float64), single=True)
        change = jacobian.apply(q - self.solved_at, self._solvers.threads)
        return self.residual_of() - change.reshape(self.values.shape)

    def gradients(self) -> AbstractContextManager[Gradient]:
        accuracy = self._solvers.accuracy(_SWEEP_SLACK * self._aim)
        return self.derivative.gradients(self.values, self.weights, accuracy)

    def innovation(self, source: int, q: ComplexArray) -> ComplexArray:
        """Linearise at q, and return one source's weighted residual."""
        if self.solved_at is not q:
            self.start_solving(q, for_all_data=False)()
        return np.asarray(self.weights[source] * self.residual_of(slice(source, source + 1))[0])

    def state(self) -> Tree:
        grid = self.derivative.grids.grid
        return {
            "level": self.level,
            "trust": self.trust,
            "aim": self._aim,
            "spacing": self._spacing,
            "solver_shape": np.array(grid.shape),
            "solver_spacing": grid.spacing,
            "fields": self.derivative.guess,
        }

    def restore(self, state: Tree) -> None:
        medium = self._solvers.grid
        self.level, self._aim, self._spacing = state["level"], state["aim"], state["spacing"]
        self.trust = state.get("trust", self.trust)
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
