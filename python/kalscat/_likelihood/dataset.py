"""One measurement during a reconstruction: its residual, its weights and its operator."""

import math
import operator
import weakref
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import NamedTuple

import numpy as np

from .._experiment import Measurement
from .._experiment.neighbours import by_place
from .._operators.discretisation import Discretisation, strength
from .._operators.interface import (
    SINGLE_PRECISION,
    FittedOperator,
    Gradient,
    Lagging,
    Linearised,
    Modes,
    Observed,
    Residuals,
    Sources,
)
from .._operators.recordings import RECORDINGS
from .._physics.solver_grid import SolverGrid
from .._physics.solves import Accuracy
from .._support import (
    Array,
    ComplexArray,
    RealArray,
    TooLargeError,
    Tree,
    cached_property,
    norm,
    relative,
)
from .instruments import instrument_of
from .noise import Noise, Variances

_LIKELY_NOISE = 1e-3  # of the data, where it is unknown. A lower guess keeps more fields.
_SWEEP_SLACK = 3  # The errors of a sweep's solves average out over its sources.
_SINGLE_DEPTH = 1e-4  # Weaker pairs would drown in the rounding of the strong ones.
_LAGGING_TOL = 0.01  # far less than the lag itself changes the fields
FINEST_AIM = 1e-5  # of the data: what single precision allows


