"""The phase of images, with its whole turns."""

import math

import numpy as np
import scipy.fft

from .._support import Array, ComplexArray, RealArray

_EMPTY = 0.6  # A pixel whose field is this close to the incident one sees no object.


def unwrapped(fields: ComplexArray, measured: Array) -> RealArray:
    """Of [view, column] or [view, row, column]."""
    if fields.ndim == 2:
        return _along_lines(fields, measured)
    return np.array([_over_image(*view) for view in zip(fields, measured, strict=True)])


def _over_image(field: ComplexArray, measured: Array) -> RealArray:
    """Whole turns are taken from the surface whose slopes fit best, with its rim near zero."""
    phase = np.where(measured, np.angle(field), 0)
    if np.ptp(phase) < math.pi:
        return phase
    sources, squares = np.zeros_like(phase), []
    for axis, count in enumerate(phase.shape):
        both = np.delete(measured, 0, axis) & np.delete(measured, -1, axis)
        slopes = both * ((np.diff(phase, axis=axis) + math.pi) % (2 * math.pi) - math.pi)
        sources -= np.diff(slopes, axis=axis, prepend=0, append=0)
        squares.append(2 - 2 * np.cos(math.pi * np.arange(count) / count))
    stiffness = np.add.outer(*squares)
    stiffness[0, 0] = math.inf
    surface = scipy.fft.idctn(scipy.fft.dctn(sources) / stiffness)
    surface += np.angle(np.sum(measured * np.exp(1j * (phase - surface))))
    # The object may cover some edges, as a fibre does, so the flattest edge of all counts as empty.
    edges = [np.take(surface, end, axis) for axis in (0, 1) for end in (0, -1)]
    rim = np.median(min(edges, key=lambda edge: float(np.ptp(edge))))
    turns = np.round((surface - phase) / (2 * math.pi)) - np.round(rim / (2 * math.pi))
    return np.asarray(phase + 2 * math.pi * turns)


def _along_lines(field: ComplexArray, measured: Array) -> RealArray:
    """The phase returns to zero where both ends of the row see no object."""
    last_measured = np.maximum.accumulate(measured * np.arange(field.shape[1]), axis=1)
    field = np.take_along_axis(np.where(measured, field, 1), last_measured, axis=1)
    steps = np.angle(field[:, 1:] * field[:, :-1].conj())
    phase = np.cumsum(np.column_stack([np.angle(field[:, 0]), steps]), axis=1)
    slips = np.round(phase[:, -1] / (2 * math.pi))
    empty = np.abs(field[:, [0, -1]] - 1) < _EMPTY
    for row in np.flatnonzero(slips * empty[:, 1]):
        if not empty[row, 0]:  # The object covers the start, so count from the other end.
            phase[row] -= 2 * math.pi * slips[row]
            continue
        # A turn is most likely lost where the phase jumps most.
        for step in np.argsort(-np.sign(slips[row]) * steps[row])[: int(abs(slips[row]))]:
            phase[row, step + 1 :] -= 2 * math.pi * np.sign(slips[row])
    return np.asarray(phase)
