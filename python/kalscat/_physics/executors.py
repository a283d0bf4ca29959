"""Running tasks through an executor, with every way that it can fail turned into ClusterError."""

import os
import socket
import sys
import uuid
from collections.abc import Callable, Sequence
from concurrent import futures
from concurrent.futures import Executor
from typing import Any, Generic, TypeVar

from .._support import ClusterError, ConvergenceError, warn
from .progress import WATCHER

T = TypeVar("T")

# A paused worker may go on once it has sent its results, so it gets this long to do so.
_SECONDS_BETWEEN_LOOKS, _LOOKS_BEFORE_GIVING_UP = 2, 10
_NO_WORKERS = (
    "the Dask scheduler has no workers, so the run waits until one joins; start some, or stop "
    "the run with Ctrl-C and repeat it later from its checkpoint"
)


def checked_executor(executor: Executor | None) -> Executor | None:
    if executor is not None and not isinstance(executor, Executor):
        raise ValueError(
            f"executor must be a concurrent.futures.Executor, not {type(executor).__name__}; "
            "for Dask, pass client.get_executor()"
        )
    return executor


def slots(executor: Any) -> int:
    """How many tasks run at once. Executors have no public way to say, so this may guess."""
    if hasattr(executor, "_client"):  # Dask
        try:
            return max(1, sum(executor._client.nthreads().values()))
        except (OSError, RuntimeError, AttributeError, TypeError) as error:
            raise _failure(error) from error
    return int(getattr(executor, "_max_workers", 16))


class Tasks(Generic[T]):
    """Calls of one function, which start at once.

    It takes this release's version, and a task with a token after its last item.
    """

    def __init__(
        self, executor: Executor, function: Callable[..., T], tasks: Sequence[tuple[Any, ...]]
    ) -> None:
        self._executor, self._deserted = executor, False
        # Dask names a task by its arguments. A repeated call must not meet a cancelled namesake.
        token = uuid.uuid4().hex
        try:
            self._futures = [executor.submit(function, _version(), (*t, token)) for t in tasks]
        except Exception as error:  # Dask raises a bare Exception for a closed client
            raise _failure(error) from error

    def results(self) -> list[T]:
        try:
            results, watcher = [], WATCHER.get()
            for future in self._futures:
                results.append(self._result_of(future))
                if watcher:
                    watcher(len(results) / len(self._futures))
            return results
        except (ClusterError, ConvergenceError, MemoryError, UserWarning):
            raise
        except Exception as error:
            raise _failure(error) from error
        finally:
            for future in self._futures:
                future.cancel()
            self._futures = []  # Dask keeps a result on its worker as long as its future lives.

    def _result_of(self, future: futures.Future[T]) -> T:
        idle_looks = 0
        while idle_looks < _LOOKS_BEFORE_GIVING_UP:
            try:
                return future.result(_SECONDS_BETWEEN_LOOKS)
            except futures.TimeoutError:
                if future.done():
                    return future.result()
            workers = _dask_workers(self._executor)
            idle_looks = idle_looks + 1 if workers and all(map(_is_paused, workers)) else 0
            # A job queue may take hours to start new ones, and the run would be lost by giving up.
            if workers == [] and not self._deserted:
                warn(_NO_WORKERS, UserWarning)
            self._deserted = workers == []
        raise ClusterError(
            "every worker has paused because its memory is full, so the tasks cannot run; "
            "restart the workers with a higher --memory-limit, and repeat the call"
        )


def _version() -> str:
    return str(sys.modules["kalscat"].__version__)


def require_version(version: str) -> None:
    if version != _version():
        raise ClusterError(
            f"worker {worker_name()} has kalscat {_version()}, but this program has {version}; "
            "install the same version on both"
        )


def _dask_workers(executor: Any) -> list[dict[str, Any]] | None:
    """None for any other executor."""
    if not hasattr(executor, "_client"):
        return None
    client = executor._client
    try:
        return list(client.scheduler_info(n_workers=-1)["workers"].values())
    except TypeError:  # Older releases always list them all.
        return list(client.scheduler_info()["workers"].values())


def _is_paused(worker: dict[str, Any]) -> bool:
    return worker["status"] == "paused" and not worker["metrics"]["task_counts"].get("executing")


def _failure(error: BaseException) -> ClusterError:
    kind = type(error).__name__
    if kind == "KilledWorker":
        cause = "a task killed each worker that ran it, most likely for lack of memory"
        remedy = "give the workers more"
    elif isinstance(error, ImportError):
        cause, remedy = "a worker cannot import kalscat", "install the same version there"
    else:
        cause, remedy = "the executor lost its scheduler or its workers", "start them again"
    return ClusterError(
        f"{cause} ({kind}: {error}); {remedy} and repeat the call, which continues from its "
        "checkpoint if it has one"
    )


def worker_name() -> str:
    name = f"{socket.gethostname()}, process {os.getpid()}"
    try:
        worker = sys.modules["distributed"].get_worker()
    except (KeyError, ValueError):
        return name
    return f"{worker.name} ({worker.address}, {name})"
