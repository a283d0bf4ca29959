"""The decisions round a search: how long it may take, whether to restart, and what to believe."""

import math
from collections.abc import Iterator

import numpy as np

from .._errors import ConvergenceError
from .._findings import Verdict
from .._inverse.control.state import Stop
from .._inverse.data.fit import Fit
from .._inverse.restart.search import CLOSE, Aim, is_within_reach, search
from .._inverse.restart.tally import Candidate, Tally
from .._inverse.run import Run
from .._screening import Screening
from .._types import ComplexArray
from .yardstick import MODEL_ERROR, Yardstick

_PROMISING = 3  # times the expected error
_PATIENCE_IN_DOUBT = 12  # Faulty data look promising too, but soon stop gaining.
# The most that the right medium leaves: so much of the noise, and these shares of the data in
# the run and in the search. Most wrong media leave over 1.3 times the noise.
_NOISE_MARGIN, _RUN_MARGIN, _SEARCH_MARGIN = 1.1, 0.01, 0.025
_AS_GOOD = 1.1  # a ratio of errors
_STILL_APPLY = ("undetermined", "edge", "phase")  # findings, that come before the doubt
_CONTESTED = "quite another medium fits as well"
_REMEDY = "add lower wavenumbers, or give a q0 near the truth"


class Rescue:
    def __init__(self, run: Run, screening: Screening) -> None:
        self._run, self._medium = run, run.plan.medium
        self._tally = run.state.search or Tally(_first_poor_stage(run))
        self._yardstick = Yardstick(run, screening, self._tally.stage)

    def is_possible(self) -> bool:
        """Other kinds of data do not show the currents' fields."""
        scattered = self._yardstick.data.kind == "scattered"
        return scattered and is_within_reach(self._yardstick.scan, self._medium)

    def is_over(self) -> bool:
        return self._tally.left is not None

    def search(self, verdict: Verdict) -> Iterator[None]:
        """Pauses after each start. Mere doubt gets a few, unless those show promise."""
        run, yardstick, aim = self._run, self._yardstick, Aim(self._expected())
        if not verdict.stuck:
            hopeless = min(_PROMISING * aim.expected, yardstick.misfit(run.fit))
            aim = Aim(aim.expected, hopeless, _PATIENCE_IN_DOUBT)
        run.state.search = self._tally
        return search(yardstick.scan, self._medium, aim, self._tally, run.plan.solvers.threads)

    def restart(self, verdict: Verdict) -> bool:
        """From another medium that explains the data, or for a stuck run from any better one."""
        run, tally, misfit = self._run, self._tally, self._yardstick.misfit
        if not tally.candidates:
            return False
        best, ended = tally.candidates[0], misfit(run.fit)
        close = best.error < CLOSE * min(self._expected(), math.hypot(ended, MODEL_ERROR))
        explains = close and not best.is_near(self._contrast())
        if not (explains or verdict.stuck):
            return False
        q = self._unknown(best.q)
        fit = Fit(run.plan.stages[tally.stage].measurements, run.plan.solvers)
        try:
            fit.prepare(q, best.error)
        except ConvergenceError:
            return False
        tally.restarted = explains or misfit(fit) < ended
        if tally.restarted:
            tally.left = Candidate(run.state.q, ended)
            run.restart(q, tally.stage, fit)
        return tally.restarted

    def retreat(self) -> bool:
        """Back to the old medium, unless the new one fits better, or is another that fits."""
        run, tally = self._run, self._tally
        if not tally.restarted or tally.left is None or run.state.stop is Stop.CALLBACK:
            return False
        if _AS_GOOD * self._yardstick.misfit(run.fit) < tally.left.error:
            return False
        if self._fits_to_noise() and not tally.left.is_like(run.state.q):
            return False
        fit = Fit(run.plan.stages[-1].measurements, run.plan.solvers)
        fit.prepare(tally.left.q, tally.left.error)
        tally.restarted = False
        run.restart(tally.left.q, len(run.plan.stages) - 1, fit)
        return True

    def judged(self, verdict: Verdict) -> Verdict:
        """Wrong media can fit strong data nearly as well, so a restart must prove more."""
        if self._tally.restarted and (flaw := self._flaw(verdict)):
            sentence = f"this may be a wrong minimum too, as {flaw}"
        elif verdict.stuck and not self._tally.restarted and not self._is_confirmed(verdict):
            sentence = (
                "the run seems to have ended in a wrong minimum, as the medium scatters strongly, "
                f"and none of {self._tally.tried} other starts did better"
            )
        elif verdict.usable and self._is_contested_at_the_noise():
            sentence = f"this may be a wrong minimum, as {_CONTESTED}"
        else:
            return verdict
        kept = {code: text for code, text in verdict.findings.items() if code in _STILL_APPLY}
        summary = f"the fit is suspect, at a misfit of {self._run.fit.misfit:.0%}"
        return Verdict(False, kept | {"minimum": f"{sentence}: {_REMEDY}"}, summary)

    def _is_confirmed(self, verdict: Verdict) -> bool:
        """If the search leads back to the run's medium, a mere poor fit has another cause."""
        best = self._tally.candidates[:1]
        return "fit" in verdict.findings and any(one.is_near(self._contrast()) for one in best)

    def _is_contested_at_the_noise(self) -> bool:
        """Media that all fit badly are no rivals of the run's."""
        tally, close = self._tally, CLOSE * self._expected()
        return any(one.error < close for one in tally.candidates) and tally.is_contested

    def _flaw(self, verdict: Verdict) -> str:
        tally = self._tally
        if verdict.unexplained or not self._fits_to_noise():
            unstated = self._yardstick.data.noise is None
            hint = " (state any errors of the instrument as noise)" if unstated else ""
            return f"the best of {tally.tried} starts leaves more than the noise{hint}"
        if not tally.candidates[0].is_near(self._contrast()):
            return "the run has drifted far from its new start"
        return _CONTESTED if tally.is_contested else ""

    def _fits_to_noise(self) -> bool:
        """In the search too, whose media cannot amplify or change sign to fit better."""
        tally, fit, yardstick = self._tally, self._run.fit, self._yardstick
        noise = _NOISE_MARGIN * yardstick.allowance(fit)
        if tally.candidates[0].error > math.hypot(noise, _SEARCH_MARGIN):
            return False
        misfit = min(yardstick.misfit(fit), yardstick.own_misfit(fit))
        return misfit <= math.hypot(noise, _RUN_MARGIN)

    def _expected(self) -> float:
        """The error that the search would give the right medium."""
        return math.hypot(self._yardstick.noise(self._run.fit), MODEL_ERROR)

    def _contrast(self) -> ComplexArray:
        return self._medium.material.contrast(self._run.state.q, self._yardstick.data.setup.k)

    def _unknown(self, contrast: ComplexArray) -> ComplexArray:
        medium = self._medium
        q = medium.material.unknown(contrast, self._yardstick.data.setup.k)
        held = np.where(medium.support, q.real + 0j if medium.real else q, medium.q0)
        return medium.admissible(held)


def _first_poor_stage(run: Run) -> int:
    """The lowest wavenumber is the easiest, unless the run still did well there."""
    ended = {step.k: step.misfit for step in run.state.history}
    misfits = [ended.get(stage.measurements[-1].setup.k.real, 1) for stage in run.plan.stages]
    return next(i for i, misfit in enumerate(misfits) if misfit >= max(misfits) / 2)
