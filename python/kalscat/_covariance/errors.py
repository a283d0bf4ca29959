"""Error vectors: random errors that go through a filter's own gain, e ← e - G (A e + noise).

A filter with an approximate covariance misjudges its error. These tell the truth for any gain.
"""

import abc
import contextlib
import copy
import math
from collections.abc import Callable, Iterator
from typing import TypeVar

import numpy as np
import scipy.ndimage

from .._support import Array, ComplexArray, RealArray, Tree
from .band import Band
from .ensemble import Ensemble
from .interface import standard_normal
from .modes import along_axes
from .variance_map import VarianceMap

Spectrum = Callable[[RealArray], RealArray]
"""A variance, or a factor of it, for each wavenumber."""

# They give a deviation to an eighth. A grid too large for so many has more cells to average over.
_COUNTS, _MOST_ENTRIES = (4, 32), 2**23
_TRACE = 0.01
_NEGLIGIBLE = 1e-12  # of the greatest variance
_Self = TypeVar("_Self", bound="Tracked")


def error_count(band: Band) -> int:
    return int(np.clip(_MOST_ENTRIES // band.grid.size, *_COUNTS))


class Tracked(abc.ABC):
    """The part of a covariance that holds them. A subclass holds the B that makes the gain."""

    def __init__(self, band: Band, errors: Array) -> None:
        self.band = band
        self.errors = errors  # [chosen mode, column], of which the first `count` are errors
        self.count = errors.shape[1]
        self.rng = np.random.default_rng(0)
        self._before = errors[:, :0]

    @property
    def dtype(self) -> np.dtype[np.generic]:
        return self.errors.dtype

    def copy(self: _Self, seed: tuple[int, int]) -> _Self:
        other = copy.copy(self)
        other.errors, other.rng = self.errors.copy(), np.random.default_rng(seed)
        return other

    def _normal(self, *shape: int) -> Array:
        return standard_normal(self.rng, shape, self.dtype.kind == "f").astype(self.dtype)

    def draws(self, variances: RealArray, count: int) -> Array:
        deviations = np.sqrt(variances).astype(self.errors.real.dtype)
        return np.asarray(deviations[:, None] * self._normal(len(variances), count))

    def in_band(self, spectrum: Spectrum) -> RealArray:
        return spectrum(self.band.wavenumbers.flat[self.band.chosen])

    @abc.abstractmethod
    def widen(self, wavenumber: float) -> None:
        """Take in the modes up to that wavenumber."""

    def make_room(self, added: VarianceMap, wavenumber: float) -> None:
        """Modes beyond the band cannot take an envelope, so a trace of the map brings them in."""
        band = self.band
        self.band = band.with_outer(band.outer + _TRACE * added.spectrum(band.wavenumbers))
        self.widen(wavenumber)

    def add_map(self, added: VarianceMap) -> None:
        """Adds the covariance of white noise times the envelope, filtered to the spectrum."""
        band = self.band
        self.band = band.with_outer(band.outer + added.spectrum(band.wavenumbers))
        if len(band):
            hats = [hat[part] for hat, part in zip(added.bins.hats, band.samples, strict=True)]
            envelope = np.sqrt(along_axes(hats, added.by_place)).astype(self.errors.real.dtype)
            white = band.from_samples(envelope * self._normal(self.count, *envelope.shape))
            roots = np.sqrt(self.in_band(added.spectrum)).astype(envelope.dtype)
            self.errors = self.errors + roots[:, None] * white

    def scale(self, factors: Spectrum) -> None:
        self.errors *= np.sqrt(self.in_band(factors))[:, None]
        self.band = self.band.with_outer(self.band.outer * factors(self.band.wavenumbers))

    def _add_errors(self, factors: list[RealArray], keep: float) -> None:
        self.band = self.band.plus(factors, keep)
        if self.errors.size:
            counts, places = self.band.block
            pairs = (np.linalg.eigh(f[:n, :n]) for f, n in zip(factors, counts, strict=True))
            roots = [(v * np.sqrt(w.clip(0))).astype(self.errors.real.dtype) for w, v in pairs]
            drawn = along_axes(roots, self._normal(*counts, self.count)).reshape(self.count, -1)
            self.errors = np.ascontiguousarray(keep**0.5 * self.errors + drawn.T[places])

    def _missing(self, wavenumber: float, inner: float) -> Array:
        return self.band.missing(wavenumber, _NEGLIGIBLE * max(self.band.outer.max(), inner))

    def _take_in(self, new: Array, order: Array | slice, dtype: type[np.generic]) -> None:
        """Appends modes to the band, and puts all in that order."""
        drawn = np.zeros((len(new), self.errors.shape[1]), self.dtype)
        drawn[:, : self.count] = self.draws(self.band.outer.flat[new], self.count)
        before = np.concatenate([self._before, drawn[:, : self._before.shape[1]]])
        self.errors = np.concatenate([self.errors, drawn])[order].astype(dtype)
        self.band = self.band.with_modes(np.concatenate([self.band.chosen, new])[order])
        self._before = before[order]

    def send_along(self, probes: Array) -> None:
        """Until `moves`, these columns go through the gain too, but meet no noise."""
        self._before = np.hstack([self.errors, probes])
        self.errors = self._before.copy()

    def moves(self) -> tuple[Array, Array]:
        """What the gain has done to the errors since `send_along`, and to the probes."""
        moved = self.errors - self._before
        self.errors = np.ascontiguousarray(self.errors[:, : self.count])
        self._before = self.errors[:, :0]
        return moved[:, : self.count], moved[:, self.count :]

    @contextlib.contextmanager
    def stretched(self, factor: float) -> Iterator[None]:
        """Within it their imaginary parts are so many times as large, as some rows take them."""
        applies = factor != 1 and self.dtype.kind == "c"
        if applies:
            self.errors.imag *= factor
        yield
        if applies:
            self.errors.imag /= factor

    def _outer_variance(self) -> RealArray:
        return self.band.outer_variance()

    def ensemble(self, limit: float, beyond: ComplexArray | None) -> Ensemble:
        """`beyond` the data's band, `limit`, may be variances of both parts, for the outer ones.

        The variance changes slowly, so neighbouring cells stand in for more errors.
        """
        band, axes, real = self.band, len(self.band.grid.shape), self.dtype.kind == "f"
        if beyond is None:
            beyond = np.asarray(self._outer_variance() * (1 + 0j if real else 0.5 + 0.5j))
        members = np.zeros((self.count, *band.grid.shape), self.dtype)
        if len(band):
            members = band.in_cells(self.errors)
        width = 2 * math.pi / (limit * band.grid.spacing) * (_COUNTS[1] / self.count) ** (1 / axes)
        variance, cells = (
            scipy.ndimage.gaussian_filter(part, width, mode="constant", truncate=3)
            for part in (
                np.mean(np.abs(members) ** 2, axis=0, dtype=np.float64),
                1.0 * band.free**2,
            )
        )
        inside = band.free != 0
        variance = band.free**2 * variance / np.where(inside, cells, 1) + beyond.real + beyond.imag
        rng = np.random.default_rng(0)
        for unit, part in ((1, beyond.real), (1j, beyond.imag))[: 2 - real]:
            for member in members:
                member += unit * np.sqrt(inside * part) * rng.choice([-1, 1], part.shape)
        return Ensemble(members, np.sqrt(inside * variance))

    def state(self) -> Tree:
        return self.band.state() | {"errors": self.errors}
