"""From a settled run to its findings. Cheap signs decide which costly tests are worth making."""

from typing import NamedTuple

import numpy as np

from ..._experiment import are_sinograms
from ..._likelihood.discounted import disagreeing, discounted
from ..._plan.settings import Settings
from ..._solvers.run import Run
from ..screening.screen import Screening
from . import causes, density, limits, linear_tests, signs, sinograms
from .causes import AS_WELL, CLEARLY_BETTER, Cause
from .residual import LEAST_STRUCTURE, POOR, UNDERSTATED, Residual, against_stated
from .second_runs import SecondRuns, misfit_of

_HOPELESS = 0.75  # If a test medium loses more, not even bounds or a prior can save the image.
_WIDE_BAND = 1.5  # the ratio of wavenumbers over which a wrong medium cannot hide its error
_SINOGRAM_MISFIT = 0.1  # Real cells drift, and leave a few percent.
_SLACK = 1.5  # A short run leaves this much more than the noise.
_STRONG = 0.2  # of what a medium can scatter. Weaker data have a single minimum.
_FAINT = 2 / 3  # of the sign that would make a finding
_MIMICKED = "phase", "edge"
REMEDY = "add lower wavenumbers, or start from a q0 nearer the truth"


class Verdict(NamedTuple):
    usable: bool
    findings: dict[str, str]
    summary: str = ""  # of a fit that is suspect
    unexplained: bool = False  # whether it is, and no fault of the data or the grid was confirmed
    stuck: bool = False  # whether a wrong minimum is the likeliest cause
    doubtful: bool = False  # whether it is not, but a few other starts are worth a try


def review(run: Run, screening: Screening, settings: Settings) -> Verdict:
    kind = _SinogramReview if are_sinograms(screening.data) else _Review
    verdict = kind(run, screening, settings).verdict()
    mixed = density.inseparable(run, verdict.usable)
    uniform = density.taken_as_uniform(screening.data, run.plan.constraints.material)
    findings = joined(verdict.findings, mixed | uniform)
    return verdict._replace(usable=verdict.usable and not mixed, findings=findings)


def joined(first: dict[str, str], second: dict[str, str]) -> dict[str, str]:
    both = {code: f"{first[code]}; {second[code]}" for code in first.keys() & second.keys()}
    return second | first | both


