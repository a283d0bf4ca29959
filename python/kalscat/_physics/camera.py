"""A camera's images, as sums of the plane waves that a medium scatters."""

import math
from typing import NamedTuple

import numpy as np
import scipy.fft
import scipy.special

from .._experiment import Camera, FarField, Grid, PlaneWaves, Setup
from .._machine import require_memory
from .._support import Array, ComplexArray, RealArray

_STEEPEST = 0.3  # the cosine of the steepest wave that is fitted. The one-way model has few beyond.


def least_ahead(camera: Camera) -> float:
    """The cosine of the steepest wave that the camera takes in, and that is fitted."""
    return max(_STEEPEST, math.sqrt(1 - min(1.0, camera._sine) ** 2))


def widest_angle(camera: Camera) -> float:
    return math.asin(min(1.0, camera._sine))


class Views(NamedTuple):
    """A camera's axes are those of its images, and then the one that it looks along."""

    frames: RealArray  # [view, camera axis, axis of the grid]
    light: RealArray  # [view, camera axis]

    def ahead(self, k: float, frequencies: list[RealArray], views: Array | slice) -> RealArray:
        """[view, frequencies...]: the wavenumber along the axis of the waves in an image."""
        light = k * self.light[views]
        tilts = light[:, :-1].T.reshape(-1, len(light), *(1 for _ in frequencies))
        squares = sum((f + t) ** 2 for f, t in zip(np.ix_(*frequencies), tilts, strict=True))
        return np.asarray(np.sqrt(np.maximum(k**2 - squares, 0)))


def views_of(setup: Setup) -> Views:
    assert isinstance(setup.receivers, Camera)
    c, s = np.cos(setup.receivers.angles), np.sin(setup.receivers.angles)
    flat, zero = setup.receivers.rows is None, 0 * c
    axes = [[c, s], [-s, c]] if flat else [[zero, zero, zero + 1], [c, s, zero], [-s, c, zero]]
    frames = np.moveaxis(np.array(axes), -1, 0)
    light = np.einsum("vcg,vg->vc", frames, setup.sources._emitters().places)
    return Views(frames, light)


def tilt_angles(setup: Setup) -> RealArray:
    """From each view's axis towards its columns."""
    assert isinstance(setup.receivers, Camera) and isinstance(setup.sources, PlaneWaves)
    return np.asarray(setup.receivers.angles + math.pi / 2 - setup.sources.angles)


class FarFieldsToImages:
    """u_sca = i/(4πγ) ∫ exp(ik (s sin φ + d cos φ)) u∞(axis - φ) dφ, over the aperture.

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
        points = math.ceil(count / 2 + k * math.hypot(camera._reach(), camera.distance)) + 20
        require_memory(48 * points * (count + len(places)), "A camera", "check the unit of length")
        nodes, weights = scipy.special.roots_legendre(points)
        nodes, weights = widest_angle(camera) * nodes, widest_angle(camera) * weights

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
