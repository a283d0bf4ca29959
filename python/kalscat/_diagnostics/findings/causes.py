"""The cause of a suspect fit. One is named only if a second run without it does clearly better."""

import cmath
import math
from typing import NamedTuple

from ..._priors.constraints import Constraints
from ..._support import ComplexArray, norm, relative
from .second_runs import Outcome, SecondRuns
from .signs import is_on_border, phase_of

AMPLIFYING = 0.06  # of the medium's power. Noise and ghosts give less.
CLEARLY_BETTER, AS_WELL = 0.6, 1.25  # A real medium has half the unknowns to fit noise with.
_LEAST_PHASE = 0.15  # in radians
_REAL_ANTENNAS = 0.25  # the misfit that they leave at one wavenumber
_LESS_LIKELY = 1.05  # For a weak object a turn by 90° equals conjugation, which is the likelier.
_OUTSIDE = 0.012  # of the medium's power. The blur of an edge on the border gives less.
_ANOTHER_MEDIUM = 0.6  # Fits of one minimum are closer than this.

_TURN = "fit the amplitude to the empty scene with calibrate, and check k and the distances"
_CONJUGATED = (
    "the data are conjugated, in exp(+iωt), as their conjugates fit to {:.1%}: use "
    "calibrate(conjugate=True) or --conjugate"
)
_ABSORBS = (
    "the medium may absorb or lie outside the bounds, as it fits to {:.1%} without real and "
    "bounds: leave them out unless you know better"
)


class _Rival(NamedTuple):
    outcome: Outcome
    limit: float  # of its misfit
    handicap: float
    code: str
    sentence: str


ON_BORDER = {"edge": "the medium touches the edge of the grid: widen or move the grid"}


def beyond_the_edge(runs: SecondRuns, enough: float, on_border: bool) -> dict[str, str]:
    """A wider grid must reach the misfit `enough`, and have part of the medium outside."""
    wider = runs.wider()
    if wider is None:
        return {}
    if wider.misfit > enough or (wider.beside if on_border else wider.outside) < _OUTSIDE:
        return {}
    return {
        "edge": "the target reaches beyond the edge of the grid, as a wider one puts "
        f"{wider.outside:.0%} of it outside at a misfit of {wider.misfit:.0%}: "
        "widen or move the grid"
    }


def cause_of(
    runs: SecondRuns, own: Outcome, constraints: Constraints, attainable: float
) -> dict[str, str]:
    """`attainable` is the most misfit that the right model would leave."""
    constrained = constraints.real or constraints.bounded
    free = runs.unconstrained if constrained else own
    # A medium that amplifies is wrong however well it fits, so a rival need only draw level.
    enough = own.misfit * (AS_WELL if own.amplifying > AMPLIFYING else CLEARLY_BETTER)
    conjugated = runs.conjugated()
    # A wrong minimum is easily mistaken for the other faults, so those must explain everything.
    rivals = [
        _Rival(
            conjugated,
            max(attainable, min(AS_WELL * free.misfit, _REAL_ANTENNAS)),
            1,
            "conjugated",
            _CONJUGATED,
        )
    ]
    for start in _likely_phases(free.q - constraints.q0) if runs.can_turn else ():
        outcome, phase = runs.turned(start)
        if abs(phase) > _LEAST_PHASE:
            sentence = f"{phase_sentence(phase)} to {{:.1%}}: {_TURN}"
            rivals.append(_Rival(outcome, attainable, _LESS_LIKELY, "phase", sentence))
    if constrained:
        rivals.append(_Rival(free, attainable, AS_WELL, "fit", _ABSORBS))
    confirmed = [
        (
            rival.handicap * rival.outcome.misfit,
            rival.code,
            rival.sentence.format(rival.outcome.misfit),
        )
        for rival in rivals
        if rival.outcome.misfit <= min(enough, rival.limit)
        and rival.outcome.amplifying <= AMPLIFYING
    ]
    return dict([min(confirmed)[1:]]) if confirmed else {}


def bounds_to_blame(runs: SecondRuns, constraints: Constraints, enough: float) -> dict[str, str]:
    """Without bounds, a medium must reach the misfit `enough` and not mimic one beyond the edge."""
    if not constraints.bounded:
        return {}
    misfit, q, _ = runs.unbounded
    if misfit > enough or is_on_border(q - constraints.q0):
        return {}
    contrast = constraints.material.contrast(q).real
    return {
        "bounds": f"the bounds keep the medium from fitting, as without them it fits to "
        f"{misfit:.1%} with Re q from {contrast.min():.2g} to {contrast.max():.2g}: widen them, "
        "and mind that q is a contrast, which is zero in the background"
    }


def other_sideband(runs: SecondRuns, misfit: float) -> dict[str, str]:
    """For a sinogram, whose conjugate is nearly that of the opposite medium."""
    conjugated = runs.conjugated().misfit
    if conjugated >= CLEARLY_BETTER * misfit:
        return {}
    return {
        "conjugated": f"the fields are conjugated, as from a hologram's other sideband, since "
        f"their conjugates fit to {conjugated:.1%}: give the conjugates instead"
    }


def _likely_phases(change: ComplexArray) -> list[float]:
    """The image's own phase, and the opposite one if it would make the object thinner than air."""
    phase = phase_of(change)
    return [phase] + [phase + math.pi] * bool((change * cmath.exp(-1j * phase)).real.sum() < 0)


def phase_sentence(phase: float) -> str:
    return (
        "the sources' phase or the wave speed is off, as a lossless medium with the data turned by "
        f"{-math.degrees(phase):.0f}° fits"
    )


def turned_sources_finding(phase: float) -> dict[str, str]:
    return {"phase": f"{phase_sentence(phase)} as well as this absorbing one: {_TURN}"}


def hangs_on_constraints(runs: SecondRuns, constraints: Constraints) -> bool:
    """Whether a run without `real` and `bounds` ends at quite another medium."""
    if not (constraints.real or constraints.bounded):
        return False
    plain, free = runs.unchanged.q, runs.unconstrained.q
    return relative(norm(free - plain), max(norm(plain), norm(free))) > _ANOTHER_MEDIUM
