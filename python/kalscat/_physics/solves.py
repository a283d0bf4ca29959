"""Batches of Lippmann-Schwinger solves, run here or through an executor."""

import copy
import functools
import itertools
import math
from collections.abc import Callable
from concurrent.futures import Executor
from typing import Any, NamedTuple

import numpy as np

from .. import _core
from .._experiment import Emitters, Grid
from .._machine import require_memory, room_for, serial_blas
from .._support import (
    Array,
    ComplexArray,
    ConvergenceError,
    TooLargeError,
    cached_property,
)
from .executors import Tasks, require_version, slots, worker_name
from .progress import WATCHER
from .worker_cache import WorkerCache

# Bytes per solver cell, measured: the kernel with its set-up, and one solve in progress.
_KERNEL_BYTES, _SOLVE_BYTES = 200, 200
_ENTRY_BYTES, _COMPONENT_BYTES = 110, 140  # the same for a vector, by its kernel's entries
_LARGEST_TABLE = 2**26  # bytes of point-source fields that are kept between solves
_MOST_TABLES = 8  # times that, for sums of many parts
_KRYLOV_ROOM = 2**29  # bytes for each thread, of which only a strong medium takes any
_FACTOR_BYTES = 4000  # per cell, for the preconditioner of a strong medium and its sources
_GMRES_BYTES = 16_000  # per cell and thread, for the longest cycle of the last resort
LARGEST_ANSWER = 2**25  # bytes of a task's fields; a worker holds several copies as it sends them
_SINGLE_PRECISION_TOL = 1e-5  # from here on, fields may travel in single precision


class StalledForRoomError(TooLargeError, ConvergenceError):
    """A solve stalled, and it had been held to the memory that was left."""


def solver_bytes(grid: Grid, threads: int, components: int) -> int:
    """The least memory that solves on that many threads take."""
    if components == 1:
        return grid.size * (_KERNEL_BYTES + _SOLVE_BYTES * threads)
    entries = components * (components + 1) // 2
    return grid.size * (_ENTRY_BYTES * entries + _COMPONENT_BYTES * components * threads)


class Accuracy(NamedTuple):
    tol: float
    in_double: bool = True


class Solved(NamedTuple):
    """Rows by source: fields [cell], or else sums of q times field times each receiver's wave."""

    rows: Array
    products: int
    heard: ComplexArray | None = None  # beside fields: those sums, with the sources as receivers


