"""Errors that have a constant floor, and a part in proportion to the signal."""

import numpy as np

from .._support import RealArray

_CANDIDATES = 25


def likeliest_variances(squares: RealArray, signals: RealArray) -> tuple[float, float]:
    """(floor, share), where errors with these squares have the variance floor + share signals."""
    if not (squares.any() and signals.any()):
        return float(squares.mean()), 0.0
    signals = np.maximum(signals, 1e-16 * signals.max())
    knees = np.geomspace(signals.min() / 1e4, signals.max() * 100, _CANDIDATES)
    shares = [np.mean(squares / (knee + signals)) for knee in knees]
    costs = [np.log(s * (knee + signals)).sum() for s, knee in zip(shares, knees, strict=True)]
    best = int(np.argmin(costs))
    return float(shares[best] * knees[best]), float(shares[best])
