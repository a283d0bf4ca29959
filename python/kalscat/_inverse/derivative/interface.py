"""What the inverse layer needs of a wave model."""

from collections.abc import Callable
from typing import Protocol

from ... import _core
from ..._forward.solver_grid import SolverGrid
from ..._forward.solves import Accuracy
from ..._types import ComplexArray, RealArray
from ..covariance import Covariance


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
