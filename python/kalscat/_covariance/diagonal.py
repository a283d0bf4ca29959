"""A covariance that is diagonal in Fourier modes, for data whose rows are too many to form."""

import math

import numpy as np
import scipy.fft

from .._priors.constraints import Constraints
from .._priors.gaussian import GaussianPrior
from .._support import Array, RealArray, Tree
from .band import Band, require_fit, scalar_type
from .errors import Spectrum, Tracked, error_count
from .fourier import FourierModes, Information
from .tiled import TiledCovariance
from .variance_map import VarianceMap

_MOST_ERRORS = 8  # Each costs two products with the rows, and they are alike all over the grid.


class DiagonalCovariance(Tracked):
    """Its variances are replaced and never changed, so copies may share them."""

    name = "diagonal"

    def __init__(self, band: Band, errors: Array, modes: FourierModes, variances: RealArray):
        super().__init__(band, errors)
        self.modes, self._variances = modes, variances

    @classmethod
    def from_tiles(cls, tiles: TiledCovariance, modes: FourierModes) -> "DiagonalCovariance":
        """With the variances of its modes, which are nearly cosines."""
        band, variances = tiles.band, tiles.band.outer.copy()
        variances.flat[band.chosen] = tiles.variances()
        nearest = [
            np.minimum(np.abs(2 * n * scipy.fft.fftfreq(padded)).round().astype(int), n - 1)
            for n, padded in zip(band.grid.shape, modes.shape, strict=True)
        ]
        errors = tiles.errors[:, :_MOST_ERRORS].astype(scalar_type(tiles.is_real, True))
        self = cls(band, errors, modes, variances[np.ix_(*nearest)])
        self.rng = tiles.rng
        return self

    def as_tiles(self) -> TiledCovariance:
        return TiledCovariance.from_variances(self, self._of_cosines().flat[self.band.chosen])

    def _of_cosines(self) -> RealArray:
        """A cosine is made of the waves of either sign along each axis."""
        variances = self._variances
        for axis, (n, padded) in enumerate(zip(self.band.grid.shape, variances.shape, strict=True)):
            bins = (np.arange(n) * padded / (2 * n)).round().astype(int)
            variances = (variances.take(bins, axis) + variances.take(-bins, axis)) / 2
        return variances

    def add(self, prior: GaussianPrior, threads: int) -> None:
        shape = np.exp(-np.minimum((self.modes.wavenumbers * prior.length) ** 2 / 2, 60))
        self._variances = self._variances + prior._peak**2 * shape / shape.mean()
        self._add_errors(self.band.factors_of(prior), 1)

    def add_map(self, added: VarianceMap) -> None:
        """Only the errors get the envelope."""
        self._variances = self._variances + added.spectrum(self.modes.wavenumbers)
        super().add_map(added)

    def scale(self, factors: Spectrum) -> None:
        self._variances = self._variances * factors(self.modes.wavenumbers)
        super().scale(factors)

    def widen(self, wavenumber: float) -> None:
        if len(new := self._missing(wavenumber, self._variances.max())):
            self._take_in(new, slice(None), self.dtype.type)

    def _outer_variance(self) -> RealArray:
        """Its modes are waves, which are as strong in every cell."""
        return np.full(self.band.grid.shape, self.band.outer.mean())

    def update(self, information: Information) -> RealArray:
        """Returns the factors of the gain, by which each mode of Aᴴr is multiplied."""
        unit = self.modes.unit_weight
        gain, variances = information.absorbed_by(self._variances / unit)
        self._variances = unit * variances
        return gain

    def signal_variance(self, information: Information) -> float:
        """The sum over the values."""
        return float(np.mean(self._variances * information.diagonal) * self.band.free.sum())

    def nats(self, information: Information) -> float:
        unit = self.modes.unit_weight
        per_mode = np.mean(np.log1p(self._variances * information.diagonal / unit))
        return float(unit * per_mode * self.band.free.sum())

    def state(self) -> Tree:
        return super().state() | {"variances": self._variances}

    @classmethod
    def restored(cls, constraints: Constraints, state: Tree) -> "DiagonalCovariance":
        grid, modes, variances = constraints.grid, FourierModes(constraints), state["variances"]
        require_fit(variances.shape == modes.shape)
        if "errors" in state:
            band = Band.restored(grid, state)
            require_fit(state["errors"].ndim == 2 and len(state["errors"]) == len(band))
            return cls(band, state["errors"], modes, variances)
        # Format 2 has no error vectors, so they are drawn from its variances.
        band = Band.empty(grid, constraints.support, None)
        errors = np.zeros((0, error_count(band)), scalar_type(constraints.real, True))
        self = cls(band, errors, modes, variances)
        cosines = self._of_cosines()
        self.band = band.with_outer(cosines * (variances.mean() / (cosines.mean() or math.inf)))
        return self
