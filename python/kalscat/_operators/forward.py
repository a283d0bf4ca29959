"""The forward problem for one medium that has been checked."""

import dataclasses
import math
from concurrent.futures import Executor
from typing import NamedTuple

import numpy as np

from .. import _core
from .._experiment import Camera, Grid, Setup
from .._physics.couplings import Coupling, coupled
from .._physics.density import Density
from .._physics.scatterer import Scatterer, basis_accuracy_for
from .._physics.solver_grid import SolverGrid
from .._physics.solves import Accuracy
from .._support import Array, ComplexArray, RealArray, cached_property
from .cameras import LineImages, ScattererFor, VolumeImages
from .reciprocity import Reciprocity


class Problem(NamedTuple):
    """All that the answers depend on."""

    grid: Grid
    setup: Setup
    tol: float
    refine: int
    density: Density | None = None


class Forward:
    def __init__(self, problem: Problem, threads: int, executor: Executor | None = None) -> None:
        self.problem, self.threads, self.executor = problem, threads, executor
        (grid, setup, tol, refine, density), self.accuracy = problem, Accuracy(problem.tol)
        self.grids, exactness = SolverGrid.refined(grid, refine), basis_accuracy_for(tol)

        def scatterer_for(setup: Setup) -> Scatterer:
            return Scatterer(*coupled(setup, self.grids, threads, density), exactness, executor)

        self.operator = _operator_for(setup, grid, scatterer_for)

    def values(self, q: ComplexArray) -> tuple[ComplexArray]:
        return (self.operator.simulate(q, self.accuracy),)

    def values_of_each(self, media: Array) -> ComplexArray:
        """For antennas only. Small media are solved so quickly that Python would hold them up."""
        return self.operator.scatterer.simulate_each(
            np.ascontiguousarray(media, np.complex128), self.accuracy
        )

    def values_on_solver(self, medium: ComplexArray) -> ComplexArray:
        return self.operator.scatterer.data_of(medium, self.accuracy)

    @property
    def field_shape(self) -> tuple[int, ...]:
        grid, setup = self.problem[:2]
        return setup.shape[0], *[3] * (setup.equation == "maxwell"), *grid.shape

    def fields(self, q: ComplexArray) -> tuple[ComplexArray]:
        return (self.fields_on_solver(self.operator.scatterer.coupling.on_solver(q)),)

    @cached_property
    def _with_scalar(self) -> Scatterer:
        """TE is solved without H. That is the pressure of sound with the density 1 + q."""
        scatterer = self.operator.scatterer
        if scatterer.setup.equation != "te":
            return scatterer
        setup = dataclasses.replace(scatterer.setup, equation="acoustic")
        coupling = Coupling(setup, self.grids, self.threads)
        return Scatterer(setup, coupling, scatterer.basis_accuracy, self.executor)

    def fields_on_solver(self, medium: ComplexArray) -> ComplexArray:
        scatterer, (grid, setup, tol, refine, _) = self._with_scalar, self.problem
        if setup.equation == "te":
            medium = np.concatenate([0 * medium[:1], medium])
        kept = slice(3 if setup.equation == "maxwell" else 1)

        def solved(scatterer: Scatterer, medium: ComplexArray | None = None) -> ComplexArray:
            shape = scatterer.setup._components, *scatterer.grids.grid.shape
            medium = np.zeros(shape, np.complex128) if medium is None else medium
            fields = scatterer.source_fields(medium, tol).reshape(-1, *shape)[:, kept]
            return np.ascontiguousarray(fields).reshape(-1, *shape[1:])

        total = solved(scatterer, medium)
        if refine > 1:
            # Only the scattered part is interpolated, since an incident field may be singular.
            scattered, same = total - solved(scatterer), scatterer.setup
            total = solved(Scatterer(same, Coupling(same, SolverGrid(grid, grid), self.threads), 0))
            to_centres = _core.SeparableMap(*(_to_centres(n, refine) for n in grid.shape))
            total += [to_centres.apply(field, self.threads) for field in scattered]
        return total.reshape(self.field_shape)

    @property
    def stored_shape(self) -> tuple[int, int]:
        """Of the fields that the derivative is made from."""
        return self.operator.stored_fields, self.operator.scatterer.field_size

    def values_and_stored(self, q: ComplexArray) -> tuple[ComplexArray, ComplexArray]:
        found = self.operator.linearize(q, self.accuracy)
        assert found.fields is not None
        return found.values(slice(None)), found.fields

    def jvp(self, q: ComplexArray, stored: Array, changes: Array) -> tuple[Array]:
        jacobian = self._jacobian(q, stored)
        images = [jacobian.apply(change, self.threads) for change in changes]
        return (np.reshape(images, (-1, *self.problem.setup.shape)),)

    def vjp(self, q: ComplexArray, stored: Array, data: Array) -> tuple[Array]:
        """With the adjoint, which conjugates."""
        jacobian = self._jacobian(q, stored)
        return (np.reshape([jacobian.adjoint(one, self.threads) for one in data], (-1, *q.shape)),)

    def _jacobian(self, q: ComplexArray, stored: Array) -> _core.Jacobian:
        """If no fields were stored, they are solved for again."""
        operator, accuracy = self.operator, self.accuracy
        found = operator.from_fields(q, stored, accuracy) if stored.size else None
        return (found or operator.linearize(q, accuracy)).jacobian(
            np.ones(self.problem.setup.shape), 0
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
