"""A sweep's gradients through an executor. The fields never leave the workers."""

from typing import Any

import numpy as np

from .. import _core
from .._experiment import Grid, Setup
from .._machine import serial_blas
from .._physics.couplings import Coupling
from .._physics.executors import Tasks, require_version, slots
from .._physics.scatterer import Scatterer
from .._physics.solver_grid import SolverGrid
from .._physics.solves import Accuracy, require_room_on_worker, solver_bytes
from .._physics.source_solves import ADJOINT_ACCURACY, Solves
from .._physics.worker_cache import WorkerCache
from .._support import Array, ComplexArray
from .interface import Residuals

_BYTES_PER_SOURCE = 64  # in a cell: the incident and total fields, forward and adjoint


def gradient_on_workers(
    scatterer: Scatterer, pull: Residuals, accuracy: Accuracy, sources: Array, q: ComplexArray
) -> ComplexArray:
    executor, grids = scatterer.executor, scatterer.grids
    assert executor is not None
    # Single precision is far finer than a sweep's solves, and halves the traffic.
    q = scatterer.coupling.on_solver(q)
    medium = q.astype(np.complex64) if q.imag.any() else q.real.astype(np.float32)
    tasks = [
        (scatterer.setup, grids.grid, medium, part, pull.of(part), accuracy)
        for part in np.array_split(sources, min(len(sources), slots(executor)))
    ]
    parts = Tasks(executor, gradient_task, tasks).results()
    total = np.zeros(scatterer.field_size, np.complex128)
    for size, part in parts:
        total += size * part.astype(np.complex128).ravel()
    return scatterer.coupling.pull_back(q, total)


def _workers_solves(setup: Setup, grid: Grid) -> Solves:
    return Solves(Scatterer(setup, Coupling(setup, SolverGrid(grid, grid), threads=1), 0))


_SOLVES = WorkerCache(_workers_solves, lambda solves: solves.kept_bytes)


def gradient_task(version: str, task: tuple[Any, ...]) -> tuple[float, Array]:
    """A size, and the fields' products over it, which might else not fit single precision."""
    require_version(version)
    setup, grid, medium, sources, pull, accuracy, _ = task
    components = setup._components
    needed = (
        solver_bytes(grid, 1, components)
        + _BYTES_PER_SOURCE * len(sources) * components * grid.size
    )
    require_room_on_worker(needed, grid)
    q = medium.astype(np.complex128)
    with serial_blas(), _SOLVES.borrow((setup, grid)) as shared:
        # The adjoint solves share the others' factors. A task depends on its arguments alone.
        solves = shared.with_experience(_core.Experience())
        fields = solves.fields(q, sources, accuracy)
        data = pull(slice(None), solves.values(q, fields))
        gradient = solves.products(q, fields, data, ADJOINT_ACCURACY)
    size = float(np.abs(gradient).max()) or 1.0
    return size, (gradient / size).astype(np.complex64)
