"""The options of a reconstruction, checked."""

from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._experiment import Grid, Measurement
from .._experiment.backgrounds import (
    Background,
    Maps,
    checked_background,
    frequency_in,
    require_equations,
    warn_of_unit,
)
from .._experiment.materials import material_for
from .._machine import require_memory, thread_count
from .._physics.executors import checked_executor
from .._priors.bounds import Bounds, checked_bounds, held_density, part_limits, with_density
from .._priors.constraints import UNBOUNDED, Constraints, Limits
from .._priors.denoiser import Denoiser
from .._priors.gaussian import GaussianPrior
from .._support import Array, ComplexArray, RealArray, cached_property, checks

_BYTES_PER_CELL = 400  # media, gradients and iterates on the medium's own grid
_ANY_FREQUENCY = 1e6
MODELS = "auto", "one-way", "full"

Alpha = float | Callable[[int], float]


@dataclass(frozen=True)
class Settings:
    grid: Grid
    q0: ComplexArray
    alpha: Alpha | None
    rho: float | None
    max_iter: int
    real: bool
    bounds: Limits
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
    background: Background | None = None
    map_bounds: dict[str, Limits] | None = None
    frequency: float | None = None  # with a background, the one that q0 and results are given for
    atlas: dict[str, RealArray] | None = None  # q0 as maps, until the frequency is known
    covariance: str = "auto"
    denoiser: Denoiser | None = None
    density: RealArray | None = None  # the atlas's, from then on
    model: str = "auto"
    is_weak: bool = False  # Then low wavenumbers need not lead the way.

    def for_data(self, measurements: list[Measurement]) -> "Settings":
        require_equations(self.background, {m.setup.equation for m in measurements})
        if self.background is None:
            return self
        frequencies = [frequency_in(self.background, m.setup.k) for m in measurements]
        if self.frequency:
            return self
        q0 = self.background.contrast(self.atlas, max(frequencies)) if self.atlas else self.q0
        density = (self.atlas or {}).get("density")
        return replace(self, frequency=max(frequencies), q0=q0, atlas=None, density=density)

    @cached_property
    def constraints(self) -> Constraints:
        grid, bath, by_map = self.grid, self.background, self.map_bounds or {}
        std = self.prior._relative_std(grid) if self.prior else None
        support = self.support if std is None else self.support & (std > 0)
        if not support.any():
            raise ValueError("the prior's std is zero all over the support: no cell may change")
        # A density sets the unknown's shape, which a live filter needs before it has a frequency.
        if bath is None or not (self.frequency or bath._density):
            return Constraints(grid, self.q0, self.real, self.bounds, support, relative_std=std)
        held = held_density(bath, by_map, grid.shape)
        material = material_for(bath, self.frequency or _ANY_FREQUENCY, held)
        limits, start = part_limits(material, self.bounds, by_map), material.unknown(self.q0)
        if material.panels > 1:
            limits = with_density(limits, bath, by_map, grid.shape)
            if self.density is not None:
                start[grid.shape[0] :] = np.log(self.density / bath._density)
        bounds, loss = limits
        if self.real:
            if np.abs(start.imag).max() > 1e-9:
                raise ValueError("q0 has another loss than the background, but real=True")
            start, loss = start.real.astype(np.complex128), UNBOUNDED
        support, std = material.repeated(support), None if std is None else material.repeated(std)
        return Constraints(
            material.sheet(grid), start, self.real, bounds, support, loss, material, std
        )


