"""Where the object lies, by linear sampling, which holds however strongly it scatters."""

import math

import numpy as np
import scipy.ndimage

from .. import _core
from .._experiment import Grid
from .._support import Array, ComplexArray, RealArray, norm, relative
from .scan import Scan

_NOISE = 0.025  # of the data. Cleaner data give no better outline of a strong object.
_BLUR = 0.12  # wavelengths
OUTLINE = 0.7  # of the presence. It matches random objects best.
_FADING = 0.75  # of the presence, in each wavelength beyond the outline
_GROWTHS = np.arange(13) / 16  # wavelengths
_RADIATING = 0.05  # of the strongest singular value
_TOO_SMALL, _LARGE_ENOUGH = 0.12, 0.05  # shares of the data that an outline cannot radiate
_FEWEST_CELLS = {2: 24, 3: 16}  # along a box, by dimension: a small object has short waves inside


def presence(scan: Scan, values: ComplexArray, grid: Grid, threads: int) -> RealArray:
    """From zero to one: how well the scattered fields can mimic a point source in each cell."""
    flipped = len(values) > values.shape[1]  # The side with more antennas tells more.
    points = scan.sent(grid, threads) if flipped else scan.heard(grid, threads)
    fields = values if flipped else values.T
    squares, patterns = np.linalg.eigh(fields @ fields.conj().T)
    noise = _NOISE**2 * squares.sum() / min(values.shape)
    parts = np.abs(patterns.conj().T @ points) ** 2
    missed = (noise / (squares + noise)) @ parts / np.maximum(parts.sum(axis=0), 1e-300)
    blur = _BLUR * 2 * math.pi / (scan.setup.k.real * grid.spacing)
    logs = -np.log(np.where(missed > 0, missed, 1)).reshape(grid.shape)
    smooth = scipy.ndimage.gaussian_filter(logs, blur)
    return _grown(smooth / (smooth.max() or 1), points, fields, blur / _BLUR)


def _grown(
    present: RealArray, points: ComplexArray, fields: ComplexArray, wavelength: float
) -> RealArray:
    """Until it can radiate the data. A wave that passes unscattered hides most of an object."""
    beyond = np.asarray(scipy.ndimage.distance_transform_edt(~outline(present, OUTLINE)))
    beyond /= wavelength

    def unreached(growth: float) -> float:
        sources = points[:, beyond.ravel() <= growth]
        squares, patterns = np.linalg.eigh(sources @ sources.conj().T)
        weak = patterns[:, squares < _RADIATING**2 * squares[-1]]
        return relative(norm(weak.conj().T @ fields), norm(fields))

    first = unreached(0)
    # Noise and the instrument's errors stay out of reach however far it grows.
    if first < _TOO_SMALL or first < 3 * (last := unreached(_GROWTHS[-1])):
        return present
    growth = next(one for one in _GROWTHS if unreached(one) <= max(_LARGE_ENOUGH, 1.5 * last))
    return np.asarray(np.clip(OUTLINE + _FADING * (growth - beyond), present, 1))


def outline(present: RealArray, level: float) -> Array:
    """The test fails where the inside resonates, so holes are filled."""
    return np.asarray(scipy.ndimage.binary_fill_holes(present > level))


def box_round(mask: Array, grid: Grid, spacing: float) -> Grid:
    """A grid round those cells, at least that fine, with counts that transform quickly."""
    low, high = np.array([(index.min(), index.max() + 1) for index in np.nonzero(mask)]).T
    widths = grid.spacing * (high - low)
    spacing = min(spacing, widths.max() / _FEWEST_CELLS[mask.ndim])
    shape = [_core.circulant_length(math.ceil(w / spacing)) // 2 + 1 for w in widths]
    centre = grid.center + grid.spacing * (low + high - grid.shape) / 2
    return Grid(shape, max(widths / shape), centre)


def moved(cells: Array, old: Grid, new: Grid) -> Array:
    """By cubic splines, which blur less than straight lines. It is zero beyond the old grid."""
    places = [(to - at[0]) / old.spacing for at, to in zip(old._axes, new._axes, strict=True)]
    indices = np.meshgrid(*places, indexing="ij")
    return np.asarray(scipy.ndimage.map_coordinates(cells, indices, mode="grid-constant"))
