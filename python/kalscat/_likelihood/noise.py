"""The noise model: variance = stated² + floor² + (a passed)² + (b |model|)², with heavy tails.

`passed` is what the bath's loss leaves of a pair. The floor, a and b are fitted to the residual.
"""

import math
from typing import NamedTuple

import numpy as np

from .._experiment import Grid, Measurement
from .._physics.waves import decay
from .._support import Array, ComplexArray, RealArray

TAIL = 12  # The squared error, in variances, that noise exceeds for one value in 160,000.
_ROUNDS, _SAMPLE = 12, 4000  # More hardly change the fitted factors.
WEAK, _DEEPEST = 0.1, 1e-6  # the quantile of the pairs that must still be resolved, and its limit


class Variances(NamedTuple):
    whole: RealArray
    # With the model's typical size for its own. Until a run has settled, its residual is largest
    # where the signal is, and to call that noise would only slow it down.
    even: RealArray


class Noise:
    def __init__(self, data: Measurement, grid: Grid, by_place: tuple[Array, Array]) -> None:
        measured = ~np.isnan(data.values)
        places = np.arange(measured.size).reshape(measured.shape)[np.ix_(*by_place)].ravel()
        self._sample = places[measured.flat[places]]
        if (count := len(self._sample)) > _SAMPLE:
            self._sample = self._sample[np.random.default_rng(0).integers(count, size=_SAMPLE)]
        self.passed = _passed(data, grid, measured)
        passed = self._some(self.passed, measured.shape)
        weak = len(passed) * WEAK
        self.depth = max(_DEEPEST, _ranked(passed, weak) / math.sqrt(np.mean(passed**2)))
        self.stated = stated_variances(data)

    def _some(self, array: RealArray, shape: tuple[int, ...]) -> RealArray:
        return np.asarray(np.broadcast_to(array, shape).flat[self._sample])

    def variances(self, residual: ComplexArray, model: ComplexArray) -> Variances:
        """They are `stated` itself unless the residual disproves that."""
        passed, signal = self.passed**2, np.abs(model) ** 2
        parts = np.abs(residual) ** 2, self.stated, np.ones(()), passed, signal
        squares, stated, *patterns = (self._some(part, model.shape) for part in parts)
        floor, a, b = likeliest_factors(squares, stated, np.array(patterns))
        if not floor + a + b:
            return Variances(*[self.stated if self.stated.all() else np.ones(())] * 2)
        rest = self.stated + floor + a * passed
        whole, even = rest + b * signal, rest + b * median(patterns[2] / patterns[1]) * passed
        plain = self._some(even, model.shape)
        plain = plain * np.mean(np.minimum(squares / plain, TAIL))
        return Variances(
            whole if _is_likelier(squares, self._some(whole, model.shape), plain) else even, even
        )


def stated_variances(data: Measurement) -> RealArray:
    """Zero for none. No value may outweigh so many that the model's error in it would not show."""
    if data.noise is None:
        return np.zeros(())
    measured = ~np.isnan(data.values)
    rounding = np.finfo(np.float64).eps * np.abs(data.values[measured]).max()
    stated = np.square(np.maximum(data.noise, rounding))
    if stated.ndim:
        least = _ranked(np.broadcast_to(stated, measured.shape)[measured], measured.sum() * WEAK)
        stated = np.maximum(measured * np.nan_to_num(stated), least / math.sqrt(measured.sum()))
    return np.asarray(stated)


def likeliest_factors(squares: RealArray, stated: RealArray, patterns: RealArray) -> RealArray:
    """Those with which errors of these squares have the variance stated + factors @ patterns.

    They are zero unless the errors disprove the stated variance.
    """
    if stated.all() and np.mean(np.minimum(squares / stated, TAIL)) <= 1:
        return np.zeros(len(patterns))
    # Each pattern starts out explaining all, so that no sound value is lost in the tail.
    ratios = [squares[seen] / row[seen] for row in patterns for seen in [squares * row > 0]]
    factors = np.array([median(ratio) if len(ratio) else 0 for ratio in ratios], dtype=np.float64)
    if not factors.any():
        return factors
    for _ in range(_ROUNDS):
        inverse = 1 / (stated + factors @ patterns)
        sizes = squares * inverse
        trusted = inverse / np.maximum(1, sizes / TAIL) ** 2
        factors *= patterns @ (trusted * sizes) / np.maximum(patterns @ trusted, 1e-300)
    return factors * _is_likelier(squares, stated + factors @ patterns, stated)


def _is_likelier(squares: RealArray, richer: RealArray, plain: RealArray) -> bool:
    """By Schwarz's criterion, for variances that have up to three more factors."""
    if not plain.all():
        return True
    # Beyond the tail an error costs as if it had a variance of its own.
    costs = [
        np.sum(np.minimum(squares / v, TAIL) + np.log(np.maximum(v, squares / TAIL)))
        for v in (richer, plain)
    ]
    return bool(costs[1] - costs[0] > 1.5 * math.log(len(squares)))


def median(values: RealArray) -> float:
    return _ranked(values, len(values) / 2)


def _ranked(values: RealArray, rank: float) -> float:
    return float(np.partition(values, int(rank))[int(rank)])


def _passed(data: Measurement, grid: Grid, measured: Array) -> RealArray:
    """The amplitude that the bath leaves of each pair's echo, over that of the strongest pair."""
    if not data.setup.k.imag:  # The same, without the work.
        return np.ones(())
    places = grid._likely_places[:, None]
    sent, heard = (decay(emitters, data.setup.k, places) for emitters in data.setup._emitters)
    powers = np.maximum(sent.T @ heard, np.finfo(np.float64).tiny)
    return np.asarray(np.sqrt(powers / powers[measured].max()))
