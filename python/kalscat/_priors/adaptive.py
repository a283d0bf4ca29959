"""A Gaussian prior that has learnt from an image where the medium is empty, flat or has edges.

Each cell's value and each jump between neighbours has its own variance, set from the square of
what the image shows there. Arrays are real [part, cells...], with Re and Im as the parts.
"""

import functools
import math

import numpy as np
import scipy.ndimage

from .._support import RealArray

# Weights at the resolution that they were tuned for. Higher ones erase weak objects in noise,
# and lower ones leave ripples.
_VALUE_WEIGHT, _JUMP_WEIGHT, _TUNED_CELLS_PER_WAVELENGTH = 0.2, 0.35, 14
# In wavelengths. Variances that are not smoothed break an object into spikes, and a slope into
# stairs. More smoothing keeps ghosts alive.
_BLUR = 0.1
# A jump's variance grows as its square to this power: 1/2 is total variation, which rounds
# corners and loses contrast, and 1 makes an edge too sure of its place.
_JUMP_POWER = 0.65
_SHARED = 0.25  # of a jump's square, with the next ones in line, so that an edge can move
# Variances end at that of this many times the blurred image's peak, and of a step of about that
# height. Without an end, a small object would pay less by shrinking to a spike.
_HEADROOM, _STEEPEST = 1.5, 0.1
_FLOOR = 1e-5  # of the largest variance, so that the data can still fill what looks empty
# Edges are told from slopes in an image that is blurred by the first length, within a window of
# the second, both in wavelengths. They score 0.55 before they have been sharpened.
_EDGE_BLUR, _EDGE_WINDOW, _SLOPE_SCORE, _EDGE_SCORE = 0.08, 0.25, 0.38, 0.58
_DIFFERENCE_BLUR = 0.8  # the variance, in cells², that three central differences add


class AdaptivePrior:
    def __init__(
        self, image: RealArray, cells_per_wavelength: float, edges: RealArray | None = None
    ) -> None:
        """`edges` are those of a like image. They change slowly, and are slow to find."""
        self._axes, blur = range(1, image.ndim), _BLUR * cells_per_wavelength
        # Each cell pays for itself, so a finer grid must not make the prior stronger.
        weight = (_TUNED_CELLS_PER_WAVELENGTH / cells_per_wavelength) ** len(self._axes)
        largest = float(np.max((_HEADROOM * _blurred(image, blur)) ** 2))
        values = np.minimum(_blurred(image**2, blur), largest)
        self._value = weight * _VALUE_WEIGHT / (values + _FLOOR * values.max())
        self.edges = edges_of(image, cells_per_wavelength) if edges is None else edges
        slopes = []
        for axis, slope in zip(self._axes, _slopes(image), strict=True):
            sharp = _on_faces(self.edges, axis)
            slope = sharp * slope + (1 - sharp) * _blurred(slope, blur)
            slopes.append(np.minimum(slope, _STEEPEST * largest))
        steepest = max(_FLOOR * values.max(), *(slope.max(initial=0) for slope in slopes))
        self._jumps = [
            weight * _JUMP_WEIGHT / (steepest * (slope / steepest + _FLOOR) ** _JUMP_POWER)
            for slope in slopes
        ]

    def apply(self, x: RealArray) -> RealArray:
        """P x, where xᵀ P x is the penalty beside a squared residual."""
        out: RealArray = self._value * x
        for axis, precision in zip(self._axes, self._jumps, strict=True):
            _add_to_both(out, precision * (x[_upper(axis)] - x[_lower(axis)]), axis, -1)
        return out

    def diagonal(self) -> RealArray:
        out: RealArray = self._value.copy()
        for axis, precision in zip(self._axes, self._jumps, strict=True):
            _add_to_both(out, precision, axis, 1)
        return out

    def forcing(self, rng: np.random.Generator) -> RealArray:
        """P times a random medium of the prior, which has the covariance P / 2."""

        def noise(precision: RealArray) -> RealArray:
            return np.sqrt(precision) * rng.normal(0, math.sqrt(0.5), precision.shape)

        out = noise(self._value)
        for axis, precision in zip(self._axes, self._jumps, strict=True):
            _add_to_both(out, noise(precision), axis, -1)
        return out


def _slopes(image: RealArray) -> list[RealArray]:
    """The squared gradient on the faces between cells, axis by axis, and per axis."""
    axes = range(1, image.ndim)
    jumps = [np.diff(image, axis=axis) ** 2 for axis in axes]
    in_cells = np.zeros((len(axes), *image.shape))
    for axis, squares, means in zip(axes, jumps, in_cells, strict=True):
        _add_to_both(means, squares / 2, axis, 1)
    total, own = in_cells.sum(axis=0), 1 - _SHARED
    return [
        (own * squares + _on_faces(total - own * means, axis)) / len(axes)
        for axis, squares, means in zip(axes, jumps, in_cells, strict=True)
    ]


def edges_of(image: RealArray, cells_per_wavelength: float) -> RealArray:
    """From zero on a slope to one at an edge.

    After a blur of width s, the third derivative of a step has 3 / (2 s²) times the power of
    the second. That of a smooth medium has less.
    """
    axes, width = range(1, image.ndim), _EDGE_BLUR * cells_per_wavelength

    def derivative(array: RealArray, axis: int) -> RealArray:
        return np.asarray(scipy.ndimage.correlate1d(array, [-0.5, 0, 0.5], axis, mode="nearest"))

    seen = _blurred(image, width)
    bends = np.sum([derivative(derivative(seen, axis), axis) for axis in axes], axis=0)
    turns = np.sum([derivative(bends, axis) ** 2 for axis in axes], axis=0)
    second, third = (_blurred(a, _EDGE_WINDOW * cells_per_wavelength) for a in (bends**2, turns))
    faint = 1e-3 * second.max() or 1.0
    score = third / (second + faint) * (width**2 + _DIFFERENCE_BLUR) / 1.5
    return np.asarray(np.clip((score - _SLOPE_SCORE) / (_EDGE_SCORE - _SLOPE_SCORE), 0, 1))


def _blurred(parts: RealArray, cells: float) -> RealArray:
    for axis in range(1, parts.ndim):
        parts = scipy.ndimage.correlate1d(parts, _bell(cells), axis, mode="nearest")
    return parts


@functools.lru_cache(maxsize=8)
def _bell(width: float) -> RealArray:
    reach = round(2.5 * width)
    weights = np.exp(-0.5 * (np.arange(-reach, reach + 1) / width) ** 2)
    return np.asarray(weights / weights.sum())


def _lower(axis: int) -> tuple[slice, ...]:
    return (slice(None),) * axis + (slice(None, -1),)


def _upper(axis: int) -> tuple[slice, ...]:
    return (slice(None),) * axis + (slice(1, None),)


def _on_faces(cells: RealArray, axis: int) -> RealArray:
    return (cells[_lower(axis)] + cells[_upper(axis)]) / 2


def _add_to_both(cells: RealArray, faces: RealArray, axis: int, lower_sign: int) -> None:
    cells[_upper(axis)] += faces
    cells[_lower(axis)] += lower_sign * faces
