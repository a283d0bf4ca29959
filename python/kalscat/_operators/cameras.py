"""The full wave equation, read through a camera."""

import functools
import itertools
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import numpy as np

from .. import _core
from .._experiment import FarField, Grid, Setup
from .._machine import room_for
from .._physics.camera import FarFieldsToImages
from .._physics.scatterer import Scatterer
from .._physics.solves import Accuracy, Batch
from .._physics.source_solves import Solves
from .._physics.volume_camera import Optics
from .._support import Array, ComplexArray, RealArray, cached_property
from .interface import Linearised, Operator, Sources
from .reciprocity import Reciprocity

T = TypeVar("T")
ScattererFor = Callable[[Setup], Scatterer]
PullBack = Callable[[ComplexArray, Accuracy], ComplexArray]
"""The adjoint of the images' derivative, by one more solve for each view."""


class LineImages(Operator):
    """The images of a plane are sums of its far fields."""

    def __init__(self, setup: Setup, grid: Grid, scatterer_for: ScattererFor) -> None:
        self._camera = FarFieldsToImages(setup, grid)
        self.scatterer = scatterer_for(self._camera.far_setup)
        self.grids = self.scatterer.grids

    def simulate(self, q: ComplexArray, accuracy: Accuracy) -> ComplexArray:
        return self._camera.apply(self.scatterer.simulate(q, accuracy))

    def with_adjoint(self, q: ComplexArray, accuracy: Accuracy) -> tuple[ComplexArray, PullBack]:
        solves, camera = self._solves, self._camera
        medium = solves.on_solver(q)
        fields = solves.fields(medium, np.arange(self.scatterer.setup.shape[0]), accuracy)
        return camera.apply(solves.values(medium, fields)), lambda images, rough: solves.adjoint(
            medium, fields, camera.adjoint(images), rough
        )

    @cached_property
    def _solves(self) -> Solves:
        self.scatterer.require_room(3 * self.scatterer.setup.shape[0])
        return Solves(self.scatterer)

    @property
    def stored_fields(self) -> int:
        return Reciprocity(self.scatterer).stored_fields

    def linearize(self, q: ComplexArray, accuracy: Accuracy) -> Linearised:
        return self._around(Reciprocity(self.scatterer).linearize(q, accuracy), q)

    def from_fields(self, q: ComplexArray, fields: ComplexArray, accuracy: Accuracy) -> Linearised:
        return self._around(Reciprocity(self.scatterer).from_fields(q, fields, accuracy), q)

    def _around(self, at_antennas: Linearised, q: ComplexArray) -> Linearised:
        camera, threads, shape = self._camera, self.scatterer.threads, self.scatterer.setup.shape
        derivative = functools.cache(lambda: at_antennas.jacobian(np.ones(shape), 0))

        def values(views: Sources) -> ComplexArray:
            return camera.apply(at_antennas.values(slice(None)))[views]

        def jacobian(weights: RealArray, slack: float) -> _core.Jacobian:
            far = derivative()
            return _core.Jacobian.from_products(
                weights.size,
                q.size,
                lambda change: weights * camera.apply(far.apply(change, threads).reshape(shape)),
                lambda data: far.adjoint(
                    camera.adjoint(weights * data.reshape(weights.shape)), threads
                ),
            )

        def matrix() -> ComplexArray:
            images = camera.apply(derivative().assemble(threads).T.reshape(q.size, *shape))
            return np.ascontiguousarray(images.reshape(q.size, -1).T)

        return at_antennas._replace(values=values, jacobian=jacobian, rows=None, matrix=matrix)


