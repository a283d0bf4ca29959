"""What a driver does about a wrong minimum: search, go on from what it finds, and judge that."""

import functools
import math
from collections.abc import Iterator

import numpy as np

from ._errors import ConvergenceError
from ._findings import Verdict
from ._inverse.data.dataset import Dataset, norm, relative
from ._inverse.data.fit import Fit
from ._inverse.data.robust import excess_of
from ._inverse.restart.scan import Scan
from ._inverse.restart.search import CLOSE, is_within_reach, search
from ._inverse.restart.tally import Tally
from ._inverse.run import Run
from ._screening import Screening
from ._types import RealArray

_MOST_SOURCES = 48  # More make the search slower, and no surer.
_USUAL_NOISE = 0.03  # where the data do not show theirs
_MODEL_ERROR = 0.015  # of the data, that the search's coarse cells leave
_REMEDY = "add lower wavenumbers, or give a q0 near the truth"


class Rescue:
    def __init__(self, run: Run, screening: Screening) -> None:
        self._run, self._screening, data = run, screening, screening.data
        self._tally = run.state.search or Tally(_first_poor_stage(run))
        self._stage = self._tally.stage
        k = run.plan.stages[self._stage].measurements[-1].setup.k.real
        self._index = max(
            range(len(data)),
            key=lambda i: (data[i].setup.k.real == k, np.count_nonzero(~np.isnan(data[i].values))),
        )

    def is_possible(self) -> bool:
        """Other kinds of data do not show the currents' fields."""
        scattered = self._screening.data[self._index].kind == "scattered"
        return scattered and is_within_reach(self._scan, self._run.plan.medium)

    def search(self) -> Iterator[None]:
        """Pauses after each start."""
        plan, self._run.state.search = self._run.plan, self._tally
        return search(self._scan, plan.medium, self._expected, self._tally, plan.solvers.threads)

    def restart(self) -> bool:
        """Only from a medium that fits better than the one that the run ended at."""
        run, medium, tally = self._run, self._run.plan.medium, self._tally
        if not tally.candidates:
            return False
        measurements = run.plan.stages[self._stage].measurements
        q = medium.material.unknown(tally.candidates[0].q, self._scan.setup.k)
        q = medium.admissible(
            np.where(medium.support, q.real + 0j if medium.real else q, medium.q0)
        )
        fit, ended = Fit(measurements, run.plan.solvers), self._dataset(run.fit)
        try:
            fit.prepare(q, tally.candidates[0].error)
        except ConvergenceError:
            return False
        if self._misfit(self._dataset(fit)) >= self._misfit(ended):
            return False
        tally.restarted = True
        run.restart(q, self._stage, fit)
        return True

    def judged(self, verdict: Verdict) -> Verdict:
        """Wrong media can fit strong data nearly as well, so a restart must prove more."""
        doubt = self._doubt(verdict)
        if not doubt:
            return verdict
        kept = {code: text for code, text in verdict.findings.items() if code == "undetermined"}
        summary = f"the fit is suspect, at a misfit of {self._run.fit.misfit:.0%}"
        return Verdict(False, {"minimum": f"{doubt}: {_REMEDY}"} | kept, summary)

    def _doubt(self, verdict: Verdict) -> str:
        run, tally = self._run, self._tally
        if not tally.restarted:
            return (
                "the run seems to have ended in a wrong minimum, as the medium scatters strongly, "
                f"and none of {tally.tried} other starts did better"
            )
        best, may = tally.candidates[0], "this may be a wrong minimum too, as "
        misfit = self._misfit(self._dataset(run.fit))
        if min(misfit, best.error) > CLOSE * self._expected or verdict.unexplained:
            return f"{may}the best of {tally.tried} starts leaves more than the noise"
        if not best.is_near(run.plan.medium.material.contrast(run.state.q, self._scan.setup.k)):
            return f"{may}the run has drifted far from its new start"
        return f"{may}quite another medium fits as well" if tally.has_rival() else ""

    def _dataset(self, fit: Fit) -> Dataset:
        given = self._screening.data[self._index]
        return next(d for d in fit.datasets if d.measurement.setup is given.setup)

    def _misfit(self, dataset: Dataset) -> float:
        """With the same weights for every medium, as a run discounts what it cannot fit."""
        return relative(
            *(norm(self._weights * part) for part in (dataset.residual, dataset.values))
        )

    @functools.cached_property
    def _weights(self) -> RealArray:
        """Before any fit only gross errors show."""
        fresh = Dataset(self._screening.data[self._index], self._run.plan.solvers)
        return np.asarray(fresh.plain_weights * excess_of(fresh).trust())

    @functools.cached_property
    def _scan(self) -> Scan:
        data = self._screening.data[self._index]
        sending = np.flatnonzero(self._weights.any(axis=1))
        rows = sending[:: math.ceil(len(sending) / _MOST_SOURCES)]
        return Scan.of(
            data.setup.select(rows), np.nan_to_num(data.values[rows]), self._weights[rows]
        )

    @functools.cached_property
    def _expected(self) -> float:
        """The error that the search would give the right medium."""
        data, gauge = self._screening.data[self._index], self._screening.gauges[self._index]
        weights, values = self._weights, np.nan_to_num(data.values)
        scale = 1 / np.where(weights > 0, weights, 1)
        level = min(gauge.at_most(values, scale), gauge.beyond_band(values, scale))
        unit = math.sqrt(np.count_nonzero(weights)) / norm(weights * values)
        noise = level * unit
        if gauge.is_loose or level == math.inf:
            noise = min(noise, _USUAL_NOISE if data.noise is None else unit)
        return math.hypot(noise, _MODEL_ERROR)


def _first_poor_stage(run: Run) -> int:
    """The lowest wavenumber is the easiest, unless the run still did well there."""
    stages, ended = run.plan.stages, {}
    for step in run.state.history:
        ended[step.k] = step.misfit
    misfits = [ended.get(stage.measurements[-1].setup.k.real, 1) for stage in stages]
    return next(i for i, misfit in enumerate(misfits) if misfit >= max(misfits) / 2)
