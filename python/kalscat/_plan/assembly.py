"""The one place where options become objects."""

import functools
import itertools
import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._covariance import kalman
from .._covariance.band import modes_within_band
from .._covariance.dense import DenseCovariance
from .._covariance.kalman import Truncation
from .._covariance.tiled import TiledCovariance
from .._experiment import Measurement, are_sinograms
from .._likelihood.levels import AsStated, ByResidual
from .._operators.discretisation import Discretisation, is_complex_linear
from .._operators.imaging import FullImaging, OneWayImaging
from .._operators.ray_start import start_from_rays
from .._physics.solver_grid import SolverGrid
from .._priors.gaussian import GaussianPrior
from .._priors.regularisers import (
    Adaptive,
    Damping,
    Denoised,
    Gaussian,
    Regulariser,
    TotalVariation,
)
from .._solvers import flm, kfl, plug_and_play, reweighting, steps, stopping, sweeps, weight_rules
from .._solvers.diagonal_sweeps import DiagonalSweeps
from .._solvers.full_steps import FullSteps
from .._solvers.implicit_sweeps import ImplicitSweeps
from .._solvers.lag import SWEEP_PHASE
from .._solvers.line_search import LineSearch
from .._solvers.linear_problem import Tolerance
from .._solvers.reweighting import Reweighting
from .._solvers.run import Opening, Plan, Run, Stage
from .._solvers.state import Algorithm, Control, Propose
from .._solvers.steps import Steps
from .._solvers.stopping import StoppingRule
from .._solvers.sweeps import Sweeps
from .._solvers.weight_rules import (
    DownToMostProbable,
    DownToPrior,
    Fixed,
    Floored,
    Morozov,
    Scheduled,
    WeightRule,
)
from .._support import ComplexArray
from .settings import Alpha, Settings

# Within 2k. A dense update costs their square, and from about here on is the slower by far.
_MOST_DENSE_MODES = 1200
# The EKF's dense sweeps cost about values (modes + the first)², twice that for a complex medium.
# Beyond the second, they take over ten times as long as FLM.
_MODES_BESIDE, _MOST_SWEEP_WORK = 300, 2e9
_LITERAL_TOL = 1e-11  # keeps the paper's equations to 1e-8
_MARGIN, _MARGIN_UNDER_PRIOR = 0.03, 0.002  # A prior has a sharp optimum, which rough solves move.


def plan(method: str, measurements: list[Measurement], settings: Settings) -> Plan:
    # Low wavenumbers first, since they have no local minima near the start.
    groups = [list(group) for _, group in itertools.groupby(measurements, lambda m: m.setup.k.real)]
    sinograms = are_sinograms(measurements)
    if settings.model == "one-way" and not sinograms:
        raise ValueError('model="one-way" is for sinograms: antennas need the full equation')
    if not settings.safeguards:
        if sinograms or any(m.kind != "scattered" for m in measurements):
            raise ValueError(
                "the paper's equations take no sinogram, total field or intensity: leave "
                "safeguards on"
            )
        return _to_the_letter(method, groups, settings)
    constraints, grid = settings.constraints, settings.grid
    imaging = FullImaging if settings.model == "full" else OneWayImaging
    kind = imaging if sinograms else Discretisation
    discretisation, forced = discretisation_for(settings, kind), settings.covariance == "dense"
    modes = math.inf if sinograms else modes_within_band(measurements[-1].setup.k.real, grid)
    linear = settings.real or is_complex_linear(measurements, constraints.material)
    obstacle = _obstacle(method, measurements, settings, linear)
    if forced and obstacle:
        raise ValueError(f'covariance="dense" does not fit {obstacle}: leave it at "auto"')
    small = forced or modes <= _MOST_DENSE_MODES
    work = max(m.values.size for m in measurements) * (modes + _MODES_BESIDE) ** 2
    if forced or (small and work * (2 - settings.real) <= _MOST_SWEEP_WORK):
        covariance = "dense"
    else:
        unrefined = SolverGrid(grid, grid)
        has_rows = all(discretisation.has_rows(m.setup, unrefined) for m in measurements)
        covariance = "implicit" if has_rows else "diagonal"
    # KFL's recursion gives FLM's step exactly, so where it cannot run, FLM's solve stands in.
    recursive = method != "flm" and small and not _obstacle("kfl", measurements, settings, linear)
    phases = _Phases(settings, covariance if method == "ekf" else None, recursive)
    stages = [Stage(group, [phases.early()]) for group in groups[:-1] if not settings.is_weak]
    return Plan(
        [*stages, Stage(measurements, phases.last())],
        constraints,
        discretisation,
        kalman.BAYESIAN if small and linear else None,
        _opening(measurements, settings),
    )


