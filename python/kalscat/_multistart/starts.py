"""The media that the search sets out from. None assumes a shape: all come from the data."""

import math
from typing import NamedTuple

import numpy as np

from .._support import Array, ComplexArray, RealArray, depth_in
from .linear_sampling import outline
from .region import MOST_PHASE, Region

_OPENING_PHASES = (1.9, 2.6, 3.4, 4.4)  # in π. A start finds objects within about a fifth of it.
_THINNER = -0.6  # One start serves all media between the background and a void.
_LEAST_PHASE = 1.4
_FRESH_EVERY = 3  # The other starts are variations of the best media so far.
_HALF_HEIGHT = 0.55


class Start(NamedTuple):
    q: Array
    contrast: float  # its typical value
    spare_band: float  # of the currents, beyond its waves', in units of k
    hold: int  # iterations before q is freed. Fewer let the data shape the currents more.
    contraction: float = 3  # β times the contrast
    headroom: float = 1.8  # the most that q may be, over the contrast
    lossy: bool = True


def opening(region: Region) -> list[Start]:
    """The faint ones come first, as a medium that adds 2π more can mimic them."""
    inside, dense = outline(region.presence, 0.66), map(region.contrast_for, _OPENING_PHASES)
    surveyed = max(level_of(region.survey), region.contrast_for(_LEAST_PHASE) / 4)
    return [
        *[Start(_THINNER * inside, _THINNER, 2, 15, 1)] * region.may_be_thinner,
        Start(region.survey, surveyed, 2, 60),
        *(Start(contrast * inside, contrast, 1.6, 15, lossy=False) for contrast in dense),
    ]


def random_start(number: int, region: Region, parents: list[ComplexArray]) -> Start:
    """The same number always gives the same choices, so that a search can be resumed."""
    rng = np.random.default_rng(number)
    parents = [q for q in parents if level_of(q) > 0]
    if number % _FRESH_EVERY == 0 or not parents:
        start = _from_outline(region, rng)
    else:
        parent = region.taken_in(parents[int(rng.exponential()) % len(parents)].real)
        start = _variation(np.maximum(parent, 0), rng)
    return start._replace(
        contraction=math.exp(rng.uniform(0.7, 1.8)),
        headroom=rng.uniform(1.4, 2.2),
        lossy=rng.random() < 0.5,
    )


def level_of(q: Array) -> float:
    """The contrast where most of the medium is."""
    return float(np.sum(q.real * np.abs(q.real)) / (np.abs(q.real).sum() or 1))


def two_valued(q: ComplexArray) -> ComplexArray:
    """Without the ripples and soft edges by which a wrong medium mimics the right one."""
    level = level_of(q)
    inside = q.real * level > _HALF_HEIGHT * level**2
    return np.asarray(inside * q[inside].mean()) if inside.any() else q


def _from_outline(region: Region, rng: np.random.Generator) -> Start:
    contrast = region.contrast_for(rng.uniform(_LEAST_PHASE, MOST_PHASE))
    depth = depth_in(outline(region.presence, rng.uniform(0.6, 0.72)))
    q = contrast * (depth > 0) * (1 - rng.choice([0, 0.5, 1]) * (depth > depth.max() / 2))
    return Start(q, contrast, rng.uniform(1.2, 2.5), int(rng.choice([15, 30])))


def _variation(parent: RealArray, rng: np.random.Generator) -> Start:
    """Wrong minima are mostly too wide and too faint, and wrong in their inside."""
    level, cut = level_of(parent), rng.uniform(0.25, 0.75)
    shape = 1.0 * (parent > cut * level)
    if rng.random() < 0.5:
        depth = depth_in(outline(parent, 0.6 * cut * level))
        depth -= rng.uniform(0, 0.2) * depth.max()
        core = np.clip(depth - rng.uniform(0.3, 0.7) * depth.max(), 0, 1)
        shape = np.clip(depth, 0, 1) - rng.choice([0, 1, 1]) * core
    contrast = level * rng.uniform(0.9, 1.8)
    return Start(contrast * shape, contrast, rng.uniform(1.8, 3.3), int(rng.choice([30, 60])))