class Dataset:
    def __init__(self, measurement: Measurement, discretisation: Discretisation) -> None:
        self.measurement, self._discretisation = measurement, discretisation
        self.k, self.threads = measurement.setup.k.real, discretisation.threads
        self.recording = RECORDINGS[measurement.kind](measurement)
        self.instrument = instrument_of(measurement.setup)
        self.by_place = by_place(measurement.setup, discretisation.grid)
        self.measured = ~np.isnan(measurement.values)
        self.count = int(self.measured.sum())
        self.values = np.where(self.measured, discretisation.fitted(measurement), 0)
        self.norm = norm(self.values)
        self.residual: ComplexArray = self.values
        self.noise_known = measurement.noise is not None
        self.noise = Noise(measurement, discretisation.grid, self.by_place)
        self.weigh(
            self.noise.stated if self.noise_known else self.variances().even, keep_level=True
        )
        self.trust = np.ones(self.values.shape)  # from one down to zero, for a bad value
        self.least_misfit = 0.0  # at which a run stops
        self.solves = 0
        self.solved_at: ComplexArray | None = None
        self.operator: FittedOperator
        self.linearised: Linearised
        self._observed: tuple[ComplexArray, ComplexArray, Observed] | None = None
        self._sized: tuple[tuple[Array, ...], float] | None = None  # with the arrays it is of
        self._guess: ComplexArray | None = None  # of the fields
        self._spacing = math.inf
        self._aim = 1.0  # the relative misfit that the model must be good for

    def variances(self) -> Variances:
        """As the present residual shows them."""
        return self.noise.variances(self.residual, self.values - self.residual)

    def weigh(self, variances: RealArray, keep_level: bool = False) -> None:
        """`keep_level` takes only their pattern, round the stated noise or round one."""
        stated = self.noise.stated if self.noise_known else 1
        ratios = np.broadcast_to(np.log(variances / stated), self.values.shape)
        shown = math.exp(np.mean(ratios, where=self.measured) / 2)
        self._over_stated = np.asarray(self.measured * (shown / np.sqrt(variances)))
        self.level = 1.0 if keep_level else shown  # the noise over what was stated, or over one

    @property
    def plain_weights(self) -> RealArray:
        """One over the noise."""
        return self._over_stated / self.level

    @property
    def weights(self) -> RealArray:
        return self.trust * self.plain_weights

    @property
    def size(self) -> float:
        """Of the weighted residual. It is often asked for, and a camera has many values."""
        arrays = self.residual, self.trust, self._over_stated
        if self._sized is None or not all(map(operator.is_, arrays, self._sized[0])):
            self._sized = arrays, norm(self.trust * self._over_stated * self.residual)
        return self._sized[1] / self.level

    @property
    def stated_size(self) -> float:
        """Of the residual over the stated noise, however far that has been raised."""
        return self.level * self.size

    @property
    def kept(self) -> float:
        """The number of complex values, less those that are discounted."""
        return float(np.sum(self.trust**2, where=self.measured)) * self.recording.parts / 2

    @property
    def misfit(self) -> float:
        """Of the values that are trusted."""
        # A pair counts for more than another only as far as the bath's loss is the reason.
        emphasis = self._over_stated / np.min(self._over_stated[self.measured])
        counted = self.trust * np.minimum(emphasis, 1 / self.noise.passed)
        return relative(norm(counted * self.residual), norm(counted * self.values))

    @property
    def signal_weight(self) -> float:
        """The squared weight where the signal is, over that of all values, but at most one."""
        squares = self._over_stated[self.measured] ** 2
        if not self.norm or np.ptp(squares) == 0:
            return 1.0
        on_signal = np.average(squares, weights=np.abs(self.values[self.measured]) ** 2)
        return min(1.0, float(on_signal / squares.mean()))

    @property
    def single_will_do(self) -> bool:
        """For products that need be no better than the misfit. A given `tol` is a promise."""
        return self._discretisation.tol is None and self.noise.depth > _SINGLE_DEPTH

    @property
    def _noise_floor(self) -> float:
        """The relative misfit of the truth, or a low guess of it."""
        if self.measurement.noise is None:
            # What a known medium leaves to be explained may be any share of the data.
            likely = FINEST_AIM if self._discretisation.has_start else _LIKELY_NOISE
            return max(likely, self.least_misfit)
        size = math.sqrt(np.sum(self.measured * self.noise.stated))
        return min(1.0, max(FINEST_AIM, relative(size, self.norm)))

    def adapt(self, q: ComplexArray, aim: float) -> bool:
        """Prepare for misfits down to `aim`. Says whether the solver grid changed."""
        cells = self._discretisation.least_misfit(self.k) * self._discretisation.unknown_share(q)
        self.least_misfit = 0 if self.noise_known else cells
        setup, unknown = self.measurement.setup, q
        q = self._discretisation.material.contrast(unknown, setup.k)
        contrast = strength(q)
        least = max(self.least_misfit, self._noise_floor if self.noise_known else FINEST_AIM)
        self._aim, solved_for = min(1.0, max(aim, least)), self._aim
        # Near a known medium the residual may be no more than the error of the last solves.
        if (
            self._discretisation.accuracy(solved_for).tol > self._aim
            and not self._discretisation.tol
        ):
            self.solved_at = None
        needed = self._discretisation.spacing(setup, unknown, contrast, self._aim)
        before = self.operator.grids if self._spacing < math.inf else None
        if before and before.grid.spacing <= needed:
            return False
        self._spacing = needed
        grids = self._discretisation.grids(setup, q, contrast, needed)
        if grids != before:
            self._build(grids)
        return grids != before

    def _build(self, grids: SolverGrid) -> None:
        # A strong reference would keep the fields alive until the next garbage collection.
        ours, least = weakref.proxy(self), self.noise.depth * self._noise_floor
        self.operator = self._discretisation.operator(
            self.measurement, grids, least, lambda: ours.weights
        )
        self.forget_fields()

    def forget_fields(self) -> None:
        self._guess = self.solved_at = self._observed = None
        vars(self).pop("linearised", None)
        self.operator.forget_factors()

    @cached_property
    def stretch(self) -> float:
        """What the unknown's imaginary part does to this contrast, over what its real part does."""
        slopes = self._discretisation.material.slopes_in_bath(self.measurement.setup.k)
        return float(abs(slopes.imag / slopes.real))

    def unstretched(self, change: ComplexArray) -> ComplexArray:
        return change if self.stretch == 1 else change.real + 1j / self.stretch * change.imag

    def stretched(self, change: ComplexArray) -> ComplexArray:
        return change if self.stretch == 1 else change.real + 1j * self.stretch * change.imag

    def _accuracy(self, slack: float = 1) -> Accuracy:
        return self._discretisation.accuracy(slack * self._aim * self.noise.depth)

    def start_solving(self, q: ComplexArray) -> Callable[[], None]:
        """Set off the solves at q. Calling what it returns waits for them."""
        self.solved_at = None
        wait = self.operator.start(q, self._accuracy(), self._guess)

        def finish() -> None:
            self.linearised = wait()
            self.solves += self.linearised.solves
            self.solved_at, self._guess = q, self.linearised.fields

        return finish

    def residual_of(self, sources: slice = slice(None)) -> ComplexArray:
        """Data minus model at the present fields, with zero for pairs that were not measured."""
        return self._less(self.linearised.values(sources), sources)

    def _less(self, modelled: ComplexArray, sources: Sources) -> ComplexArray:
        return np.where(self.measured[sources], self.values[sources] - modelled, 0)

    def residual_near(self, q: ComplexArray) -> ComplexArray:
        """The residual at a medium near the one that was solved for, without a solve."""
        assert self.solved_at is not None
        slack = SINGLE_PRECISION * self.single_will_do
        jacobian = self.linearised.jacobian(self.measured.astype(np.float64), slack)
        change = jacobian.apply(q - self.solved_at, self.threads)
        return self.residual_of() - change.reshape(self.values.shape)

    def rows(
        self, source: int, data: ComplexArray, modes: Modes
    ) -> tuple[ComplexArray, ComplexArray]:
        """Rows and data, with data = rows @ coefficients + noise of variance one."""
        if self.linearised.rows is None:
            raise TooLargeError("a dense covariance needs all antennas' fields in memory; use flm")
        return self.linearised.rows(source, self.weights[source], data, modes)

    def observe(self, q: ComplexArray, lagging: ComplexArray) -> "Observation":
        """For a filter at q, whose receivers' fields may be those of an earlier medium."""
        last = self._observed
        if last is None or last[0] is not q or last[1] is not lagging:
            # In powers of ten, so that the receivers' fields suit the next source too.
            rough = _LAGGING_TOL * 10 ** math.floor(math.log10(self.noise.depth) + 0.5)
            given = self._discretisation.tol
            behind = Lagging(lagging, Accuracy(given) if given else Accuracy(rough, False))
            last = self._observed = q, lagging, self.operator.observe(q, self._accuracy(), behind)
        return Observation(self, last[2])

    def gradients(self) -> AbstractContextManager[Gradient]:
        pull = Residuals(self.weights**2, self.values)
        return self.operator.gradients(pull, self._accuracy(_SWEEP_SLACK))

    def state(self) -> Tree:
        grid = self.operator.grids.grid
        return {
            "level": self.level,
            "trust": self.trust,
            "over_stated": self._over_stated,
            "aim": self._aim,
            "spacing": self._spacing,
            "solver_shape": np.array(grid.shape),
            "solver_spacing": grid.spacing,
            "fields": self._guess,
        }

    def restore(self, state: Tree) -> None:
        medium = self._discretisation.grid
        self.level, self._aim, self._spacing = state["level"], state["aim"], state["spacing"]
        self.trust = state.get("trust", self.trust)
        self._over_stated = state.get("over_stated", self._over_stated)
        solver = type(medium)(state["solver_shape"], state["solver_spacing"], medium.center)
        self._build(self._discretisation.grids_on(solver))
        # The fields are only a guess, since another machine may pick another basis.
        fields = state.get("fields")
        if fields is not None and fields.nbytes == self.operator.field_bytes:
            self._guess = fields


class Source(NamedTuple):
    dataset: Dataset
    number: int
    data: ComplexArray  # weighted, for each receiver

    def equations(self, modes: Modes) -> tuple[ComplexArray, ComplexArray]:
        """At the medium that the dataset was solved for."""
        return self.dataset.rows(self.number, self.data, modes)


class Observation(NamedTuple):
    dataset: Dataset
    observed: Observed

    def residual(self, sources: Sources = slice(None)) -> ComplexArray:
        return self.dataset._less(self.observed.values(sources), sources)

    def equations(self, source: int, modes: Modes) -> tuple[ComplexArray, ComplexArray]:
        """One source's weighted rows and innovation."""
        assert self.observed.rows is not None
        weights, before = self.dataset.weights[source], self.observed.solves()
        innovation = weights * self.residual(slice(source, source + 1))[0]
        found = self.observed.rows(source, weights, innovation, modes)
        self.dataset.solves += self.observed.solves() - before
        return found
