"""The one place where options become objects."""

import functools
import itertools
import math
from dataclasses import dataclass
from typing import NamedTuple

from .._experiment import Measurement, are_sinograms
from .._prior import GaussianPrior
from .control import goals, steps, sweeps, weight_rule
from .control.fourier_sweeps import FourierSweeps
from .control.guarded import Guarded
from .control.learning import Learning, LearningSteps
from .control.literal import Literal
from .control.state import Control, Propose
from .control.steps import Steps
from .control.sweeps import Sweeps
from .control.weight_rule import DownToPrior, Fixed, Floored, Morozov, WeightRule
from .covariance import kalman
from .covariance.band import modes_within_band
from .covariance.kalman import Reach
from .data.fit import is_complex_linear
from .data.robust import Robust
from .data.weights import AsStated, ByResidual
from .derivative.linear_step import Tolerance
from .derivative.solvers import OneWaySolvers, Solvers
from .medium.knowledge import Medium
from .medium.penalties import Penalty, PriorNorm, StepSize, Variation
from .methods import flm, kfl
from .settings import Settings

# Within 2k. A dense update costs their square, and from about here on is the slower by far.
_MOST_DENSE_MODES = 1200
_LITERAL_TOL = 1e-11  # keeps the paper's equations to 1e-8
_MARGIN, _MARGIN_UNDER_PRIOR = 0.03, 0.002  # A prior has a sharp optimum, which rough solves move.


class Stage(NamedTuple):
    measurements: list[Measurement]
    phases: list[Control]  # Each takes over when the one before has settled.


class Plan(NamedTuple):
    stages: list[Stage]
    medium: Medium
    solvers: Solvers
    posterior_reach: Reach | None  # of a dense covariance, if the size allows one


def plan(method: str, measurements: list[Measurement], settings: Settings) -> Plan:
    # Low wavenumbers first, since they have no local minima near the start.
    groups = [list(group) for _, group in itertools.groupby(measurements, lambda m: m.setup.k.real)]
    sinograms, grid = are_sinograms(measurements), settings.grid
    if not settings.safeguards and (sinograms or any(m.kind != "scattered" for m in measurements)):
        raise ValueError(
            "the paper's equations take no sinogram, total field or intensity: leave safeguards on"
        )
    dense = (
        not sinograms
        and modes_within_band(measurements[-1].setup.k.real, grid) <= _MOST_DENSE_MODES
    )
    exact = dense and (settings.real or is_complex_linear(measurements, settings.medium.material))
    lossy = any(m.setup.k.imag for m in measurements)
    parts = _Parts(method, settings, OneWaySolvers if sinograms else Solvers, dense, exact, lossy)
    return (parts.guarded if settings.safeguards else parts.literal)(groups)


def guarded_solvers(settings: Settings, kind: type[Solvers] = Solvers) -> Solvers:
    margin = _MARGIN_UNDER_PRIOR if settings.prior else _MARGIN
    grid, threads = settings.grid, settings.threads
    known = settings.medium.material, settings.medium.q0
    return kind(grid, settings.tol, settings.refine, margin, threads, settings.executor, *known)


