"""In a bath that absorbs, pairs differ by orders of magnitude, and the weak ones see the inside.

The model's errors grow with the signal, so the strong pairs get no more weight than that allows.
How strong a pair is comes from the geometry and not from the data, whose pattern is the object's.
Without loss all pairs are alike, and nothing here has an effect.
"""

import numpy as np

from .._experiment import Grid, Setup
from .._physics.waves import decay
from .._support import Array, ComplexArray, RealArray, norm, relative
from .noise_shape import likeliest_variances

_MODEL_ERROR = 0.005  # of what the run must explain: the error of the medium's cells
_WEAK = 0.1  # the quantile of the pairs that the solves must still be good for
_DEEPEST = 1e-6


class Attenuation:
    def __init__(self, setup: Setup, grid: Grid, values: ComplexArray, measured: Array) -> None:
        self._measured, self._values = measured, values
        self._passed = _passed(setup, grid, measured)
        sizes = np.broadcast_to(self._passed, measured.shape)[measured]
        self._least, self._scale = float(sizes.min()), relative(norm(values), norm(sizes))
        weak = np.quantile(sizes, _WEAK) / np.sqrt(np.mean(sizes**2)) if self._least < 1 else 1
        self.depth = float(np.clip(weak, _DEEPEST, 1))  # the weak pairs, over the typical one

    def stated(self, noise: RealArray | float, unknown_share: float) -> RealArray:
        """With the model's error, which spares the part of the data that a known medium gives."""
        error = _MODEL_ERROR * unknown_share * self._scale * (self._passed - self._least)
        return np.asarray(np.hypot(noise, error))

    def unknown(self, residual: ComplexArray) -> RealArray | float:
        """The noise but for a factor, as a residual shows it."""
        if self._least == 1 or not self._scale:
            return 1.0
        powers = self._passed**2
        floor, share = likeliest_variances(
            np.abs(residual[self._measured]) ** 2, powers[self._measured]
        )
        if floor == 0:
            return 1.0
        pattern = np.sqrt(floor + share * powers)
        # The weighted data keep their size, so that the weights of steps stay comparable.
        return np.asarray(pattern * (norm(self._values / pattern) / norm(self._values)))

    def emphasis(self, weights: RealArray) -> RealArray | float:
        """What each value counts for in a misfit: its weight, as far as loss is the reason."""
        if self._least == 1:
            return 1.0
        return np.asarray(np.minimum(weights / weights[self._measured].min(), 1 / self._passed))


def _passed(setup: Setup, grid: Grid, measured: Array) -> RealArray:
    """The amplitude that the bath leaves of each pair's echo, over that of the strongest pair."""
    if not setup.k.imag:  # The same, without the work.
        return np.ones(())
    places = grid._likely_places[:, None]
    sent, heard = (decay(emitters, setup.k, places) for emitters in setup._emitters)
    powers = np.maximum(sent.T @ heard, np.finfo(np.float64).tiny)
    return np.asarray(np.sqrt(powers / powers[measured].max()))
