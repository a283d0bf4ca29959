"""What a step pays beside its squared residual."""

import math
from dataclasses import dataclass

import numpy as np

from .. import _core
from .._experiment import Grid
from .._support import ComplexArray, RealArray
from .gaussian import GaussianPrior

_VARIATION_SHARE = 1.5  # of the squared residual. Less leaves ripples, and more loses contrast.
_MOST_RESIDUAL = 0.15  # of the data. With more, very noisy data are explained by no medium at all.
_NO_VARIANCE = 1e-12  # of the largest eigenvalue, where rounding begins


class Regulariser:
    """α|c|² for the medium centre + L c, and perhaps a total variation."""

    name = "none"  # as `result.algorithm` gives it
    is_quadratic = True

    def centre(self, q: ComplexArray) -> ComplexArray:
        """The medium that costs nothing, in a step from q."""
        return q

    def covariance(self, grid: Grid) -> GaussianPrior | float:
        """L Lᵀ, where a number is the variance of independent cells."""
        return 1 / grid._cell_volume

    def factor(self, grid: Grid) -> tuple[_core.SeparableMap | None, float]:
        """L, or None if it is a multiple of the identity, and its norm."""
        return None, 1 / math.sqrt(grid._cell_volume)

    def variation_weight(self, grid: Grid, q: ComplexArray, residual: float, data: float) -> float:
        """Of the sum of |jumps| between cells, from the norms of the residual and the data."""
        return 0.0


class Damping(Regulariser):
    """Levenberg-Marquardt's own penalty: the L2 norm of the change."""


@dataclass(frozen=True)
class Gaussian(Regulariser):
    """A Gaussian prior's norm of the distance from its mean or, without one, of the change."""

    name = "gaussian"
    prior: GaussianPrior
    mean: ComplexArray | None = None

    def centre(self, q: ComplexArray) -> ComplexArray:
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


@dataclass(frozen=True)
class TotalVariation(Regulariser):
    """Beside a quadratic penalty. Without a given weight it takes one that suits the residual."""

    name = "tv"
    is_quadratic = False
    quadratic: Regulariser
    given: float | None

    def centre(self, q: ComplexArray) -> ComplexArray:
        return self.quadratic.centre(q)

    def covariance(self, grid: Grid) -> GaussianPrior | float:
        return self.quadratic.covariance(grid)

    def factor(self, grid: Grid) -> tuple[_core.SeparableMap | None, float]:
        return self.quadratic.factor(grid)

    def variation_weight(self, grid: Grid, q: ComplexArray, residual: float, data: float) -> float:
        if self.given is not None:
            return self.given * grid.spacing ** (len(grid.shape) - 1)
        variation = _core.total_variation(q)
        left = min(residual, _MOST_RESIDUAL * data)
        return _VARIATION_SHARE * left**2 / variation if variation > 0 else 0.0


@dataclass(frozen=True)
class Adaptive(Regulariser):
    """It has no L of its own: `learnt_precision` gives its precision, anew for each image."""

    name = "adaptive"
    mean: ComplexArray

    def centre(self, q: ComplexArray) -> ComplexArray:
        return self.mean


@dataclass(frozen=True)
class Denoised(Adaptive):
    """It has no penalty that could be written down, only a denoiser for its proximal map."""

    name = "denoiser"
