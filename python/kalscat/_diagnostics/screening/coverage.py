"""The spatial frequencies that are seen: k times the sum of a pair's waves' directions."""

import functools
import math
from typing import NamedTuple

import numpy as np
import scipy.ndimage

from ..._experiment import Camera, Grid, Measurement
from ..._physics.camera import least_ahead, views_of
from ..._physics.waves import local_waves
from ..._support import RealArray

WELL_COVERED = 0.8  # Above this, no test medium of the trials lost much.
_BAND = 1.3  # times k, up to which a ring of antennas sees well
_TYPICAL_RADIUS = 0.15  # of an object, over the grid's width
_WHOLE = 0.8  # of the grid's width, and of an image's pixels
_MOST_BINS = {2: 100, 3: 36}  # either side of zero, by dimension


class Coverage(NamedTuple):
    """Shares of the power of a typical object with edges."""

    aperture: float  # what lies in the directions that are measured
    sampling: float  # what lies near enough to a measured value, for the grid's width


def coverage(data: list[Measurement], grid: Grid, real: bool = False) -> Coverage:
    axes = len(grid.shape)
    width, band = grid.spacing * grid.size ** (1 / axes), _BAND * max(m.setup.k.real for m in data)
    step = max(min(2 * math.pi / width, band / 2), band / _MOST_BINS[axes])
    bins = math.ceil(band / step)
    seen = np.zeros((2 * bins + 3,) * axes, dtype=bool)  # Its rim takes what is beyond the band.
    for m in data:
        frequencies = _frequencies(m, grid, step) / step
        # A frequency half way between two bins must not depend on rounding.
        indices = np.floor(frequencies + 0.4999).astype(int).clip(-bins - 1, bins + 1) + bins + 1
        seen[tuple(indices.T)] = True
    seen = (seen | np.flip(seen) if real else seen)[(slice(1, -1),) * axes]
    axis = step * np.arange(-bins, bins + 1)
    sizes = functools.reduce(np.hypot, np.ix_(*[axis] * axes))
    power = (sizes <= band) * (1 + (sizes * _TYPICAL_RADIUS * width) ** 2) ** (-(axes + 1) / 2)
    near = scipy.ndimage.binary_dilation(seen, iterations=1 + bins // 8)
    return Coverage(*(float(np.average(part, weights=power)) for part in (near, seen)))


def _frequencies(data: Measurement, grid: Grid, step: float) -> RealArray:
    setup, measured = data.setup, ~np.isnan(data.values)
    camera, k = setup.receivers, setup.k.real
    if not isinstance(camera, Camera):
        centre = np.array(grid.center)
        sent, heard = (local_waves(side, k, centre)[0] for side in setup._emitters)
        return np.asarray((k * (sent[:, None] + heard))[measured])
    # Only images that hold the whole shadow give whole arcs of frequencies.
    sides = grid.spacing * np.array([*grid.shape[2:], max(grid.shape[:2])])
    wide = np.all(camera.pixel * np.array(camera._shape) >= _WHOLE * sides)
    whole, views = np.flatnonzero(wide & (measured.mean(axis=1) >= _WHOLE)), views_of(setup)
    count = int(min(2 * k, math.pi / camera.pixel) / step)
    along = [step * np.arange(-count, count + 1.0)] * len(camera._shape)
    ahead = views.ahead(k, along, slice(None))[whole]
    view, *bins = np.nonzero(ahead > least_ahead(camera) * k)
    rise = ahead[(view, *bins)] - k * views.light[whole[view], -1]
    parts = [*(axis[index] for axis, index in zip(along, bins, strict=True)), rise]
    return np.asarray(sum(p[:, None] * views.frames[whole[view], n] for n, p in enumerate(parts)))
