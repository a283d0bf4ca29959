"""One call of a driver: check, run, judge, and search if need be."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import scipy.fft

from .._diagnostics.findings import silence
from .._diagnostics.findings.review import Verdict, joined, review
from .._diagnostics.screening.screen import Screening, screen, wrong_units
from .._experiment import (
    Data,
    Measurement,
    PhaseMeasurement,
    are_sinograms,
    as_measurements,
    by_wavenumber,
)
from .._experiment.incident import reduced
from .._machine import serial_blas
from .._multistart.record import SearchRecord
from .._multistart.restart import Multistart
from .._operators.imaging import full_work
from .._physics.solver_grid import warn_if_coarse
from .._plan import assembly
from .._plan.factors import with_factors_fitted
from .._plan.settings import Settings, checked_settings
from .._results.result import Result
from .._solvers.run import Plan, Run
from .._solvers.state import SETTLED, Stop
from .._storage.checkpoint import Checkpoint
from .._support import ConvergenceError, PathLike
from .progress import Show, progress_bar
from .report import Report

_LONG_RUN = 20  # iterations. A run that is cut off earlier has had no chance to fit.
_MOST_FULL_WORK = 3e7  # solver cells times views, for which a run takes some minutes

Callback = Callable[[Result], object]


def invert(
    method: str,
    data: Data,
    checkpoint: PathLike | None,
    callback: Callback | None,
    progress: bool | None,
    **options: Any,
) -> Result:
    settings = checked_settings(**options)
    if callback is not None and not callable(callback):
        raise ValueError(f"callback must be a function of one Result, not {callback!r}")
    measurements = by_wavenumber(as_measurements(data, need_values=True))
    for measurement in measurements:
        measurement.setup._require_like(settings.grid)
    if not are_sinograms(measurements):
        warn_if_coarse(settings.grid, measurements[-1].setup.k.real, refine=settings.refine or 1)
    elif not settings.real and any(isinstance(m, PhaseMeasurement) for m in measurements):
        if not all(isinstance(m, PhaseMeasurement) for m in measurements):
            raise ValueError("some sinograms hold only a phase, which needs real=True")
        options["real"] = True  # A phase shows no absorption.
        settings = checked_settings(**options)
    settings = settings.for_data(measurements)
    store = None if checkpoint is None else Checkpoint(checkpoint, method, measurements, settings)
    with serial_blas(), scipy.fft.set_workers(settings.threads):
        measurements = [reduced(m) for m in measurements]
        report, screening = Report(method, measurements, settings), None
        left_out: list[Measurement] = []
        if settings.safeguards and (
            fatal := wrong_units(measurements, settings.grid, settings.refine or 1)
        ):
            return report.refusal(fatal)
        scaled = with_factors_fitted(measurements, settings)
        measurements, settings = scaled.data, scaled.settings
        if settings.safeguards:
            screening, left_out = _screened(measurements, settings)
            measurements = screening.data
            if screening.fatal:
                return report.refusal(screening.fatal)
            # A prior and a fixed weight are measured against the stated noise, so it stands.
            if not (settings.prior or settings.alpha):
                measurements = screening.believable
        plan_for = functools.partial(_plan, method, measurements, settings)
        run, search = store.resume(plan_for, len(left_out)) if store else (Run(plan_for()), None)
        with progress_bar(progress, method, len(run.plan.stages)) as show:
            given = measurements, settings, plan_for, screening, report, store, callback, show
            call = _Call(run, search, *given)
            call.iterate()
            verdict = call.examine()
        findings = joined(silence.finding(left_out) | scaled.findings, verdict.findings)
        verdict = verdict._replace(usable=verdict.usable and scaled.usable, findings=findings)
        return report.conclusion(call.run, call.search, verdict)


def _plan(method: str, data: list[Measurement], given: Settings, model: str | None = None) -> Plan:
    """`model` is the one that a run has come to."""
    return assembly.plan(method, data, replace(given, model=model) if model else given)


def _screened(data: list[Measurement], settings: Settings) -> tuple[Screening, list[Measurement]]:
    """Of the measurements that hold a signal. Also returns the others."""
    options = settings.grid, settings.real, settings.refine or 1
    screening = screen(data, *options)
    if screening.fatal or not (left_out := silence.silent(screening, settings)):
        return screening, []
    rest = [m for m in data if all(m is not other for other in left_out)]
    return screen(rest, *options), left_out


@dataclass
class _Call:
    """Takes a run on, and keeps its checkpoint, its bar and the callback up to date."""

    run: Run
    search: SearchRecord | None
    data: list[Measurement]
    settings: Settings
    plan_for: Callable[[str], Plan]  # by the model
    screening: Screening | None
    report: Report
    store: Checkpoint | None
    callback: Callback | None
    show: Show

    def iterate(self) -> None:
        run = self.run
        for _ in run.iterations(functools.partial(self.show, run.state, self.search)):
            self._record()
            try:
                if self.callback is not None:
                    self.callback(self.report.interim(run, self.search))
            except StopIteration:
                run.state.stop = Stop.CALLBACK
        if len(run.fit.datasets) < len(self.data):
            run.begin(self.data)

    def examine(self) -> Verdict:
        """The checks and the search make solves of their own, which must not cost the image."""
        try:
            verdict = self._verdict()
            if verdict.unexplained and self._may_change_model():
                history, self.run = self.run.state.history, Run(self.plan_for("full"))
                self.run.state.history = history
                verdict = self._go_on()
            may_search = verdict.stuck or verdict.doubtful or self.search
            if self.screening and may_search and self.run.state.stop is not Stop.FAILED_SOLVE:
                multistart = Multistart(self.run, self.screening, self.search)
                self.search = multistart.record
                return multistart.examine(verdict, self._record, self._go_on)
        except ConvergenceError as error:
            return Verdict(False, {}, f"the image could not be checked, as a solve failed: {error}")
        return verdict

    def _may_change_model(self) -> bool:
        """Not if that would take so long that the user should ask for it."""
        settings, run = self.settings, self.run
        if settings.model != "auto" or run.plan.discretisation.model == "full":
            return False
        q = settings.constraints.material.contrast(run.state.q)
        return sum(full_work(m.setup, settings.grid, q) for m in self.data) <= _MOST_FULL_WORK

    def _verdict(self) -> Verdict:
        run, stop, settings = self.run, self.run.state.stop, self.settings
        if stop is Stop.FAILED_SOLVE:
            return Verdict(False, {}, run.state.failure)
        if self.screening and stop in SETTLED:
            return review(run, self.screening, settings)
        if self.screening and stop is Stop.MAX_ITER and settings.max_iter >= _LONG_RUN:
            return review(run, self.screening, settings)._replace(usable=False)
        return Verdict(stop is Stop.ALL_ITERATIONS, {})

    def _go_on(self) -> Verdict:
        """From the new medium that the run has been given."""
        self._record()
        self.iterate()
        return self._verdict()

    def _record(self) -> None:
        run, search = self.run, self.search
        if self.store is not None:
            self.store.save(self.report.interim(run, search), run.state, run.fit, search)
        self.show(run.state, search, 1)
