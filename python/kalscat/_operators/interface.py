"""The map from a medium to data, as `Model` and the solvers see it."""

import abc
import functools
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from .. import _core
from .._physics.solver_grid import SolverGrid
from .._physics.solves import Accuracy
from .._support import Array, ComplexArray, RealArray

SINGLE_PRECISION = 1e-7  # as the slack of a derivative

Sources = slice | Array

Gradient = Callable[[Array, ComplexArray], ComplexArray]
"""Aᴴr for some sources' weighted rows and residuals at a medium."""

Pull = Callable[[Array, ComplexArray], ComplexArray]
"""Some sources' residuals times their squared weights, from their modelled values."""


@dataclass(frozen=True)
class Residuals:
    """The `Pull` of scattered fields. It is only arrays, so workers can be sent their rows."""

    squared_weights: RealArray
    values: ComplexArray

    def __call__(self, sources: Array | slice, modelled: ComplexArray) -> ComplexArray:
        return self.squared_weights[sources] * (self.values[sources] - modelled)

    def of(self, sources: Array) -> "Residuals":
        return Residuals(self.squared_weights[sources], self.values[sources])


class PlaneWaveRows(NamedTuple):
    """Weighted rows of the empty medium, as plane waves exp(-iξ·x)."""

    frequencies: RealArray
    energies: RealArray  # the square of each in one cell


class Modes(Protocol):
    """The functions that a dense covariance expands the medium in."""

    @property
    def is_real(self) -> bool: ...

    def project(
        self,
        source_field: ComplexArray,
        fields: ComplexArray,
        mixing: ComplexArray,
        grids: SolverGrid,
        threads: int,
    ) -> ComplexArray:
        """The sums over solver cells of source_field (mixing @ fields) times each mode."""


SourceRows = Callable[[int, RealArray, ComplexArray, Modes], tuple[ComplexArray, ComplexArray]]
"""From a source, its weights and its data: its weighted rows on modes, and data to match."""


class Linearised(NamedTuple):
    """An operator at one medium."""

    values: Callable[[Sources], ComplexArray]  # of some sources
    # The derivative of weights times values: its `apply` is the product with a change, and its
    # `adjoint` that with data. The number is the share by which it may err to be faster: zero asks
    # for double precision.
    jacobian: Callable[[RealArray, float], _core.Jacobian]
    solves: int
    rows: SourceRows | None = None  # if it keeps all antennas' fields
    fields: ComplexArray | None = None  # those, for the next solves to start from
    matrix: Callable[[], ComplexArray] | None = None  # if the Jacobian cannot assemble itself


class Observed(NamedTuple):
    """An operator at one medium, as a filter needs it: a source at a time."""

    values: Callable[[Sources], ComplexArray]
    rows: SourceRows | None
    solves: Callable[[], int]  # so far


class Lagging(NamedTuple):
    """The medium that the receivers' fields in a filter's rows belong to, and their accuracy."""

    q: ComplexArray
    accuracy: Accuracy


class Operator(abc.ABC):
    """One set-up on one solver grid."""

    grids: SolverGrid

    @abc.abstractmethod
    def linearize(self, q: ComplexArray, accuracy: Accuracy) -> Linearised: ...

    def simulate(self, q: ComplexArray, accuracy: Accuracy) -> ComplexArray:
        return self.linearize(q, accuracy).values(slice(None))


class FittedOperator(Operator):
    """With what the solvers need beside."""

    @property
    def field_bytes(self) -> int:
        return 0

    @property
    @abc.abstractmethod
    def rank(self) -> int:
        """The most independent values that one source can give."""

    def forget_factors(self) -> None:
        """Free the preconditioner that it keeps from one medium to the next."""

    def start(
        self, q: ComplexArray, accuracy: Accuracy, guess: ComplexArray | None
    ) -> Callable[[], Linearised]:
        """Set off the solves, and return what waits for them. The guess is overwritten."""
        return functools.partial(self.linearize, q, accuracy)

    def observe(self, q: ComplexArray, accuracy: Accuracy, lagging: Lagging) -> Observed:
        found = self.linearize(q, accuracy)
        return Observed(found.values, found.rows, lambda: found.solves)

    @abc.abstractmethod
    def waves(self, sources: Array, weights: RealArray) -> list[PlaneWaveRows]:
        """Those sources' rows, at one or more places of the grid."""

    @abc.abstractmethod
    def gradients(self, pull: Pull, accuracy: Accuracy) -> AbstractContextManager[Gradient]:
        """For one sweep, which keeps no linearisation."""
