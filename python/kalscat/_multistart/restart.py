"""The decisions round a search: how long it may take, whether to restart, and what to believe."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from .._diagnostics.findings.review import REMEDY, Verdict
from .._diagnostics.screening.screen import Screening
from .._likelihood.fit import Fit
from .._solvers.run import Run
from .._solvers.state import SETTLED, Stop
from .._support import ComplexArray, ConvergenceError
from .record import Candidate, SearchRecord
from .search import CLOSE, Aim, is_within_reach, search
from .target import MODEL_ERROR, Target

_PROMISING = 3  # times the expected error
_PATIENCE_IN_DOUBT = 12  # Faulty data look promising too, but soon stop gaining.
# The most that the right medium leaves: so much of the noise, and these shares of the data in
# the run and in the search. Most wrong media leave over 1.3 times the noise.
_NOISE_MARGIN, _RUN_MARGIN, _SEARCH_MARGIN = 1.1, 0.01, 0.025
_AS_GOOD = 1.1  # a ratio of errors
_STILL_APPLY = ("undetermined", "edge", "phase")  # findings, that come before the doubt
_CONTESTED = "quite another medium fits as well"


class Multistart:
    def __init__(self, run: Run, screening: Screening, record: SearchRecord | None) -> None:
        self._run, self._constraints = run, run.plan.constraints
        self.record = record or SearchRecord(_first_poor_stage(run))
        self._target = Target(run, screening, self.record.stage)

    def examine(
        self, verdict: Verdict, pause: Callable[[], None], go_on: Callable[[], Verdict]
    ) -> Verdict:
        """`pause` is called after each start, and `go_on` takes the run on from a new medium."""
        if self.record.left is None:
            if not (verdict.stuck or verdict.doubtful) or not self.is_possible():
                return verdict
            for _ in self._search(verdict):
                pause()
            if self._restart(verdict):
                verdict = go_on()
        if self._retreat():
            verdict = go_on()
        cut_short = self._run.state.stop not in SETTLED and not verdict.findings
        return verdict if cut_short else self._judged(verdict)

    def is_possible(self) -> bool:
        """Other kinds of data do not show the currents' fields, and those must be scalars."""
        data = self._target.data
        scattered = data.kind == "scattered" and data.setup.equation == "helmholtz"
        return scattered and is_within_reach(self._target.scan, self._constraints)

    def _search(self, verdict: Verdict) -> Iterator[None]:
        """Pauses after each start. Mere doubt gets a few, unless those show promise."""
        run, target, aim = self._run, self._target, Aim(self._expected())
        if not verdict.stuck:
            hopeless = min(_PROMISING * aim.expected, target.misfit(run.fit))
            aim = Aim(aim.expected, hopeless, _PATIENCE_IN_DOUBT)
        return search(
            target.scan, self._constraints, aim, self.record, run.plan.discretisation.threads
        )

    def _restart(self, verdict: Verdict) -> bool:
        """From another medium that explains the data, or for a stuck run from any better one."""
        run, record, misfit = self._run, self.record, self._target.misfit
        if not record.candidates:
            return False
        best, ended = record.candidates[0], misfit(run.fit)
        close = best.error < CLOSE * min(self._expected(), math.hypot(ended, MODEL_ERROR))
        explains = close and not best.is_near(self._contrast())
        if not (explains or verdict.stuck):
            return False
        q = self._unknown(best.q)
        fit = Fit(run.plan.stages[record.stage].measurements, run.plan.discretisation)
        try:
            fit.prepare(q, best.error)
        except ConvergenceError:
            return False
        record.restarted = explains or misfit(fit) < ended
        if record.restarted:
            record.left = Candidate(run.state.q, ended)
            run.restart(q, record.stage, fit)
        return record.restarted

    def _retreat(self) -> bool:
        """Back to the old medium, unless the new one fits better, or is another that fits."""
        run, record = self._run, self.record
        if not record.restarted or record.left is None or run.state.stop is Stop.CALLBACK:
            return False
        if _AS_GOOD * self._target.misfit(run.fit) < record.left.error:
            return False
        if self._fits_to_noise() and not record.left.is_like(run.state.q):
            return False
        fit = Fit(run.plan.stages[-1].measurements, run.plan.discretisation)
        fit.prepare(record.left.q, record.left.error)
        record.restarted = False
        run.restart(record.left.q, len(run.plan.stages) - 1, fit)
        return True

    def _judged(self, verdict: Verdict) -> Verdict:
        """Wrong media can fit strong data nearly as well, so a restart must prove more."""
        if self.record.restarted and (flaw := self._flaw(verdict)):
            sentence = f"this may be a wrong minimum too, as {flaw}"
        elif verdict.stuck and not self.record.restarted and not self._is_confirmed(verdict):
            sentence = (
                "the run seems to have ended in a wrong minimum, as the medium scatters strongly, "
                f"and none of {self.record.tried} other starts did better"
            )
        elif (verdict.usable or not verdict.summary) and self._is_contested_at_the_noise():
            sentence = f"this may be a wrong minimum, as {_CONTESTED}"
        else:
            return verdict
        kept = {code: text for code, text in verdict.findings.items() if code in _STILL_APPLY}
        summary = f"the fit is suspect, at a misfit of {self._run.fit.misfit:.0%}"
        return Verdict(False, kept | {"minimum": f"{sentence}: {REMEDY}"}, summary)

    def _is_confirmed(self, verdict: Verdict) -> bool:
        """If the search leads back to the run's medium, a mere poor fit has another cause."""
        best = self.record.candidates[:1]
        return "fit" in verdict.findings and any(one.is_near(self._contrast()) for one in best)

    def _is_contested_at_the_noise(self) -> bool:
        """Media that all fit badly are no rivals of the run's."""
        record, close = self.record, CLOSE * self._expected()
        return any(one.error < close for one in record.candidates) and record.is_contested

    def _flaw(self, verdict: Verdict) -> str:
        record = self.record
        if verdict.unexplained or not self._fits_to_noise():
            unstated = self._target.data.noise is None
            hint = " (state any errors of the instrument as noise)" if unstated else ""
            return f"the best of {record.tried} starts leaves more than the noise{hint}"
        if not record.candidates[0].is_near(self._contrast()):
            return "the run has drifted far from its new start"
        return _CONTESTED if record.is_contested else ""

    def _fits_to_noise(self) -> bool:
        """In the search too, whose media cannot amplify or change sign to fit better."""
        record, fit, target = self.record, self._run.fit, self._target
        noise = _NOISE_MARGIN * target.allowance(fit)
        if record.candidates[0].error > math.hypot(noise, _SEARCH_MARGIN):
            return False
        misfit = min(target.misfit(fit), target.own_misfit(fit))
        if target.is_generous:  # The adaptive prior leaves an instrument's errors unfitted.
            misfit = min([misfit] + [s.misfit for s in self._run.state.history if s.k == fit.k])
        return misfit <= math.hypot(noise, _RUN_MARGIN)

    def _expected(self) -> float:
        """The error that the search would give the right medium."""
        return math.hypot(self._target.noise(self._run.fit), MODEL_ERROR)

    def _contrast(self) -> ComplexArray:
        return self._constraints.material.contrast(self._run.state.q, self._target.data.setup.k)

    def _unknown(self, contrast: ComplexArray) -> ComplexArray:
        constraints = self._constraints
        q = constraints.material.unknown(contrast, self._target.data.setup.k)
        held = np.where(constraints.support, q.real + 0j if constraints.real else q, constraints.q0)
        return constraints.admissible(held)


def _first_poor_stage(run: Run) -> int:
    """The lowest wavenumber is the easiest, unless the run still did well there."""
    ended = {step.k: step.misfit for step in run.state.history}
    misfits = [ended.get(stage.measurements[-1].setup.k.real, 1) for stage in run.plan.stages]
    return next(i for i, misfit in enumerate(misfits) if misfit >= max(misfits) / 2)
