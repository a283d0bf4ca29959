"""The options of a reconstruction, checked."""

import math
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._forward.executors import checked_executor
from .._grid import Grid
from .._machine import require_memory, thread_count
from .._prior import GaussianPrior
from .._types import Array, ComplexArray
from .medium.knowledge import Medium

Bounds = tuple[float | None, float | None]

_BYTES_PER_CELL = 400  # media, gradients and iterates on the medium's own grid


@dataclass(frozen=True)
class Settings:
    grid: Grid
    q0: ComplexArray
    alpha: float | None
    rho: float | None
    max_iter: int
    real: bool
    bounds: tuple[float, float]
    support: Array
    prior: GaussianPrior | None
    tv: bool | float
    adaptive: bool
    uncertainty: bool
    safeguards: bool
    tol: float | None
    refine: int | None
    threads: int
    executor: Executor | None

    @property
    def medium(self) -> Medium:
        return Medium(self.grid, self.q0, self.real, self.bounds, self.support)


def checked_settings(
    grid: Grid,
    *,
    q0: ArrayLike | None = None,
    alpha: float | None = None,
    rho: float | None = None,
    max_iter: int | None = None,
    real: bool = False,
    bounds: Bounds | None = None,
    support: ArrayLike | None = None,
    prior: GaussianPrior | None = None,
    tv: bool | float | None = False,
    adaptive: bool = True,
    uncertainty: bool = False,
    safeguards: bool = True,
    tol: float | None = None,
    refine: int | None = None,
    threads: int | None = None,
    executor: Executor | None = None,
) -> Settings:
    _checks.instance("grid", grid, Grid)
    require_memory(
        _BYTES_PER_CELL * grid.size, f"Inverting on {grid._cells_text}", "use fewer cells"
    )
    if max_iter is None:
        max_iter = 40 if safeguards else 10
    settings = Settings(
        grid=grid,
        q0=_start(q0, grid),
        alpha=_checks.optional(_checks.positive, "alpha", alpha),
        rho=_checks.optional(_checks.fraction, "rho", rho),
        max_iter=_checks.count("max_iter", max_iter, least=0),
        real=_checks.flag("real", real),
        bounds=_bounds(bounds),
        support=_support(support, grid),
        prior=None if prior is None else _checks.instance("prior", prior, GaussianPrior),
        tv=_variation_weight(tv),
        adaptive=_checks.flag("adaptive", adaptive),
        uncertainty=_checks.flag("uncertainty", uncertainty),
        safeguards=_checks.flag("safeguards", safeguards),
        tol=_checks.optional(_checks.fraction, "tol", tol),
        refine=_checks.optional(_checks.count, "refine", refine),
        threads=thread_count(threads),
        executor=checked_executor(executor),
    )
    if settings.real and settings.q0.imag.any():
        raise ValueError("q0 has an imaginary part, but real=True")
    if alpha is not None and (rho is not None or prior is not None):
        other = "rho" if rho is not None else "prior"
        raise ValueError(f"alpha and {other} both set the weight of a step: give only one")
    if not safeguards and (settings.medium.bounded or settings.tv):
        raise ValueError("the paper's equations have no bounds and no tv: leave safeguards on")
    return settings


def _start(q0: ArrayLike | None, grid: Grid) -> ComplexArray:
    start = _checks.numeric("q0", 0 if q0 is None else q0)
    return _checks.medium("q0", start if start.ndim else np.full(grid.shape, start), grid.shape)


def _bounds(bounds: Bounds | None) -> tuple[float, float]:
    given = (None, None) if bounds is None else _checks.pair("bounds", bounds, "(low, high)")
    low, high = (
        endless
        if value is None or np.array_equal(value, endless)
        else _checks.finite("bounds", value)
        for value, endless in zip(given, (-math.inf, math.inf), strict=True)
    )
    if low >= high:
        raise ValueError(f"bounds must be (low, high) with low < high, not ({low:g}, {high:g})")
    return low, high


def _support(support: ArrayLike | None, grid: Grid) -> Array:
    if support is None:
        return np.ones(grid.shape, dtype=bool)
    mask = _checks.medium("support", support, grid.shape)
    if np.any((mask != 0) & (mask != 1)):
        raise ValueError("support must be a boolean mask")
    if not mask.any():
        raise ValueError("support is empty: no cell may change")
    return np.asarray(mask != 0)


def _variation_weight(tv: Any) -> bool | float:
    if tv is None or isinstance(tv, bool | np.bool_):
        return bool(tv)
    return _checks.finite("tv", tv) != 0 and _checks.positive("tv", tv)
