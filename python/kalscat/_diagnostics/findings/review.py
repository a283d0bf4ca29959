"""From a settled run to its findings. Cheap signs decide which costly tests are worth making."""

import math
from typing import NamedTuple

import numpy as np

from ..._experiment import are_sinograms
from ..._likelihood.discounted import disagreeing, discounted
from ..._plan.settings import Settings
from ..._solvers.run import Run
from ..._support import ConvergenceError, cached_property, norm, relative
from ..screening.coverage import WELL_COVERED
from ..screening.screen import OVERSTATED, Screening
from . import causes, linear_tests, signs
from .second_runs import SecondRuns, outcome_of

# If test media lose more than the first share, the image may be wrong.
# Beyond the second not even bounds or a prior can have saved it.
_UNDETERMINED, _HOPELESS = 0.4, 0.75
_MOSTLY_UNFITTED = 0.45
_ENOUGH_TO_TELL = 60  # Fewer values cannot be told from noise even where they are none.
_TURNED, _PHASE_EVIDENCE, _PHASE_FIT = 0.2, 12, 1.4  # radians, noise variances, and residuals
_POOR = 0.4  # Calibrated microwave measurements can be fitted to 10-35 %.
_WIDE_BAND = 1.5  # the ratio of wavenumbers over which a wrong medium cannot hide its error
_ALONE = 0.3  # Measurements that fit to less than this of their joint misfit contradict each other.
_INSTRUMENT = 0.6  # of the residual, that no medium can remove
_UNDERSTATED = 2
_SINOGRAM_ON_BORDER, _SINOGRAM_MISFIT = 0.5, 0.1  # Real cells drift, and leave a few percent.
_DISPERSIVE = 0.22  # the mean error of contrast. The calibration of real antennas gives up to 0.15.
_CONTRADICTORY = 0.6  # At a higher misfit the image is too far off to be scaled.
_SLACK = 1.5  # A short run leaves this much more than the noise.
_TOO_STRONG = 1.1  # of what a medium can scatter, with room for noise
_STRONG = 0.3  # of what a medium can scatter. Weaker data have a single minimum.
_MAYBE_STRONG = 0.1  # With antennas close by, the strength is only known to a factor of three.
_FAINT = 2 / 3  # of the sign that would make a finding
_MIMICKED = {"fit", "bounds", "edge", "phase", "empty"}  # by a wrong minimum
_AMPLIFIES = "parts of the medium amplify (Im q < 0)"
# Over that range of damping, the errors of real antennas fall by less than a tenth.
_FAINT_DAMPING, _WITHIN_REACH = 1e-4, 0.88


class Verdict(NamedTuple):
    usable: bool
    findings: dict[str, str]
    summary: str = ""  # of a fit that is suspect
    unexplained: bool = False  # whether it is, and no fault of the data or the grid was confirmed
    stuck: bool = False  # whether a wrong minimum is the likeliest cause
    doubtful: bool = False  # whether it is not, but a few other starts are worth a try


def review(run: Run, screening: Screening, settings: Settings) -> Verdict:
    kind = _SinogramReview if are_sinograms(screening.data) else _Review
    return kind(run, screening, settings).verdict()