def _opening(data: list[Measurement], given: Settings) -> Opening | None:
    if not given.max_iter:
        return None
    if are_sinograms(data):
        one_way = Opening(functools.partial(_by_one_way, data, given), "the one-way model")
        return one_way if given.model == "full" else None
    if given.constraints.q0.any():
        return None
    return Opening(functools.partial(_by_rays, data, given), "travel times")


def plain(given: Settings, **options: Any) -> Settings:
    """For a run of damped steps alone, which only leads to another."""
    usual: dict[str, Any] = dict.fromkeys(["alpha", "rho", "prior", "denoiser", "tol", "refine"])
    usual |= {"tv": False, "adaptive": False, "model": "auto", "covariance": "auto"}
    return replace(given, **usual | options)


def _by_rays(data: list[Measurement], given: Settings) -> ComplexArray | None:
    known, k = given.constraints, data[0].setup.k
    waves = Discretisation(given.grid, None, None, _MARGIN, given.threads, given.executor)
    q = start_from_rays(data, known.material.first(known.support), waves)
    if q is None:
        return None
    return np.asarray(known.support * known.material.unknown(q, k).real, np.complex128)


def _by_one_way(data: list[Measurement], given: Settings) -> ComplexArray:
    """Its logarithms see past whole turns of the phase, which the full equation's fields do not."""
    known = given.constraints
    run = Run(plan("flm", data, plain(given, support=known.material.first(known.support))))
    for _ in run.iterations():
        pass
    return run.state.q


def _obstacle(method: str, data: list[Measurement], given: Settings, linear: bool) -> str | None:
    """To a dense covariance, at any size."""
    if are_sinograms(data):
        return "a sinogram, which has too many pixels"
    if method != "kfl":
        return None
    if not linear:
        return "kfl's steps for a complex medium with a background or intensities"
    # A covariance of modes can follow that only while it is within the steps' tolerance.
    nepers = max(m.setup.k.imag for m in data) * given.grid.spacing * max(given.grid.shape)
    if 2 * nepers >= steps.ROUGH.lanczos:
        return "kfl's steps in a bath that absorbs, which are scaled cell by cell"
    if given.prior and given.constraints.bounded:
        return "kfl's steps under a prior with bounds, whose optimum is not the free one, clipped"
    return None


def discretisation_for(
    settings: Settings, kind: type[Discretisation] = Discretisation, **more: Any
) -> Discretisation:
    margin = _MARGIN_UNDER_PRIOR if settings.prior else _MARGIN
    grid, threads = settings.grid, settings.threads
    known = settings.constraints.material, settings.constraints.q0
    return kind(
        grid, settings.tol, settings.refine, margin, threads, settings.executor, *known, **more
    )


def _as_given(alpha: Alpha) -> WeightRule:
    return Scheduled(alpha) if callable(alpha) else Fixed(alpha)


def _initial(alpha: Alpha | None) -> float | None:
    if callable(alpha):
        raise ValueError(
            "ekf has only an initial weight, which its covariance carries on: give alpha as a "
            "number, or give the function to flm or kfl"
        )
    return alpha


def _to_the_letter(method: str, groups: list[list[Measurement]], given: Settings) -> Plan:
    constraints, prior = given.constraints, given.prior
    bayesian = kalman.BAYESIAN._replace(all_modes_up_to=kalman.LITERAL.all_modes_up_to)
    truncation = bayesian if prior else kalman.LITERAL
    alpha = constraints.unit_weight if prior and not given.rho else given.alpha
    phases = _Phases(given, "dense" if method == "ekf" else None, recursive=method != "flm")
    propose: Propose = phases.stepped(
        Gaussian(prior) if prior else Damping(),
        _as_given(alpha) if alpha else Morozov(given.rho),
        steps.EXACT,
        truncation,
    )
    if phases.sweeping:
        start, pilot = phases.first_sweep()
        zero = DenseCovariance.zero
        propose = Sweeps(start, pilot, 0, truncation, zero, 0, sweeps.noise_alone, list)
    tol, refine = given.tol or _LITERAL_TOL, given.refine or 1
    discretisation = Discretisation(given.grid, tol, refine, 0, given.threads, given.executor)
    stages = [Stage(group, [FullSteps(propose, given.max_iter)]) for group in groups]
    return Plan(stages, constraints, discretisation, bayesian)


