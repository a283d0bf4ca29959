"""The forward problem for one medium that has been checked."""

import math
from concurrent.futures import Executor
from typing import NamedTuple

import numpy as np

from .. import _core
from .._experiment import Camera, Grid, Setup
from .._physics.scatterer import Scatterer, basis_accuracy_for
from .._physics.solver_grid import SolverGrid
from .._physics.solves import Accuracy
from .._support import Array, ComplexArray, RealArray
from .cameras import LineImages, ScattererFor, VolumeImages
from .reciprocity import Reciprocity


class Problem(NamedTuple):
    """All that the answers depend on."""

    grid: Grid
    setup: Setup
    tol: float
    refine: int


class Forward:
    def __init__(self, problem: Problem, threads: int, executor: Executor | None = None) -> None:
        self.problem, self.threads, self.executor = problem, threads, executor
        (grid, setup, tol, refine), self.accuracy = problem, Accuracy(problem.tol)
        self.grids, exactness = SolverGrid.refined(grid, refine), basis_accuracy_for(tol)
        self.operator = _operator_for(
            setup, grid, lambda s: Scatterer(s, self.grids, exactness, threads, executor)
        )

    def values(self, q: ComplexArray) -> tuple[ComplexArray]:
        return (self.operator.simulate(q, self.accuracy),)

    def values_of_each(self, media: Array) -> ComplexArray:
        """For antennas only. Small media are solved so quickly that Python would hold them up."""
        return self.operator.scatterer.simulate_each(
            np.ascontiguousarray(media, np.complex128), self.accuracy
        )

    def fields(self, q: ComplexArray) -> tuple[ComplexArray]:
        scatterer, (grid, _, tol, refine) = self.operator.scatterer, self.problem
        total = scatterer.source_fields(q, tol)
        if refine > 1:
            # Only the scattered part is interpolated, since an incident field may be singular.
            nothing, unrefined = np.zeros_like(q), SolverGrid.refined(grid, 1)
            scattered = total - scatterer.source_fields(nothing, tol)
            coarse = Scatterer(scatterer.setup, unrefined, 0, self.threads)
            total = coarse.source_fields(nothing, tol)
            to_centres = _core.SeparableMap(*(_to_centres(n, refine) for n in grid.shape))
            total += [to_centres.apply(field, self.threads).ravel() for field in scattered]
        return (total.reshape(-1, *grid.shape),)

    @property
    def stored_shape(self) -> tuple[int, int]:
        """Of the fields that the derivative is made from."""
        return self.operator.stored_fields, self.grids.grid.size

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
