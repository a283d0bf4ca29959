"""Images without reflections, by the split-step method, which is quick on cells of any size."""

import math

import numpy as np
import scipy.ndimage

from .. import _core
from .._experiment import Camera, Grid, PlaneWaves, Setup
from .._machine import require_memory
from .._support import ComplexArray
from .camera import tilt_angles, views_of

# In wavelengths. A finer lattice shows no more, and a coarser one loses waves beyond 45°.
_FINEST_STEP, _COARSEST_STEP = 0.2, 0.7
_BYTES_PER_WAVE = 40  # of the plane that one thread marches


def one_way_images(q: ComplexArray, grid: Grid, setup: Setup, threads: int) -> ComplexArray:
    wavelength = 2 * math.pi / (setup.k.real * grid.spacing)
    assert isinstance(setup.receivers, Camera)
    # Behind a narrow aperture, the lattice need only hold the waves that pass it.
    passing = setup.receivers._sine + np.linalg.norm(views_of(setup).light[:, :-1], axis=1).max()
    coarsest = max(_COARSEST_STEP, 0.5 / passing)
    step = float(np.clip(1, _FINEST_STEP * wavelength, coarsest * wavelength))
    return (_of_plane if q.ndim == 2 else _of_volume)(q, grid, setup, step, threads)


def _of_plane(q: ComplexArray, grid: Grid, setup: Setup, step: float, threads: int) -> ComplexArray:
    camera, h = setup.receivers, grid.spacing
    assert isinstance(camera, Camera) and isinstance(setup.sources, PlaneWaves)
    # As complex numbers, in the frame (across, along) of each view's light.
    columns = np.exp(1j * tilt_angles(setup))
    centre = complex(*grid.center) * 1j * np.exp(-1j * setup.sources.angles)
    first = ((camera._places()[0] + 1j * camera.distance) * columns - centre) / h
    places = np.column_stack([1j * columns, first, camera.pixel / h * columns])
    sines = np.full(len(places), camera._sine)
    views = np.column_stack([setup.sources.angles, places.view(np.float64), sines])
    points = _as_points(q, step, [True, True], threads)
    return _core.one_way_images(points, setup.k.real * h, step, views, len(camera), threads)


def _of_volume(
    q: ComplexArray, grid: Grid, setup: Setup, step: float, threads: int
) -> ComplexArray:
    camera, h, (frames, light) = setup.receivers, grid.spacing, views_of(setup)
    assert isinstance(camera, Camera) and camera.rows is not None
    rows, columns, depths = ((0, -camera.axis, camera.distance) - frames @ grid.center).T / h
    reach = math.hypot(*q.shape) + np.abs([rows, columns, depths]).max()
    side = 2.4 * (reach / light[:, 2].min() + camera._reach(0) / h + camera._reach() / h)
    require_memory(
        _BYTES_PER_WAVE * threads * (side / step) ** 2,
        "Marching waves to the camera",
        "check the distance, or use fewer threads",
    )
    tilts = light[:, 1::-1].round(12)  # Views of equal tilt share their propagator.
    views = np.column_stack([camera.angles, tilts, columns, rows, depths])
    points = _as_points(q, step, [True, True, step != 1], threads)
    if step != 1:
        count, cells = math.ceil((q.shape[2] + 1) / step), np.arange(q.shape[2])
        levels = step * (np.arange(count) - (count - 1) / 2) + cells[-1] / 2
        points = points @ np.maximum(0, 1 - np.abs(cells[:, None] - levels))
    sensor = camera.rows, camera.pixels
    return _core.one_way_volume(
        points, setup.k.real * h, step, views, sensor, camera.pixel / h, camera._sine, threads
    )


def _as_points(
    q: ComplexArray, step: float, interpolated: list[bool], threads: int
) -> ComplexArray:
    """Undoes the blur of cell averages and of linear interpolation, or blurs for a coarser step."""
    if step > 2:
        return np.asarray(scipy.ndimage.gaussian_filter(q, step / 4, mode="constant"))
    parts = np.stack([q.real, q.imag]) if q.imag.any() else q.real[None].copy()
    points = parts.copy()
    for axis, between in enumerate(interpolated, 1):
        weight = 1 / (8 if between else 24)
        points -= _core.correlate(parts, [weight, -2 * weight, weight], axis, False, threads)
    return np.asarray(points[0] + 1j * points[1] if len(points) > 1 else points[0], np.complex128)
