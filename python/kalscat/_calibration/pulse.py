"""The band of a recorded pulse, and the frequencies that stand for it."""

import math
from typing import NamedTuple

import numpy as np
import scipy.ndimage

from .._support import RealArray
from .records import Record

# Shares of the peak's power. Low frequencies cost little, and keep a run from wrong minima.
_LOWEST, _HIGHEST = 0.01, 0.5
_FAINTEST = 1e-8  # Rounding leaves more.
_OVER_NOISE = 30  # in power, at the lowest frequency
_OVER_DRIFT = 5  # the same, over the least power below the pulse
_WIDEST = 10  # the ratio of the band's ends
# Ratios of frequencies. Over the first, a phase of 6π changes by less than π, and so can be told.
_FIRST_STEP, _STEP = 1.15, 1.3
_ALIASED, _NEAR_NYQUIST = 0.01, 0.95  # a share of the peak's power, beyond that of the highest bin
_SMOOTHING = 0.005  # of the bins
_LINE = 5  # bins
_NOISE_BINS = 24


class Pulse(NamedTuple):
    centre: float
    frequencies: RealArray
    band: tuple[float, float]  # in which it can be heard at all


def pulse_of(record: Record) -> Pulse:
    """Its frequencies are bins of the record's transform, which no offset leaks into."""
    bins = record.bins
    some = np.linspace(0, bins[-1], _NOISE_BINS + 2)[1:-1]
    noise = math.log(2) * np.interp(bins, some, record.noise(some))  # as a median
    # The median takes out the lines of converters and of interference.
    power = scipy.ndimage.median_filter(record.power(), _LINE, mode="mirror")
    power = scipy.ndimage.uniform_filter1d(power, 1 + 2 * int(_SMOOTHING * len(bins)))
    # A receiver that recovers from the pulse drifts, with a power that falls as 1 / f².
    slopes = (power - noise) * bins**2 * (power > 4 * noise)
    if not slopes.any():
        raise ValueError(
            "most traces hold no pulse, as at no frequency do they rise above their noise: check "
            "that they are not cut off before it arrives"
        )
    valley = 1 + int(np.argmin(power[1 : np.argmax(slopes) + 1]))
    peak = valley + int(np.argmax((power - noise)[valley:]))
    signal = (power - noise) / (power - noise)[peak]
    folded = (signal > _ALIASED) & (power > 4 * noise)
    if folded[bins >= _NEAR_NYQUIST * bins[-1]].any():
        raise ValueError(
            f"the traces are aliased: the pulse's spectrum reaches {bins[-1]:.4g} Hz, or half "
            "their sampling rate; sample them faster, and check that their last axis is time"
        )
    strong = (signal > _LOWEST) & (power > _OVER_NOISE * noise)
    if signal[valley] < _HIGHEST:
        strong &= power > _OVER_DRIFT * power[valley]
    low = peak - int(np.argmin([*strong[peak - 1 : 0 : -1], False]))
    high = int(np.flatnonzero(signal >= _HIGHEST).max())
    low = max(low, math.ceil(high / _WIDEST))
    second = min(high, _FIRST_STEP * low)
    steps = math.ceil(math.log(high / second) / math.log(_STEP) - 0.25)
    chosen = np.unique(np.round([low, *np.geomspace(high, second, steps + 1)]).astype(int))
    heard = bins[1:][((signal > _FAINTEST) & (power >= 2 * noise))[1:]]
    return Pulse(float(bins[peak]), bins[chosen], (heard[0] - bins[1] / 2, heard[-1] + bins[1] / 2))
