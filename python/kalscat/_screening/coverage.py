"""The spatial frequencies that are seen: k times the sum of a pair's waves' directions."""

import math
from typing import NamedTuple

import numpy as np
import scipy.ndimage

from .._experiment import PLANE_WAVE, Measurement
from .._grid import Grid
from .._types import RealArray

WELL_COVERED = 0.8  # Above this, no test medium of the trials lost much.
_BAND = 1.3  # times k, up to which a ring of antennas sees well
_TYPICAL_RADIUS = 0.15  # of an object, over the grid's width
_MOST_BINS = 100  # either side of zero


class Coverage(NamedTuple):
    """Shares of the power of a typical object with edges."""

    aperture: float  # what lies in the directions that are measured
    sampling: float  # what lies near enough to a measured value, for the grid's width


def coverage(data: list[Measurement], grid: Grid, real: bool = False) -> Coverage:
    width, band = grid.spacing * math.sqrt(grid.size), _BAND * max(m.setup.k.real for m in data)
    step = max(min(2 * math.pi / width, band / 2), band / _MOST_BINS)
    bins = math.ceil(band / step)
    seen = np.zeros((2 * bins + 3,) * 2, dtype=bool)  # Its rim takes what is beyond the band.
    for m in data:
        sent, heard = (
            _directions(s._emitters(), grid) for s in (m.setup.sources, m.setup.receivers)
        )
        frequencies = (m.setup.k.real / step * (sent[:, None] + heard))[~np.isnan(m.values)]
        # A frequency half way between two bins must not depend on rounding.
        indices = np.floor(frequencies + 0.4999).astype(int).clip(-bins - 1, bins + 1) + bins + 1
        seen[tuple(indices.T)] = True
    seen = (seen | seen[::-1, ::-1] if real else seen)[1:-1, 1:-1]
    axis = step * np.arange(-bins, bins + 1)
    sizes = np.hypot(axis[:, None], axis)
    power = (sizes <= band) * (1 + (sizes * _TYPICAL_RADIUS * width) ** 2) ** -1.5
    near = scipy.ndimage.binary_dilation(seen, iterations=1 + bins // 8)
    return Coverage(*(float(np.average(part, weights=power)) for part in (near, seen)))


def _directions(emitters: RealArray, grid: Grid) -> RealArray:
    """In which each wave crosses the grid's centre."""
    ways = np.where(emitters[:, :1] == PLANE_WAVE, emitters[:, 1:], grid.center - emitters[:, 1:])
    return np.asarray(ways / np.maximum(np.hypot(*ways.T), 1e-300)[:, None])
