"""A camera's images of a volume, from the currents in it."""

import functools
import math
from collections.abc import Iterable, Iterator

import numpy as np
import scipy.special

from .._experiment import Camera, Grid, Setup
from .._machine import require_memory, room_for
from .._support import ComplexArray, RealArray
from .camera import views_of, widest_angle

_Waves = tuple[ComplexArray, ComplexArray, ComplexArray]  # of an elevation: along x, y and columns
_legendre = functools.lru_cache(maxsize=128)(scipy.special.roots_legendre)


def _arc(reach: float, half: float) -> tuple[RealArray, RealArray]:
    """Nodes and weights on ±half that integrate exp(i reach sin(angle + any)) to rounding."""
    nodes, weights = _legendre(_node_count(reach * half / (math.pi / 2)))
    return half * nodes, half * weights


def _node_count(reach: float) -> int:
    return 8 * math.ceil((math.pi / 4 * reach + 6 * math.pow(reach, 1 / 3) + 8) / 8)


class Optics:
    """u_sca = ik/(2π) ∫ exp(ik x·θ) u∞(θ) dθ over the directions θ within the aperture.

    At each elevation the integral and the far field are separable, so all is matrix products.
    """

    def __init__(self, setup: Setup, grid: Grid) -> None:
        camera, self._k, self._grid = setup.receivers, setup.k.real, grid
        assert isinstance(camera, Camera)
        self._camera, self._light = camera, views_of(setup).light
        corner = np.abs(grid.center) + np.multiply(grid.shape, grid.spacing / 2)
        level = math.hypot(*corner[:2]) + math.hypot(camera._reach(), camera.distance)
        reach = self._k * math.hypot(level, corner[2] + camera._reach(0))
        count, (nx, ny, _) = _node_count(reach), grid.shape
        per_node = nx * ny + 4 * (sum(grid.shape) + sum(camera._shape)) + count
        require_memory(16 * count * per_node, "A camera", "check the unit of length")
        # The aperture's chords shrink like a root, which is smooth by this angle.
        angles, weights = _arc(reach, math.pi / 2)
        radius = self._k * math.sin(widest_angle(camera))
        rising, chords = radius * np.sin(angles), radius * np.cos(angles)
        onward = math.sqrt(self._k**2 - radius**2)
        self._level = np.hypot(chords, onward)
        halves = np.arctan2(chords, onward)
        self._azimuths = [_arc(k * level, h) for k, h in zip(self._level, halves, strict=True)]
        self._from_layers = np.exp(-1j * np.outer(rising, grid.z))
        scale = 1j * self._k**2 * grid._cell_volume / (8 * math.pi**2) * chords * weights
        self._to_rows = scale * np.exp(1j * np.outer(camera._places(0), rising))
        shared = 16 * count**2 * (nx + ny + camera.pixels) * (len(camera.angles) > 1)
        still = shared and np.ptp(camera.angles) == 0 and room_for(shared) >= shared
        self._shared = list(self._made_waves(0)) if still else None

    def _waves(self, view: int) -> Iterable[_Waves]:
        return self._shared or self._made_waves(view)

    def _made_waves(self, view: int) -> Iterator[_Waves]:
        camera, grid = self._camera, self._grid
        for k, (nodes, weights) in zip(self._level, self._azimuths, strict=True):
            bearings = camera.angles[view] + math.pi / 2 - nodes
            ahead = weights * np.exp(1j * k * np.cos(nodes) * camera.distance)
            yield (
                np.exp(-1j * k * np.outer(np.cos(bearings), grid.x)),
                np.exp(-1j * k * np.outer(np.sin(bearings), grid.y)),
                ahead[:, None] * np.exp(1j * k * np.outer(np.sin(nodes), camera._places())),
            )

    def _over_incident(self, view: int) -> ComplexArray:
        camera, (up, across, ahead) = self._camera, self._light[view]
        paths = np.add.outer(up * camera._places(0), across * camera._places())
        return np.asarray(np.exp(-1j * self._k * (paths + ahead * camera.distance)))

    def image(self, view: int, density: ComplexArray) -> ComplexArray:
        """Of q times the total field."""
        nx, ny, nz = self._grid.shape
        layers = (self._from_layers @ density.reshape(-1, nz).T).reshape(-1, nx, ny)
        lines = [
            np.einsum("ay,ay->a", x @ layer, y) @ columns
            for layer, (x, y, columns) in zip(layers, self._waves(view), strict=True)
        ]
        return np.asarray(self._to_rows @ lines * self._over_incident(view)).ravel()

    def transposed(self, view: int, image: ComplexArray) -> ComplexArray:
        lines = self._to_rows.T @ (image.reshape(self._camera._shape) * self._over_incident(view))
        layers = [
            (x.T @ ((columns @ line)[:, None] * y)).ravel()
            for line, (x, y, columns) in zip(lines, self._waves(view), strict=True)
        ]
        return np.asarray(np.transpose(layers) @ self._from_layers).ravel()
