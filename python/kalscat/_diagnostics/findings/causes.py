"""The cause of a suspect fit. One is named only if a second run without it does clearly better."""

import math
from typing import NamedTuple

import numpy as np

from ..._experiment import Measurement
from ..._plan.settings import Settings
from ..._solvers.run import Run
from ..._support import ConvergenceError, norm, relative
from . import linear_tests, signs
from .second_runs import FREE, SecondRuns, blank, misfit_of

CLEARLY_BETTER, AS_WELL = 0.6, 1.25  # A real medium has half the unknowns to fit noise with.
_LEAST_PHASE = 0.2  # in radians
_PHASE_EVIDENCE, _PHASE_FIT = 12, 1.4  # noise variances, and residuals
_REAL_ANTENNAS = 0.25  # the misfit that they leave at one wavenumber
_LESS_LIKELY = 1.05  # For a weak object a turn by 90° equals conjugation, which is the likelier.
_OUTSIDE = 0.012  # of the medium's power. The blur of an edge on the border gives less.
_DISPERSIVE = 0.22  # the mean error of contrast. The calibration of real antennas gives up to 0.15.
_TOO_STRONG = 1.1  # of what a medium can scatter, with room for noise
ON_BORDER = {"edge": "the medium touches the edge of the grid: widen or move the grid"}


class Cause(NamedTuple):
    finding: dict[str, str]
    witness: Run | None = None  # the second run that confirmed it


def conjugate(data: Measurement) -> Measurement:
    return Measurement(data.setup, data.values.conj(), data.noise)


def given(runs: SecondRuns, enough: float) -> Cause | None:
    """What the user gave is dropped bit by bit, until the misfit is low `enough`."""
    known = runs.settings.constraints
    penalties = "prior", "denoiser", "alpha", "tv"
    penalty = " and ".join(name for name in penalties if getattr(runs.given, name))
    start = " and ".join(["q0"] * bool(known.q0.any()) + ["support"] * (not known.support.all()))
    held = known.material.held_density is not None
    for name, code, options, remedy in [
        (penalty, "fit", {}, "allow for more than that, and check the noise"),
        ("bounds" * known.bounded, "bounds", FREE, "widen them; q is zero in the background"),
        (
            "density" * held,
            "bounds",
            FREE | {"release_density": True},
            "check it, or let it be found",
        ),
        (start, "bounds", FREE | blank(runs.settings.grid.shape), "check that against the object"),
        ("real" * known.real, "fit", FREE | {"real": False}, "the medium may absorb"),
    ]:
        if name and _fits(run := runs.changed(**options), enough) and not signs.piles_up(run):
            q = run.plan.constraints.material.contrast(run.state.q).real
            found = f"fit to {misfit_of(run):.1%}, with Re q from {q.min():.2g} to {q.max():.2g}"
            return Cause({code: f"the data {found}, only without your {name}: {remedy}"}, run)
    return None


def poor_start(runs: SecondRuns, own: Run) -> dict[str, str]:
    """For a q0 that fits worse than none: a dense medium can be shaped until it hardly scatters."""
    run = runs.changed(**FREE, **blank(runs.settings.grid.shape))
    apart = norm(run.state.q - own.state.q) > norm(run.state.q)
    sentence = "quite another medium fits as well without your q0: check it against the object"
    return {"bounds": sentence} if apart and _fits(run, AS_WELL * misfit_of(own)) else {}


def _fits(run: Run, enough: float) -> bool:
    return misfit_of(run) <= enough and signs.amplifying_share(run) <= signs.AMPLIFYING


def edge(runs: SecondRuns, enough: float, on_border: bool) -> Cause | None:
    """A wider grid must reach the misfit `enough`, and have part of the medium outside."""
    run, grid = runs.wider, runs.settings.grid
    if run is None or misfit_of(run) > enough:
        return None
    wide = run.fit.datasets[0].operator.grids.medium

    def power_within(margin: float) -> float:
        spans = zip(wide._axes, grid.center, grid.shape, strict=True)
        rows = [abs(x - middle) < n * grid.spacing / 2 + margin for x, middle, n in spans]
        return sum(norm(q[np.ix_(*rows)]) ** 2 for q in run.state.q.reshape(-1, *wide.shape))

    # No ghost of an object lies within half a wavelength of it.
    inside, beside, whole = map(power_within, (wide.spacing / 2, math.pi / run.fit.k, math.inf))
    if 1 - relative(inside, beside if on_border else whole) < _OUTSIDE:
        return None
    found = f"{1 - inside / whole:.0%} of it outside at a misfit of {misfit_of(run):.0%}"
    sentence = f"the target reaches beyond the edge of the grid, as a wider one puts {found}"
    return Cause({"edge": f"{sentence}: widen or move the grid"}, run)


