"""A dense covariance on a band of modes, kept as a triangular square root."""

import math

import numpy as np

from .. import _core
from .._experiment import Grid
from .._machine import require_memory
from .._priors.gaussian import GaussianPrior
from .._support import Array, ComplexArray, RealArray, Tree
from .band import Band, InModes, require_fit, scalar_type
from .interface import Covariance, standard_normal


class DenseCovariance(InModes, Covariance):
    name = "dense"

    def __init__(self, band: Band, root: Array) -> None:
        self.band, self.root = band, root

    @classmethod
    def zero(cls, band: Band, real: bool, single: bool) -> "DenseCovariance":
        return cls(band, np.zeros((0, 0), scalar_type(real, single)))

    @property
    def dtype(self) -> np.dtype[np.generic]:
        return self.root.dtype

    def __reduce__(self) -> tuple[object, ...]:
        return DenseCovariance.restored, (self.band.grid, self.state())

    def add(self, prior: GaussianPrior | float, threads: int, keep: float = 1) -> None:
        factors = self.band.factors_of(prior)
        self.band = self.band.plus(factors, keep)
        if len(self.band):
            # The core takes two factors, so those after the first count as one.
            counts, places = self.band.block
            x, *others = (f[:n, :n].copy() for f, n in zip(factors, counts, strict=True))
            y = others[0] if len(others) == 1 else np.asarray(np.kron(others[0], others[1]), float)
            _core.add_covariance(self.root, keep, x, y, *np.divmod(places, len(y)), threads)

    def widen(self, wavenumber: float) -> None:
        band, old = self.band, len(self.band)
        inner = float(np.linalg.norm(self.root[0])) ** 2 if old else 0
        new = band.missing(wavenumber, 1e-12 * max(band.outer.max(), inner))
        if len(new) == 0:
            return
        size = old + len(new)
        # Adding a covariance takes two more matrices in double precision.
        needed = 6 * self.root.itemsize * size**2
        require_memory(needed, f"A covariance of {size} modes", "use flm or a smaller grid")
        root = np.zeros((size, size), dtype=self.root.dtype)
        root[:old, :old] = self.root
        root[range(old, size), range(old, size)] = np.sqrt(band.outer.flat[new])
        self.root, self.band = root, band.with_modes(np.concatenate([band.chosen, new]))

    def update(
        self, rows: ComplexArray, innovation: ComplexArray, noise: float, threads: int
    ) -> ComplexArray:
        scale = 1 / math.sqrt(noise)
        return _core.kalman_update(self.root, scale * rows, scale * innovation, threads)

    def std(self, threads: int) -> RealArray:
        variance = self.band.outer_variance()
        if len(self.band):
            variance += self.band.modes.variance(self.root, threads)
        return np.asarray(np.sqrt(variance))

    def real_share(self) -> float:
        return 1 if self.is_real else 0.5

    def draw(self, rng: np.random.Generator) -> Array:
        band = self.band
        coefficients = np.sqrt(band.outer) * standard_normal(rng, band.grid.shape, self.is_real)
        inner = standard_normal(rng, self.root.shape[:1], self.is_real)
        coefficients.flat[band.chosen] = self.root @ inner.astype(self.root.dtype)
        return band.all_in_cells(coefficients)

    def apply(self, medium: Array) -> Array:
        band = self.band
        coefficients = band.all_in_modes(medium)
        inner = self.root @ (coefficients.flat[band.chosen].conj() @ self.root).conj()
        product = (band.outer * coefficients).astype(np.result_type(inner, coefficients))
        product.flat[band.chosen] = inner
        return band.all_in_cells(product)

    def state(self) -> Tree:
        return self.band.state() | {"root": self.root}

    @classmethod
    def restored(cls, grid: Grid, state: Tree) -> "DenseCovariance":
        band = Band.restored(grid, state)
        require_fit(state["root"].shape == (len(band),) * 2)
        return cls(band, state["root"])
