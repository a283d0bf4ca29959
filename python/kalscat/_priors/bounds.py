"""Bounds as the user gives them, and as limits of the unknown's two parts."""

import math
from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from .._experiment.backgrounds import Background
from .._experiment.materials import TwoMaps
from .._support import RealArray, checks
from .constraints import UNBOUNDED, Limits

_Pair: TypeAlias = tuple[ArrayLike | None, ArrayLike | None]
Bounds: TypeAlias = _Pair | Mapping[str, _Pair]


def checked_bounds(
    bounds: Bounds | None, background: Background | None, shape: tuple[int, ...]
) -> tuple[Limits, dict[str, Limits]]:
    """Those of the real part, and those by map."""
    if not isinstance(bounds, Mapping):
        return _limits("bounds", bounds, shape), {}
    if background is None:
        raise ValueError("bounds by map need a background; without one give (low, high) for Re q")
    if unknown := [name for name in bounds if name not in background._all()]:
        known = " and ".join(background._all())
        raise ValueError(f"bounds has the key {unknown[0]!r}, but the maps are {known}")
    return UNBOUNDED, {
        name: _limits(f"bounds of {name}", pair, shape, name == "density")
        for name, pair in bounds.items()
    }


def _limits(name: str, pair: Any, shape: tuple[int, ...], may_hold: bool = False) -> Limits:
    given = (None, None) if pair is None else checks.pair(name, pair, "(low, high)")
    low, high = (_end(name, *end, shape) for end in zip(given, UNBOUNDED, strict=True))
    if np.any(low > high) if may_hold else _is_empty(low, high):
        lows, highs = np.broadcast_arrays(low, high)
        cell = tuple(map(int, np.unravel_index(np.argmax(lows - highs), lows.shape)))
        found = f"({lows[cell]:g}, {highs[cell]:g})" + f" in cell {cell}" * bool(cell)
        raise ValueError(f"{name} must be (low, high) with low < high, not {found}")
    return low, high


def _end(name: str, value: Any, endless: float, shape: tuple[int, ...]) -> float | RealArray:
    if value is None or np.array_equal(value, endless):
        return endless
    if np.ndim(value) == 0:
        return checks.finite(name, value)
    cells = checks.real_array(name, value)
    checks.on_grid(f"each array in {name}", cells.shape, shape)
    checks.all_finite(name, np.where(cells == endless, 0, cells))
    return checks.frozen(cells)


def _is_empty(low: float | RealArray, high: float | RealArray) -> bool:
    """Arrays may pin some cells, by bounds that are equal there."""
    return bool(np.any(low > high) or np.all(low == high))


def held_density(
    background: Background, by_map: dict[str, Limits], shape: tuple[int, ...]
) -> RealArray | None:
    """Relative to the bath's, if its two bounds are the same."""
    low, high = by_map.get("density", UNBOUNDED)
    if not np.all(np.greater(high, 0)):
        raise ValueError("the bounds of density must allow a positive one in every cell")
    return np.full(shape, low) / background._density if np.all(low == high) else None


def with_density(
    limits: list[Limits], background: Background, by_map: dict[str, Limits], shape: tuple[int, ...]
) -> list[Limits]:
    """Those of both parts, on a sheet whose second panel is log ρ and has no imaginary part."""
    ends = np.maximum(np.broadcast_arrays(*by_map.get("density", UNBOUNDED)), 0)
    with np.errstate(divide="ignore"):
        logs = np.log(ends / background._density)

    def joined(first: Limits, second: Any) -> Limits:
        low, high = (
            np.concatenate([np.full(shape, end) for end in pair])
            for pair in zip(first, second, strict=True)
        )
        return low, high

    return [joined(limits[0], logs), joined(limits[1], (0.0, 0.0))]


def part_limits(material: TwoMaps, real: Limits, by_map: dict[str, Limits]) -> list[Limits]:
    """A loss with no lower bound of its own is at least zero."""
    bath = material.background
    first, (least, most) = (by_map.get(name, UNBOUNDED) for name in bath._UNITS)
    loss = np.where(least == -math.inf, 0, least), most
    firsts, losses = (np.array(np.broadcast_arrays(*pair)) for pair in (first, loss))
    reals, imags = (
        np.sort(part, axis=0) for part in bath._parts(firsts, losses, material.frequency)
    )
    low = np.maximum(reals[0], np.maximum(real[0], bath._LEAST_REAL))
    high = np.minimum(reals[1], real[1])
    if _is_empty(low, high) or _is_empty(*loss):
        raise ValueError(f"no medium in {bath} lies within the bounds")
    return [(low, high), (imags[0], imags[1])]
