"""The variance that a filter adds of its own accord: a spectrum, times an envelope in space."""

import math
from typing import NamedTuple

import numpy as np

from .._experiment import Grid
from .._support import Array, RealArray, interpolation
from .modes import mode_wavenumbers

_OBJECT_RADIUS = 1 / 8  # of the grid's width, below whose frequency the spectrum is flat
_PLACES = 50  # With more, an update has too few independent values for each.


class Bins:
    """Octaves of spatial frequency, and overlapping places that cover the grid."""

    def __init__(self, grid: Grid) -> None:
        self._radius, self._axes = _OBJECT_RADIUS * grid.spacing * max(grid.shape), len(grid.shape)
        wavenumbers = mode_wavenumbers(grid).ravel()
        self._mean = float(self._edges(wavenumbers).mean())
        highest = np.array(math.sqrt(self._axes) * math.pi / grid.spacing)
        self.octaves = int(self.octave_of(highest)) + 1
        octaves, variances = self.octave_of(wavenumbers), self.edges(wavenumbers) / grid.size
        self.shares = np.bincount(octaves, variances, self.octaves)  # of the variance of edges
        side = (grid.size / _PLACES) ** (1 / self._axes)
        self.places = tuple(int(np.clip(round(n / side), 1, n)) for n in grid.shape)
        # [cell, place] along each axis. Each row adds up to one.
        self.hats = [interpolation(*pair) for pair in zip(grid.shape, self.places, strict=True)]

    def octave_of(self, wavenumbers: RealArray) -> Array:
        return np.asarray(np.log2(1 + wavenumbers * self._radius).astype(int))

    def _edges(self, wavenumbers: RealArray) -> RealArray:
        return np.asarray((1 + (wavenumbers * self._radius) ** 2) ** (-(self._axes + 1) / 2))

    def edges(self, wavenumbers: RealArray) -> RealArray:
        """The spectrum of a medium with edges, and with the variance one in a cell."""
        return self._edges(wavenumbers) / self._mean

    def uniform(self, variance: float) -> "VarianceMap":
        return VarianceMap(self, np.full(self.octaves, variance), np.ones(self.places))


class VarianceMap(NamedTuple):
    bins: Bins
    by_octave: RealArray  # times the spectrum of edges
    by_place: RealArray  # of mean one

    @classmethod
    def of(cls, bins: Bins, by_octave: RealArray, by_place: RealArray) -> "VarianceMap":
        mean = float(by_place.mean())
        return cls(bins, mean * by_octave, by_place / mean) if mean else bins.uniform(0)

    @property
    def size(self) -> float:
        """The mean variance of a cell."""
        return float(self.bins.shares @ self.by_octave)

    def spectrum(self, wavenumbers: RealArray) -> RealArray:
        factors = self.by_octave.take(self.bins.octave_of(wavenumbers), mode="clip")
        return np.asarray(factors * self.bins.edges(wavenumbers))

    def times(self, factor: float) -> "VarianceMap":
        return self._replace(by_octave=factor * self.by_octave)

    def at_most(self, size: float) -> "VarianceMap":
        return self.times(size / self.size) if self.size > size else self

    def plus(self, other: "VarianceMap") -> "VarianceMap":
        """With the sum's two margins."""
        if not other.size:
            return self
        share = other.size / (self.size + other.size)
        by_place = (1 - share) * self.by_place + share * other.by_place
        return VarianceMap(self.bins, self.by_octave + other.by_octave, by_place)