class _Review:
    def __init__(self, run: Run, screening: Screening, settings: Settings) -> None:
        self.run, self.fit, self.known = run, run.fit, run.plan.constraints
        self.screening, self.runs = screening, SecondRuns(screening.data, settings)
        self.fit.evaluate(run.state.q)
        parts = zip(self.fit.datasets, screening.data, screening.gauges, strict=True)
        self.residuals = [Residual.of(*part, self.known.q0) for part in parts]
        self.residual = Residual(*map(float, np.median(self.residuals, axis=0)))
        self.strong = screening.strength >= _STRONG
        last = {step.k: step.misfit for step in run.state.history if step.k < self.fit.k}
        wide = last and _WIDE_BAND * min(last) <= self.fit.k
        self.alone = float(np.median(list(last.values()))) if wide else 0  # a wavenumber's misfit

    def verdict(self) -> Verdict:
        run, datasets, hidden = self.run, self.fit.datasets, limits.hidden(self.run)
        # Against data that show so little, no cause can be tested but an object off the grid.
        blind = (not self.strong and hidden) or limits.empty(run, self.residual)
        better = CLEARLY_BETTER * self.residual.misfit
        if blind and not (self.residual.is_structured and causes.edge(self.runs, better, False)):
            return Verdict(False, blind)
        survived = against_stated(self.residuals, self.screening.over_stated)
        survived |= discounted(datasets) | disagreeing(datasets)
        share, unseen = limits.unseen(run, self.screening.coverage)
        if share > _HOPELESS:
            return Verdict(False, unseen)
        if unseen and not self.residual.is_structured:  # Few data fit anything.
            return Verdict(self.known.bounded or bool(self.runs.given.prior), unseen | survived)
        verdict = self._judged()
        suspect = f"the fit is suspect, at a misfit of {run.misfit:.0%}"
        verdict = verdict._replace(summary=suspect * bool(verdict.findings))
        if verdict.usable:
            verdict = self._lack_of_evidence() or verdict
        # Against a wrong image, sound values look bad.
        findings = verdict.findings | unseen | hidden | (survived if verdict.usable else {})
        outlined = not hidden or signs.is_metal(run)
        return verdict._replace(usable=verdict.usable and outlined, findings=findings)

    def _lack_of_evidence(self) -> Verdict | None:
        """To show no fault is not enough: the image must explain something."""
        start, (misfit, _, signal, _) = bool(self.known.q0.any()), self.residual
        if not signs.change_of(self.run).any():
            sentence = (
                f"the image is {'still q0' if start else 'blank'}, as no step found anything "
                f"beyond the noise: check {'the stated noise, and ' * self.fit.noise_known}"
                "that the object was in place"
            )
            # That a known medium has not changed is an answer, if it fits.
            return Verdict(start and not self.residual.is_structured, {"empty": sentence})
        if misfit >= (signal if self.residual.is_structured else 1):
            better = "the empty scene" if misfit >= 1 else "q0"
            return Verdict(False, {"fit": f"{better} fits the data better than this image"})
        misled = start and signal >= 1 and causes.poor_start(self.runs, self.run)
        return Verdict(False, misled) if misled else None

    def _judged(self) -> Verdict:
        run, residual = self.run, self.residual
        # At a higher misfit the image is too far off to be scaled.
        scalable = self.alone and residual.is_structured and residual.misfit < _SLACK * POOR
        dispersion = causes.dispersion(run, self.runs.given) if scalable else None
        if dispersion and signs.is_metal(run) and residual.misfit < POOR:
            return Verdict(True, dispersion.finding)  # Its outline is the same at every frequency.
        unexplained = bool(dispersion) or (residual.is_structured and not self._is_instruments())
        suspect = unexplained or signs.amplifying_share(run) > signs.AMPLIFYING
        crowded = signs.is_on_border(run) if suspect else signs.piles_up(run)
        # Where q0 fits about as well, the image is noise, which gathers near the antennas.
        crowded &= not self.known.q0.any() or residual.misfit < CLEARLY_BETTER * residual.signal
        if cause := self._cause(suspect, crowded, dispersion):
            # A turn of phase or a wider grid also helps a wrong medium, which is not crowded.
            easy = suspect and not crowded and not cause.finding.keys().isdisjoint(_MIMICKED)
            doubtful = self._is_doubtful(cause.witness or run, easy)
            return Verdict(False, cause.finding, doubtful=doubtful)
        untested = dict(causes.ON_BORDER) if crowded and self.runs.wider is None else {}
        if not suspect:
            faint = self.strong and _FAINT < residual.structure <= 1
            faint &= not residual.is_within(_FAINT * UNDERSTATED)
            doubtful = self._is_doubtful(run, faint and linear_tests.is_within_reach(run))
            return Verdict(True, untested, doubtful=doubtful)
        sign = "the residual is not noise" if unexplained else "parts of the medium amplify"
        if self.strong and (not unexplained or linear_tests.is_within_reach(run)):
            sentence = f"the run ended in a wrong minimum, as the medium is strong and {sign}"
            if others := {m.setup.equation for m in self.screening.data} - {"helmholtz"}:
                sentence += f', and the search for a better start cannot use "{min(others)}" data'
            return Verdict(False, {"minimum": f"{sentence}: {REMEDY}"}, "", True, stuck=True)
        poor = residual.misfit > min(POOR * residual.signal, UNDERSTATED * residual.stated)
        sentence = f"{sign}, and no cause was confirmed: check the antennas' places and their order"
        usable = not (untested or poor or causes.hangs_on_constraints(self.runs))
        findings = untested or {"fit": sentence}
        return Verdict(usable, findings, unexplained=True, doubtful=self._is_doubtful(run))

    def _cause(self, suspect: bool, crowded: bool, dispersion: Cause | None) -> Cause | None:
        runs, residual, misfit = self.runs, self.residual, misfit_of(self.run)
        cut_off = self.known.cut_off(self.run.state.q)
        if not suspect:  # With few antennas, what bounds cut off leaves a residual like noise.
            least = (LEAST_STRUCTURE if cut_off else POOR) * residual.signal
            pressed = self.known.bounded and misfit > least and not residual.is_within(UNDERSTATED)
            return (
                (causes.given(runs, CLEARLY_BETTER * misfit) if pressed else None)
                or (causes.edge(runs, AS_WELL * misfit, True) if crowded else None)
                or causes.turned_sources(runs, self.run)
            )
        # The most misfit that the right model leaves. `alone` stands for real antennas.
        noise = min(residual.noise, float(np.median(self.screening.noise_shares)))
        attainable = max(_SLACK * noise, 0 if dispersion else min(_SLACK * self.alone, POOR))
        attainable += LEAST_STRUCTURE * residual.signal
        if len(self.fit.datasets) > 1:
            misfit = min(misfit, misfit_of(runs.changed()))
        enough = min(attainable, CLEARLY_BETTER * misfit)
        wider = min(max(attainable, CLEARLY_BETTER * misfit), AS_WELL * misfit)
        return (  # Tight bounds spread a medium out too.
            (causes.edge(runs, enough, True) if crowded and not cut_off else None)
            or causes.phase(runs, self.run, misfit, attainable)
            or causes.given(runs, enough)
            or causes.edge(runs, wider if crowded else enough, crowded)
            or causes.amplitude(self.screening.strength)
            or dispersion
        )

    def _is_doubtful(self, run: Run, faint: bool = False) -> bool:
        """A wrong minimum can pass for another fault, or leave signs too faint for a finding."""
        if not self.strong or self.alone:
            return False
        amplifies = signs.amplifying_share(run) > _FAINT * signs.AMPLIFYING
        return faint or amplifies or signs.has_moat(run) or signs.is_thin_and_dark(run)

    def _is_instruments(self) -> bool:
        """Whether the residual is an error that the user stated, or that no medium can remove."""
        misfit, _, signal, stated = self.residual
        if misfit > POOR * signal or stated < np.inf:
            return misfit < min(POOR * signal, UNDERSTATED * stated)
        agree = self.alone > CLEARLY_BETTER / 2 * misfit  # Else they contradict each other.
        return agree and linear_tests.share_beyond_any_medium(self.run) > CLEARLY_BETTER


