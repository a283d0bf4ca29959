"""The Fourier transform along one axis at any frequencies: a padded FFT, then interpolation."""

import functools
import math
from typing import NamedTuple

import numpy as np
import scipy.fft
import scipy.special

from .._support import Array, RealArray

_PADDING, _WIDTH = 1.5, 4  # good to 3e-3, which is far more than the Rytov derivative itself
_SHAPE = math.pi * math.sqrt((_WIDTH * (1 - 0.5 / _PADDING)) ** 2 - 0.8)  # of the Kaiser window
_STEPS = 2**14  # of the window's table, in one bin


class Gridding(NamedTuple):
    """The sum of q exp(-iξ·(x - centre)) is exp(i phase) times the windowed sum of the bins.

    Those are of the taper times q, with the middle cell at the origin.
    """

    padded: int
    taper: Array
    first_bins: Array  # signed
    windows: Array  # [frequency, bin from the first]
    phases: RealArray


def gridding(cells: int, frequencies: RealArray) -> Gridding:
    """For frequencies in radians per cell."""
    padded = scipy.fft.next_fast_len(math.ceil(_PADDING * cells) + 2, real=True)
    offsets = np.arange(cells) - cells // 2
    root = np.sqrt(_SHAPE**2 - (math.pi * _WIDTH * offsets / padded) ** 2)
    taper = (root / (_WIDTH * np.sinh(root))).astype(np.float32)
    steps = np.rint(frequencies * (_STEPS * padded / (2 * math.pi))).astype(np.int64)
    first = (steps // _STEPS - (_WIDTH // 2 - 1)).astype(np.int32)
    phases = -frequencies * (cells // 2 - (cells - 1) / 2)
    return Gridding(padded, taper, first, _windows().take(steps % _STEPS, axis=0), phases)


@functools.cache
def _windows() -> Array:
    distances = np.arange(_STEPS)[:, None] / _STEPS + _WIDTH // 2 - 1 - np.arange(_WIDTH)
    inside = 1 - (2 * distances / _WIDTH) ** 2
    return np.asarray(scipy.special.i0(_SHAPE * np.sqrt(inside)), np.float32)
