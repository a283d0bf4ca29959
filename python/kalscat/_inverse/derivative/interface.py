"""What the inverse layer needs of a wave model."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from ... import _core
from ..._forward.solver_grid import SolverGrid
from ..._forward.solves import Accuracy
from ..._types import Array, ComplexArray, RealArray
from ..covariance import Covariance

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


class Rows(NamedTuple):
    """Weighted rows of the empty medium, as plane waves exp(-iξ·x)."""

    frequencies: RealArray
    energies: RealArray  # the square of each in one cell


class Derivative(Protocol):
    """One set-up on one solver grid, linearised at the medium that was solved for last."""

    grids: SolverGrid
    guess: ComplexArray | None  # what the next solves start from

    @property
    def field_bytes(self) -> int: ...

    @property
    def rank(self) -> int:
        """The most independent values that one source can give."""

    def start(self, q: ComplexArray, accuracy: Accuracy, for_all_data: bool) -> Callable[[], int]:
        """Set off the solves at q. What it returns waits for them, and counts them."""

    def values(self, sources: slice) -> ComplexArray: ...

    def jacobian(self, weights: RealArray, single: bool) -> _core.Jacobian:
        """Products with the derivative of weights times values, and with its adjoint."""

    def rows(
        self, source: int, weights: RealArray, data: ComplexArray, covariance: Covariance
    ) -> tuple[ComplexArray, ComplexArray]:
        """One source's weighted rows on a covariance's modes, and its data in their terms."""

    def waves(self, sources: Array, weights: RealArray) -> list[Rows]:
        """Those sources' rows, at one or more places of the grid."""

    def gradients(self, pull: Pull, accuracy: Accuracy) -> AbstractContextManager[Gradient]:
        """For one sweep. It does not change the linearisation."""