class _Review:
    def __init__(self, run: Run, screening: Screening, settings: Settings) -> None:
        self.fit, self.q, self.constraints = run.fit, run.state.q, run.plan.constraints
        self.run, self.screening, self.settings = run, screening, settings
        self.residual = signs.Residual.of(run.fit, screening.gauges)
        self.stated = self._residual_over_stated_noise()

    def verdict(self) -> Verdict:
        verdict = self._findings()
        if verdict.usable and (lack := self._lack_of_evidence()):
            verdict = lack._replace(findings=lack.findings | verdict.findings)
        return verdict._replace(doubtful=not verdict.stuck and self._is_doubtful(verdict))

    def _lack_of_evidence(self) -> Verdict | None:
        """To show no fault is not enough: the image must explain something."""
        known = bool(self.constraints.q0.any())
        if np.array_equal(self.q, self.constraints.q0):
            sentence = (
                f"the image is {'still q0' if known else 'blank'}, as no step found anything "
                "beyond the noise: check the stated noise, and that the object was in place"
            )
            # That a known medium has not changed is an answer, if it fits.
            return Verdict(known and not self.residual.is_structured, {"empty": sentence})
        if max(self.residual.misfit, signs.misfit_as_stated(self.fit)) >= 1:
            return Verdict(False, {"fit": "the empty scene fits the data better than this image"})
        return None

    def _is_doubtful(self, verdict: Verdict) -> bool:
        """A wrong minimum can pass for another fault, or leave signs too faint for a finding."""
        if self.screening.strength < _MAYBE_STRONG or self._misfit_alone() is not None:
            return False
        amplifies = signs.amplifying_share(self.run) > _FAINT * causes.AMPLIFYING
        dark = signs.is_thin_and_dark(self.run)
        mimics = dark or signs.has_moat(self.q - self.constraints.q0)
        if "conjugated" in verdict.findings:
            return dark  # Conjugated data give a medium that amplifies.
        if not verdict.usable:
            mimicked = not _MIMICKED.isdisjoint(verdict.findings)
            return mimicked and (amplifies or mimics or self.residual.is_structured)
        if mimics:
            return True
        if self.residual.is_structured:
            return verdict.unexplained and self._is_within_reach
        beyond_stated = self.stated is None or self.stated > _FAINT * _UNDERSTATED
        return amplifies or (self.residual.structure > _FAINT and beyond_stated)

    def _findings(self) -> Verdict:
        if empty := self._empty():
            return Verdict(False, empty)
        found, unseen = discounted(self.fit.datasets) | self._noise(), self._unseen()
        found |= disagreeing(self.fit.datasets)
        if unseen > _UNDETERMINED:
            undetermined = _undetermined(unseen, self.screening.coverage.aperture)
            found = undetermined | (found if unseen < _HOPELESS else {})
            helped = self.constraints.bounded or self.settings.prior is not None
            # Few data fit anything, so no second run could confirm a cause.
            if unseen > _HOPELESS or not self.residual.is_structured:
                return Verdict(helped and unseen < _HOPELESS, found)
        cause = self._cause()
        if not cause.findings:
            return Verdict(True, found)
        if not cause.usable:  # Against a wrong image, sound values look bad.
            found = {code: text for code, text in found.items() if code == "undetermined"}
        summary = f"the fit is suspect, at a misfit of {self.fit.misfit:.0%}"
        return cause._replace(findings=cause.findings | found, summary=summary)

    def _residual_over_stated_noise(self) -> float | None:
        squares = values = 0.0
        for dataset, given in zip(self.fit.datasets, self.screening.data, strict=True):
            if given.noise is not None:
                noise = np.where(dataset.measured, dataset.widened(given.noise), 1)
                squares += norm(dataset.trust * dataset.residual / noise) ** 2
                values += dataset.kept
        return math.sqrt(squares / values) if values else None

    def _empty(self) -> dict[str, str]:
        misfit, noise = self.residual
        if not any(dataset.norm for dataset in self.fit.datasets):
            return {"empty": "all values are zero: check that the object was in place"}
        if misfit < _MOSTLY_UNFITTED or noise < misfit / 4 or self.constraints.q0.any():
            return {}
        if self.fit.count < _ENOUGH_TO_TELL:
            return {}
        share, by_chance = linear_tests.strong_mode_share(self.fit, self.q, self.constraints)
        if share > by_chance:
            return {}
        return {
            "empty": "the data cannot be told from noise, as media fit random signs as well: "
            "check that the object was in place and within the grid"
        }

    def _noise(self) -> dict[str, str]:
        if self.stated is None:
            return {}
        # A fit to few data leaves little of any noise, so the data alone must agree.
        if self.stated < 1 / OVERSTATED and min(self.screening.over_stated) < 1 / OVERSTATED:
            return {
                "noise": f"the stated noise is {relative(1, self.stated):.2g} times the residual, "
                "more than the data hold: lower it, or leave it out"
            }
        beyond_grid = self.residual.misfit > _UNDERSTATED * self.fit.datasets[-1].least_misfit
        if self.stated > _UNDERSTATED and beyond_grid and not self.residual.is_structured:
            return {
                "noise": f"the residual looks like noise, but is {self.stated:.2g} times as large "
                "as stated: raise the noise, or leave it out"
            }
        return {}

    def _unseen(self) -> float:
        if self.screening.coverage.sampling >= WELL_COVERED:
            return 0
        return linear_tests.unseen_share(self.fit, self.q, self.constraints)

    def _cause(self) -> Verdict:
        runs, misfit = SecondRuns(self.screening.data, self.settings), self.residual.misfit
        if self._bounds_are_suspect() and (
            found := causes.bounds_to_blame(runs, self.constraints, causes.CLEARLY_BETTER * misfit)
        ):
            return Verdict(False, found)
        on_border = signs.is_on_border(self.q - self.constraints.q0)
        untested = dict(causes.ON_BORDER) if on_border and runs.wide_grid is None else {}
        dispersion = self._dispersion()
        if dispersion and signs.is_opaque(self.q) and misfit < _POOR:
            return Verdict(True, dispersion)  # Its outline is the same at every frequency.
        unexplained = self.residual.is_structured and (dispersion or not self._is_the_instruments())
        amplifies = signs.amplifying_share(self.run) > causes.AMPLIFYING
        if not unexplained and not amplifies:
            edge = on_border and causes.beyond_the_edge(runs, causes.AS_WELL * misfit, True)
            cause = edge or self._turned_sources(runs)
            return Verdict(not cause, cause or untested)
        if len(self.fit.datasets) > 1:
            misfit = min(misfit, runs.unchanged.misfit)
        attainable = self._attainable(0 if dispersion else self._misfit_alone() or 0)
        found = causes.cause_of(runs, outcome_of(self.run, misfit), self.constraints, attainable)
        if "fit" in found:
            found = causes.bounds_to_blame(runs, self.constraints, attainable) or found
        if found.keys() <= {"fit"}:
            enough = max(attainable, misfit * causes.CLEARLY_BETTER * on_border)
            enough = min(enough, misfit * (causes.AS_WELL if on_border else causes.CLEARLY_BETTER))
            edge = causes.beyond_the_edge(runs, enough, on_border)
            found = edge or self._too_strong() or dispersion or found
        if found:
            return Verdict(False, found)
        if minimum := self._wrong_minimum(amplifies):
            return Verdict(False, minimum, unexplained=True, stuck=True)
        if untested:
            return Verdict(False, untested)
        poor = self.residual.misfit > _POOR or (self.stated or 0) > _UNDERSTATED
        usable = not (poor or causes.hangs_on_constraints(runs, self.constraints))
        sign = "the residual is not noise" if unexplained else _AMPLIFIES
        stuck = (amplifies or not usable) and self.screening.strength >= _MAYBE_STRONG
        return Verdict(usable, {"fit": f"{sign}, and no cause was confirmed"}, "", True, stuck)

    def _bounds_are_suspect(self) -> bool:
        """With few antennas, what they cut off leaves a residual that passes for noise."""
        misfit = self.residual.misfit
        if self.residual.is_structured or (self.stated or math.inf) <= _UNDERSTATED:
            return False
        return misfit > (signs.LEAST_STRUCTURE if self.constraints.cut_off(self.q) else _POOR)

    def _wrong_minimum(self, amplifies: bool) -> dict[str, str]:
        if self.screening.strength < _STRONG or not (amplifies or self._is_within_reach):
            return {}
        evidence = (
            "this one amplifies" if amplifies else "only a distant one could remove the residual"
        )
        return {
            "minimum": f"the run ended in a wrong minimum, as the medium scatters strongly and "
            f"{evidence}: add lower wavenumbers, or give a q0 near the truth"
        }

    @cached_property
    def _is_within_reach(self) -> bool:
        """An instrument's errors lie where no medium reaches, unlike a wrong minimum's residual."""
        near, far = (
            linear_tests.share_beyond_any_medium(self.fit, self.q, self.constraints, damping)
            for damping in (1, _FAINT_DAMPING)
        )
        return far <= _WITHIN_REACH * near

    def _attainable(self, alone: float) -> float:
        """The most misfit that the right model leaves. `alone` stands for real antennas."""
        noise = min(self.residual.noise, float(np.median(self.screening.noise_shares)))
        return _SLACK * max(noise, min(alone, _POOR / _SLACK)) + signs.LEAST_STRUCTURE

    def _misfit_alone(self) -> float | None:
        """The median misfit of the wavenumbers by themselves, if they span a wide band."""
        history = self.run.state.history
        last = {step.k: step.misfit for step in history if step.k < self.fit.k}
        wide = last and _WIDE_BAND * min(last) <= self.fit.k
        return float(np.median(list(last.values()))) if wide else None

    def _is_the_instruments(self) -> bool:
        """Whether the residual is an error that the user stated, or that no medium can remove."""
        if self.stated is not None:
            return self.stated <= _UNDERSTATED and self.residual.misfit < _POOR
        alone, misfit = self._misfit_alone(), self.residual.misfit
        if alone is None or alone < _ALONE * misfit or misfit > _POOR:
            return False
        return (
            linear_tests.share_beyond_any_medium(self.fit, self.q, self.constraints) > _INSTRUMENT
        )

    def _turned_sources(self, runs: SecondRuns) -> dict[str, str]:
        phase = signs.phase_of(self.q)
        if abs(phase) < _TURNED or self.constraints.q0.any() or not runs.can_turn:
            return {}
        if (self.q * np.exp(-1j * phase)).real.sum() < 0 and abs(phase) > math.pi / 4:
            phase += math.pi  # Most objects are denser than their background.
        try:
            turned, lossy = linear_tests.turned_sources(self.fit, self.q, self.constraints, phase)
        except ConvergenceError:  # Without its losses the medium traps waves, unlike the data's.
            return {}
        confirmed = turned < _PHASE_FIT and lossy**2 > turned**2 * (
            1 + _PHASE_EVIDENCE / self.fit.kept
        )
        # The image may be too far from either for a linear answer.
        if min(turned, lossy) >= _PHASE_FIT:
            outcome, phase = runs.turned(phase)
            confirmed = outcome.misfit < _PHASE_FIT * self.residual.misfit and abs(phase) > _TURNED
        return causes.turned_sources_finding(phase) if confirmed else {}

    def _too_strong(self) -> dict[str, str]:
        if self.screening.strength <= _TOO_STRONG:
            return {}
        return {
            "amplitude": f"the data are at least {self.screening.strength:.2g} times as strong as "
            "a medium can scatter: check the sources' amplitude, and use calibrate"
        }

    def _dispersion(self) -> dict[str, str]:
        if not self.residual.is_structured or self._misfit_alone() is None:
            return {}
        errors = linear_tests.contrast_errors(self.fit, self.q, self.constraints)
        if np.mean(errors) < _DISPERSIVE or self.residual.misfit > _CONTRADICTORY:
            return {}
        return {
            "dispersion": "the wavenumbers ask for contrasts that differ by up to "
            f"{max(errors):.0%}: q may change with frequency, as that of a conductor does, so "
            + ("" if self.settings.background else "give a background or ")
            + "invert a narrower band"
        }


