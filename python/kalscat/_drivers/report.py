"""From a run and its verdict to the `Result`."""

import dataclasses

import numpy as np

from .._diagnostics.findings.review import Verdict
from .._experiment import Measurement, length_unit
from .._multistart.record import SearchRecord
from .._plan.settings import Settings
from .._posterior.posterior import posterior
from .._results.result import Result, history_table
from .._solvers.run import Run
from .._support import ConvergenceError, FitWarning, warn

_RESTARTED = ", after a restart from a medium found with the wave equation relaxed"


class Report:
    def __init__(self, method: str, data: list[Measurement], settings: Settings) -> None:
        self._settings = settings
        constraints = settings.constraints
        start = constraints.admissible(constraints.q0)
        self._blank = Result(
            q=constraints.public(start),
            maps=constraints.material.maps(start),
            _material=constraints.material,
            grid=settings.grid,
            prior=settings.prior,
            misfit=1.0,
            success=False,
            message="the run has not ended yet",
            method=method,
            history=history_table([]),
            _unit="m" if settings.background else length_unit(data),
        )

    def interim(self, run: Run, search: SearchRecord | None) -> Result:
        constraints, q = run.plan.constraints, run.state.q
        return dataclasses.replace(
            self._blank,
            q=constraints.public(q),
            maps=constraints.material.maps(q),
            misfit=run.misfit,
            history=history_table(run.state.history),
            algorithm=run.algorithm,
            restarted=search is not None and search.restarted,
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

    def conclusion(self, run: Run, search: SearchRecord | None, verdict: Verdict) -> Result:
        stop, result = run.state.stop, self.interim(run, search)
        assert stop is not None
        if self._settings.uncertainty:
            try:
                result = self._with_error_bars(result, run)
            except ConvergenceError as error:
                result, lack = self._unbounded(result), "std is infinite, as a solve for it failed"
                summary = f"{verdict.summary}; {lack}" if verdict.summary else f"{lack}: {error}"
                verdict = verdict._replace(summary=summary)
        opening = run.plan.opening if run.state.opened else None
        start = f", after a start from {opening.source}" if opening else ""
        return _judged(result, stop.value + start + _RESTARTED * result.restarted, verdict)

    def _with_error_bars(self, result: Result, run: Run) -> Result:
        settings = self._settings
        prior, covariance = posterior(run, settings.prior)
        std = covariance.std(settings.threads)
        material = settings.constraints.material
        by_map = material.deviations(run.state.q, std, covariance.real_share())
        ran = result.algorithm
        if ran["covariance"] == "none":
            ran = ran | {"covariance": covariance.name}
        return dataclasses.replace(
            result,
            algorithm=ran,
            std=material.first(std),
            maps_std=by_map,
            prior=prior,
            _covariance=covariance,
        )


def _judged(result: Result, ending: str, verdict: Verdict) -> Result:
    message = "; ".join(filter(None, [ending, verdict.summary, *verdict.findings.values()]))
    if message != ending:
        warn(message, FitWarning)
    return dataclasses.replace(
        result, message=message, success=verdict.usable, findings=verdict.findings
    )
