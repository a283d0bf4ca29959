"""Batches of Lippmann-Schwinger solves, run here or through an executor."""

import functools
import itertools
import os
import socket
import sys
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .. import _core
from .._errors import ClusterError, ConvergenceError
from .._grid import Grid
from .._machine import serial_blas
from .._types import Array, ComplexArray, RealArray
from .basis import split

_LARGEST_TABLE = 2**28  # bytes of point-source fields that are kept between solves
_SINGLE_PRECISION_TOL = 1e-5  # from here on, fields may travel in single precision


class Accuracy(NamedTuple):
    tol: float
    in_double: bool = True


class Solved(NamedTuple):
    """Rows by source: fields [cell], or else sums of q times field times each receiver's wave."""

    rows: Array
    products: int
    heard: ComplexArray | None = None  # beside fields: those sums, with the sources as receivers


class Batch:
    """What stays the same from one medium to the next: wavenumber, grid and antennas."""

    def __init__(
        self, k: float, grid: Grid, sources: RealArray, receivers: RealArray | None, threads: int
    ) -> None:
        self.k, self.grid, self.threads = k, grid, threads
        self.sources, self.receivers = sources, receivers

    @functools.cached_property
    def kernel(self) -> _core.Kernel:
        return _core.Kernel(self.k * self.grid.spacing, self.grid.shape, self.threads)

    @functools.cached_property
    def source_waves(self) -> _core.Antennas:
        return self._waves(self.sources)

    @functools.cached_property
    def _receiver_waves(self) -> _core.Antennas | None:
        return None if self.receivers is None else self._waves(self.receivers)

    def _waves(self, emitters: RealArray) -> _core.Antennas:
        grid = self.grid
        directions, points = split(emitters)
        tabulate = 16 * len(points) * grid.size <= _LARGEST_TABLE
        first = (float(grid.x[0]), float(grid.y[0]))
        return _core.Antennas(
            self.k, grid.shape, grid.spacing, first, directions, points, tabulate, self.threads
        )

    def solve(
        self, q: ComplexArray, sources: range, accuracy: Accuracy, guess: ComplexArray | None = None
    ) -> Solved:
        """Solve for some of the sources. A guess of their fields is overwritten."""
        fields = guess
        if fields is None and self.receivers is None:
            fields = np.empty((len(sources), self.grid.size), dtype=np.complex128)
        sums, products = self.kernel.scatter(
            q,
            self.source_waves,
            sources.start,
            len(sources),
            fields,
            guess is not None,
            self._receiver_waves,
            *accuracy,
            self.threads,
        )
        return Solved(sums if fields is None else fields, products)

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
        description = (
            self.k,
            (self.grid.shape, self.grid.spacing, self.grid.center),
            self.sources.tobytes(),
            None if self.receivers is None else self.receivers.tobytes(),
        )
        medium = q if q.imag.any() else q.real.copy()
        edges = np.linspace(0, count, min(count, _slots(executor)) + 1).round().astype(int)
        return _Tasks(
            executor,
            [
                (description, medium, int(first), int(last), listen, *accuracy)
                for first, last in itertools.pairwise(edges)
            ],
            guess,
        )


def checked_executor(executor: Executor | None) -> Executor | None:
    if executor is not None and not isinstance(executor, Executor):
        raise ValueError(
            f"executor must be a concurrent.futures.Executor, not {type(executor).__name__}; "
            "for Dask, pass client.get_executor()"
        )
    return executor


def _slots(executor: Any) -> int:
    """How many tasks run at once. Executors have no public way to say, so this may guess."""
    if hasattr(executor, "_client"):  # Dask
        try:
            return max(1, sum(executor._client.nthreads().values()))
        except (OSError, RuntimeError, AttributeError, TypeError) as error:
            raise _lost(error) from error
    return int(getattr(executor, "_max_workers", 16))


def _lost(error: BaseException) -> ClusterError:
    return ClusterError(
        f"the executor lost its scheduler or its workers ({type(error).__name__}: {error}); "
        "start them again and repeat the call, which continues from its checkpoint if it has one"
    )


@dataclass
class _Tasks:
    executor: Executor
    tasks: list[tuple[Any, ...]]
    out: ComplexArray | None  # memory for the rows, since fresh pages are slow

    def __post_init__(self) -> None:
        self.futures: list[Future[Solved]] = []
        try:
            self.futures = [self.executor.submit(run_task, _version(), t) for t in self.tasks]
        except Exception as error:  # Dask raises a bare Exception for a closed client
            raise _lost(error) from error

    def __call__(self) -> Solved:
        try:
            parts = [future.result() for future in self.futures]
        except (ClusterError, ConvergenceError, MemoryError):
            raise
        except (BrokenExecutor, CancelledError, OSError, RuntimeError) as error:
            raise _lost(error) from error
        finally:
            for future in self.futures:
                future.cancel()
        rows = [part.rows for part in parts]
        heard = [part.heard for part in parts if part.heard is not None]
        return Solved(
            np.concatenate(rows, dtype=np.complex128)
            if self.out is None
            else np.concatenate(rows, out=self.out),
            sum(part.products for part in parts),
            np.concatenate(heard) if heard else None,
        )


def _version() -> str:
    return str(sys.modules["kalscat"].__version__)


@functools.lru_cache(maxsize=32)
def _workers_batch(
    k: float, grid: tuple[Any, ...], sources: bytes, receivers: bytes | None
) -> Batch:
    tables = [None if t is None else np.frombuffer(t).reshape(-1, 3) for t in (sources, receivers)]
    assert tables[0] is not None
    # The executor decides how many tasks share a machine, so each keeps to one core.
    return Batch(k, Grid(*grid), tables[0], tables[1], threads=1)


def run_task(version: str, task: tuple[Any, ...]) -> Solved:
    """What a worker runs. Its name and first argument never change, so any release can refuse."""
    if version != _version():
        raise ClusterError(
            f"worker {_worker_name()} has kalscat {_version()}, but this program has {version}; "
            "install the same version on both"
        )
    description, medium, first, last, listen, tol, in_double = task
    q = np.array(medium, dtype=np.complex128)
    with serial_blas():
        batch = _workers_batch(*description)
        rows, products, _ = batch.solve(q, range(first, last), Accuracy(tol, in_double))
        heard = batch.source_waves.measure(q, rows, 1) if listen else None
    light = not in_double and tol >= _SINGLE_PRECISION_TOL
    return Solved(rows.astype(np.complex64) if light else rows, products, heard)


def _worker_name() -> str:
    name = f"{socket.gethostname()}, process {os.getpid()}"
    try:
        worker = sys.modules["distributed"].get_worker()
    except (KeyError, ValueError):
        return name
    return f"{worker.name} ({worker.address}, {name})"