@dataclass(frozen=True)
class _Phases:
    given: Settings
    sweeping: str | None  # the covariance, if they begin with the EKF's sweeps and not with steps
    recursive: bool  # whether a step is built up source by source

    def early(self) -> Control:
        """For each wavenumber below the highest, by itself."""
        rule = stopping.LowMisfit(stopping.EARLY_GAIN, over_noise=stopping.EARLY_OVER_NOISE)
        return self._searched(self._damped(weight_rules.EARLY_SHARE), rule)

    def last(self) -> list[Control]:
        """For all data together."""
        given, constraints = self.given, self.given.constraints
        rough = given.tv or constraints.bounded
        optimum = stopping.Optimum(stopping.DESCENT_REST if rough else stopping.SMOOTH_REST)
        if given.prior:
            regulariser = self._with_variation(Gaussian(given.prior, constraints.q0))
            proximal = given.tv or (constraints.bounded and not constraints.real)
            rule = (DownToPrior if proximal else DownToMostProbable)(given.rho)
            tolerance = steps.OPTIMAL if proximal else steps.ROUGH
            anchored = self.stepped(regulariser, rule, tolerance, kalman.BAYESIAN)
            # A sweep counts data again and again, so it cannot settle at the prior's optimum.
            near = stopping.LowMisfit(stopping.FINAL_GAIN, given.max_iter // 2)
            swept = [self._searched(self._damped(weight_rules.FINAL_SHARE), near)] * bool(
                self.sweeping
            )
            return [*swept, self._searched(anchored, optimum)]
        if given.tv:
            regulariser = self._with_variation(Damping())
            return [
                self._searched(self._damped(weight_rules.PENALISED_SHARE, regulariser), optimum)
            ]
        fitted = stopping.LowMisfit(stopping.FINAL_GAIN)
        plain = self._searched(self._damped(weight_rules.FINAL_SHARE), fitted)
        sharpens = given.denoiser or (given.adaptive and not given.alpha)
        return [plain, self._sharpening()] if sharpens else [plain]

    def _with_variation(self, quadratic: Regulariser) -> Regulariser:
        tv = self.given.tv
        return TotalVariation(quadratic, None if tv is True else tv) if tv else quadratic

    def _sharpening(self) -> Control:
        """Under the denoiser if there is one, and else under the adaptive prior."""
        constraints, rule = self.given.constraints, reweighting.ByIndependentErrors()
        regulariser = Adaptive(constraints.q0)
        propose = Steps(reweighting.step, constraints, regulariser, rule, steps.REWEIGHTED)
        if denoiser := self.given.denoiser:
            method = functools.partial(plug_and_play.step, denoiser=denoiser)
            propose = replace(propose, method=method, regulariser=Denoised(constraints.q0))
        return Reweighting(
            propose, self.given.max_iter, stopping.FewSteps(), AsStated(), constraints
        )

    def _searched(self, propose: Propose, rule: StoppingRule) -> Control:
        given = self.given
        weighting = AsStated() if given.alpha else ByResidual(absolute=given.prior is not None)
        return LineSearch(propose, given.max_iter, rule, weighting, given.constraints)

    def _damped(self, share: float, regulariser: Regulariser | None = None) -> Propose:
        given, regulariser = self.given, regulariser or Damping()
        if self.sweeping == "diagonal":
            return DiagonalSweeps(given.constraints, share, _initial(given.alpha))
        if self.sweeping == "implicit":
            alpha = _initial(given.alpha)
            rule = Fixed(alpha) if alpha else Floored(sweeps.IMPLICIT_RHO, share)
            tolerance = steps.CLOSE if given.alpha else steps.ROUGH
            return ImplicitSweeps(Steps(flm.step, given.constraints, Damping(), rule, tolerance))
        if self.sweeping:
            truncation = kalman.BAYESIAN._replace(neglect=None) if given.prior else kalman.ROUGH
            start, pilot = self.first_sweep()
            rules = (
                TiledCovariance.zero,
                SWEEP_PHASE,
                sweeps.with_linearisation,
                sweeps.spread_out,
            )
            return Sweeps(start, pilot, sweeps.RENEWAL, truncation, *rules)
        if given.alpha:
            return self.stepped(regulariser, _as_given(given.alpha), steps.CLOSE, kalman.ROUGH)
        return self.stepped(regulariser, Floored(given.rho, share), steps.ROUGH, kalman.ROUGH)

    def stepped(
        self,
        regulariser: Regulariser,
        rule: WeightRule,
        tolerance: Tolerance,
        truncation: Truncation,
    ) -> Steps:
        parts = self.given.constraints, regulariser, rule, tolerance
        if not self.recursive:
            return Steps(flm.step, *parts)
        method = functools.partial(kfl.step, truncation=truncation)
        return Steps(method, *parts, Algorithm("kalman", "dense"))

    def first_sweep(self) -> tuple[tuple[GaussianPrior | float, float] | None, Steps]:
        given, unit = self.given, self.given.constraints.unit_weight
        rule = Floored(sweeps.DENSE_RHO if given.safeguards else None, weight_rules.FINAL_SHARE)
        pilot = Steps(flm.step, given.constraints, Damping(), rule, steps.ROUGH)
        if alpha := _initial(given.alpha):
            return (unit / (alpha * given.grid._cell_volume), alpha), pilot
        return (given.prior, unit) if given.prior else None, pilot