class _SinogramReview(_Review):
    """A field over the incident one has no amplitude to be wrong, and its sign looks like q's."""

    def _is_doubtful(self, verdict: Verdict) -> bool:
        return False

    def _cause(self) -> Verdict:
        change, runs = self.q - self.constraints.q0, SecondRuns(self.screening.data, self.settings)
        # The other sideband turns a dense object into a thin one, or into none within bounds.
        thin = change.real.sum() <= 0 or self.residual.misfit > _POOR
        if thin and (found := causes.other_sideband(runs, self.residual.misfit)):
            return Verdict(False, found)
        if signs.border_share(change) > _SINOGRAM_ON_BORDER:
            return Verdict(False, dict(causes.ON_BORDER))
        if not self.residual.is_structured or self.residual.misfit < _SINOGRAM_MISFIT:
            return Verdict(True, {})
        advice = (
            "the residual is not noise: check the sign of the phase and of the angles, the "
            "centre of rotation, the distance and the grid's width; steep light leaves some too"
        )
        return Verdict(self.residual.misfit < _POOR, {"fit": advice})


def _undetermined(unseen: float, aperture: float) -> dict[str, str]:
    fault, remedy = "the antennas are too few", "more antennas, a smaller grid"
    if aperture < WELL_COVERED:
        fault, remedy = "the aperture is too narrow", "antennas on other sides, lower wavenumbers"
    return {
        "undetermined": f"{fault} to fix the image, as a test medium loses {unseen:.0%} of itself: "
        f"use {remedy}, or bounds and a support"
    }
