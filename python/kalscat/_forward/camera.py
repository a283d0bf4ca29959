"""A camera's images, as sums of the plane waves that a medium scatters."""

import math
from typing import NamedTuple

import numpy as np
import scipy.fft
import scipy.ndimage
import scipy.special

from .. import _core
from .._experiment import Camera, FarField, PlaneWaves, Setup
from .._grid import Grid
from .._machine import require_memory
from .._types import Array, ComplexArray, RealArray

# In wavelengths. A finer lattice shows no more, and a coarser one loses waves beyond 45°.
_FINEST_STEP, _COARSEST_STEP = 0.2, 0.7


def tilt_angles(setup: Setup) -> RealArray:
    """From each view's axis towards its columns."""
    assert isinstance(setup.receivers, Camera) and isinstance(setup.sources, PlaneWaves)
    return np.asarray(setup.receivers.angles + math.pi / 2 - setup.sources.angles)


class FarFieldsToImages:
    """u_sca = i/(4πγ) ∫ exp(ik (s sin φ + d cos φ)) u∞(axis - φ) dφ, over |φ| < π/2.

    The far field is a trigonometric polynomial, so equally spaced directions give all of it.
    """

    def __init__(self, setup: Setup, grid: Grid) -> None:
        camera, k = setup.receivers, setup.k.real
        assert isinstance(camera, Camera)
        reach = k * (math.hypot(*grid.center) + grid.spacing * math.hypot(*grid.shape) / 2)
        count = 2 * math.ceil(reach + 9 * reach ** (1 / 3) + 4)  # to rounding
        far = FarField(2 * math.pi * np.arange(count) / count)
        self.far_setup = Setup(k, setup.sources, far)
        places, orders = camera._places(), scipy.fft.fftfreq(count, 1 / count)
        points = math.ceil(count / 2 + k * math.hypot(places[-1], camera.distance)) + 20
        require_memory(48 * points * (count + len(places)), "A camera", "check the unit of length")
        nodes, weights = scipy.special.roots_legendre(points)
        nodes, weights = math.pi / 2 * nodes, math.pi / 2 * weights

        def waves(angles: RealArray) -> ComplexArray:
            paths = np.outer(np.sin(angles), places) + np.cos(angles)[:, None] * camera.distance
            return np.asarray(np.exp(1j * k * paths))

        harmonics = np.exp(-1j * np.outer(orders, nodes)) * weights
        self._to_pixels = 1j / (4 * math.pi * far._gain(k)) * (harmonics @ waves(nodes))
        self._turns = np.exp(1j * np.outer(camera.angles + math.pi / 2, orders)) / count
        self._over_incident = waves(tilt_angles(setup)).conj()

    def apply(self, far: Array) -> ComplexArray:
        """Takes [..., view, direction] to [..., view, pixel]."""
        harmonics = scipy.fft.fft(far) * self._turns
        return np.asarray(harmonics @ self._to_pixels * self._over_incident)

    def adjoint(self, images: ComplexArray) -> ComplexArray:
        harmonics = (images * self._over_incident.conj()) @ self._to_pixels.conj().T
        return np.asarray(scipy.fft.ifft(harmonics * self._turns.conj(), norm="forward"))


class ThroughCamera(NamedTuple):
    """The derivative of images, from that of the far fields."""

    far: _core.Jacobian
    camera: FarFieldsToImages
    views: int

    def apply(self, change: ComplexArray, threads: int) -> ComplexArray:
        return self.camera.apply(self.far.apply(change, threads).reshape(self.views, -1)).ravel()

    def adjoint(self, data: ComplexArray, threads: int) -> ComplexArray:
        return self.far.adjoint(self.camera.adjoint(data.reshape(self.views, -1)), threads)

    def assemble(self, threads: int) -> ComplexArray:
        columns = self.far.assemble(threads).T
        images = self.camera.apply(columns.reshape(len(columns), self.views, -1))
        return np.ascontiguousarray(images.reshape(len(columns), -1).T)


def one_way_images(q: ComplexArray, grid: Grid, setup: Setup, threads: int) -> ComplexArray:
    """The images without reflections, which is quick on cells of any size."""
    camera, h = setup.receivers, grid.spacing
    assert isinstance(camera, Camera) and isinstance(setup.sources, PlaneWaves)
    wavelength = 2 * math.pi / (setup.k.real * h)
    step = float(np.clip(1, _FINEST_STEP * wavelength, _COARSEST_STEP * wavelength))
    # As complex numbers, in the frame (across, along) of each view's light.
    columns = np.exp(1j * tilt_angles(setup))
    centre = complex(*grid.center) * 1j * np.exp(-1j * setup.sources.angles)
    first = ((camera._places()[0] + 1j * camera.distance) * columns - centre) / h
    places = np.column_stack([1j * columns, first, camera.pixel / h * columns])
    views = np.column_stack([setup.sources.angles, places.view(np.float64)])
    return _core.one_way_images(
        _as_points(q, step), setup.k.real * h, step, views, len(camera), threads
    )


def _as_points(q: ComplexArray, step: float) -> ComplexArray:
    """Undoes the blur of cell averages and of linear interpolation, or blurs for a coarser step."""
    if step > 2:
        return np.asarray(scipy.ndimage.gaussian_filter(q, step / 4, mode="constant"))
    return np.asarray(q - scipy.ndimage.laplace(q, mode="nearest") / 8)
