"""Tries starts until one explains the data, or more seem unlikely to."""

import math
from collections.abc import Iterator

from ..._machine import room_for
from ..medium.knowledge import Medium
from .ladder import climb, tighten
from .region import Region
from .scan import Scan
from .starts import opening, random_start
from .tally import Candidate, Tally

_WORTH_TIGHTENING = 1.3  # times the least error
CLOSE = 1.25  # times the expected error
_PATIENCE_WHEN_CLOSE, _PATIENCE, _MOST_STARTS = 8, 50, 90
# In cells times waves. Larger searches try fewer starts, and the largest would take hours for one.
_FULL_EFFORT_UP_TO, _LARGEST = 6e4, 4e6
_BYTES = 400  # for each of those: mostly the steps that L-BFGS remembers
_CELLS_A_WAVELENGTH = 8


def is_within_reach(scan: Scan, medium: Medium) -> bool:
    grid = medium.grid
    per_cell = abs(scan.setup.k) * grid.spacing / (2 * math.pi) * _CELLS_A_WAVELENGTH
    size = medium.support.sum() * per_cell ** len(grid.shape) * len(scan.values)
    return bool(size <= _LARGEST and room_for(_BYTES * size) >= int(_BYTES * size))


def search(
    scan: Scan, medium: Medium, expected: float, tally: Tally, threads: int
) -> Iterator[None]:
    """Fills the tally, and pauses after each start. `expected` is the right medium's error."""
    region = Region(scan, medium, threads)
    effort = min(1, _FULL_EFFORT_UP_TO / region.problem.size)
    first = opening(region)
    while tally.tried < len(first) or _is_promising(tally, expected, effort):
        parents = [one.q for one in tally.candidates]
        start = (
            first[tally.tried]
            if tally.tried < len(first)
            else random_start(tally.tried, region, parents)
        )
        found = climb(region, start)
        tightened = None
        if found.error < _WORTH_TIGHTENING * tally.least_rough:
            tightened = tighten(region, start, found)
        tally.tried, tally.least_rough = tally.tried + 1, min(tally.least_rough, found.error)
        if tightened is not None:
            tally.add(Candidate(region.given_back(tightened.q), tightened.error))
        yield


def _is_promising(tally: Tally, expected: float, effort: float) -> bool:
    error = tally.candidates[0].error if tally.candidates else math.inf
    if error < expected or tally.tried >= effort * _MOST_STARTS:
        return False
    patience = _PATIENCE_WHEN_CLOSE if error < CLOSE * expected else _PATIENCE
    return tally.tried < tally.gained_at + patience
