"""The Fourier diffraction theorem: a weak medium's images, from its spectrum."""

import math

import numpy as np
import scipy.fft

from .._experiment import Camera, Grid, Setup
from .._support import Array, ComplexArray, RealArray, cached_property
from .camera import STEEPEST, views_of
from .fourier_samples import FourierSamples


class DiffractionTheorem:
    """View by view, the spectrum of log(field) is i k²/(2 k_z) times that of q on an arc or cap."""

    def __init__(self, setup: Setup, grid: Grid, distances: RealArray) -> None:
        camera, k, views = setup.receivers, setup.k.real, views_of(setup)
        assert isinstance(camera, Camera)
        self._grid, self._image = grid, camera._shape
        centre = views.frames @ grid.center  # in each camera's frame
        defocus = distances - centre[:, -1]
        periods = _periods(camera, grid, float(np.abs(defocus).max()), views.light[:, -1].min())
        along = [2 * math.pi * scipy.fft.fftfreq(n, camera.pixel) for n in periods]
        ahead = views.ahead(k, along, slice(None))
        self._shape, flat = ahead.shape, np.flatnonzero(ahead > STEEPEST * k)
        if camera.rows is not None:  # Row by row, the samples stay within one layer's spectrum.
            flat = flat[np.argsort(flat // periods[1] % periods[0], kind="stable")]
        view, *bins = np.unravel_index(flat, ahead.shape)
        rise = ahead.flat[flat] - k * views.light[view, -1]
        in_camera = [axis[index] for axis, index in zip(along, bins, strict=True)] + [rise]
        xi = sum(part[:, None] * views.frames[view, n] for n, part in enumerate(in_camera))
        resolved = np.abs(xi).max(axis=1) < math.pi / grid.spacing
        phases = rise * defocus[view]
        for n, part in enumerate(in_camera[:-1]):
            phases += part * (camera._places(n)[0] - centre[view, n])
        self._kept, self.views = flat[resolved], view[resolved]
        self.frequencies: RealArray = np.asarray(xi)[resolved]
        period = math.prod(n * camera.pixel for n in periods)
        size = k**2 * grid._cell_volume / (2 * ahead.flat[self._kept] * period)
        self._factors = (1j * size * np.exp(1j * phases[resolved])).astype(np.complex64)
        self.energies = math.prod(periods) * size**2

    @cached_property
    def _samples(self) -> FourierSamples:
        return FourierSamples(self._grid, self.frequencies)

    def apply(self, change: ComplexArray) -> Array:
        spectra = np.zeros(math.prod(self._shape), dtype=np.complex64)
        spectra[self._kept] = self._factors * self._samples.apply(change)
        images = scipy.fft.ifftn(
            spectra.reshape(self._shape),
            axes=range(1, len(self._shape)),
            norm="forward",
            overwrite_x=True,
        )
        on_camera = tuple(map(slice, (len(images), *self._image)))
        return np.asarray(images[on_camera]).reshape(len(images), -1)

    def adjoint(self, images: Array) -> ComplexArray:
        images = images.astype(np.complex64).reshape(-1, *self._image)
        spectra = scipy.fft.fftn(images, self._shape[1:])
        return self._samples.adjoint(self._factors.conj() * spectra.ravel()[self._kept])


def _periods(camera: Camera, grid: Grid, defocus: float, least_ahead: float) -> list[int]:
    """In pixels. They keep the images of a medium's copies off the camera."""
    radius = grid.spacing * math.hypot(*grid.shape[:2]) / 2
    halves = [radius]
    if camera.rows is not None:
        sideways = math.sqrt(max(0.0, 1 - least_ahead**2))
        halves.insert(0, grid.spacing * grid.shape[2] / 2 * least_ahead + sideways * radius)
    shadows = (np.array(halves) + defocus + math.hypot(*grid.center)) / least_ahead
    return [
        scipy.fft.next_fast_len(max(n, math.ceil(n / 2 + shadow / camera.pixel)))
        for n, shadow in zip(camera._shape, shadows, strict=True)
    ]
