"""In a bath that absorbs, pairs differ by orders of magnitude, and the weak ones see the inside.

The model's errors grow with the signal, so the strong pairs get no more weight than that allows.
"""

import numpy as np
import scipy.ndimage
import scipy.spatial

from .._experiment import Setup
from .._support import Array, ComplexArray, RealArray
from .noise_shape import likeliest_variances

_MODEL_ERROR = 0.005  # of a value, beside a stated noise: the error of the medium's cells
_WEAK = 0.1  # the quantile of the pairs that the solves must still be good for
_DEEPEST = 1e-6


class NoAttenuation:
    """For a bath that absorbs nothing."""

    depth = 1.0  # the weak pairs, over the root mean square of all

    def stated(self, noise: RealArray | float) -> RealArray | float:
        return noise

    def unknown(self, residual: ComplexArray) -> RealArray | float:
        """The noise but for a factor, as a residual shows it."""
        return 1.0

    def emphasis(self, weights: RealArray) -> RealArray | float:
        """What each value counts for in a misfit."""
        return 1.0


class Attenuation(NoAttenuation):
    def __init__(self, setup: Setup, values: ComplexArray, measured: Array) -> None:
        self._measured, self._values = measured & (values != 0), values
        logarithms, counts = (
            _neighbours_mean(setup, part)
            for part in (np.log(np.abs(np.where(self._measured, values, 1))), 1.0 * self._measured)
        )
        # The mean of the neighbours, since one value may be small by interference.
        self._signal = np.exp(logarithms / np.maximum(counts, 0.1))
        sizes = self._signal[self._measured]
        weak = np.quantile(sizes, _WEAK) / np.sqrt(np.mean(sizes**2))
        self.depth = float(np.clip(weak, _DEEPEST, 1))

    def stated(self, noise: RealArray | float) -> RealArray:
        return np.asarray(np.hypot(noise, _MODEL_ERROR * self._signal * self._measured))

    def unknown(self, residual: ComplexArray) -> RealArray | float:
        signals = self._signal**2
        floor, share = likeliest_variances(
            np.abs(residual[self._measured]) ** 2, signals[self._measured]
        )
        if floor == 0:
            return 1.0
        pattern = np.sqrt(floor + share * signals * self._measured)
        # The weighted data keep their size, so that the weights of steps stay comparable.
        scale = np.linalg.norm(self._values / pattern) / np.linalg.norm(self._values)
        return np.asarray(scale * pattern)

    def emphasis(self, weights: RealArray) -> RealArray:
        return weights


def _neighbours_mean(setup: Setup, pairs: RealArray) -> RealArray:
    """Antennas in a plane are listed in order. Round a volume no list is, so distance decides."""
    if setup.sources._dimensions == 2:
        return np.asarray(scipy.ndimage.uniform_filter(pairs, 3, mode="wrap"))
    for emitters in setup._emitters:
        places = emitters[:, 1:]
        nearest = scipy.spatial.KDTree(places).query(places, min(3, len(places)))[1]
        pairs = pairs[np.reshape(nearest, (len(places), -1))].mean(axis=1).T
    return pairs


def attenuation_of(setup: Setup, values: ComplexArray, measured: Array) -> NoAttenuation:
    return (
        Attenuation(setup, values, measured) if setup.k.imag and values.any() else NoAttenuation()
    )
