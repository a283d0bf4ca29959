"""From a start to a medium, as the wave equation is made stricter and the currents finer."""

import math

from .contrast_source import Estimate, Relaxation
from .region import Region
from .starts import Start, two_valued

_TYPICAL_PHASE = 3  # in π
_WIDENING = 1.3  # of the limit of q, from stage to stage
_HOLD_AGAIN = 20


def continued(region: Region, start: Start) -> Estimate:
    """Its error compares with that of any other start's."""
    problem, contrast, found = region.problem, start.contrast, region.problem.empty()
    # Each band takes a decomposition, so they go in half steps.
    band = round(2 * (math.sqrt(1 + contrast) + start.spare_band)) / 2
    beta, most = start.contraction / contrast, start.headroom * contrast
    free, q = region.limits(most, start.lossy), start.q
    for hold in (start.hold, _HOLD_AGAIN):
        held = free.pinned_at(q)
        found = problem.improve(found, Relaxation(beta, band, 0.015, hold), held, region.area)
        found = problem.improve(found, Relaxation(beta, band, 0.15, 50), free, region.area)
        q = two_valued(found.q)
    free = region.limits(_WIDENING * most, lossy=True)
    found = problem.improve(found, Relaxation(1.2 / contrast, band + 1, 0.3, 40), free, region.area)
    return problem.improve(found, _common_relaxation(region, start, 3, 50), free, region.area)


def tighten(region: Region, start: Start, found: Estimate) -> Estimate:
    """Until the error is near the medium's true misfit, which alone tells close rivals apart."""
    free = region.limits(_WIDENING**2 * start.headroom * start.contrast, lossy=True)
    return region.problem.improve(
        found, _common_relaxation(region, start, 30, 120), free, region.area
    )


def _common_relaxation(region: Region, start: Start, weight: float, iterations: int) -> Relaxation:
    """β has the contrast's sign, so that 1 + βq never vanishes."""
    beta = math.copysign(0.6 / region.contrast_for(_TYPICAL_PHASE), start.contrast)
    return Relaxation(beta, math.inf, weight, iterations)