class Batch:
    """What stays the same from one medium to the next: wavenumber, grid and antennas.

    With `experience`, a preconditioner serves the next media too. The solves then depend on those
    before them, within their tolerance, and only one thread may use the batch.
    """

    def __init__(
        self,
        k: complex,
        grid: Grid,
        sources: Emitters,
        receivers: Emitters | None,
        threads: int,
        experience: _core.Experience | None = None,
    ) -> None:
        self._experience = experience
        self.k, self.grid, self.threads = k, grid, threads
        self.sources, self.receivers = sources, receivers
        self.field_size = sources.components * grid.size
        self.kept_bytes = solver_bytes(grid, 0, sources.components)

    def with_experience(self, experience: _core.Experience) -> "Batch":
        kernel, own = self.kernel, copy.copy(self)
        own.kernel, own._experience = kernel, experience
        return own

    @cached_property
    def kernel(self) -> _core.Kernel:
        kh = self.k * self.grid.spacing
        return _core.Kernel(kh, self.grid.shape, self.threads, self.sources.equation)

    @cached_property
    def source_waves(self) -> _core.Antennas:
        return self.waves(self.sources)

    @cached_property
    def _receiver_waves(self) -> _core.Antennas | None:
        return None if self.receivers is None else self.waves(self.receivers)

    def waves(self, emitters: Emitters, largest_table: int = _LARGEST_TABLE) -> _core.Antennas:
        grid = self.grid
        parts = emitters.for_core()
        directions, points = parts[1:3]
        sums = emitters.weights
        table = 16 * len(emitters if emitters.are_sums else points) * self.field_size
        if emitters.are_sums:  # Their table spares the work of all their parts.
            largest_table *= min(_MOST_TABLES, sums.nnz // len(emitters))
            sums = sums.indptr.astype(np.int64), sums.indices.astype(np.int64), sums.data
        tabulate = 0 < table <= room_for(largest_table, beside=self._bytes_for(len(self.sources)))
        if largest_table:  # Waves that may have no table are made for one use.
            self.kept_bytes += table * tabulate + 16 * len(directions) * sum(grid.shape)
        first = tuple(float(centres[0]) for centres in grid._axes)
        lattice = self.k, grid.shape, grid.spacing, first
        return _core.Antennas(*(*lattice, *parts), tabulate, self.threads, sums)

    def _bytes_for(self, count: int) -> int:
        fields = count if self.receivers is None else 0
        solving = solver_bytes(self.grid, min(count, self.threads), self.sources.components)
        return solving + 16 * fields * self.field_size

    def solve(
        self, q: ComplexArray, sources: range, accuracy: Accuracy, guess: ComplexArray | None = None
    ) -> Solved:
        """Solve for some of the sources. A guess of their fields is overwritten."""
        fields = guess
        if fields is None and self.receivers is None:
            fields = np.empty((len(sources), self.field_size), dtype=np.complex128)
        sums, products = self._scatter(q, sources, accuracy, fields, guess is not None)
        return Solved(sums if fields is None else fields, products)

    def solve_each(self, media: ComplexArray, accuracy: Accuracy) -> ComplexArray:
        """The sums [medium, source, receiver] of small media [medium, cell], one on each thread."""
        assert self._receiver_waves is not None
        beside = self.threads * self._bytes_for(1)
        room, waves = room_for(_KRYLOV_ROOM * self.threads, beside), self._receiver_waves
        return self.kernel.scatter_each(
            media, self.source_waves, waves, *accuracy, room, self.threads
        )

    def solve_for(
        self, q: ComplexArray, incident: ComplexArray, accuracy: Accuracy
    ) -> ComplexArray:
        """The total fields of any incident ones, [wave, cell]."""
        fields = np.empty_like(incident)
        self._scatter(q, range(len(fields)), accuracy, fields, False, incident)
        return fields

    def _scatter(
        self,
        q: ComplexArray,
        sources: range,
        accuracy: Accuracy,
        fields: ComplexArray | None,
        warm: bool,
        incident: ComplexArray | None = None,
    ) -> tuple[ComplexArray, int]:
        experience = self._experience or _core.Experience()
        beside = self._bytes_for(len(sources)) * (1 if incident is None else 2)
        wanted = max(_KRYLOV_ROOM * max(2, self.threads), _FACTOR_BYTES * self.grid.size)
        room = room_for(wanted, beside=beside - experience.bytes)
        which = self.source_waves, sources.start, len(sources)
        out = fields, warm, None if fields is not None else self._receiver_waves
        try:
            found = self.kernel.scatter(
                q, *which, *out, *accuracy, room, self.threads, incident, experience, WATCHER.get()
            )
        except ConvergenceError as error:
            useful = min(wanted, _GMRES_BYTES * self.field_size * self.threads)
            if room >= useful:
                raise
            raise StalledForRoomError(
                f"{error} It needs up to {useful / 2**30:.2f} GiB for its preconditioner and its "
                f"Krylov space, but only {room / 2**30:.2f} GiB were left; try more memory or "
                "fewer threads first."
            ) from None
        # Factors are kept only while there is room for as much again.
        if experience.bytes and room_for(experience.bytes) < experience.bytes:
            experience.forget()
        return found

    def scattered(self, q: ComplexArray, fields: ComplexArray) -> ComplexArray:
        """K (q field), for each field."""
        scale = float(np.abs(q).max()) or 1.0  # A faint medium would be lost in the difference.
        products = [u - self.kernel.double_product(q / scale, u, 1).ravel() for u in fields]
        return np.asarray(scale * np.array(products))

    def start(
        self,
        q: ComplexArray,
        accuracy: Accuracy,
        executor: Executor | None,
        guess: ComplexArray | None = None,
        listen: bool = False,
    ) -> Callable[[], Solved]:
        """Set off the solves for all sources. Calling what it returns waits for them.

        With `listen`, workers also fill `heard`, which spares this machine that work.
        """
        count = len(self.sources)
        if executor is None or not q.any():
            return functools.partial(self.solve, q, range(count), accuracy, guess)
        # Guesses stay here: sending them would double the traffic, and a task that
        # depends on its arguments alone can be run again anywhere.
        description = self.k, self.grid, self.sources, self.receivers
        medium = q if q.imag.any() else q.real.copy()
        answer = 16 * count * self.field_size if self.receivers is None else 0
        workers = slots(executor)
        parts = min(count, workers * max(1, math.ceil(answer / LARGEST_ANSWER / workers)))
        edges = np.linspace(0, count, parts + 1).round().astype(int).tolist()
        tasks = [
            (description, medium, first, last, listen, *accuracy)
            for first, last in itertools.pairwise(edges)
        ]
        running = Tasks(executor, run_task, tasks)
        return lambda: _joined(running.results(), guess)


def _joined(parts: list[Solved], out: ComplexArray | None) -> Solved:
    """`out` is memory for the rows, since fresh pages are slow."""
    rows = [part.rows for part in parts]
    heard = [part.heard for part in parts if part.heard is not None]
    return Solved(
        np.concatenate(rows, dtype=np.complex128) if out is None else np.concatenate(rows, out=out),
        sum(part.products for part in parts),
        np.concatenate(heard) if heard else None,
    )


def _workers_batch(k: complex, grid: Grid, sources: Emitters, receivers: Emitters | None) -> Batch:
    # The executor decides how many tasks share a machine, so each keeps to one core.
    return Batch(k, grid, sources, receivers, threads=1)


_BATCHES = WorkerCache(_workers_batch, lambda batch: batch.kept_bytes)


def require_room_on_worker(needed: int, grid: Grid) -> None:
    what = f"A task on {grid._cells_text} on worker {worker_name()}"
    require_memory(needed, what, "give the workers more memory, or use fewer cells")


def run_task(version: str, task: tuple[Any, ...]) -> Solved:
    """What a worker runs. Its name and first argument never change, so any release can refuse."""
    require_version(version)
    description, medium, first, last, listen, tol, in_double, _ = task
    q = np.array(medium, dtype=np.complex128)
    with serial_blas(), _BATCHES.borrow(description) as batch:
        require_room_on_worker(batch._bytes_for(last - first), batch.grid)
        rows, products, _ = batch.solve(q, range(first, last), Accuracy(tol, in_double))
        heard = batch.source_waves.measure(q, rows, 1) if listen else None
    light = not in_double and tol >= _SINGLE_PRECISION_TOL
    return Solved(rows.astype(np.complex64) if light else rows, products, heard)
