"""Sinograms: the images of a wave model, with the Rytov derivative of their logarithm.

That derivative is the empty medium's, and takes no solve. The residual is the wave model's, so
the approximation slows the steps down but hardly moves the medium that they end at.
"""

import contextlib
import functools
from collections.abc import Callable, Iterator
from concurrent.futures import Executor

import numpy as np

from .. import _core
from .._experiment import Measurement, Setup
from .._machine import require_memory
from .._physics.diffraction import DiffractionTheorem
from .._physics.one_way import one_way_images
from .._physics.one_way_tasks import images_on_workers
from .._physics.solver_grid import SolverGrid
from .._physics.solves import Accuracy
from .._physics.source_solves import ADJOINT_ACCURACY
from .._support import Array, ComplexArray, RealArray, cached_property, norm
from .cameras import LineImages, VolumeImages
from .interface import FittedOperator, Gradient, Linearised, PlaneWaveRows, Pull
from .logarithms import logarithms_of

_BYTES_PER_PIXEL = {2: 1200, 3: 500}  # by dimension


class _AtCamera(FittedOperator):
    def __init__(self, data: Measurement, grids: SolverGrid, threads: int) -> None:
        self.grids, self._grid = grids, grids.medium
        self._setup, self._threads = data.setup, threads
        needed = _BYTES_PER_PIXEL[len(self._grid.shape)] * data.values.size
        require_memory(needed, "A sinogram", "use fewer views or pixels")
        self._logarithms, self._all = logarithms_of(data, self._grid), np.arange(len(data.values))
        self.data = self._logarithms.residual(np.zeros_like(data.values), slice(None))

    @property
    def rank(self) -> int:
        return self._setup.shape[1]

    @cached_property
    def _theorem(self) -> DiffractionTheorem:
        return self._theorem_for(self._all)

    def _theorem_for(self, views: Array) -> DiffractionTheorem:
        distances, turn = self._logarithms.distances[views], self._logarithms.turn
        return DiffractionTheorem(self._setup.select(views), self._grid, distances, turn)

    def _jacobian(self, weights: RealArray, slack: float) -> _core.Jacobian:
        return self._theorem.jacobian(weights, self._logarithms.is_imaginary)

    def waves(self, sources: Array, weights: RealArray) -> list[PlaneWaveRows]:
        theorem = self._theorem
        squares = np.zeros(len(weights))
        squares[sources] = np.mean(weights[sources] ** 2, axis=1)
        share, chosen = 0.5 if self._logarithms.is_imaginary else 1, squares[theorem.views] > 0
        energies = share * theorem.energies[chosen] * squares[theorem.views[chosen]]
        return [PlaneWaveRows(theorem.frequencies[chosen], energies)]


class Rytov(_AtCamera):
    """With the one-way model."""

    def __init__(
        self, data: Measurement, grids: SolverGrid, threads: int, executor: Executor | None = None
    ) -> None:
        super().__init__(data, grids, threads)
        self._executor = executor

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
        values = self.data - self._residual(q, self._all)
        return Linearised(values.__getitem__, self._jacobian, len(values) if q.any() else 0)

    @contextlib.contextmanager
    def gradients(self, pull: Pull, accuracy: Accuracy) -> Iterator[Gradient]:
        def gradient(views: Array, q: ComplexArray) -> ComplexArray:
            data = pull(views, self.data[views] - self._residual(q, views))
            found = self._theorem_for(views).jacobian(np.ones(data.shape))
            return found.adjoint(data, self._threads).reshape(q.shape)

        yield gradient


class CorrectedRytov(_AtCamera):
    """With the full equation, for media that are too strong for Rytov's derivative A₀ to lead.

    The true derivative A would take a solve for each view in each of a step's many products. So
    only the gradient is made true, by the adjoint form of Broyden's update. For the unit vector r
    along the residual, the derivative is A₀ + r (Aᴴr - A₀ᴴr)ᴴ.
    """

    def __init__(
        self,
        data: Measurement,
        grids: SolverGrid,
        threads: int,
        images_for: Callable[[Setup], LineImages | VolumeImages],
    ) -> None:
        super().__init__(data, grids, threads)
        self._images_for, self._whole = images_for, images_for(data.setup)

    def _solved(
        self, q: ComplexArray, views: Array, accuracy: Accuracy
    ) -> tuple[ComplexArray, Callable[[ComplexArray], ComplexArray]]:
        """The residual, and the product with Aᴴ."""
        model = self._whole if views is self._all else self._images_for(self._setup.select(views))
        (images, pull_back), logarithms = model.with_adjoint(q, accuracy), self._logarithms
        # The gradient is what is left when the views' parts have nearly cancelled.
        rough = Accuracy(min(ADJOINT_ACCURACY.tol, 100 * accuracy.tol), False)
        return logarithms.smooth_residual(images, views), lambda data: pull_back(
            logarithms.pulled(images, views, data), rough
        )

    def linearize(self, q: ComplexArray, accuracy: Accuracy) -> Linearised:
        if not q.any():
            return Linearised(np.zeros_like(self.data).__getitem__, self._jacobian, 0)
        residual, adjoint = self._solved(q, self._all, accuracy)

        @functools.lru_cache(maxsize=1)
        def corrected(packed: bytes) -> _core.Jacobian:
            weights = np.frombuffer(packed).reshape(residual.shape).copy()
            unit = weights * residual / (norm(weights * residual) or 1)
            return self._corrected(self._jacobian(weights, 0), unit, adjoint(weights * unit))

        values = self.data - residual
        return Linearised(values.__getitem__, lambda w, _: corrected(w.tobytes()), 2 * len(values))

    def _corrected(
        self, rytov: _core.Jacobian, unit: ComplexArray, gradient: ComplexArray
    ) -> _core.Jacobian:
        unit, threads = unit.ravel(), self._threads
        lacking = gradient.ravel() - rytov.adjoint(unit, threads)

        def dot(a: ComplexArray, b: ComplexArray) -> complex:
            found = complex(np.vdot(a, b))
            return found.real if self._logarithms.is_imaginary else found

        return _core.Jacobian.from_products(
            unit.size,
            lacking.size,
            lambda change: rytov.apply(change, threads) + dot(lacking, change) * unit,
            lambda data: rytov.adjoint(data, threads) + dot(unit, data) * lacking,
        )

    @contextlib.contextmanager
    def gradients(self, pull: Pull, accuracy: Accuracy) -> Iterator[Gradient]:
        def gradient(views: Array, q: ComplexArray) -> ComplexArray:
            residual, adjoint = self._solved(q, views, accuracy)
            return adjoint(pull(views, self.data[views] - residual))

        yield gradient
