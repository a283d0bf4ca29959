"""Time traces, read a block at a time so that they need not fit in memory."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import scipy.fft

from .._support import Array, ComplexArray, RealArray, checks

_BLOCK = 2**21  # samples that are held at once
_SAMPLED_SOURCES, _SAMPLED_TRACES = 8, 1024  # for the pulse's spectrum and for the noise
_FEWEST_SAMPLES, _WINDOWS = 16, 8  # A pulse must leave most of the windows quiet.
_ROUNDS = 5  # of leaving out the loud windows
_FLAT = 3  # samples at the two extremes. Rounding to whole counts makes no more equal.
_QUIET, _LOUD = 0.25, 6  # a quantile of their powers; and a power that noise hardly reaches


class Spectra(NamedTuple):
    """Each is [source, receiver], after the frequency."""

    values: ComplexArray  # ∫ u exp(iωt) dt
    peaks: RealArray  # NaN for a trace that has no values, or only one
    ends: RealArray  # the rms over its first and its last period, as the leading axis
    clipped: Array
    times: RealArray  # of the peaks


class Record:
    def __init__(self, name: str, traces: Any, shape: tuple[int, int], dt: float) -> None:
        lazy = hasattr(traces, "shape") and hasattr(traces, "dtype")
        self._name, self._traces = name, traces if lazy else checks.numeric(name, traces)
        found = tuple(self._traces.shape)
        if len(found) != 3 or found[:2] != shape or found[2] < _FEWEST_SAMPLES:
            raise ValueError(
                f"{name} has shape {found}, but must be [source, receiver, sample], with "
                f"{shape[0]} sources, {shape[1]} receivers and at least {_FEWEST_SAMPLES} samples"
            )
        self._shape, self.samples, self.dt = shape, found[2], dt
        sources = np.unique(np.linspace(0, shape[0] - 1, _SAMPLED_SOURCES).round().astype(int))
        each = max(1, min(_SAMPLED_TRACES, _BLOCK // self.samples) // len(sources))
        receivers = slice(None, None, math.ceil(shape[1] / each))
        some = np.concatenate([self._read(int(n), receivers) for n in sources])
        self._sample = some[np.ptp(some, axis=1) > 0]
        if not len(self._sample):
            raise ValueError(f"{name} is blank: its traces are constant, or NaN")

    def _read(self, source: int, receivers: slice) -> RealArray:
        """Less its offset. A trace with a gap is NaN all through."""
        block = checks.real_array(self._name, self._traces[source, receivers])
        checks.all_finite(f"{self._name}[{source}]", np.where(np.isnan(block), 0, block))
        return np.asarray(block - block.mean(axis=1, keepdims=True))

    def _blocks(self) -> Iterator[tuple[tuple[int, slice], RealArray]]:
        step = max(1, _BLOCK // self.samples)
        for source in range(self._shape[0]):
            for first in range(0, self._shape[1], step):
                place = source, slice(first, min(first + step, self._shape[1]))
                yield place, self._read(*place)

    @property
    def bins(self) -> RealArray:
        return np.asarray(scipy.fft.rfftfreq(self.samples, self.dt), np.float64)

    def power(self) -> RealArray:
        """A typical trace's in each bin, as `spectra` would give it."""
        return np.asarray(np.median(np.abs(self.dt * scipy.fft.rfft(self._sample)) ** 2, axis=0))

    def noise(self, frequencies: RealArray) -> RealArray:
        """The same for the noise alone, from the times at which the traces are quiet."""
        window = np.hanning(max(_FEWEST_SAMPLES // 2, self.samples // _WINDOWS) + 1)[:-1]
        pieces = np.lib.stride_tricks.sliding_window_view(self._sample, len(window), axis=1)
        pieces = pieces[:, :: len(window) // 2].reshape(-1, len(window))
        live = np.ptp(pieces, axis=1) > 0  # Padding and blanking hold no noise.
        if live.mean() < 0.5:  # and neither does a simulation that is mostly zero
            return np.zeros(len(frequencies))
        powers = np.abs(_transformed(pieces[live] * window, frequencies * self.dt)) ** 2
        scale = live.mean() * self.samples * self.dt**2 / np.sum(window**2)
        return np.asarray(scale * np.array([_quiet_level(column) for column in powers.T]))

    def spectra(self, frequencies: RealArray, start: float, period: float) -> Spectra:
        values = np.empty((*self._shape, len(frequencies)), np.complex128)
        peaks, flat, ends = (
            np.empty(self._shape),
            np.empty(self._shape),
            np.empty((*self._shape, 2)),
        )
        times = np.empty(self._shape)
        count = min(self.samples // 4, math.ceil(period / self.dt))
        for place, block in self._blocks():
            values[place], peaks[place] = (
                _transformed(block, frequencies * self.dt),
                abs(block).max(1),
            )
            ends[place] = np.column_stack([block[:, :count].std(1), block[:, -count:].std(1)])
            flat[place], times[place] = _flat_tops(block), start + self.dt * abs(block).argmax(1)
        peaks[~(peaks > 0)] = values[~(peaks > 0)] = np.nan
        values *= self.dt * np.exp(2j * np.pi * frequencies * start)
        # A converter's limit is the same for all, and a peak that reaches it is flat.
        clipped = (flat > _FLAT) & (peaks > 0.9 * np.nanmax(peaks))
        return Spectra(np.moveaxis(values, 2, 0), peaks, np.moveaxis(ends, 2, 0), clipped, times)


def _transformed(rows: RealArray, cycles: RealArray) -> ComplexArray:
    """At frequencies in cycles for each sample."""
    waves = np.exp(2j * np.pi * np.outer(np.arange(rows.shape[1]), cycles))
    return np.asarray((rows @ waves.view(np.float64)).view(np.complex128))


def _quiet_level(powers: RealArray) -> float:
    """The mean of those that are noise, and so exponentially distributed."""
    level = math.inf
    for _ in range(_ROUNDS):
        level = float(np.quantile(powers[powers <= _LOUD * level], _QUIET)) / -math.log(1 - _QUIET)
    return level


def _flat_tops(block: RealArray) -> Array:
    """How many samples of each trace are at its highest or its lowest value."""
    return np.asarray(
        sum(np.sum(block == end(block, 1, keepdims=True), 1) for end in (np.max, np.min))
    )
