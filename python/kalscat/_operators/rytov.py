"""Sinograms: one-way images, with the Rytov derivative of their logarithm.

That derivative is the empty medium's. The residual is the full model's, so the approximation
slows the steps down but hardly moves the medium that they end at.
"""

import contextlib
from collections.abc import Iterator
from concurrent.futures import Executor

import numpy as np

from .. import _core
from .._experiment import Measurement
from .._machine import require_memory
from .._physics.diffraction import DiffractionTheorem
from .._physics.one_way import one_way_images
from .._physics.one_way_tasks import images_on_workers
from .._physics.solver_grid import SolverGrid
from .._physics.solves import Accuracy
from .._support import Array, ComplexArray, RealArray, cached_property
from .interface import FittedOperator, Gradient, Linearised, PlaneWaveRows, Pull
from .logarithms import Logarithms

_BYTES_PER_PIXEL = {2: 1200, 3: 500}  # by dimension


class Rytov(FittedOperator):
    def __init__(
        self, data: Measurement, grids: SolverGrid, threads: int, executor: Executor | None = None
    ) -> None:
        self.grids, self._grid = grids, grids.medium
        self._setup, self._threads, self._executor = data.setup, threads, executor
        needed = _BYTES_PER_PIXEL[len(self._grid.shape)] * data.values.size
        require_memory(needed, "A sinogram", "use fewer views or pixels")
        self._logarithms = Logarithms(data, self._grid)
        self.data = self._logarithms.residual(np.zeros_like(data.values), slice(None))

    @property
    def rank(self) -> int:
        return self._setup.shape[1]

    @cached_property
    def _theorem(self) -> DiffractionTheorem:
        return self._theorem_for(np.arange(len(self.data)))

    def _theorem_for(self, views: Array) -> DiffractionTheorem:
        distances = self._logarithms.distances[views]
        return DiffractionTheorem(self._setup.select(views), self._grid, distances)

    def _residual(self, q: ComplexArray, views: Array) -> ComplexArray:
        if not q.any():
            return self.data[views]
        setup = self._setup.select(views)
        if self._executor is None:
            images = one_way_images(q, self._grid, setup, self._threads)
        else:
            images = images_on_workers(q, self._grid, setup, self._executor)
        return self._logarithms.residual(images, views)

    def linearize(self, q: ComplexArray, accuracy: Accuracy) -> Linearised:
        values = self.data - self._residual(q, np.arange(len(self.data)))
        return Linearised(values.__getitem__, self._jacobian, len(values) if q.any() else 0)

    def _jacobian(self, weights: RealArray, slack: float) -> _core.Jacobian:
        return self._theorem.jacobian(weights, self._logarithms.phase is not None)

    def waves(self, sources: Array, weights: RealArray) -> list[PlaneWaveRows]:
        theorem = self._theorem
        squares = np.zeros(len(weights))
        squares[sources] = np.mean(weights[sources] ** 2, axis=1)
        share, chosen = 1 if self._logarithms.phase is None else 0.5, squares[theorem.views] > 0
        energies = share * theorem.energies[chosen] * squares[theorem.views[chosen]]
        return [PlaneWaveRows(theorem.frequencies[chosen], energies)]

    @contextlib.contextmanager
    def gradients(self, pull: Pull, accuracy: Accuracy) -> Iterator[Gradient]:
        def gradient(views: Array, q: ComplexArray) -> ComplexArray:
            data = pull(views, self.data[views] - self._residual(q, views))
            found = self._theorem_for(views).jacobian(np.ones(data.shape))
            return found.adjoint(data, self._threads).reshape(q.shape)

        yield gradient
