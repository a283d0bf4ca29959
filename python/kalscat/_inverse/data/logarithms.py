"""Sinograms are fitted by their logarithm, in which a phase of many turns is still linear."""

import math

import numpy as np
import scipy.fft

from ..._experiment import Camera, Measurement, PhaseMeasurement
from ..._forward.camera import tilt_angles
from ..._grid import Grid
from ..._types import Array, ComplexArray, RealArray

_DARKEST = 0.05  # of the incident amplitude. The logarithm of less would outweigh all else.
_EMPTY = 0.6  # A pixel whose field is this close to the incident one sees no object.


class Logarithms:
    """Complex images are first focused on the grid's centre, where diffraction has least effect."""

    def __init__(self, data: Measurement, grid: Grid) -> None:
        camera, k = data.setup.receivers, data.setup.k.real
        assert isinstance(camera, Camera)
        self._measured = ~np.isnan(data.values)
        self.phase = data.phase if isinstance(data, PhaseMeasurement) else None
        x, y = grid.center
        self.distances = np.full(len(camera.angles), camera.distance)
        self._focusing = None
        if self.phase is None:
            self.distances = y * np.cos(camera.angles) - x * np.sin(camera.angles)
            tilts, length = (
                tilt_angles(data.setup)[:, None],
                scipy.fft.next_fast_len(2 * len(camera)),
            )
            across = k * np.sin(tilts) + 2 * math.pi * scipy.fft.fftfreq(length, camera.pixel)
            ahead = np.sqrt(np.maximum(k**2 - across**2, 0)) - k * np.cos(tilts)
            self._focusing = np.exp(1j * ahead * (self.distances - camera.distance)[:, None])
        self._field = self._focused(data.values, slice(None))

    def _focused(self, scattered: ComplexArray, views: slice | Array) -> ComplexArray:
        scattered = np.where(self._measured[views], scattered, 0)
        if self._focusing is not None:
            spectrum = scipy.fft.fft(scattered, self._focusing.shape[1]) * self._focusing[views]
            scattered = scipy.fft.ifft(spectrum)[:, : scattered.shape[1]]
        return np.asarray(1 + scattered)

    def residual(self, scattered: ComplexArray, views: slice | Array) -> ComplexArray:
        """log(measured / modelled). Unwrapping the ratio gets easier as the model improves."""
        model, measured = self._focused(scattered, views), self._measured[views]
        if self.phase is not None:
            whole = unwrapped(1 + scattered, np.ones_like(measured))
            return np.asarray(1j * np.where(measured, self.phase[views] - whole, 0))
        field = self._field[views]
        sizes = np.maximum(np.abs(field), _DARKEST) / np.maximum(np.abs(model), _DARKEST)
        turns = unwrapped(sizes * np.exp(1j * np.angle(field * model.conj())), measured)
        return np.asarray(np.where(measured, np.log(sizes) + 1j * turns, 0))


def unwrapped(field: ComplexArray, measured: Array) -> RealArray:
    """The phase along each row. It returns to zero where both ends of the row see no object."""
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
