"""The Fourier diffraction theorem: a weak medium's images, from its spectrum."""

import math

import numpy as np
import scipy.fft

from .. import _core
from .._experiment import Camera, Grid, Setup
from .._support import RealArray, cached_property
from .camera import least_ahead, views_of
from .gridding import gridding


class DiffractionTheorem:
    """View by view, the spectrum of log(field) is i k²/(2 k_z) times that of q on an arc or cap.

    The logarithm is multiplied by exp(i turn).
    """

    def __init__(self, setup: Setup, grid: Grid, distances: RealArray, turn: float = 0) -> None:
        camera, k, views = setup.receivers, setup.k.real, views_of(setup)
        assert isinstance(camera, Camera)
        self._grid, self._image = grid, camera._shape
        centre = views.frames @ grid.center  # in each camera's frame
        defocus = distances - centre[:, -1]
        periods = _periods(camera, grid, float(np.abs(defocus).max()), views.light[:, -1].min())
        self._periods, self._count = [1, *periods][-2:], len(distances)
        along = [2 * math.pi * scipy.fft.fftfreq(n, camera.pixel) for n in periods]
        ahead = views.ahead(k, along, slice(None))
        flat = np.flatnonzero(ahead > least_ahead(camera) * k)
        row_bins = np.rint(scipy.fft.fftfreq(self._periods[0]) * self._periods[0])
        levels = (2 * np.abs(row_bins) - (row_bins > 0)).astype(np.int16)  # as the core counts
        levels = levels[flat // periods[-1] % len(levels)]
        order = np.argsort(levels, kind="stable")
        flat, levels = flat[order], levels[order]
        view, *bins = np.unravel_index(flat, ahead.shape)
        rise = ahead.flat[flat] - k * views.light[view, -1]
        in_camera = [axis[index] for axis, index in zip(along, bins, strict=True)] + [rise]
        xi = [
            sum(part * views.frames[view, n, axis] for n, part in enumerate(in_camera))
            for axis in range(len(in_camera))
        ]
        resolved = np.max(np.abs(xi), axis=0, initial=0) < math.pi / grid.spacing
        phases = rise * defocus[view] + turn
        for n, part in enumerate(in_camera[:-1]):
            phases += part * (camera._places(n)[0] - centre[view, n])
        self.views, self._phases = view[resolved], phases[resolved]
        self._columns, self._levels = bins[-1][resolved], levels[resolved]
        self.frequencies: RealArray = np.array([np.compress(resolved, part) for part in xi]).T
        period = math.prod(n * camera.pixel for n in periods)
        self._scale = k * grid._cell_volume / (2 * period)
        self._obliquities = k / ahead.flat[flat[resolved]]
        self.energies = math.prod(periods) * (self._scale * self._obliquities) ** 2
        self._level_spacing = 2 * math.pi / (self._periods[0] * camera.pixel)

    def jacobian(self, weights: RealArray, phase_only: bool = False) -> _core.Jacobian:
        """Of weights times the logarithms [view, pixel], or their imaginary part."""
        return self._plan.jacobian(weights, phase_only)

    @cached_property
    def _plan(self) -> _core.Diffraction:
        grid = self._grid
        x, y = (gridding(grid.shape[n], self.frequencies[:, n] * grid.spacing) for n in (0, 1))
        phases = (self._phases + x.phases + y.phases + math.pi / 2) % (2 * math.pi)
        phases = phases.astype(np.float32)
        factors = self._obliquities.astype(np.float32) * (np.cos(phases) + 1j * np.sin(phases))
        heights = grid.z - grid.center[2] if len(grid.shape) == 3 else np.zeros(1)
        sizes = np.arange((int(self._levels.max(initial=0)) + 3) // 2)
        turns = np.outer(self._level_spacing * sizes, heights)
        places = x.first_bins, y.first_bins, self.views, self._columns, self._levels
        return _core.Diffraction(
            (x.taper, y.taper),
            (x.padded, y.padded),
            np.stack([np.cos(turns), np.sin(turns)], 1, dtype=np.float32).reshape(-1, len(heights)),
            self._count,
            (1, *self._image)[-2:],
            self._periods,
            np.stack([x.windows, y.windows], 1),
            factors,
            np.stack(places, 1, dtype=np.int32),
            self._scale,
        )


def _periods(camera: Camera, grid: Grid, defocus: float, ahead: float) -> list[int]:
    """In pixels. They keep the images of a medium's copies off the camera."""
    radius = grid.spacing * math.hypot(*grid.shape[:2]) / 2
    halves = [radius]
    if camera.rows is not None:
        sideways = math.sqrt(max(0.0, 1 - ahead**2))
        halves.insert(0, grid.spacing * grid.shape[2] / 2 * ahead + sideways * radius)
    shadows = (np.array(halves) + defocus + math.hypot(*grid.center)) / ahead
    shadows[-1] += abs(camera.axis)
    return [
        scipy.fft.next_fast_len(max(2, n, math.ceil(n / 2 + shadow / camera.pixel)), real=True)
        for n, shadow in zip(camera._shape, shadows, strict=True)
    ]
