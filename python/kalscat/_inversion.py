"""One call of a driver: the run, its checkpoint and progress, and what is made of its end."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.fft

from ._errors import ConvergenceError, FitWarning, warn
from ._experiment import (
    Data,
    Measurement,
    PhaseMeasurement,
    are_sinograms,
    as_measurements,
    by_wavenumber,
    length_unit,
)
from ._findings import Verdict, review
from ._forward.solver_grid import warn_if_coarse
from ._incident import reduced
from ._inverse import assembly
from ._inverse.control.state import SETTLED, Stop
from ._inverse.covariance.posterior import posterior
from ._inverse.result import Result, history_table
from ._inverse.run import Run
from ._inverse.settings import Settings, checked_settings
from ._machine import serial_blas
from ._progress import Show, progress_bar
from ._rescue import Rescue
from ._screening import screen
from ._storage.checkpoint import Checkpoint
from ._types import PathLike

_LONG_RUN = 20  # iterations. A run that is cut off earlier has had no chance to fit.
_RESTARTED = ", after a restart from a medium found with the wave equation relaxed"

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
        call = _Call(method, [reduced(m) for m in measurements], settings)
        if call.screening and call.screening.fatal:
            return call.refusal(call.screening.fatal)
        plan = assembly.plan(method, call.believable(), settings)
        run = Run(plan, store.resume(plan) if store else None)
        with progress_bar(progress, method, len(plan.stages)) as show:
            watch = _Watch(run, call, store, callback, show)
            watch.iterate()
            verdict = _examined(watch)
        return call.conclusion(run, verdict)


def _examined(watch: "_Watch") -> Verdict:
    """The checks and the search make solves of their own, which must not cost the image."""
    run, call = watch.run, watch.call
    try:
        verdict = call.verdict(run)
        may_search = verdict.stuck or verdict.doubtful or run.state.search
        if call.screening and may_search and run.state.stop is not Stop.FAILED_SOLVE:
            return _rescued(Rescue(run, call.screening), watch, verdict)
    except ConvergenceError as error:
        return Verdict(False, {}, f"the image could not be checked, as a solve failed: {error}")
    return verdict


def _rescued(rescue: Rescue, watch: "_Watch", verdict: Verdict) -> Verdict:
    run = watch.run
    if not rescue.is_over():
        if not (verdict.stuck or verdict.doubtful) or not rescue.is_possible():
            return verdict
        for _ in rescue.search(verdict):
            watch.record()
        if rescue.restart(verdict):
            verdict = watch.go_on()
    if rescue.retreat():
        verdict = watch.go_on()
    cut_short = run.state.stop not in SETTLED and not verdict.findings
    return verdict if cut_short else rescue.judged(verdict)


@dataclasses.dataclass(frozen=True)
class _Watch:
    """Takes a run on, and keeps its checkpoint, its bar and the callback up to date."""

    run: Run
    call: "_Call"
    store: Checkpoint | None
    callback: Callback | None
    show: Show

    def iterate(self) -> None:
        run = self.run
        for _ in run.iterations(functools.partial(self.show, run.state)):
            self.record()
            try:
                if self.callback is not None:
                    self.callback(self.call.interim(run))
            except StopIteration:
                run.state.stop = Stop.CALLBACK
        if len(run.fit.datasets) < len(self.call.believable()):
            run.begin(self.call.believable())

    def go_on(self) -> Verdict:
        """From the new medium that the run has been given."""
        self.record()
        self.iterate()
        return self.call.verdict(self.run)

    def record(self) -> None:
        if self.store is not None:
            self.store.save(self.call.interim(self.run), self.run.state, self.run.fit)
        self.show(self.run.state, 1)


class _Call:
    def __init__(self, method: str, data: list[Measurement], settings: Settings) -> None:
        self._data, self._settings, self.screening = data, settings, None
        if settings.safeguards:
            self.screening = screen(data, settings.grid, settings.real, settings.refine or 1)
        medium = settings.medium
        start = medium.admissible(medium.q0)
        self._blank = Result(
            q=medium.public(start),
            maps=medium.material.maps(start),
            _material=medium.material,
            grid=settings.grid,
            prior=settings.prior,
            misfit=1.0,
            success=False,
            message="the run has not ended yet",
            method=method,
            history=history_table([]),
            _unit="m" if settings.background else length_unit(data),
        )

    def believable(self) -> list[Measurement]:
        """A prior and a fixed weight are measured against the stated noise, so it stands."""
        if self.screening is None or self._settings.prior or self._settings.alpha:
            return self._data
        return self.screening.believable

    def interim(self, run: Run) -> Result:
        medium, q = run.plan.medium, run.state.q
        return dataclasses.replace(
            self._blank,
            q=medium.public(q),
            maps=medium.material.maps(q),
            misfit=run.misfit,
            history=history_table(run.state.history),
            restarted=run.state.search is not None and run.state.search.restarted,
        )

    def refusal(self, findings: dict[str, str]) -> Result:
        verdict = Verdict(False, findings, "no medium on this grid can give these data")
        return _judged(self._unbounded(self._blank), "the run was not started", verdict)

    def _unbounded(self, result: Result) -> Result:
        """With infinite error bars, if any were asked for."""
        if not self._settings.uncertainty:
            return result
        std = np.full(result.grid.shape, np.inf)
        return dataclasses.replace(result, std=std, maps_std=dict.fromkeys(result.maps, std))

    def verdict(self, run: Run) -> Verdict:
        stop, settings = run.state.stop, self._settings
        if stop is Stop.FAILED_SOLVE:
            return Verdict(False, {}, run.state.failure)
        if self.screening and stop in SETTLED:
            return review(run, self.screening, settings)
        if self.screening and stop is Stop.MAX_ITER and settings.max_iter >= _LONG_RUN:
            return review(run, self.screening, settings)._replace(usable=False)
        return Verdict(stop is Stop.ALL_ITERATIONS, {})

    def conclusion(self, run: Run, verdict: Verdict) -> Result:
        stop, result = run.state.stop, self.interim(run)
        assert stop is not None
        if self._settings.uncertainty:
            try:
                result = self._with_error_bars(result, run)
            except ConvergenceError as error:
                result, lack = self._unbounded(result), "std is infinite, as a solve for it failed"
                summary = f"{verdict.summary}; {lack}" if verdict.summary else f"{lack}: {error}"
                verdict = verdict._replace(summary=summary)
        return _judged(result, stop.value + _RESTARTED * result.restarted, verdict)

    def _with_error_bars(self, result: Result, run: Run) -> Result:
        settings = self._settings
        prior, covariance = posterior(run, settings.prior)
        std = covariance.std(settings.threads)
        by_map = settings.medium.material.deviations(run.state.q, std, covariance.real_share())
        return dataclasses.replace(
            result, std=std, maps_std=by_map, prior=prior, _covariance=covariance
        )


def _judged(result: Result, ending: str, verdict: Verdict) -> Result:
    message = "; ".join(filter(None, [ending, verdict.summary, *verdict.findings.values()]))
    if message != ending:
        warn(message, FitWarning)
    return dataclasses.replace(
        result, message=message, success=verdict.usable, findings=verdict.findings
    )
