"""Bounds as the user gives them, and as limits of the unknown's two parts."""

import math
from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np

from .._experiment.backgrounds import Background
from .._experiment.materials import TwoMaps
from .._support import checks
from .constraints import UNBOUNDED

_Pair: TypeAlias = tuple[float | None, float | None]
Bounds: TypeAlias = _Pair | Mapping[str, _Pair]
Limits: TypeAlias = tuple[float, float]


def checked_bounds(
    bounds: Bounds | None, background: Background | None
) -> tuple[Limits, dict[str, Limits]]:
    """Those of the real part, and those by map."""
    if not isinstance(bounds, Mapping):
        return _limits("bounds", bounds), {}
    if background is None:
        raise ValueError("bounds by map need a background; without one give (low, high) for Re q")
    if unknown := [name for name in bounds if name not in background._UNITS]:
        known = " and ".join(background._UNITS)
        raise ValueError(f"bounds has the key {unknown[0]!r}, but the maps are {known}")
    return UNBOUNDED, {name: _limits(f"bounds of {name}", pair) for name, pair in bounds.items()}


def _limits(name: str, pair: Any) -> Limits:
    given = (None, None) if pair is None else checks.pair(name, pair, "(low, high)")
    low, high = (
        endless if value is None or np.array_equal(value, endless) else checks.finite(name, value)
        for value, endless in zip(given, UNBOUNDED, strict=True)
    )
    if low >= high:
        raise ValueError(f"{name} must be (low, high) with low < high, not ({low:g}, {high:g})")
    return low, high


def part_limits(material: TwoMaps, real: Limits, by_map: dict[str, Limits]) -> list[Limits]:
    """A loss with no lower bound of its own is at least zero."""
    bath = material.background
    first, loss = (np.array(by_map.get(name, UNBOUNDED)) for name in bath._UNITS)
    if loss[0] == -math.inf:
        loss[0] = 0
    reals, imags = (np.sort(part) for part in bath._parts(first, loss, material.frequency))
    low, high = max(reals[0], real[0], bath._LEAST_REAL), min(reals[1], real[1])
    if low >= high or loss[0] >= loss[1]:
        raise ValueError(f"no medium in {bath} lies within the bounds")
    return [(float(low), float(high)), (float(imags[0]), float(imags[1]))]