@dataclass(frozen=True)
class _Parts:
    method: str
    given: Settings
    solvers: type[Solvers]
    dense: bool  # whether a covariance may be
    exact: bool  # whether its updates are then exact
    lossy: bool  # whether steps are scaled cell by cell, which it cannot follow

    def literal(self, groups: list[list[Measurement]]) -> Plan:
        given, medium, prior = self.given, self.given.medium, self.given.prior
        bayesian = kalman.BAYESIAN._replace(all_modes_up_to=kalman.LITERAL.all_modes_up_to)
        reach = bayesian if prior else kalman.LITERAL
        alpha = medium.unit_weight if prior and not given.rho else given.alpha
        rule = Fixed(alpha) if alpha else Morozov(given.rho)
        propose: Propose = self._steps(
            PriorNorm(prior) if prior else StepSize(), rule, steps.EXACT, reach
        )
        if self.method == "ekf":
            propose = Sweeps(*self._first_sweep(), 0, reach, sweeps.noise_alone, list)
        tol, refine = given.tol or _LITERAL_TOL, given.refine or 1
        solvers = Solvers(given.grid, tol, refine, 0, given.threads, given.executor)
        stages = [Stage(group, [Literal(propose, given.max_iter)]) for group in groups]
        return Plan(stages, medium, solvers, bayesian)

    def guarded(self, groups: list[list[Measurement]]) -> Plan:
        given = self.given
        early = self._guard(
            self._plain(weight_rule.EARLY_SHARE),
            goals.LowMisfit(goals.EARLY_GAIN, over_noise=goals.EARLY_OVER_NOISE),
        )
        stages = [Stage(group, [early]) for group in groups[:-1]]
        stages.append(Stage([m for group in groups for m in group], self._last_phases()))
        return Plan(
            stages,
            given.medium,
            guarded_solvers(given, self.solvers),
            kalman.BAYESIAN if self.exact else None,
        )

    def _last_phases(self) -> list[Control]:
        given, medium = self.given, self.given.medium
        variation = Variation(None if given.tv is True else given.tv) if given.tv else None
        rest = goals.Optimum(
            goals.DESCENT_REST if given.tv or medium.bounded else goals.SMOOTH_REST
        )
        if given.prior:
            penalty, rule = PriorNorm(given.prior, medium.q0), DownToPrior(given.rho)
            anchored = self._steps(penalty, rule, steps.OPTIMAL, kalman.BAYESIAN, variation)
            # A sweep counts data again and again, so it cannot settle at the prior's optimum.
            near = goals.LowMisfit(goals.FINAL_GAIN, given.max_iter - 1)
            swept = (
                [self._guard(self._plain(weight_rule.FINAL_SHARE), near)]
                if self.method == "ekf"
                else []
            )
            return [*swept, self._guard(anchored, rest)]
        if variation:
            return [self._guard(self._plain(weight_rule.PENALISED_SHARE, variation), rest)]
        plain = self._guard(self._plain(weight_rule.FINAL_SHARE), goals.LowMisfit(goals.FINAL_GAIN))
        if given.alpha or not given.adaptive:
            return [plain]
        propose, weighting = LearningSteps(medium), Robust(AsStated())
        return [
            plain,
            Learning(Guarded(propose, given.max_iter, goals.Learnt(), weighting, medium)),
        ]

    def _guard(self, propose: Propose, goal: goals.Goal) -> Control:
        given = self.given
        weighting = AsStated() if given.alpha else ByResidual(absolute=given.prior is not None)
        return Guarded(propose, given.max_iter, goal, Robust(weighting), given.medium)

    def _plain(self, share: float, variation: Variation | None = None) -> Propose:
        given = self.given
        if self.method == "ekf" and not self.dense:
            return FourierSweeps(given.medium, share, given.alpha)
        if self.method == "ekf":
            reach = kalman.BAYESIAN._replace(neglect=None) if given.prior else kalman.ROUGH
            start, pilot = self._first_sweep()
            rules = sweeps.RENEWAL, reach, sweeps.with_linearisation, sweeps.scattered
            return Sweeps(start, pilot, *rules)
        if given.alpha:
            return self._steps(StepSize(), Fixed(given.alpha), steps.CLOSE, kalman.ROUGH, variation)
        rough = steps.ROUGH._replace(single_above=math.inf) if given.tol else steps.ROUGH
        return self._steps(StepSize(), Floored(given.rho, share), rough, kalman.ROUGH, variation)

    def _steps(
        self,
        penalty: Penalty,
        rule: WeightRule,
        tolerance: Tolerance,
        reach: Reach,
        variation: Variation | None = None,
    ) -> Steps:
        method = functools.partial(flm.step, variation=variation)
        # KFL's recursion gives FLM's step exactly, so beyond a dense covariance it is FLM's solve.
        if self.method != "flm" and ((self.exact and not self.lossy) or not self.given.safeguards):
            method = functools.partial(kfl.step, reach=reach)
        return Steps(method, self.given.medium, penalty, rule, tolerance)

    def _first_sweep(self) -> tuple[tuple[GaussianPrior | float, float] | None, Steps]:
        given, unit = self.given, self.given.medium.unit_weight
        rule = Floored(None, weight_rule.FINAL_SHARE)
        pilot = Steps(flm.step, given.medium, StepSize(), rule, steps.ROUGH)
        if given.alpha:
            return (unit / (given.alpha * given.grid._cell_volume), given.alpha), pilot
        return (given.prior, unit) if given.prior else None, pilot
