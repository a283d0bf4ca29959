"""One call of a driver: the run, its checkpoint and progress, and what is made of its end."""

import contextlib
import dataclasses
import sys
from collections.abc import Callable, Iterator
from typing import Any

from ._errors import FitWarning, warn
from ._experiment import Data, as_measurements, length_unit
from ._findings import diagnosis
from ._forward.solver_grid import warn_if_coarse
from ._inverse import assembly
from ._inverse.control.state import SETTLED, State, Stop
from ._inverse.covariance.posterior import posterior
from ._inverse.result import Result, history_table
from ._inverse.run import Run
from ._inverse.settings import Settings, checked_settings
from ._machine import serial_blas
from ._storage.checkpoint import Checkpoint
from ._types import PathLike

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
    measurements = sorted(as_measurements(data, need_values=True), key=lambda m: m.setup.k)
    warn_if_coarse(settings.grid, measurements[-1].setup.k, refine=settings.refine or 1)
    store = None if checkpoint is None else Checkpoint(checkpoint, method, measurements, settings)
    plan = assembly.plan(method, measurements, settings)
    with serial_blas(), _progress_bar(progress, method, len(plan.stages)) as show:
        run = Run(plan, store.resume(plan) if store else None)
        for _ in run.iterations():
            if store is not None:
                store.save(_interim(run, method, settings), run.state, run.fit)
            show(run.state)
            try:
                if callback is not None:
                    callback(_interim(run, method, settings))
            except StopIteration:
                run.state.stop = Stop.CALLBACK
        if len(run.fit.datasets) < len(measurements):
            run.begin(measurements)
        return _concluded(_interim(run, method, settings), run, settings)


def _interim(run: Run, method: str, settings: Settings) -> Result:
    return Result(
        q=run.plan.medium.public(run.state.q),
        grid=settings.grid,
        prior=settings.prior,
        misfit=run.fit.misfit,
        success=False,
        message="the run has not ended yet",
        method=method,
        history=history_table(run.state.history),
        _unit=length_unit(m for stage in run.plan.stages for m in stage.measurements),
    )


def _concluded(result: Result, run: Run, settings: Settings) -> Result:
    state, notes = run.state, []
    assert state.stop is not None
    success = state.stop in (*SETTLED, Stop.ALL_ITERATIONS)
    if state.stop is Stop.FAILED_SOLVE:
        notes = [state.failure]
    elif state.stop in SETTLED:
        success, notes = diagnosis.review(run.fit, state.q, settings)
    message = "; ".join([state.stop.value, *notes])
    if notes:
        warn(message, FitWarning)
    result = dataclasses.replace(result, success=success, message=message)
    if not settings.uncertainty:
        return result
    prior, covariance = posterior(run, settings.prior)
    std = covariance.std(settings.threads)
    return dataclasses.replace(result, std=std, prior=prior, _covariance=covariance)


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
