"""The public face of the forward problem."""

import functools
from collections.abc import Callable
from concurrent.futures import Executor
from typing import Any, Literal

import numpy as np
import scipy.sparse.linalg
from numpy.typing import ArrayLike

from .. import _core
from .._experiment import Camera, Grid, Setup
from .._experiment.backgrounds import warn_of_unit
from .._machine import require_memory, serial_blas, thread_count
from .._physics.averages import Function
from .._physics.density import Density
from .._physics.executors import checked_executor
from .._physics.one_way import one_way_images
from .._physics.progress import solves_bar
from .._physics.solver_grid import SolverGrid
from .._support import Array, ComplexArray, checks
from .batches import Batches
from .forward import Forward, Problem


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
    `density` is for the equation "acoustic": an array on the grid or a function like q, relative
    to the bath. Derivatives are by q alone.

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
        density: ArrayLike | Function | None = None,
    ) -> None:
        numbers = checks.fraction("tol", tol), checks.count("refine", refine)
        checks.instance("setup", setup, Setup)._require_like(checks.instance("grid", grid, Grid))
        where = thread_count(threads), checked_executor(executor)
        problem = Problem(grid, setup, *numbers, _checked_density(density, grid, setup, refine))
        self._threads, self._density, self._forward = threads, density, Forward(problem, *where)
        if density is not None and not callable(density):
            self._density = np.array(density)
        self._batches = Batches(self._forward, progress)

    @property
    def grid(self) -> Grid:
        return self._forward.problem.grid

    @property
    def setup(self) -> Setup:
        return self._forward.problem.setup

    def __reduce__(self) -> tuple[Any, ...]:
        options: dict[str, Any] = {"progress": self._batches.progress, "density": self._density}
        return functools.partial(type(self), **options), (*self._forward.problem[:4], self._threads)

    def simulate(self, q: ArrayLike | Function) -> ComplexArray:
        """The scattered fields `values[source, receiver]`.

        Leading axes of q are kept. Small media then take a thread or a worker each. q may be a
        function as for `Grid.sample`, whose edges are then averaged as the equation needs.
        """
        if not callable(q):
            return self._batches.values(q)
        if isinstance(self.setup.receivers, Camera):
            return self._batches.values(self.grid.sample(q))
        return self._of_function(self._forward.values_on_solver, q)

    def fields(self, q: ArrayLike | Function) -> ComplexArray:
        """The total fields `[source, ix, iy]`, or `[source, ix, iy, iz]`, at the cell centres.

        For Maxwell's equations they are `[source, component, ix, iy, iz]`. q is as for `simulate`.
        """
        if callable(q):
            return self._of_function(self._forward.fields_on_solver, q)
        return self._batches.fields(q)

    @serial_blas()
    def _of_function(self, solve: Callable[[ComplexArray], ComplexArray], f: Function) -> Array:
        medium = self._forward.operator.scatterer.coupling.averaged(f, self._density)
        self._batches.warn_if_coarse(medium if medium.ndim == len(self.grid.shape) else medium[0])
        with solves_bar(self._batches.progress):
            return solve(medium)

    @serial_blas()
    def linearize(self, q: ArrayLike) -> Linearization:
        """The data and their derivative at one medium."""
        forward, medium = self._forward, checks.medium("q", q, self.grid.shape)
        self._batches.warn_if_coarse(medium)
        with solves_bar(self._batches.progress):
            at_q = forward.operator.linearize(medium, forward.accuracy)
        values = at_q.values(slice(None))
        derivative = at_q.jacobian(np.ones(values.shape), 0)
        return Linearization(values, derivative, self.grid.size, forward.threads, at_q.matrix)


def _checked_density(
    density: ArrayLike | Function | None, grid: Grid, setup: Setup, refine: int
) -> Density | None:
    if density is None:
        return None
    if setup.equation != "acoustic":
        raise ValueError(
            f'a density needs a set-up with equation="acoustic", not "{setup.equation}"'
        )
    if callable(density):
        found = Density.of_function(density, SolverGrid.refined(grid, refine).grid)
    else:
        found = Density.of_cells(density, grid)
    warn_of_unit("density", 1 / (1 + found.lightness), "it is relative to the bath's, not in kg/m³")
    return found


def simulate(
    q: ArrayLike | Function,
    grid: Grid,
    setup: Setup,
    *,
    tol: float = 1e-8,
    refine: int = 1,
    threads: int | None = None,
    executor: Executor | None = None,
    progress: bool | None = None,
    density: ArrayLike | Function | None = None,
    model: Literal["full", "one-way"] = "full",
) -> ComplexArray:
    """The scattered fields `values[source, receiver]` of the medium `q[ix, iy]` or `q[ix, iy, iz]`.

    Leading axes of q are kept. q may also be a function `f(x, y)` or `f(x, y, z)`, whose edges are
    averaged as the equation needs. The options are those of `Model`, which is faster for
    repeated calls. For a camera, `model="one-way"` takes one medium on cells of any size, and of
    the options only `threads`.
    """
    if checks.one_of("model", model, ("full", "one-way")) == "one-way":
        return _one_way(q, grid, setup, thread_count(threads), density)
    options: dict[str, Any] = {"executor": executor, "progress": progress, "density": density}
    return Model(grid, setup, tol, refine, threads, **options).simulate(q)


@serial_blas()
def _one_way(
    q: ArrayLike | Function, grid: Grid, setup: Setup, threads: int, density: object
) -> ComplexArray:
    checks.instance("setup", setup, Setup)._require_like(checks.instance("grid", grid, Grid))
    if not isinstance(setup.receivers, Camera) or density is not None:
        raise ValueError('model="one-way" is for sinograms, and takes no density')
    medium = checks.medium("q", grid.sample(q) if callable(q) else q, grid.shape)
    return one_way_images(medium, grid, setup, threads)
