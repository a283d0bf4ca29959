"""What an update says of the covariance: whether q moved as far as the error vectors did.

Probes, which are random media with edges, go through the same gain. They tell what variance would
explain the difference. All is judged octave by octave, and place by place.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from .._covariance.band import Band
from .._covariance.modes import along_axes
from .._covariance.variance_map import Bins, VarianceMap
from .._likelihood.noise import TAIL
from .._support import Array, RealArray

_SURPRISE, _CHANGE = 2, 5  # the power of q's move, over that of the error vectors'
_MEMORY = 10  # independent values, with which an update gets half the say
_SPILT = 0.01  # Bounds clip q, which spills such a share of its move into any octave.
_PAIRED = 8  # vectors, whose overlaps tell how many independent values a bin has


class Moves(NamedTuple):
    """What an update has changed, each as [mode, column]."""

    observed: Array  # q
    expected: Array  # the error vectors
    foreseen: Array  # some of them, without noise
    response: Array  # the probes, for the variance one


class _Powers(NamedTuple):
    """Of the moves, by bin."""

    observed: RealArray
    expected: RealArray
    foreseen: RealArray
    response: RealArray
    freedom: RealArray  # independent complex values; zero where the data do not reach

    @classmethod
    def of(cls, powers: list[RealArray], overlaps: RealArray, sizes: RealArray) -> "_Powers":
        """Random vectors with n independent parts overlap by 1/n, in power."""
        seen = (powers[3] > 0) & (sizes > 0)
        freedom = np.divide(1, np.maximum(overlaps, 1 / np.maximum(sizes, 1e-9)))
        observed, expected, foreseen, response = (seen * part for part in powers)
        return cls(observed, expected, foreseen, response, np.where(seen, freedom, 0.0))

    def over(self, powers: RealArray) -> RealArray:
        return np.asarray(np.divide(self.observed, powers, np.ones_like(powers), where=powers > 0))

    def exceed(self, factor: float, nats: float, vectors: int, least: float) -> bool:
        """By Laurent and Massart's bound, chance does so with a probability below exp(-nats)."""
        seen = (self.freedom > 0) & (self.observed > least * self.observed.sum())
        scatter = 1 / np.sqrt(2 * self.freedom[seen])
        chance = (1 + 2 * scatter * (math.sqrt(nats) + nats)) * (1 + 2 * scatter / vectors**0.5)
        return bool(np.any(self.over(self.expected)[seen] > np.maximum(factor, chance)))

    def limits(self, errors: float) -> tuple[RealArray, RealArray]:
        """Of the variance that is missing, within so many standard errors."""
        seen = self.freedom > 0
        low, high = np.zeros(seen.shape), np.full(seen.shape, math.inf)
        doubt = np.exp(errors / np.sqrt(self.freedom[seen]))
        observed, expected, response = self.observed[seen], self.expected[seen], self.response[seen]
        low[seen] = (observed / doubt - expected) / response
        high[seen] = (np.maximum(observed, expected) * doubt - expected) / response
        return low, high

    def blended(self, ratios: RealArray, share: float = 1) -> RealArray:
        return np.asarray(1 + share * self.freedom / (self.freedom + _MEMORY) * (ratios - 1))


class Evidence:
    def __init__(self, moves: Moves, band: Band, bins: Bins) -> None:
        self._bins, self._vectors = bins, moves.expected.shape[1]
        moves = Moves(*(part.astype(np.result_type(part, np.float64)) for part in moves))
        self._octaves, self._places = _by_octave(moves, band, bins), _by_place(moves, band, bins)

    def surprises(self) -> bool:
        """Whether q moved further than chance is likely to explain."""
        return self._exceeds(_SURPRISE, TAIL / 2)

    def shows_change(self, slack: float) -> bool:
        """Whether it surely did, and by far."""
        return self._exceeds(slack * _CHANGE, TAIL)

    def _exceeds(self, factor: float, nats: float) -> bool:
        parts = (self._octaves, _SPILT), (self._places, 0)
        return any(part.exceed(factor, nats, self._vectors, least) for part, least in parts)

    def missing(self) -> VarianceMap:
        """The variance to add. A bin takes what another has proven, unless its own data object."""
        if not (self._octaves.freedom.any() and self._places.freedom.any()):
            return self._bins.uniform(0)
        low, high = self._octaves.limits(1)
        variance, by_octave = max(low.max(), high.min()), np.zeros(len(low))
        for octave in range(len(low)):
            variance = by_octave[octave] = min(max(variance, low[octave]), high[octave])
        low, high = self._places.limits(2)
        by_place = np.minimum(high, max(low.max(), high.min()))
        pooled = np.average(by_place, weights=self._places.response)
        return VarianceMap.of(self._bins, by_octave, by_place / (pooled or 1))

    def _upwards(self, factors: RealArray) -> RealArray:
        """Octaves that the data do not reach follow the last that they do."""
        reached = np.where(self._octaves.freedom > 0, np.arange(len(factors)), 0)
        return np.asarray(factors[np.maximum.accumulate(reached)])

    def prior_factors(self, share: float) -> RealArray:
        """By octave. A noise that is stated too high must not pass for too wide a prior."""
        found = self._octaves
        up, down = found.over(found.expected), found.over(found.foreseen)
        return self._upwards(found.blended(np.where(up > 1, up, np.minimum(down, 1)), share))

    def adapted(self, drift: VarianceMap) -> VarianceMap:
        """Octaves and places tell of the same data, so each gets half the say."""
        octaves, places = (
            p.blended(p.over(p.expected)) ** 0.5 for p in (self._octaves, self._places)
        )
        by_octave = drift.by_octave * self._upwards(octaves)
        return VarianceMap.of(self._bins, by_octave, drift.by_place * places)


def _paired(moves: Moves) -> Array:
    return (moves.expected if moves.expected.any() else moves.response)[:, :_PAIRED]


def _overlaps(products: list[Array], powers: RealArray, real: bool) -> RealArray:
    """A real value is half a complex one."""
    mean = np.mean(np.abs(np.array(products) / np.where(powers > 0, powers, 1)) ** 2, axis=0)
    return np.asarray(mean * (1 + real))


def _by_octave(moves: Moves, band: Band, bins: Bins) -> _Powers:
    octaves, paired = bins.octave_of(band.wavenumbers.flat[band.chosen]), _paired(moves)
    member = (octaves == np.arange(bins.octaves)[:, None]).astype(np.float64)
    *powers, own = (member @ np.mean(np.abs(part) ** 2, axis=1) for part in (*moves, paired))
    products = [member @ (a.conj() * b) for a, b in itertools.combinations(paired.T, 2)]
    return _Powers.of(powers, _overlaps(products, own, np.isrealobj(paired)), member.sum(axis=1))


def _by_place(moves: Moves, band: Band, bins: Bins) -> _Powers:
    hats = [hat[part].T for hat, part in zip(bins.hats, band.samples, strict=True)]
    cells = Moves(*map(band.at_samples, moves))
    paired = cells.expected[:_PAIRED] if moves.expected.any() else cells.response[:_PAIRED]
    squares = (np.mean(np.abs(part) ** 2, axis=0) for part in (*cells, paired))
    *powers, own = (along_axes(hats, part) for part in squares)
    products = [along_axes(hats, a.conj() * b) for a, b in itertools.combinations(paired, 2)]
    sizes = along_axes(hats, 1.0 * band.free[band.samples])
    return _Powers.of(powers, _overlaps(products, own, np.isrealobj(paired)), sizes)
