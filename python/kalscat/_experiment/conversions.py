"""Conversions between the contrast q and material properties. All work on arrays."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._support import Array, checks


def _ratio(name: str, value: ArrayLike, background: float) -> Any:
    return checks.numeric(name, value) / checks.positive("background", background)


def _index(q: ArrayLike) -> Any:
    return np.emath.sqrt(1.0 + checks.numeric("q", q))


def q_from_permittivity(permittivity: ArrayLike, background: float = 1) -> Array:
    """q = ε / ε_background - 1. Losses are Im ε > 0."""
    q: Array = _ratio("permittivity", permittivity, background) - 1
    return q


def permittivity_from_q(q: ArrayLike, background: float = 1) -> Array:
    """ε = ε_background (1 + q)."""
    return checks.positive("background", background) * (1.0 + checks.numeric("q", q))


def q_from_refractive_index(index: ArrayLike, background: float = 1) -> Array:
    """q = (n / n_background)² - 1."""
    q: Array = _ratio("index", index, background) ** 2 - 1
    return q


def refractive_index_from_q(q: ArrayLike, background: float = 1) -> Array:
    """n = n_background √(1 + q)."""
    index: Array = checks.positive("background", background) * _index(q)
    return index


def q_from_sound_speed(speed: ArrayLike, background: float) -> Array:
    """q = (c_background / c)² - 1, at any density."""
    ratio = _ratio("speed", speed, background)
    if not np.all(ratio.real > 0):
        raise ValueError("speed must be positive everywhere")
    q: Array = 1 / ratio**2 - 1
    return q


def sound_speed_from_q(q: ArrayLike, background: float) -> Array:
    """c = c_background / √(1 + q). It is complex where the medium absorbs."""
    speed: Array = checks.positive("background", background) / _index(q)
    return speed
