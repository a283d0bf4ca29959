"""Images of a volume by the full equation. Pixels are too many to be antennas."""

import math
from collections.abc import Iterator

import numpy as np
import scipy.special

from .._experiment import Camera, FarField, Setup
from .._grid import Grid
from .._machine import require_memory
from .._types import Array, ComplexArray, RealArray
from .camera import views_of
from .scatterer import Scatterer
from .solves import Accuracy, Batch


def _half_turn(reach: float) -> tuple[RealArray, RealArray]:
    """Nodes and weights on ±π/2 that integrate exp(i reach sin(angle + any)) to rounding."""
    nodes, weights = scipy.special.roots_legendre(_node_count(reach))
    return math.pi / 2 * nodes, math.pi / 2 * weights


def _node_count(reach: float) -> int:
    return 8 * math.ceil((math.pi / 4 * reach + 6 * math.pow(reach, 1 / 3) + 8) / 8)


class Optics:
    """u_sca = ik/(2π) ∫ exp(ik x·θ) u∞(θ) dθ over the directions θ that head for the camera.

    At each elevation the integral and the far field are separable, so all is matrix products.
    """

    def __init__(self, setup: Setup, grid: Grid) -> None:
        camera, self._k, self._grid = setup.receivers, setup.k.real, grid
        assert isinstance(camera, Camera)
        self._camera, self._light = camera, views_of(setup).light
        corner = np.abs(grid.center) + np.multiply(grid.shape, grid.spacing / 2)
        level = math.hypot(*corner[:2]) + math.hypot(camera._places()[-1], camera.distance)
        reach = self._k * math.hypot(level, corner[2] + camera._places(0)[-1])
        count, (nx, ny, _) = _node_count(reach), grid.shape
        per_node = nx * ny + 4 * (sum(grid.shape) + sum(camera._shape)) + count
        require_memory(16 * count * per_node, "A camera", "check the unit of length")
        elevations, weights = _half_turn(reach)
        self._level, rising = self._k * np.cos(elevations), self._k * np.sin(elevations)
        rules = {_node_count(k * level): k * level for k in self._level}
        made = {count: _half_turn(reach) for count, reach in rules.items()}
        self._azimuths = [made[_node_count(k * level)] for k in self._level]
        self._from_layers = np.exp(-1j * np.outer(rising, grid.z))
        scale = 1j * self._k**2 * grid._cell_volume / (8 * math.pi**2) * self._level * weights
        self._to_rows = scale * np.exp(1j * np.outer(camera._places(0), rising))

    def _waves(self, view: int) -> Iterator[tuple[ComplexArray, ComplexArray, ComplexArray]]:
        """For each elevation, its waves along x, along y and along the columns."""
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


class VolumeImages:
    def __init__(self, setup: Setup, scatterer: Scatterer) -> None:
        self._setup, self.scatterer = setup, scatterer
        self._optics = Optics(setup, scatterer.grids.grid)

    @staticmethod
    def antennas_for(setup: Setup) -> Setup:
        """Only its sources are used."""
        return Setup(setup.k, setup.sources, FarField([[0, 1, 0]]))

    def _fields(self, q: ComplexArray, accuracy: Accuracy) -> Iterator[ComplexArray]:
        """A few views at a time, so that memory does not grow with their number."""
        scatterer, emitters = self.scatterer, self._setup.sources._emitters()
        grid, threads, executor = scatterer.grids.grid, scatterer.threads, scatterer.executor
        scatterer.require_room(min(len(emitters), threads) + 1)
        batch = Batch(self._setup.k, grid, emitters, None, threads)
        if executor is not None:
            scatterer.require_room(2 * len(emitters))
            yield from batch.start(q, accuracy, executor)().rows
            return
        for first in range(0, len(emitters), threads):
            yield from batch.solve(q, range(len(emitters))[first : first + threads], accuracy).rows

    def simulate(self, q: ComplexArray, accuracy: Accuracy) -> ComplexArray:
        q = self.scatterer.grids.take_over(q, self.scatterer.threads)
        fields = enumerate(self._fields(q, accuracy))
        return np.array([self._optics.image(view, q.ravel() * u) for view, u in fields])

    def linearize(self, q: ComplexArray, accuracy: Accuracy) -> tuple[ComplexArray, "BySolves"]:
        self.scatterer.require_room(self._setup.shape[0] + 4)
        q = self.scatterer.grids.take_over(q, self.scatterer.threads)
        fields = list(self._fields(q, accuracy))
        values = np.array([self._optics.image(n, q.ravel() * u) for n, u in enumerate(fields)])
        return values, BySolves(self.scatterer, self._optics, q, fields, accuracy, values.shape[1])


class BySolves:
    """The derivative of the images. Each product takes one solve a view."""

    def __init__(
        self,
        scatterer: Scatterer,
        optics: Optics,
        q: ComplexArray,
        fields: list[ComplexArray],
        accuracy: Accuracy,
        pixels: int,
    ) -> None:
        self._grids, self._batch, self._optics = scatterer.grids, scatterer.any_wave_batch, optics
        self._q, self._fields, self._accuracy, self._pixels = q, fields, accuracy, pixels

    def _total(self, incident: ComplexArray) -> Array:
        return np.asarray(self._batch.solve_for(self._q, incident[None], self._accuracy)[0])

    def apply(self, change: ComplexArray, threads: int) -> ComplexArray:
        change = self._grids.take_over(change.reshape(self._grids.medium.shape), threads)
        images = []
        for view, field in enumerate(self._fields):
            induced = self._total(self._batch.scattered(change, field[None])[0])
            density = change.ravel() * field + self._q.ravel() * induced
            images.append(self._optics.image(view, density))
        return np.concatenate(images)

    def _row(self, view: int, image: ComplexArray, threads: int) -> ComplexArray:
        """The sum of one view's rows, each times its entry of `image`."""
        sums = self._fields[view] * self._total(self._optics.transposed(view, image))
        return self._grids.take_back(sums, threads).ravel()

    def adjoint(self, data: ComplexArray, threads: int) -> ComplexArray:
        images = enumerate(data.conj().reshape(-1, self._pixels))
        return np.asarray(sum(self._row(view, image, threads) for view, image in images)).conj()

    def assemble(self, threads: int) -> ComplexArray:
        pixels = np.arange(self._pixels)
        pairs = np.ndindex(len(self._fields), self._pixels)
        return np.array([self._row(view, (pixels == j) + 0j, threads) for view, j in pairs])
