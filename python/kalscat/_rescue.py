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
from ._inverse.restart.search import CLOSE, Aim, is_within_reach, search
from ._inverse.restart.tally import Tally
from ._inverse.run import Run
from ._screening import Screening
from ._types import ComplexArray, RealArray

_MOST_SOURCES = 48  # More make the search slower, and no surer.
_USUAL_NOISE = 0.03  # where the data do not show theirs
_MODEL_ERROR = 0.015  # of the data, that the search's coarse cells leave
_PROMISING = 3  # times the expected error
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

    def search(self, verdict: Verdict) -> Iterator[None]:
        """Pauses after each start. Mere doubt gets a few, unless those show promise."""
        plan, self._run.state.search = self._run.plan, self._tally
        aim = Aim(self._expected())
        if not verdict.stuck:
            aim = Aim(aim.expected, min(_PROMISING * aim.expected, self._misfit(self._run.fit)))
        return search(self._scan, plan.medium, aim, self._tally, plan.solvers.threads)

    def restart(self, verdict: Verdict) -> bool:
        """Only from a medium that fits better than the one that the run ended at."""
        run, medium, tally = self._run, self._run.plan.medium, self._tally
        if not tally.candidates:
            return False
        best, ended = tally.candidates[0], self._misfit(run.fit)
        explains = best.error < CLOSE * self._expected() and not best.is_near(self._contrast())
        if not (explains or verdict.stuck):
            return False
        q = medium.material.unknown(best.q, self._scan.setup.k)
        q = np.where(medium.support, q.real + 0j if medium.real else q, medium.q0)
        q, fit = medium.admissible(q), Fit(run.plan.stages[self._stage].measurements, run.plan.solvers)
        try:
            fit.prepare(q, best.error)
        except ConvergenceError:
            return False
        if self._misfit(fit) >= ended and not (explains and best.error < CLOSE * ended):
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
        tally = self._tally
        if not tally.restarted:
            return verdict.stuck * (
                "the run seems to have ended in a wrong minimum, as the medium scatters strongly, "
                f"and none of {tally.tried} other starts did better"
            )
        best, may, noise = tally.candidates[0], "this may be a wrong minimum too, as ", self._noise()
        fits = self._misfit(self._run.fit) <= math.hypot(1.1 * noise, 0.01)
        if verdict.unexplained or not fits or best.error > math.hypot(1.1 * noise, 0.025):
            return f"{may}the best of {tally.tried} starts leaves more than the noise"
        if not best.is_near(self._contrast()):
            return f"{may}the run has drifted far from its new start"
        return f"{may}quite another medium fits as well" if tally.has_rival() else ""

    def _contrast(self) -> ComplexArray:
        return self._run.plan.medium.material.contrast(self._run.state.q, self._scan.setup.k)

    def _dataset(self, fit: Fit) -> Dataset:
        given = self._screening.data[self._index]
        return next(d for d in fit.datasets if d.measurement.setup is given.setup)

    def _misfit(self, fit: Fit) -> float:
        """With the same weights for every medium, as a run discounts what it cannot fit."""
        dataset, weights = self._dataset(fit), self._weights
        return relative(norm(weights * dataset.residual), norm(weights * dataset.values))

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

    def _expected(self) -> float:
        """The error that the search would give the right medium."""
        return math.hypot(self._noise(), _MODEL_ERROR)

    def _noise(self) -> float:
        """As a share of the data. They and the residual each bound it from above."""
        data, gauge = self._screening.data[self._index], self._screening.gauges[self._index]
        weights, values = self._weights, np.nan_to_num(data.values)
        scale, counted = 1 / np.where(weights > 0, weights, 1), weights > 0
        level = min(
            bound(counted * part, scale)
            for bound in (gauge.at_most, gauge.beyond_band)
            for part in (values, self._dataset(self._run.fit).residual)
        )
        unit = math.sqrt(np.count_nonzero(weights)) / norm(weights * values)
        if gauge.is_loose or level == math.inf:
            return min(level * unit, _USUAL_NOISE if data.noise is None else unit)
        return level * unit


def _first_poor_stage(run: Run) -> int:
    """The lowest wavenumber is the easiest, unless the run still did well there."""
    stages, ended = run.plan.stages, {}
    for step in run.state.history:
        ended[step.k] = step.misfit
    misfits = [ended.get(stage.measurements[-1].setup.k.real, 1) for stage in stages]
    return next(i for i, misfit in enumerate(misfits) if misfit >= max(misfits) / 2)