class VolumeImages(Operator):
    """Pixels are too many to be antennas, so each product with the derivative solves each view."""

    def __init__(self, setup: Setup, grid: Grid, scatterer_for: ScattererFor) -> None:
        self._setup = setup
        self.scatterer = scatterer_for(Setup(setup.k, setup.sources, FarField([[0, 1, 0]])))
        self.grids = self.scatterer.grids
        self._optics = Optics(setup, self.grids.grid)

    def _fields(self, q: ComplexArray, accuracy: Accuracy) -> Iterator[ComplexArray]:
        """A few views at a time, so that memory does not grow with their number."""
        scatterer, emitters = self.scatterer, self._setup.sources._emitters()
        threads, executor = scatterer.threads, scatterer.executor
        scatterer.require_room(min(len(emitters), threads) + 1)
        batch = Batch(self._setup.k, self.grids.grid, emitters, None, threads)
        if executor is not None:
            scatterer.require_room(2 * len(emitters))
            yield from batch.start(q, accuracy, executor)().rows
            return
        for first in range(0, len(emitters), threads):
            yield from batch.solve(q, range(len(emitters))[first : first + threads], accuracy).rows

    def _images(self, densities: Iterable[ComplexArray]) -> ComplexArray:
        groups = self._in_groups(enumerate(densities))
        return np.array([one for group in groups for one in _together(self._optics.image, group)])

    def _in_groups(self, items: Iterable[T]) -> Iterator[list[T]]:
        """One for each thread."""
        rest = iter(items)
        return iter(lambda: list(itertools.islice(rest, self.scatterer.threads)), [])

    def with_adjoint(self, q: ComplexArray, accuracy: Accuracy) -> tuple[ComplexArray, PullBack]:
        """If the fields do not fit in memory, the adjoint solves for them again."""
        batch, threads = self.scatterer.any_wave_batch, self.scatterer.threads
        medium, size = self.grids.take_over(q, threads), 8 * self.stored_fields * batch.field_size
        solved = self._fields(medium, accuracy)
        kept = [u.astype(np.complex64) for u in solved] if room_for(2 * size) >= 2 * size else []

        def pull_back(images: ComplexArray, rough: Accuracy) -> ComplexArray:
            sums = np.zeros(medium.size, np.complex128)
            for group in self._in_groups(enumerate(kept or self._fields(medium, rough))):
                sent = _together(self._optics.transposed, [(n, images[n].conj()) for n, _ in group])
                totals = batch.solve_for(medium, np.array(sent), rough)
                for (_, field), total in zip(group, totals, strict=True):
                    sums += field * total
            return self.grids.take_back(sums, threads).conj()

        return self._images(medium.ravel() * field for field in kept or solved), pull_back

    def simulate(self, q: ComplexArray, accuracy: Accuracy) -> ComplexArray:
        q = self.grids.take_over(q, self.scatterer.threads)
        return self._images(q.ravel() * field for field in self._fields(q, accuracy))

    @property
    def stored_fields(self) -> int:
        return self._setup.shape[0]

    def linearize(self, q: ComplexArray, accuracy: Accuracy) -> Linearised:
        self.scatterer.require_room(self.stored_fields + 4)
        fields = np.empty((self.stored_fields, self.grids.grid.size), np.complex128)
        medium = self.grids.take_over(q, self.scatterer.threads)
        for view, field in enumerate(self._fields(medium, accuracy)):
            fields[view] = field
        return self.from_fields(q, fields, accuracy)

    def from_fields(self, q: ComplexArray, fields: ComplexArray, accuracy: Accuracy) -> Linearised:
        grids, batch, threads = self.grids, self.scatterer.any_wave_batch, self.scatterer.threads
        medium, shape = grids.take_over(q, threads), self._setup.shape

        def values(views: Sources) -> ComplexArray:
            return self._images(medium.ravel() * field for field in fields)[views]

        def total(incident: ComplexArray) -> Array:
            return np.asarray(batch.solve_for(medium, incident[None], accuracy)[0])

        def apply(change: ComplexArray) -> ComplexArray:
            change = grids.take_over(change.reshape(q.shape), threads)
            return self._images(
                change.ravel() * u + medium.ravel() * total(batch.scattered(change, u[None])[0])
                for u in fields
            )

        def row(view: int, image: ComplexArray) -> ComplexArray:
            """The sum of one view's rows, each times its entry of `image`."""
            sums = fields[view] * total(self._optics.transposed(view, image))
            return grids.take_back(sums, threads).ravel()

        def jacobian(weights: RealArray, slack: float) -> _core.Jacobian:
            def adjoint(data: ComplexArray) -> ComplexArray:
                images = weights * data.conj().reshape(weights.shape)
                return np.asarray(sum(row(*view) for view in enumerate(images))).conj()

            return _core.Jacobian.from_products(
                weights.size, q.size, lambda change: weights * apply(change), adjoint
            )

        def matrix() -> ComplexArray:
            pixels = np.arange(shape[1])
            return np.array([row(view, (pixels == j) + 0j) for view, j in np.ndindex(shape)])

        return Linearised(values, jacobian, len(fields), fields=fields, matrix=matrix)


def _together(
    of_view: Callable[[int, ComplexArray], ComplexArray], views: list[tuple[int, ComplexArray]]
) -> list[ComplexArray]:
    with ThreadPoolExecutor(len(views)) as pool:
        return list(pool.map(lambda view: of_view(*view), views))
