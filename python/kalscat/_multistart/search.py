"""Tries starts until one explains the data, or more seem unlikely to."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from .._machine import room_for
from .._priors.constraints import Constraints
from .continuation import continued, tighten
from .record import Candidate, SearchRecord
from .region import Region
from .scan import Scan
from .starts import level_of, opening, random_start

_WORTH_TIGHTENING = 1.3  # times the least error
CLOSE = 1.25  # times the expected error
_UNAMBIGUOUS = 0.04  # With more noise a wrong medium can fit as well, so rivals are looked for.
_PATIENCE_WHEN_CLOSE, _PATIENCE, _MOST_STARTS = 8, 50, 70
# In cells times waves. Larger searches try fewer starts, and the largest would take hours for one.
_FULL_EFFORT_UP_TO, _LARGEST = 6e4, 4e6
_BYTES = 400  # for each of those: mostly the steps that L-BFGS remembers
_CELLS_A_WAVELENGTH = 8


class Aim(NamedTuple):
    expected: float  # the error of the right medium
    hopeless: float = math.inf  # If the opening starts leave more, no others are tried.
    patience: int = _PATIENCE  # starts without a gain


def is_within_reach(scan: Scan, constraints: Constraints) -> bool:
    grid = constraints.grid
    per_cell = abs(scan.setup.k) * grid.spacing / (2 * math.pi) * _CELLS_A_WAVELENGTH
    size = constraints.support.sum() * per_cell ** len(grid.shape) * len(scan.values)
    return bool(size <= _LARGEST and room_for(_BYTES * size) >= int(_BYTES * size))


def search(
    scan: Scan, constraints: Constraints, aim: Aim, record: SearchRecord, threads: int
) -> Iterator[None]:
    """Fills the record, and pauses after each start."""
    region = Region(scan, constraints, threads)
    effort = min(1, _FULL_EFFORT_UP_TO / region.problem.size)
    first = opening(region)
    while _goes_on(record, aim, len(first), effort):
        parents = [one.q for one in record.candidates]
        start = (
            first[record.tried]
            if record.tried < len(first)
            else random_start(record.tried, region, parents)
        )
        found = continued(region, start)
        tightened = None
        if found.error < _WORTH_TIGHTENING * record.least_rough:
            tightened = tighten(region, start, found)
        record.tried, record.least_rough = record.tried + 1, min(record.least_rough, found.error)
        if tightened is not None:
            record.add(Candidate(region.given_back(tightened.q), tightened.error))
        yield


def _goes_on(record: SearchRecord, aim: Aim, openings: int, effort: float) -> bool:
    error = record.candidates[0].error if record.candidates else math.inf
    if record.tried < openings:
        explained = error < aim.expected < _UNAMBIGUOUS
        # A thin medium can mimic a dense one that absorbs, so those get their turn.
        return not explained or level_of(record.candidates[0].q) < 0
    if not aim.expected <= error <= aim.hopeless or record.tried >= effort * _MOST_STARTS:
        return False
    patience = _PATIENCE_WHEN_CLOSE if error < CLOSE * aim.expected else aim.patience
    return record.tried < record.gained_at + patience
