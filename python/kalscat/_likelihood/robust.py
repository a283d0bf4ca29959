"""The heavy tails of the noise: values and antennas that disagree with the rest get less weight.

Until a fit has settled, neighbours share much of the residual, and that much is forgiven.
"""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import minimum_filter1d

from .._support import Array, RealArray
from .dataset import Dataset
from .noise import TAIL, median

# An antenna's mean square may exceed the others' by this much, or by so many standard errors.
_ANTENNA_LIMIT, _ANTENNA_ERRORS = 2.0, 8
FEWEST = 5  # antennas, and values of one. With fewer there is no majority.
_HALF_FITTED = 4  # in squared size: the residual over the signal, early in a run
_PATIENCE = 5  # What one update leaves has longer tails than a settled residual.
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


def excess_of(dataset: Dataset, variances: RealArray | None = None) -> Excess:
    """By default over the variances that the residual shows."""
    variances = dataset.variances().whole if variances is None else variances
    pairs, model = np.ix_(*dataset.by_place), dataset.values - dataset.residual
    squares, signal = (np.abs(part) ** 2 / variances for part in (dataset.residual, model))
    found = _excess(dataset, squares[pairs], signal[pairs], dataset.measured[pairs])
    rows, columns = map(np.argsort, dataset.by_place)
    return Excess(
        found.values[np.ix_(rows, columns)], found.sources[rows], found.receivers[columns]
    )


def unsettled(dataset: Dataset, variances: RealArray) -> RealArray:
    """Those for a live filter, which misses a peak by the same share as the rest of the data."""
    missed = min(1.0, dataset.misfit) * np.abs(dataset.values - dataset.residual)
    return np.asarray(np.maximum(_PATIENCE * variances, missed**2))


def _excess(dataset: Dataset, squares: RealArray, signal: RealArray, measured: Array) -> Excess:
    """Neighbours in these arrays are neighbours in space."""
    none = Excess(np.zeros(measured.shape), *map(np.zeros, measured.shape))
    if dataset.count < TAIL:
        return none
    if not signal.any() and min(measured.shape) >= 3:  # Each source may have a forward peak.
        peaks = min(max(measured.shape), dataset.count // 2)
        peak = np.partition(squares.ravel(), -peaks)[-peaks]
        return none._replace(values=squares / (TAIL * peak)) if peak > 0 else none
    shares = squares * dataset.recording.parts / (2 * TAIL)
    suspects = np.nonzero(shares > 1)
    if len(suspects[0]):
        like_signal = np.maximum(signal.sum() / dataset.count, _HALF_FITTED * signal[suspects])
        shares[suspects] /= np.maximum(1, _nearby(squares, suspects[0], suspects[1], like_signal))
    sources = _antennas(squares, measured) / dataset.instrument.source_slack
    channels = dataset.instrument.has_channels
    return Excess(shares, sources, _antennas(squares.T, measured.T) if channels else none.receivers)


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


def _antennas(squares: RealArray, measured: Array) -> RealArray:
    """The excess of each row."""
    counts = np.maximum(measured.sum(axis=1), 1)
    judged = counts >= FEWEST
    if np.count_nonzero(judged) < FEWEST:
        return np.zeros(len(counts))
    # The least of three neighbours, since single bad values are not the antenna's fault.
    least = minimum_filter1d(np.where(measured, squares, np.inf), 3, mode="wrap")
    power = 3 * np.sum(least, axis=1, where=measured) / counts
    limits = np.maximum(_ANTENNA_LIMIT, 1 + _ANTENNA_ERRORS / np.sqrt(counts))
    return np.asarray(judged * power / (max(median(power[judged]), 1) * limits))