def checked_settings(
    grid: Grid,
    *,
    q0: ArrayLike | Maps | None = None,
    alpha: Alpha | None = None,
    rho: float | None = None,
    max_iter: int | None = None,
    real: bool = False,
    bounds: Bounds | None = None,
    support: ArrayLike | None = None,
    prior: GaussianPrior | Denoiser | None = None,
    tv: bool | float | None = False,
    adaptive: bool = True,
    uncertainty: bool = False,
    safeguards: bool = True,
    tol: float | None = None,
    refine: int | None = None,
    threads: int | None = None,
    executor: Executor | None = None,
    background: Background | None = None,
    covariance: str = "auto",
    model: str = "auto",
) -> Settings:
    checks.instance("grid", grid, Grid)
    require_memory(
        _BYTES_PER_CELL * grid.size, f"Inverting on {grid._cells_text}", "use fewer cells"
    )
    if max_iter is None:
        max_iter = 40 if safeguards else 10
    limits, by_map = checked_bounds(bounds, checked_background(background), grid.shape)
    if not isinstance(prior, GaussianPrior | Denoiser | None):
        kind = type(prior).__name__
        raise ValueError(f"prior must be a kalscat.GaussianPrior or a kalscat.Denoiser, not {kind}")
    settings = Settings(
        model=checks.one_of("model", model, MODELS),
        grid=grid,
        q0=_start(None if isinstance(q0, Mapping) else q0, grid),
        atlas=_atlas(q0, grid, background) if isinstance(q0, Mapping) else None,
        covariance=checks.one_of("covariance", covariance, ("auto", "dense")),
        alpha=alpha if callable(alpha) else checks.optional(checks.positive, "alpha", alpha),
        rho=checks.optional(checks.fraction, "rho", rho),
        max_iter=checks.count("max_iter", max_iter, least=0),
        real=checks.flag("real", real),
        bounds=limits,
        support=_support(support, grid),
        prior=prior if isinstance(prior, GaussianPrior) else None,
        denoiser=prior if isinstance(prior, Denoiser) else None,
        tv=_variation_weight(tv),
        adaptive=checks.flag("adaptive", adaptive),
        uncertainty=checks.flag("uncertainty", uncertainty),
        safeguards=checks.flag("safeguards", safeguards),
        tol=checks.optional(checks.fraction, "tol", tol),
        refine=checks.optional(checks.count, "refine", refine),
        threads=thread_count(threads),
        executor=checked_executor(executor),
        background=background,
        map_bounds=by_map or None,
    )
    _refuse_contradictions(settings)
    if background and background._density:
        start, (_, most) = (settings.atlas or {}).get("density"), by_map.get("density", UNBOUNDED)
        for name, density in (("q0's density", start), ("the bound of density", most)):
            if density is not None and np.isfinite(density).all():
                relative = np.minimum(np.divide(density, background._density), 1)
                warn_of_unit(name, relative, "give it in kg/m³")
    return settings


def _refuse_contradictions(settings: Settings) -> None:
    if settings.real and settings.q0.imag.any() and not settings.background:
        raise ValueError("q0 has an imaginary part, but real=True")
    if settings.alpha and (settings.rho or settings.prior or settings.denoiser):
        other = "rho" if settings.rho else "prior"
        raise ValueError(f"alpha and {other} both set the weight of a step: give only one")
    if settings.denoiser and settings.tv:
        raise ValueError("tv and a Denoiser both set the last steps' prior: give only one")
    if settings.denoiser and not settings.safeguards:
        raise ValueError("the paper's equations have no Denoiser: leave safeguards on")
    if not settings.safeguards and settings.background:
        raise ValueError("the paper's equations have no background: leave safeguards on")
    if not settings.safeguards and (settings.constraints.bounded or settings.tv):
        raise ValueError("the paper's equations have no bounds and no tv: leave safeguards on")


def _start(q0: ArrayLike | None, grid: Grid) -> ComplexArray:
    start = checks.numeric("q0", 0 if q0 is None else q0)
    return checks.medium("q0", start if start.ndim else np.full(grid.shape, start), grid.shape)


def _atlas(q0: Maps, grid: Grid, background: Background | None) -> dict[str, RealArray]:
    if background is None:
        raise ValueError("q0 is given as maps, which need a background: a Dielectric or a Fluid")
    return background._checked_maps("q0", q0, grid.shape)


def _support(support: ArrayLike | None, grid: Grid) -> Array:
    if support is None:
        return np.ones(grid.shape, dtype=bool)
    mask = checks.medium("support", support, grid.shape)
    if np.any((mask != 0) & (mask != 1)):
        raise ValueError("support must be a boolean mask")
    if not mask.any():
        raise ValueError("support is empty: no cell may change")
    return np.asarray(mask != 0)


def _variation_weight(tv: Any) -> bool | float:
    if tv is None or isinstance(tv, bool | np.bool_):
        return bool(tv)
    return checks.finite("tv", tv) != 0 and checks.positive("tv", tv)
