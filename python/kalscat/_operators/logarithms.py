"""Sinograms are fitted by their logarithm, in which a phase of many turns is still linear."""

import math

import numpy as np
import scipy.fft

from .._experiment import Camera, Grid, Measurement, PhaseMeasurement
from .._physics.camera import views_of
from .._support import Array, ComplexArray
from .unwrapping import unwrapped

_DARKEST = 0.05  # of the incident amplitude. The logarithm of less would outweigh all else.
_PIXELS_AT_ONCE = 2**16


class Logarithms:
    """Complex images are first focused on the grid's centre, where diffraction has least effect."""

    def __init__(self, data: Measurement, grid: Grid) -> None:
        camera, self._views = data.setup.receivers, views_of(data.setup)
        assert isinstance(camera, Camera)
        self._camera, self._k, self._measured = camera, data.setup.k.real, ~np.isnan(data.values)
        self.phase = data.phase if isinstance(data, PhaseMeasurement) else None
        self.distances = np.full(len(camera.angles), camera.distance)
        if self.phase is None:
            self.distances = self._views.frames[:, -1] @ grid.center
            everyone = self._in_parts(np.arange(len(self.distances)))
            self._field = np.concatenate([self._focused(data.values[n], n) for n in everyone])

    def _in_parts(self, views: Array) -> list[Array]:
        parts = math.ceil(len(views) * len(self._camera) / _PIXELS_AT_ONCE)
        return np.array_split(views, min(parts, len(views)))

    def _focused(self, scattered: ComplexArray, views: Array) -> ComplexArray:
        camera, shifts = self._camera, self.distances[views] - self._camera.distance
        images = np.where(self._measured[views], scattered, 0).reshape(-1, *camera._shape)
        if shifts.any():
            padded = [scipy.fft.next_fast_len(2 * n) for n in camera._shape]
            light, axes = self._k * self._views.light[views], range(1, images.ndim)
            across = [2 * math.pi * scipy.fft.fftfreq(n, camera.pixel) for n in padded]
            phases = (self._views.ahead(self._k, across, views).T - light[:, -1]) * shifts
            spectra = scipy.fft.fftn(images, padded, axes) * np.exp(1j * phases.T)
            images = scipy.fft.ifftn(spectra, axes=axes)[tuple(map(slice, images.shape))]
        return np.asarray(1 + images)

    def residual(self, scattered: ComplexArray, views: slice | Array) -> ComplexArray:
        """log(measured / modelled). Unwrapping the ratio gets easier as the model improves."""
        numbers, found = np.arange(len(self.distances))[views], np.empty_like(scattered)
        for part in self._in_parts(np.arange(len(numbers))):
            measured = self._measured[numbers[part]]
            logarithms = self._ratio(scattered[part], numbers[part]).reshape(measured.shape)
            found[part] = np.where(measured, logarithms, 0)
        return found

    def _ratio(self, scattered: ComplexArray, views: Array) -> ComplexArray:
        shape = -1, *self._camera._shape
        measured = self._measured[views].reshape(shape)
        if self.phase is not None:
            whole = unwrapped(1 + scattered.reshape(shape), np.ones_like(measured))
            return np.asarray(1j * (self.phase[views].reshape(shape) - whole))
        field, model = self._field[views], self._focused(scattered, views)
        sizes = np.maximum(np.abs(field), _DARKEST) / np.maximum(np.abs(model), _DARKEST)
        turns = unwrapped(sizes * np.exp(1j * np.angle(field * model.conj())), measured)
        return np.asarray(np.log(sizes) + 1j * turns)
