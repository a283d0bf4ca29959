"""What a step pays for its change: alpha |c|² for the medium base + L c, and total variation."""

import math
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from ... import _core
from ..._grid import Grid
from ..._prior import GaussianPrior
from ..._types import ComplexArray, RealArray

_VARIATION_SHARE = 1.5  # of the squared residual. Less leaves ripples, and more loses contrast.
_MOST_RESIDUAL = 0.15  # of the data. With more, very noisy data are explained by no medium at all.
_NO_VARIANCE = 1e-12  # of the largest eigenvalue, where rounding begins


class Penalty(Protocol):
    def base(self, q: ComplexArray) -> ComplexArray:
        """The medium that costs nothing, in a step from q."""

    def covariance(self, grid: Grid) -> GaussianPrior | float:
        """L Lᵀ, where a number is the variance of independent cells."""

    def factor(self, grid: Grid) -> tuple[_core.SeparableMap | None, float]:
        """L, or None if it is a multiple of the identity, and its norm."""


class StepSize:
    """Levenberg-Marquardt's own penalty: the L2 norm of the change."""

    def base(self, q: ComplexArray) -> ComplexArray:
        return q

    def covariance(self, grid: Grid) -> float:
        return 1 / grid._cell_volume

    def factor(self, grid: Grid) -> tuple[None, float]:
        return None, 1 / math.sqrt(grid._cell_volume)


@dataclass(frozen=True)
class PriorNorm:
    """A Gaussian prior's norm of the distance from its mean or, without one, of the change."""

    prior: GaussianPrior
    mean: ComplexArray | None = None

    def base(self, q: ComplexArray) -> ComplexArray:
        return q if self.mean is None else self.mean

    def covariance(self, grid: Grid) -> GaussianPrior:
        return self.prior

    def roots(self, grid: Grid) -> list[RealArray]:
        """L, axis by axis, with its strongest direction last and none that has no variance."""
        roots = []
        for covariance in self.prior._axis_factors(grid):
            values, vectors = np.linalg.eigh(covariance)
            kept = values > _NO_VARIANCE * values[-1]
            roots.append(np.ascontiguousarray(vectors[:, kept] * np.sqrt(values[kept])))
        return roots

    def factor(self, grid: Grid) -> tuple[_core.SeparableMap, float]:
        roots = self.roots(grid)
        return _core.SeparableMap(*roots), math.prod(math.hypot(*root[:, -1]) for root in roots)


class Variation(NamedTuple):
    """A total-variation penalty of a given weight, or with None of one that suits the residual."""

    given: float | None

    def weight(self, grid: Grid, found: ComplexArray, residual: float, data: float) -> float:
        """Of the sum of |jumps| between cells, from the norms of the residual and the data."""
        if self.given is not None:
            return self.given * grid.spacing ** (len(grid.shape) - 1)
        variation = _core.total_variation(found)
        left = min(residual, _MOST_RESIDUAL * data)
        return _VARIATION_SHARE * left**2 / variation if variation > 0 else 0.0
