"""The live filter's covariance at sizes where it must be diagonal in Fourier modes."""

import math
from dataclasses import dataclass, replace

import numpy as np
import scipy.fft
import scipy.ndimage

from .._priors.constraints import Constraints
from .._priors.gaussian import GaussianPrior
from .._support import Array, ComplexArray, RealArray, Tree
from .dense import DenseCovariance
from .fourier import FourierModes
from .interface import FilterCovariance, standard_normal

# A value sees the modes within so many bins, and shares them with its neighbours. With less of
# either, the updates overshoot and grow.
_NEARBY, _OVERLAP = 5, 1.5
_MOST_LEARNT = 0.5  # of a mode's precision, by one group. More closes it before it is right.
_OBJECT_RADIUS = 1 / 8  # of the grid's width, below whose frequency a chosen spectrum is flat


@dataclass
class DiagonalCovariance(FilterCovariance):
    """Its arrays are replaced and never changed, so a copy is cheap."""

    name = "diagonal"
    constraints: Constraints  # Only their grid, support and `real` count.
    variances: RealArray

    @classmethod
    def like(cls, dense: DenseCovariance, constraints: Constraints) -> "DiagonalCovariance":
        """With the variances of the dense one's modes, which are nearly cosines."""
        shape = FourierModes(constraints).shape
        nearest = [
            np.minimum(np.abs(2 * n * scipy.fft.fftfreq(padded)).round().astype(int), n - 1)
            for n, padded in zip(constraints.grid.shape, shape, strict=True)
        ]
        return cls(constraints, dense.mode_variances()[np.ix_(*nearest)])

    def _squares(self) -> RealArray:
        axes = (scipy.fft.fftfreq(n, self.constraints.grid.spacing) for n in self.variances.shape)
        return np.asarray(sum(np.ix_(*((2 * math.pi * axis) ** 2 for axis in axes))))

    def copy(self) -> "DiagonalCovariance":
        return replace(self)

    def add(self, prior: GaussianPrior, threads: int) -> None:
        shape = np.exp(-np.minimum(self._squares() * prior.length**2 / 2, 60))
        self.variances = self.variances + prior.std**2 * shape / shape.mean()

    def add_edges(self, information: RealArray, power: float, beyond: float) -> None:
        """A medium with edges, from that frequency on, which would scatter that weighted power."""
        grid, squares = self.constraints.grid, self._squares()
        radius = _OBJECT_RADIUS * grid.spacing * max(grid.shape)
        shape = (1 + squares * radius**2) ** (-(len(grid.shape) + 1) / 2)
        expected = float(np.mean(shape * information)) * self.constraints.support.sum()
        self.variances = self.variances + power / expected * shape * (squares >= beyond**2)

    def innovation_variances(self, at_most: RealArray, frequencies: RealArray) -> RealArray:
        """The diagonal of I + A B Aᴴ, where values that see the same modes count as one."""
        nearby = scipy.ndimage.uniform_filter(self.variances, _NEARBY, mode="wrap")
        bins = FourierModes(self.constraints).bins(frequencies)
        return np.asarray(
            1 + _OVERLAP / self.constraints.unit_weight * (nearby * at_most).flat[bins]
        )

    def spread(self, gradient: ComplexArray) -> ComplexArray:
        """B gradient. Dividing by the posterior's Λ would blow up leaks from the grid's edge."""
        factors = self.variances / self.constraints.unit_weight
        return FourierModes(self.constraints).filter(gradient, factors)

    def take_in(self, information: RealArray) -> None:
        learnt = self.variances * information / self.constraints.unit_weight
        self.variances = self.variances / (1 + np.minimum(learnt, _MOST_LEARNT))

    def nats(self, information: RealArray) -> float:
        unit = self.constraints.unit_weight
        per_mode = np.mean(np.log1p(self.variances * information / unit))
        return float(unit * per_mode * self.constraints.support.sum())

    def std(self, threads: int) -> RealArray:
        return np.asarray(self.constraints.support * math.sqrt(self.variances.mean()))

    def real_share(self) -> float:
        return 1 if self.constraints.real else 0.5

    def draw(self, rng: np.random.Generator) -> Array:
        known = self.constraints
        white = standard_normal(rng, self.variances.shape, known.real)
        padded = scipy.fft.ifftn(np.sqrt(self.variances) * scipy.fft.fftn(white))
        cells = known.support * padded[tuple(map(slice, known.grid.shape))]
        return np.asarray(cells.real if known.real else cells)

    def state(self) -> Tree:
        return {"free": self.constraints.support.astype(np.uint8), "variances": self.variances}

    @classmethod
    def restored(cls, constraints: Constraints, state: Tree) -> "DiagonalCovariance":
        if state["variances"].shape != FourierModes(constraints).shape:
            raise ValueError("the covariance does not fit its grid")
        return cls(constraints, state["variances"])