def phase(runs: SecondRuns, own: Run, misfit: float, attainable: float) -> Cause | None:
    """Conjugated data, turned sources and a loss that was ruled out look alike, so they compete."""
    if any(m.kind != "scattered" for m in runs.data):  # They hold the incident wave's phase.
        return None
    free = runs.changed(**FREE, real=False) if runs.constrained else own
    # A medium that amplifies is wrong however well it fits, so a rival need only draw level.
    enough = misfit * (CLEARLY_BETTER if _fits(own, math.inf) else AS_WELL)
    enough = min(enough, AS_WELL * misfit_of(free)) if _fits(free, attainable) else enough
    run, rivals = runs.changed(conjugate), {}
    if _fits(run, min(enough, max(attainable, min(AS_WELL * misfit_of(free), _REAL_ANTENNAS)))):
        found = f"are conjugated, in exp(+iωt), as their conjugates fit to {misfit_of(run):.1%}"
        sentence = f"the data {found}: use calibrate(conjugate=True) or --conjugate"
        rivals[misfit_of(run) / _LESS_LIKELY] = Cause({"conjugated": sentence}, run)
    for run, turn in map(runs.turned, signs.phases_of(free)):
        if abs(turn) > _LEAST_PHASE and _fits(run, min(enough, attainable)):
            rivals[misfit_of(run)] = Cause(_turned(turn, f"to {misfit_of(run):.1%}"), run)
    return rivals[min(rivals)] if rivals else None


def turned_sources(runs: SecondRuns, own: Run) -> Cause | None:
    """For a good fit by a medium that absorbs. In a bath that does, that is nothing special."""
    known, phases = own.plan.constraints, signs.phases_of(own)
    bath = max(m.setup.k.imag for m in runs.data) * known.grid.spacing * max(known.grid.shape)
    plain = all(m.kind == "scattered" for m in runs.data) and not known.q0.any()
    if abs(phases[0]) < _LEAST_PHASE or bath > _LEAST_PHASE or not plain:
        return None
    turn = phases[-1 if abs(phases[0]) > math.pi / 4 else 0]
    try:
        turned, lossy = linear_tests.turned_sources(own, turn)
    except ConvergenceError:  # Without its losses the medium traps waves, unlike the data's.
        return None
    confirmed = turned < _PHASE_FIT and lossy**2 > turned**2 * (1 + _PHASE_EVIDENCE / own.fit.kept)
    if min(turned, lossy) >= _PHASE_FIT:  # The image is too far from either for a linear answer.
        run, turn = runs.turned(turn)
        confirmed = misfit_of(run) < _PHASE_FIT * misfit_of(own) and abs(turn) > _LEAST_PHASE
    return Cause(_turned(turn, "as well as this absorbing one")) if confirmed else None


def _turned(phase: float, how_well: str) -> dict[str, str]:
    return {
        "phase": "the sources' phase or the wave speed is off, as a lossless medium with the data "
        f"turned by {-math.degrees(phase):.0f}° fits {how_well}: fit the amplitude to the empty "
        "scene with calibrate, and check k and the distances"
    }


def amplitude(strength: float) -> Cause | None:
    found = f"the data are at least {strength:.2g} times as strong as a medium can scatter"
    sentence = f"{found}: check the sources' amplitude, and use calibrate"
    return Cause({"amplitude": sentence}) if strength > _TOO_STRONG else None


def dispersion(run: Run, settings: Settings) -> Cause | None:
    errors = linear_tests.contrast_errors(run)
    sentence = (
        f"the wavenumbers ask for contrasts that differ by up to {max(errors):.0%}: q may change "
        "with frequency, as that of a conductor does, so "
        f"{'give a background or ' * (not settings.background)}invert a narrower band"
    )
    return Cause({"dispersion": sentence}) if np.mean(errors) >= _DISPERSIVE else None


def hangs_on_constraints(runs: SecondRuns) -> bool:
    """Whether a run without `real` and `bounds` ends at quite another medium."""
    if not runs.constrained:
        return False
    plain, free = runs.changed().state.q, runs.changed(**FREE, real=False).state.q
    return norm(free - plain) > CLEARLY_BETTER * max(norm(plain), norm(free))
