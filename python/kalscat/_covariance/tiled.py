"""The filters' covariance: dense blocks on tiles of neighbouring modes. One tile is exact.

A value of the data sees few spatial frequencies, so distant ones have little to do with each
other. An update forms its gain from all tiles together, and drops only what arises between them.
"""

import itertools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.linalg

from .. import _core
from .._experiment import Grid
from .._machine import require_memory
from .._priors.gaussian import GaussianPrior
from .._support import Array, ComplexArray, RealArray, Tree
from .band import Band, InModes, require_fit, scalar_type
from .dense import DenseCovariance
from .errors import Spectrum, Tracked
from .interface import standard_normal
from .modes import along_axes
from .variance_map import VarianceMap

# Beyond so many modes the tiles shrink, so that they keep as many entries in all. Below the least
# size they would save no more time.
_ONE_TILE, _LEAST_TILE = 1000, 160
_LEFT_OUT = 1e-4  # of the variance, in the weakest modes. Dropping blocks costs more than that.


class TiledCovariance(Tracked, InModes):
    def __init__(self, band: Band, errors: Array, tiles: Array, sizes: Array, whole: bool) -> None:
        super().__init__(band, errors)
        self._entries, self._sizes = tiles, sizes  # One tile after another; lower triangles count.
        self.whole = whole  # whether it stays one tile
        self._greatest = 0.0  # that the sum of its variances has been
        self._products: dict[GaussianPrior, tuple[list[RealArray], Array]] = {}

    @classmethod
    def zero(
        cls, band: Band, real: bool, single: bool, count: int = 0, whole: bool = True
    ) -> "TiledCovariance":
        """Several tiles are in single precision in any case."""
        kind = scalar_type(real, single)
        return cls(band, np.zeros((0, count), kind), np.zeros(0, kind), np.zeros(0, int), whole)

    @classmethod
    def from_root(cls, dense: DenseCovariance, count: int) -> "TiledCovariance":
        root, size = dense.root, len(dense.band)
        white = standard_normal(np.random.default_rng(0), (size, count), dense.is_real)
        entries, sizes = (root @ root.conj().T).ravel(), np.array([size] * bool(size), int)
        return cls(dense.band, (root @ white).astype(root.dtype), entries, sizes, False)

    @classmethod
    def from_variances(cls, other: Tracked, variances: RealArray) -> "TiledCovariance":
        """With the other's band and errors."""
        entries, sizes = variances.astype(other.dtype), np.ones(len(variances), int)
        self = cls(other.band, other.errors, entries, sizes, False)
        self.rng = other.rng
        self.widen(0)
        return self

    @property
    def name(self) -> str:
        return "tiled" if len(self._sizes) > 1 else "dense"

    def copy(self, seed: tuple[int, int]) -> "TiledCovariance":
        other = super().copy(seed)
        other._entries = self._entries.copy()
        return other

    def _tiles(self) -> Iterator[tuple[slice, Array]]:
        ends = itertools.accumulate(self._sizes.tolist()), np.cumsum(self._sizes**2).tolist()
        for size, mode, entry in zip(self._sizes.tolist(), *ends, strict=True):
            tile = self._entries[entry - size**2 : entry].reshape(size, size)
            yield slice(mode - size, mode), tile

    def variances(self) -> RealArray:
        """Of the chosen modes."""
        return np.concatenate([[], *(tile.diagonal().real for _, tile in self._tiles())])

    def add(self, prior: GaussianPrior | float, threads: int, keep: float = 1) -> None:
        if keep != 1:
            self._entries *= keep
        if isinstance(prior, GaussianPrior):
            if prior not in self._products:  # A drift is added again and again.
                self._products = {prior: self._product(prior)}
            factors, entries = self._products[prior]
            self._entries += entries
        else:
            factors = self.band.factors_of(prior)
            for _, tile in self._tiles():
                tile.flat[:: len(tile) + 1] += prior
        self._add_errors(factors, keep)

    def _product(self, prior: GaussianPrior) -> tuple[list[RealArray], Array]:
        factors = self.band.factors_of(prior)
        sides = list(zip(factors, self.band.indices, strict=True))
        tiles = (math.prod(f[np.ix_(i[n], i[n])] for f, i in sides) for n, _ in self._tiles())
        entries = np.concatenate([[], *map(np.ravel, tiles)])
        # Rounding must not leave a smooth covariance short of positive, nor make slow denormals.
        entries[np.abs(entries) < 1e-15 * entries.max(initial=0)] = 0
        return factors, entries.astype(self._entries.real.dtype)

    def add_map(self, added: VarianceMap) -> None:
        if len(self.band):
            between = self.band.hats_between_modes(added.bins.hats)
            roots = np.sqrt(self.in_band(added.spectrum))
            for modes, tile in self._tiles():
                envelope = _enveloped(
                    added.by_place, between, [i[modes] for i in self.band.indices]
                )
                tile += roots[modes, None] * envelope * roots[modes]
        super().add_map(added)

    def scale(self, factors: Spectrum) -> None:
        roots = np.sqrt(self.in_band(factors)).astype(self._entries.real.dtype)
        for modes, tile in self._tiles():
            tile *= np.outer(roots[modes], roots[modes])
        super().scale(factors)

    def widen(self, wavenumber: float) -> None:
        band, inner = self.band, self.variances()
        new = self._missing(wavenumber, inner.max(initial=0))
        if len(band) + len(new) > _ONE_TILE and not self.whole:
            ranked = np.sort(band.outer.flat[new])
            self._greatest = max(self._greatest, float(band.outer.sum() + inner.sum()))
            dropped = ranked[np.cumsum(ranked) <= _LEFT_OUT * self._greatest]
            new = new[band.outer.flat[new] > dropped.max(initial=0)]
        if len(new) or len(self._sizes) != self._tile_count(len(band)):
            self._regroup(new)

    def _tile_count(self, modes: int) -> int:
        size = math.inf if self.whole else max(_LEAST_TILE, _ONE_TILE**2 / max(modes, 1))
        return max(min(modes, 1), math.ceil(modes / size))

    def _regroup(self, new: Array) -> None:
        """Modes keep their covariance where they shared a tile before."""
        band, old = self.band, list(self._tiles())
        places = np.array(np.unravel_index(np.concatenate([band.chosen, new]), band.grid.shape))
        places = places / np.array(band.grid.shape)[:, None]
        size = places.shape[1]
        groups = _halved(np.arange(size), places, self._tile_count(size))
        kind = scalar_type(self.is_real, len(groups) > 1 or self.dtype.char in "fF")
        sizes = np.array([len(group) for group in groups])
        # An update works on a copy, beside the drift's entries and a source's rows.
        needed = 4 * np.dtype(kind).itemsize * int(np.sum(sizes**2))
        require_memory(needed, f"A covariance of {size} modes", "use flm or a smaller grid")
        owners = np.repeat(np.arange(len(old) + 1), [*self._sizes, len(new)])
        self._entries, self._sizes = np.zeros(np.sum(sizes**2), kind), sizes
        for group, (_, tile) in zip(groups, self._tiles(), strict=True):
            for owner in np.unique(owners[group]):
                here = np.flatnonzero(owners[group] == owner)
                if owner == len(old):
                    tile[here, here] = band.outer.flat[new[group[here] - len(band)]]
                else:
                    there = group[here] - old[owner][0].start
                    # Both lists of modes rise, so the lower triangle stays the lower one.
                    tile[np.ix_(here, here)] = old[owner][1][np.ix_(there, there)]
        self._take_in(new, np.concatenate(groups), kind)
        self._products = {}

    def update(
        self,
        rows: ComplexArray,
        innovation: ComplexArray,
        noise: float,
        threads: int,
        true_noise: float = 0,
    ) -> ComplexArray:
        """The errors meet noise of the variance `true_noise`."""
        offsets = np.zeros((len(rows), self.errors.shape[1] + 1), np.complex128)
        drawn = standard_normal(self.rng, (len(rows), self.count), False)
        offsets[:, : self.count], offsets[:, -1] = math.sqrt(true_noise) * drawn, -innovation
        columns = np.pad(self.errors, [(0, 0), (0, 1)])
        _core.tiled_update(self._entries, self._sizes, rows, noise, offsets, columns, threads)
        self.errors = columns[:, :-1]
        return columns[:, -1].astype(np.complex128)

    def signal_variances(self, rows: ComplexArray, threads: int) -> RealArray:
        """The eigenvalues of the innovation's covariance without its noise."""
        signal = _core.tiled_signal(self._entries, self._sizes, rows, threads)
        return np.asarray(np.maximum(np.linalg.eigvalsh(signal), 0))

    def as_dense(self) -> DenseCovariance:
        """Of one tile."""
        matrix = self._entries.reshape(len(self.band), len(self.band))
        if not matrix.size:
            return DenseCovariance(self.band, matrix)
        factor: Any = scipy.linalg.get_lapack_funcs("pstrf", [matrix])
        lower, order, rank, _ = factor(matrix, tol=0, lower=True)
        root = np.zeros_like(matrix)
        root[order - 1, :rank] = np.tril(lower)[:, :rank]
        return DenseCovariance(self.band, root)

    def state(self) -> Tree:
        own = {"tiles": self._entries, "sizes": self._sizes, "whole": self.whole}
        return super().state() | own | {"greatest": self._greatest}

    @classmethod
    def restored(cls, grid: Grid, state: Tree) -> "TiledCovariance":
        band, errors, sizes = Band.restored(grid, state), state["errors"], state["sizes"]
        require_fit(len(errors) == len(band) == sizes.sum() and errors.ndim == 2)
        require_fit(state["tiles"].shape == (np.sum(sizes**2),))
        self = cls(band, errors, state["tiles"], sizes, bool(state["whole"]))
        self._greatest = state["greatest"]
        return self


def _enveloped(by_place: RealArray, between: list[RealArray], indices: list[Array]) -> RealArray:
    """The envelope between a tile's modes, by way of the least box that holds them."""
    boxes = [slice(along.min(), along.max() + 1) for along in indices]
    pairs = [
        hats[box, box].reshape(-1, hats.shape[2]) for hats, box in zip(between, boxes, strict=True)
    ]
    table, place = along_axes(pairs, by_place), np.zeros(len(indices[0]), int)
    rows, columns = place, place
    for along, box in zip(indices, boxes, strict=True):
        side = box.stop - box.start
        rows, columns = (
            rows * side**2 + (along - box.start) * side,
            columns * side**2 + along - box.start,
        )
    return np.asarray(table.ravel()[rows[:, None] + columns])


def _halved(modes: Array, places: RealArray, count: int) -> list[Array]:
    """So many groups of equal size, by cuts across the longest side."""
    if count == 1:
        return [np.sort(modes)]
    along = places[np.argmax(np.ptp(places[:, modes], axis=1)), modes]
    ranked, cut = modes[np.argsort(along, kind="stable")], len(modes) * (count // 2) // count
    first = _halved(ranked[:cut], places, count // 2)
    return first + _halved(ranked[cut:], places, count - count // 2)