class _SinogramReview(_Review):
    """A field over the incident one has no amplitude to be wrong, and its sign looks like q's."""

    def _judged(self) -> Verdict:
        run, runs, misfit = self.run, self.runs, self.residual.misfit
        structured = self.residual.is_structured
        poor = structured and misfit > _SINOGRAM_MISFIT
        slip = sinograms.offset(runs, run) or sinograms.off_axis(runs, run, structured)
        if slip := slip or sinograms.reversed_depth(runs, run, poor):
            return Verdict(False, slip.finding)
        # A stated noise says how well the data can be fitted, unless white noise belies it.
        above = misfit > 2 * max(UNDERSTATED * self.residual.stated, self.residual.noise)
        return self._without_slips(poor)._replace(unexplained=poor or above)

    def _without_slips(self, poor: bool) -> Verdict:
        run, misfit = self.run, self.residual.misfit
        if poor and (cause := causes.given(self.runs, CLEARLY_BETTER * misfit)):
            return Verdict(False, cause.finding)
        crowded = signs.is_on_border(run) if poor else signs.piles_up(run)
        if crowded and not sinograms.outgrows_images(run):
            return Verdict(False, dict(causes.ON_BORDER))
        advice = (
            "the residual is not noise: check the aperture, the axis, the distance and the grid"
        )
        if run.plan.discretisation.model == "one-way":
            advice += '; steep light and strong reflections leave some too, unless model="full"'
        return Verdict(not poor or misfit < POOR, {"fit": advice} if poor else {})
