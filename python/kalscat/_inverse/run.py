"""The loop that all methods share: stages, iterations, checkpoints and the result."""

import contextlib
import dataclasses
import itertools
import sys
import time
from collections.abc import Callable, Iterator
from typing import Any

from .._errors import FitWarning, warn
from .._experiment import Data, Measurement, as_measurements, length_unit
from .._forward.solver_grid import warn_if_coarse
from .._machine import serial_blas
from .._types import PathLike
from . import diagnosis, ekf, flm, kfl
from .checkpoint import Checkpoint
from .fit import Fit
from .iteration import Method, literal_iteration, safeguarded_iteration
from .posterior import posterior
from .result import Result, history_table
from .settings import Settings, checked_settings
from .state import Iteration, State, Stop

METHODS: dict[str, Method] = {"flm": flm.propose, "kfl": kfl.propose, "ekf": ekf.propose}
Callback = Callable[[Result], object]

_ENDS_THE_RUN = (Stop.NO_MOROZOV_ROOT, Stop.FAILED_SOLVE, Stop.CALLBACK)
_SETTLED = (Stop.NOISE_LEVEL, Stop.STALLED, Stop.CONVERGED)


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
    measurements = sorted(as_measurements(data, need_values=True), key=lambda m: m.setup.k)
    warn_if_coarse(settings.grid, measurements[-1].setup.k, refine=settings.refine or 1)
    store = None if checkpoint is None else Checkpoint(checkpoint, method, measurements, settings)
    with serial_blas():
        run = _Run(method, measurements, settings)
        with _progress_bar(progress, method, len(run.stages)) as show:
            for fit in run.iterations(store):
                show(run.state)
                try:
                    if callback is not None:
                        callback(run.interim(fit))
                except StopIteration:
                    run.state.stop = Stop.CALLBACK
        return run.conclude()


class _Run:
    def __init__(self, method: str, measurements: list[Measurement], settings: Settings) -> None:
        self.method, self.measurements, self.settings = method, measurements, settings
        # Low wavenumbers first, since they have no local minima near the start.
        self.stages = [
            list(group) for _, group in itertools.groupby(measurements, lambda m: m.setup.k)
        ]
        if settings.safeguards:
            self.stages[-1] = measurements
        self.state = State(settings.admissible(settings.q0))
        self.fit: Fit

    def iterations(self, store: Checkpoint | None) -> Iterator[Fit]:
        """Runs to the end, and pauses after each iteration."""
        resumed = None if store is None else store.resume(self.stages)
        if resumed is not None:
            self.state, self.fit = resumed
        state = self.state
        for stage in range(state.stage, len(self.stages)):
            clock, solves = time.perf_counter(), 0
            if resumed is None:
                state.enter(stage)
                self._begin(self.stages[stage])
            resumed, fit = None, self.fit
            state.final = stage == len(self.stages) - 1
            while state.stop is None:
                if (alpha := self._iterate()) is None:
                    continue
                seconds = time.perf_counter() - clock
                state.history.append(
                    Iteration(fit.misfit, alpha, fit.solves - solves, seconds, fit.k)
                )
                if store is not None:
                    store.save(self.interim(fit), state, fit)
                yield fit
                clock, solves = time.perf_counter(), fit.solves
            if state.stop in _ENDS_THE_RUN:
                return

    def _begin(self, measurements: list[Measurement]) -> None:
        self.fit = Fit(measurements, self.settings)
        self.fit.start(self.state.q, self.state.history[-1].misfit if self.state.history else 1)

    def _iterate(self) -> float | None:
        safe = self.settings.safeguards
        if self.state.steps >= self.settings.max_iter:
            self.state.stop = Stop.MAX_ITER if safe else Stop.ALL_ITERATIONS
            return None
        iteration = safeguarded_iteration if safe else literal_iteration
        alpha = iteration(METHODS[self.method], self.fit, self.state)
        self.state.steps += alpha is not None
        return alpha

    def interim(self, fit: Fit) -> Result:
        return Result(
            q=self.settings.public(self.state.q),
            grid=self.settings.grid,
            prior=self.settings.prior,
            misfit=fit.misfit,
            success=False,
            message="the run has not ended yet",
            method=self.method,
            history=history_table(self.state.history),
            _unit=length_unit(self.measurements),
        )

    def conclude(self) -> Result:
        state, settings = self.state, self.settings
        assert state.stop is not None
        if len(self.fit.datasets) < len(self.measurements):
            self._begin(self.measurements)
        result, notes = self.interim(self.fit), []
        success = state.stop in (*_SETTLED, Stop.ALL_ITERATIONS)
        if state.stop is Stop.FAILED_SOLVE:
            notes = [state.failure]
        elif settings.safeguards and state.stop in _SETTLED:
            success, notes = diagnosis.review(self.fit, state.q, _trial_misfit)
        message = "; ".join([state.stop.value, *notes])
        if notes:
            warn(message, FitWarning)
        result = dataclasses.replace(result, success=success, message=message)
        if not settings.uncertainty:
            return result
        prior, covariance = posterior(self.fit, state)
        std = covariance.std(settings.threads)
        return dataclasses.replace(result, std=std, prior=prior, _covariance=covariance)


def _trial_misfit(measurements: list[Measurement], settings: Settings) -> float:
    run = _Run("flm", measurements, settings)
    for _ in run.iterations(None):
        pass
    return run.fit.misfit


@contextlib.contextmanager
def _progress_bar(
    progress: bool | None, method: str, stages: int
) -> Iterator[Callable[[State], Any]]:
    if progress is None:
        progress = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    if not progress:
        yield lambda _: None
        return
    from tqdm import tqdm

    with tqdm(desc=method, total=stages, unit="wavenumber") as bar:

        def show(state: State) -> None:
            bar.n = state.stage
            bar.set_postfix(iteration=len(state.history), misfit=state.history[-1].misfit)

        yield show
        bar.update(stages - bar.n)
