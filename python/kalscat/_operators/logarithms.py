"""Sinograms are fitted by their logarithm, in which a phase of many turns is still linear."""

import abc
import math

import numpy as np
import scipy.fft

from .._experiment import Camera, Grid, Measurement, PhaseMeasurement
from .._physics.camera import views_of
from .._support import Array, ComplexArray, RealArray
from .unwrapping import unwrapped

_DARKEST = 0.05  # of the incident amplitude. The logarithm of less would outweigh all else.
_PIXELS_AT_ONCE = 2**16


class Logarithms(abc.ABC):
    """What was recorded of exp(i turn) log(field), in the planes at `distances`."""

    turn = 0.0
    is_imaginary = True  # Whether that part of it is all.

    def __init__(self, data: Measurement, grid: Grid) -> None:
        camera = data.setup.receivers
        assert isinstance(camera, Camera)
        self._camera, self._data, self._measured = camera, data, ~np.isnan(data.values)
        self.distances: RealArray = np.full(len(camera.angles), camera.distance)

    def _in_parts(self, views: Array) -> list[Array]:
        parts = math.ceil(len(views) * len(self._camera) / _PIXELS_AT_ONCE)
        return np.array_split(views, min(parts, len(views)))

    def _as_images(self, rows: Array) -> Array:
        return rows.reshape(-1, *self._camera._shape)

    def residual(self, scattered: ComplexArray, views: slice | Array) -> ComplexArray:
        """Of measured / modelled. Unwrapping the ratio gets easier as the model improves."""
        numbers, found = np.arange(len(self.distances))[views], np.empty_like(scattered)
        for part in self._in_parts(np.arange(len(numbers))):
            measured = self._measured[numbers[part]]
            logarithms = self._ratio(scattered[part], numbers[part]).reshape(measured.shape)
            found[part] = np.where(measured, logarithms, 0)
        return found

    def smooth_residual(self, scattered: ComplexArray, views: Array) -> ComplexArray:
        """One that has a derivative wherever the model goes, and that is alike near a fit."""
        return self.residual(scattered, views)

    def pulled(self, scattered: ComplexArray, views: Array, data: ComplexArray) -> ComplexArray:
        """The adjoint of that derivative, with its sign turned."""
        fields = 1 + scattered
        return np.asarray(1j * data.imag * np.exp(-1j * self.turn) * fields / _lit(fields) ** 2)

    @abc.abstractmethod
    def _ratio(self, scattered: ComplexArray, views: Array) -> ComplexArray: ...


class OfFields(Logarithms):
    """They are first focused on the grid's centre, where diffraction has least effect."""

    is_imaginary = False

    def __init__(self, data: Measurement, grid: Grid) -> None:
        super().__init__(data, grid)
        self._views, self._k = views_of(data.setup), data.setup.k.real
        self.distances = self._views.frames[:, -1] @ grid.center
        everyone = self._in_parts(np.arange(len(self.distances)))
        self._field = np.concatenate([self._focused(data.values[n], n) for n in everyone])

    def _focused(self, scattered: ComplexArray, views: Array) -> ComplexArray:
        return 1 + self._moved(
            self._as_images(np.where(self._measured[views], scattered, 0)), views
        )

    def _moved(self, images: ComplexArray, views: Array, way: int = 1) -> ComplexArray:
        camera, shifts = self._camera, way * (self.distances[views] - self._camera.distance)
        if not shifts.any():
            return images
        padded = [scipy.fft.next_fast_len(2 * n) for n in camera._shape]
        light, axes = self._k * self._views.light[views], range(1, images.ndim)
        across = [2 * math.pi * scipy.fft.fftfreq(n, camera.pixel) for n in padded]
        phases = (self._views.ahead(self._k, across, views).T - light[:, -1]) * shifts
        spectra = scipy.fft.fftn(images, padded, axes) * np.exp(1j * phases.T)
        return np.asarray(scipy.fft.ifftn(spectra, axes=axes)[tuple(map(slice, images.shape))])

    def smooth_residual(self, scattered: ComplexArray, views: Array) -> ComplexArray:
        """The difference in the model's phase, as a logarithm jumps round each zero of a field."""
        model = self._focused(scattered, views)
        gaps = (self._field[views] - model) * np.exp(-1j * np.angle(model))
        return np.asarray(self._measured[views] * gaps.reshape(scattered.shape))

    def pulled(self, scattered: ComplexArray, views: Array, data: ComplexArray) -> ComplexArray:
        turned = self._as_images(data) * np.exp(1j * np.angle(self._focused(scattered, views)))
        return np.asarray(
            self._measured[views] * self._moved(turned, views, -1).reshape(data.shape)
        )

    def _ratio(self, scattered: ComplexArray, views: Array) -> ComplexArray:
        field, model = self._field[views], self._focused(scattered, views)
        sizes, measured = _lit(field) / _lit(model), self._as_images(self._measured[views])
        ratios = np.asarray(sizes * np.exp(1j * np.angle(field * model.conj())), np.complex128)
        turns = unwrapped(ratios, measured)
        return np.asarray(np.log(sizes) + 1j * turns)


class OfPhases(Logarithms):
    def _ratio(self, scattered: ComplexArray, views: Array) -> ComplexArray:
        assert isinstance(self._data, PhaseMeasurement)
        model = self._as_images(1 + scattered)
        whole = unwrapped(model, np.ones(model.shape, bool))
        return np.asarray(1j * (self._as_images(self._data.phase[views]) - whole))


class OfAmplitudes(Logarithms):
    """For intensities that have been reduced."""

    turn = math.pi / 2

    def _ratio(self, scattered: ComplexArray, views: Array) -> ComplexArray:
        return np.asarray(1j * np.log(_lit(1 + self._data.values[views]) / _lit(1 + scattered)))


def logarithms_of(data: Measurement, grid: Grid) -> Logarithms:
    if data.kind == "intensity":
        return OfAmplitudes(data, grid)
    return (OfPhases if isinstance(data, PhaseMeasurement) else OfFields)(data, grid)


def _lit(field: ComplexArray) -> RealArray:
    return np.asarray(np.maximum(np.abs(field), _DARKEST))
