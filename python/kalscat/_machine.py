"""Threads and memory of the machine that runs a job."""

import contextlib
import functools
import os
import resource
import sys
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import threadpoolctl

from . import _checks
from ._errors import TooLargeError

_ASKED_AT_IMPORT = os.environ.get("OMP_NUM_THREADS", "")


def thread_count(threads: int | None) -> int:
    """The given count, or else the usable cores, as far as OMP_NUM_THREADS allows."""
    if threads is not None:
        return _checks.count("threads", threads)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    # Dask sets the variable to 1 for the workers that it starts, and leaves it so in this process.
    dask = "distributed" in sys.modules
    asked = _ASKED_AT_IMPORT if dask else os.environ.get("OMP_NUM_THREADS", "")
    return max(1, min(cores or 1, int(asked)) if asked.isdigit() else cores or 1)


class _BlasLimit:
    """Counts the calls in progress, because the BLAS setting is shared by all threads."""

    def __init__(self) -> None:
        self.users = 0
        self.original: Any = None
        self.renew_lock()
        os.register_at_fork(after_in_child=self.renew_lock)

    def renew_lock(self) -> None:
        self.lock = threading.Lock()

    @functools.cached_property
    def controller(self) -> Any:
        return threadpoolctl.ThreadpoolController()


_BLAS = _BlasLimit()


@contextlib.contextmanager
def serial_blas() -> Iterator[None]:
    """Keep BLAS on one thread: the core has its own, and BLAS's would spin beside them."""
    with _BLAS.lock:
        if _BLAS.users == 0:
            _BLAS.original = _BLAS.controller.limit(limits=1, user_api="blas")
        _BLAS.users += 1
    try:
        yield
    finally:
        with _BLAS.lock:
            _BLAS.users -= 1
            if _BLAS.users == 0:
                _BLAS.original.restore_original_limits()


def memory_limit() -> int:
    """The least of the machine's memory, the process's limits and its control group's."""
    limits = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")]
    limits += [resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA)]
    root = Path("/sys/fs/cgroup")
    files = [root / "memory.max", root / "memory/memory.limit_in_bytes"]
    with contextlib.suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            group = Path(line.split(":", 2)[-1].lstrip("/"))
            for level in (group, *group.parents):
                files += [root / level / "memory.max", root / "memory" / level / files[1].name]
    for file in set(files):
        with contextlib.suppress(OSError, ValueError):
            limits.append(int(file.read_text()))
    return min(limit for limit in limits if limit > 0)


def require_memory(size: float, job: str, remedy: str) -> None:
    """Refuse a job of `size` bytes that cannot fit."""
    if size < 2**27:  # fits anywhere, so not worth reading the limits
        return
    limit = memory_limit()
    if size > limit:
        raise TooLargeError(
            f"{job} needs about {size / 2**30:,.1f} GiB of memory, but this process may use "
            f"{limit / 2**30:,.1f} GiB; {remedy}"
        )
