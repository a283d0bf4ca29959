"""Discounting the values and the antennas that disagree with the rest.

Each is compared with the typical residual. Until a fit has settled, the residual is largest where
the signal is, and neighbours share it, so that much is forgiven.
The verdict is made anew at each step.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.ndimage import minimum_filter1d

from .._support import Array, RealArray
from .dataset import Dataset
from .fit import Fit
from .levels import Weighting

_VALUE_LIMIT = 12  # in squared size. Noise exceeds it for one value in 160,000.
# An antenna's mean square may exceed the others' by this much, or by so many standard errors.
_ANTENNA_LIMIT, _ANTENNA_ERRORS = 2.0, 8
_FEWEST_ANTENNAS, _FEWEST_VALUES = 5, 12  # With fewer there is no majority.
_LEAST_SCALE = 0.01  # of the signal. Smaller disagreements may be the model's own.
_PEAK_LIMIT = 9  # Before any fit: in squared size, over the weakest of the sources' forward peaks.
# Of a real and of a complex error, where each part has the variance 1/2.
_MEDIAN_SQUARE = {1: 0.227, 2: np.log(2)}
_HALF_FITTED = 4  # in squared size: the residual over the signal, early in a run
_AROUND = np.array([[-1, -1, -1, 0, 0, 1, 1, 1], [-1, 0, 1, -1, 1, -1, 0, 1]])


class Excess(NamedTuple):
    """Squared residuals over their limits. Above one they are discounted."""

    values: RealArray
    sources: RealArray
    receivers: RealArray

    def trust(self) -> RealArray:
        """Falls with the square of the size, so that a gross error has no pull at all."""
        antennas = np.maximum(self.sources[:, None], self.receivers)
        return np.asarray(1 / np.maximum(1, np.maximum(self.values, antennas)))


def excess_of(dataset: Dataset) -> Excess:
    pairs, weights = np.ix_(*dataset.by_place), dataset.plain_weights
    squares = np.abs(weights * dataset.residual) ** 2
    signal = np.abs(weights * (dataset.values - dataset.residual)) ** 2
    found = _excess(dataset, squares[pairs], signal[pairs], dataset.measured[pairs])
    rows, columns = map(np.argsort, dataset.by_place)
    return Excess(
        found.values[np.ix_(rows, columns)], found.sources[rows], found.receivers[columns]
    )


def _excess(dataset: Dataset, squares: RealArray, signal: RealArray, measured: Array) -> Excess:
    """Neighbours in these arrays are neighbours in space."""
    none = Excess(np.zeros(measured.shape), *map(np.zeros, measured.shape))
    if dataset.count < _FEWEST_VALUES:
        return none
    if not signal.any() and min(measured.shape) >= 3:
        peaks = min(max(measured.shape), dataset.count // 2)
        peak = np.partition(squares.ravel(), -peaks)[-peaks]
        return none._replace(values=squares / (_PEAK_LIMIT * peak)) if peak > 0 else none
    mean_signal = signal.sum() / dataset.count
    # A fit to few values leaves less than their noise, so a stated noise is the least scale.
    least = max(_LEAST_SCALE**2 * mean_signal, dataset.noise_known)
    scale = max(_median(squares[measured]) / _MEDIAN_SQUARE[dataset.recording.parts], least)
    if scale == 0:
        return none
    # Noise in proportion to the signal shows in the strong values, which the median is not among.
    strong = measured & (signal > mean_signal)
    growth = _median(squares[strong] / signal[strong]) if strong.any() else 0
    growth = max(growth / _MEDIAN_SQUARE[dataset.recording.parts], scale / (mean_signal or np.inf))
    shares = squares / np.maximum(scale, growth * signal)
    suspects = np.nonzero(shares > _VALUE_LIMIT)
    if len(suspects[0]):
        like_signal = np.maximum(mean_signal, _HALF_FITTED * signal[suspects])
        shared = _nearby(squares, suspects[0], suspects[1], like_signal)
        shares[suspects] /= np.maximum(1, shared * shares[suspects] / squares[suspects])
    sources = _antennas(squares, signal, measured, least) / dataset.instrument.source_slack
    receivers = none.receivers
    if dataset.instrument.has_channels:
        receivers = _antennas(squares.T, signal.T, measured.T, least)
    return Excess(shares / _VALUE_LIMIT, sources, receivers)


def _median(values: RealArray) -> float:
    return float(np.partition(values, len(values) // 2)[len(values) // 2])


def _nearby(squares: RealArray, rows: Array, columns: Array, like_signal: RealArray) -> RealArray:
    """The residual that each value's neighbours share.

    That is the third smallest of eight, five of which may be bad antennas'. A large, weak object
    also leaves ridges one value wide, where source and receiver turn together. So do the antennas'
    own reflections, but those exceed what is `like_signal`.
    """

    def at(steps: Array) -> RealArray:
        places = rows[:, None] + steps[0], columns[:, None] + steps[1]
        return np.asarray(squares[places[0] % squares.shape[0], places[1] % squares.shape[1]])

    if min(squares.shape) < 3:  # With one line of values, only a spike can be told from a peak.
        return np.asarray(at(np.outer(np.arange(2) == np.argmax(squares.shape), [-1, 1])).max(1))
    around = at(_AROUND)
    ridge = np.maximum(around[:, [0, 7]].min(axis=1), around[:, [2, 5]].min(axis=1))
    return np.asarray(np.maximum(np.sort(around, axis=1)[:, 2], ridge * (ridge < like_signal)))


def _antennas(squares: RealArray, signal: RealArray, measured: Array, floor: float) -> RealArray:
    """The excess of each row."""
    counts = measured.sum(axis=1)
    judged = counts >= _FEWEST_ANTENNAS
    if np.count_nonzero(judged) < _FEWEST_ANTENNAS:
        return np.zeros(len(counts))
    # The least of three neighbours, since single bad values are not the antenna's fault.
    least = minimum_filter1d(np.where(measured, squares, np.inf), 3, mode="wrap")
    power = np.sum(least, axis=1, where=measured) / np.maximum(counts, 1)
    strength = signal.sum(axis=1) / np.maximum(counts, 1)
    typical = _median(strength[judged])
    usual = max(_median(power[judged]), floor / 3)
    if not (usual > 0 and typical > 0):
        return np.zeros(len(counts))
    limits = np.maximum(_ANTENNA_LIMIT, 1 + _ANTENNA_ERRORS / np.sqrt(np.maximum(counts, 1)))
    return np.asarray(judged * power / (usual * limits * np.maximum(1, strength / typical)))


@dataclass(frozen=True)
class Robust:
    levels: Weighting

    def update(self, fit: Fit, freedom: float) -> None:
        for dataset in fit.datasets:
            dataset.trust = excess_of(dataset).trust()
        self.levels.update(fit, freedom)
