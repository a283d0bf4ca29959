"""A Gaussian prior that has learnt from an image where the medium is empty, flat or has edges.

Each cell's value and each jump between neighbours has its own variance, set from the square of
what the image shows there. Arrays are real [part, cells...], with Re and Im as the parts.
"""

import functools

import numpy as np

from .. import _core
from .._support import RealArray, blurred
from .precision import Precision, add_to_both, lower, upper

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


def learnt_precision(
    image: RealArray, cells_per_wavelength: float, edges: RealArray, threads: int
) -> Precision:
    """`edges` may be those of a like image. They change slowly, and are slow to find."""
    axes, blur = range(1, image.ndim), _BLUR * cells_per_wavelength
    # Each cell pays for itself, so a finer grid must not make the prior stronger.
    weight = (_TUNED_CELLS_PER_WAVELENGTH / cells_per_wavelength) ** len(axes)
    largest = float(_HEADROOM * np.abs(_blurred(image, blur, threads)).max()) ** 2
    values = np.minimum(_blurred(image**2, blur, threads), largest)
    least, slopes = _FLOOR * values.max(), _slopes(image)
    for axis, slope in zip(axes, slopes, strict=True):
        smooth = _blurred(slope, blur, threads)
        slope -= smooth
        slope *= _on_faces(edges, axis)
        slope += smooth
        np.clip(slope, 0, _STEEPEST * largest, out=slope)
    steepest = max(least, *(slope.max(initial=0) for slope in slopes))
    for slope in slopes:  # In place, since a volume's arrays are large.
        slope /= steepest
        slope += _FLOOR
        slope **= -_JUMP_POWER
        slope *= weight * _JUMP_WEIGHT / steepest
    return Precision(weight * _VALUE_WEIGHT / (values + least), slopes)


def _slopes(image: RealArray) -> list[RealArray]:
    """The squared gradient on the faces between cells, axis by axis, and per axis."""
    axes = range(1, image.ndim)
    jumps = [np.diff(image, axis=axis) ** 2 for axis in axes]
    in_cells = np.zeros((len(axes), *image.shape))
    for axis, squares, means in zip(axes, jumps, in_cells, strict=True):
        add_to_both(means, squares / 2, axis)
    total, own = in_cells.sum(axis=0), 1 - _SHARED
    return [
        (own * squares + _on_faces(total - own * means, axis)) / len(axes)
        for axis, squares, means in zip(axes, jumps, in_cells, strict=True)
    ]


def edges_of(image: RealArray, cells_per_wavelength: float, threads: int) -> RealArray:
    """From zero on a slope to one at an edge.

    After a blur of width s, the third derivative of a step has 3 / (2 s²) times the power of
    the second. That of a smooth medium has less.
    """
    axes, width = range(1, image.ndim), _EDGE_BLUR * cells_per_wavelength

    def derivative(array: RealArray, axis: int) -> RealArray:
        return _core.correlate(array, [-0.5, 0, 0.5], axis, False, threads)

    seen = _blurred(image, width, threads)
    bends = functools.reduce(np.add, (derivative(derivative(seen, axis), axis) for axis in axes))
    turns = functools.reduce(np.add, (derivative(bends, axis) ** 2 for axis in axes))
    window = _EDGE_WINDOW * cells_per_wavelength
    second, third = (_blurred(power, window, threads) for power in (bends**2, turns))
    faint = 1e-3 * second.max() or 1.0
    score = third / (second + faint) * (width**2 + _DIFFERENCE_BLUR) / 1.5
    return np.asarray(np.clip((score - _SLOPE_SCORE) / (_EDGE_SCORE - _SLOPE_SCORE), 0, 1))


def _blurred(parts: RealArray, cells: float, threads: int) -> RealArray:
    return blurred(parts, [0, *[cells] * (parts.ndim - 1)], 2.5, False, threads)


def _on_faces(cells: RealArray, axis: int) -> RealArray:
    return (cells[lower(axis)] + cells[upper(axis)]) / 2
