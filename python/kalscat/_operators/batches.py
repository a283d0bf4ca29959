"""The forward problem and its derivative on arrays with leading axes."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from .._experiment import Camera
from .._machine import serial_blas
from .._physics.progress import solves_bar
from .._physics.solver_grid import refractive_index, warn_if_coarse
from .._support import Array, ComplexArray, checks
from .forward import Forward
from .spread import Job, Spread

Shape = tuple[int, ...]


class Batches:
    """It keeps nothing between calls: the caller holds the fields that a derivative needs."""

    def __init__(self, forward: Forward, progress: bool | None) -> None:
        self.forward, self.progress, self._spread = forward, progress, Spread(forward)
        self.cells, self.data = forward.problem.grid.shape, forward.problem.setup.shape

    def leading(self, shape: Shape, name: str = "q") -> Shape:
        """The axes before those of the grid."""
        checks.on_grid(name, shape, self.cells, leading=True)
        return tuple(shape[: -len(self.cells)])

    def values(self, q: ArrayLike) -> ComplexArray:
        camera = isinstance(self.forward.problem.setup.receivers, Camera)
        in_core = None if camera else Forward.values_of_each
        return self._solved(Forward.values, q, self.data, in_core=in_core)[0]

    def fields(self, q: ArrayLike) -> ComplexArray:
        return self._solved(Forward.fields, q, self.forward.field_shape)[0]

    def values_and_stored(self, q: ArrayLike) -> list[ComplexArray]:
        return self._solved(Forward.values_and_stored, q, self.data, self.forward.stored_shape)

    def jvp(self, change: Array, q: Array, stored: Array) -> ComplexArray:
        """The leading axes of the change and of the others broadcast."""
        return self._product(Forward.jvp, change, q, stored, (self.cells, self.data))

    def vjp(self, data: Array, q: Array, stored: Array) -> ComplexArray:
        """The product with the adjoint, which conjugates."""
        return self._product(Forward.vjp, data, q, stored, (self.data, self.cells))

    def warn_if_coarse(self, q: Array) -> None:
        grid, setup, _, refine, _ = self.forward.problem
        warn_if_coarse(grid, setup.k.real, refractive_index(q) if q.size else 1, refine)

    @serial_blas()
    def _solved(
        self,
        method: Callable[..., tuple[Array, ...]],
        q: ArrayLike,
        *shapes: Shape,
        in_core: Callable[[Forward, Array], Array] | None = None,
    ) -> list[ComplexArray]:
        media = checks.numeric("q", q)
        leading = self.leading(media.shape)
        checks.all_finite("q", media)
        self.warn_if_coarse(media)
        with solves_bar(self.progress):
            job = Job(method, list(shapes), [media.reshape(-1, *self.cells)], in_core)
            answers = self._spread(job, send=True)
        return [a.reshape(*leading, *shape) for a, shape in zip(answers, shapes, strict=True)]

    @serial_blas()
    def _product(
        self,
        method: Callable[..., tuple[Array, ...]],
        vectors: Array,
        q: Array,
        stored: Array,
        shapes: tuple[Shape, Shape],
    ) -> ComplexArray:
        own = np.broadcast_shapes(self.leading(q.shape), stored.shape[:-2])
        leading = np.broadcast_shapes(own, vectors.shape[: -len(shapes[0])])
        products = np.empty((math.prod(leading), *shapes[1]), np.complex128)
        if count := products.size and math.prod(own):
            # The vectors of one medium go together, so that they share its Jacobian.
            owners = np.broadcast_to(np.arange(count).reshape(own), leading).ravel()
            order = np.argsort(owners, kind="stable").reshape(count, -1)
            media = _rows(q, own, self.cells), _rows(stored, own, stored.shape[-2:])
            inputs = *media, _rows(vectors, leading, shapes[0])[order]
            job = Job(method, [(order.shape[1], *shapes[1])], inputs)
            products[order] = self._spread(job, send=False)[0]
        return products.reshape(*leading, *shapes[1])


def _rows(array: Array, leading: Shape, rest: Shape) -> Array:
    return np.broadcast_to(array, (*leading, *rest)).reshape(math.prod(leading), *rest)
