"""The public face of the forward problem."""

import functools
import math
from collections.abc import Callable
from concurrent.futures import Executor
from typing import Any

import numpy as np
import scipy.sparse.linalg
from numpy.typing import ArrayLike

from .. import _core
from .._experiment import Camera, Grid, Setup
from .._machine import require_memory, serial_blas, thread_count
from .._physics.executors import checked_executor
from .._physics.progress import solves_bar
from .._physics.scatterer import Scatterer, basis_accuracy_for
from .._physics.solver_grid import SolverGrid, refractive_index, warn_if_coarse
from .._physics.solves import Accuracy
from .._support import Array, ComplexArray, RealArray, checks
from .cameras import LineImages, ScattererFor, VolumeImages
from .reciprocity import Reciprocity


class Linearization:
    """The data of a medium and their derivative, as `Model.linearize` returns them.

    `values` are the data. `jacobian` is a SciPy `LinearOperator` from `q.ravel()` to
    `values.ravel()`, with its adjoint. Applying either takes no solves, except for the images
    of a volume, which take one for each view.
    """

    def __init__(
        self,
        values: ComplexArray,
        derivative: _core.Jacobian,
        cells: int,
        threads: int,
        _matrix: Callable[[], ComplexArray] | None = None,
    ) -> None:
        self.values = values
        self._matrix = _matrix or functools.partial(derivative.assemble, threads)

        def bound(product: Any) -> Any:
            @serial_blas()
            def apply(vector: Array) -> Any:
                return product(np.ascontiguousarray(vector, dtype=np.complex128), threads)

            return apply

        self.jacobian: scipy.sparse.linalg.LinearOperator[np.complex128] = (
            scipy.sparse.linalg.LinearOperator(
                (values.size, cells),
                matvec=bound(derivative.apply),
                rmatvec=bound(derivative.adjoint),
                dtype=np.complex128,
            )
        )

    @serial_blas()
    def matrix(self) -> ComplexArray:
        """The Jacobian as a dense array."""
        rows, columns = self.jacobian.shape
        require_memory(
            16 * rows * columns,
            f"A dense Jacobian of {rows} x {columns}",
            "use the operator `jacobian`, which stores no matrix",
        )
        return self._matrix()


class Model:
    """The forward problem on one grid and set-up. It keeps plans and kernel between calls.

    `tol` is the relative residual of each Lippmann-Schwinger solve, checked in double
    precision; a solve that misses it raises `ConvergenceError`. `refine` splits each cell
    into that many along each axis for the solver. `threads` defaults to all cores. `executor`
    runs the solves elsewhere, and is left behind when the model is pickled. `progress` shows a bar
    for solves that take over two seconds; by default it does so in a terminal or a notebook.

    Calls do not depend on each other, and several threads may make them at once.
    """

    def __init__(
        self,
        grid: Grid,
        setup: Setup,
        tol: float = 1e-8,
        refine: int = 1,
        threads: int | None = None,
        *,
        executor: Executor | None = None,
        progress: bool | None = None,
    ) -> None:
        self._progress = progress
        self._tol = checks.fraction("tol", tol)
        self._refine = checks.count("refine", refine)
        self._threads = threads
        self._setup = checks.instance("setup", setup, Setup)
        setup._require_like(checks.instance("grid", grid, Grid))
        grids, accuracy = SolverGrid.refined(grid, self._refine), basis_accuracy_for(self._tol)
        where = thread_count(threads), checked_executor(executor)
        self._operator = _operator_for(setup, grid, lambda s: Scatterer(s, grids, accuracy, *where))
        self._scatterer = self._operator.scatterer

    @property
    def grid(self) -> Grid:
        return self._scatterer.grids.medium

    @property
    def setup(self) -> Setup:
        return self._setup

    def __reduce__(self) -> tuple[Any, ...]:
        make = functools.partial(type(self), progress=self._progress)
        return make, (self.grid, self.setup, self._tol, self._refine, self._threads)

    @serial_blas()
    def simulate(self, q: ArrayLike) -> ComplexArray:
        """The scattered fields `values[source, receiver]`."""
        with solves_bar(self._progress):
            return self._operator.simulate(self._checked(q), Accuracy(self._tol))

    @serial_blas()
    def fields(self, q: ArrayLike) -> ComplexArray:
        """The total fields `[source, ix, iy]`, or `[source, ix, iy, iz]`, at the cell centres."""
        medium = self._checked(q)
        with solves_bar(self._progress):
            total = self._scatterer.source_fields(medium, self._tol)
        if self._refine > 1:
            # Only the scattered part is interpolated, since an incident field may be singular.
            nothing, threads = np.zeros_like(medium), self._scatterer.threads
            scattered = total - self._scatterer.source_fields(nothing, self._tol)
            total = self._incident(nothing)
            to_centres = _core.SeparableMap(
                *(_to_centres(n, self._refine) for n in self.grid.shape)
            )
            total += [to_centres.apply(field, threads).ravel() for field in scattered]
        return total.reshape(-1, *self.grid.shape)

    @serial_blas()
    def linearize(self, q: ArrayLike) -> Linearization:
        """The data and their derivative at `q`."""
        with solves_bar(self._progress):
            at_q = self._operator.linearize(self._checked(q), Accuracy(self._tol))
        values, threads = at_q.values(slice(None)), self._scatterer.threads
        derivative = at_q.jacobian(np.ones(values.shape), 0)
        return Linearization(values, derivative, self.grid.size, threads, at_q.matrix)

    def _checked(self, q: ArrayLike) -> ComplexArray:
        medium = checks.medium("q", q, self.grid.shape)
        warn_if_coarse(self.grid, self.setup.k.real, refractive_index(medium), self._refine)
        return medium

    def _incident(self, nothing: ComplexArray) -> ComplexArray:
        grids = SolverGrid.refined(self.grid, 1)
        return Scatterer(self._scatterer.setup, grids, 0, self._scatterer.threads).source_fields(
            nothing, self._tol
        )


def _operator_for(
    setup: Setup, grid: Grid, scatterer_for: ScattererFor
) -> Reciprocity | LineImages | VolumeImages:
    if not isinstance(setup.receivers, Camera):
        return Reciprocity(scatterer_for(setup))
    return (LineImages if len(grid.shape) == 2 else VolumeImages)(setup, grid, scatterer_for)


def _to_centres(cells: int, refine: int) -> RealArray:
    """Lagrange interpolation from the refined cells of an axis to the centres of its own."""
    fine = cells * refine
    order = min(6, fine)
    matrix = np.zeros((cells, fine))
    for cell in range(cells):
        centre = (cell + 0.5) * refine - 0.5
        first = min(max(math.ceil(centre) - order // 2, 0), fine - order)
        nodes = np.arange(first, first + order) - centre
        powers = np.vander(nodes, increasing=True).T
        matrix[cell, first : first + order] = np.linalg.solve(powers, np.eye(order)[0])
    return matrix


def simulate(
    q: ArrayLike,
    grid: Grid,
    setup: Setup,
    *,
    tol: float = 1e-8,
    refine: int = 1,
    threads: int | None = None,
    executor: Executor | None = None,
    progress: bool | None = None,
) -> ComplexArray:
    """The scattered fields `values[source, receiver]` of the medium `q[ix, iy]` or `q[ix, iy, iz]`.

    The options are those of `Model`, which is faster for repeated calls.
    """
    model = Model(grid, setup, tol, refine, threads, executor=executor, progress=progress)
    return model.simulate(q)
