"""How much memory a job may take. It is refused if it needs more, and its extras fit the rest."""

import functools
import os
import resource
import sys
import time

from .._support import TooLargeError
from . import control_group

_PAGE = os.sysconf("SC_PAGE_SIZE")
_SHARE_OF_WHAT_IS_LEFT = 0.7  # the rest is for what no one has counted
_FITS_ANYWHERE = 2**25  # bytes; not worth reading the limits for


def memory_limit() -> int:
    """The bytes that a job may take, beside what the process held when kalscat was imported."""
    return _left_beside(*_AT_IMPORT)


def require_memory(size: float, job: str, remedy: str) -> None:
    """Refuse a job of `size` bytes that cannot fit."""
    if size > _FITS_ANYWHERE and size > (limit := memory_limit()):
        raise TooLargeError(
            f"{job} needs about {size / 2**30:,.2f} GiB of memory, but this process has room for "
            f"{limit / 2**30:,.2f} GiB; {remedy}"
        )


def room_for(wanted: float, beside: float = 0) -> int:
    """The bytes for something that can do with less: most of what `beside` will leave."""
    return int(max(0, min(wanted, _SHARE_OF_WHAT_IS_LEFT * (_left_beside(*_in_use()) - beside))))


def _left_beside(mapped: int, resident: int) -> int:
    """Under the limits of the machine, the process, its control group and its Dask worker."""
    left = min([_resident_limit() - resident, *(limit - mapped for limit in _address_limits())])
    return max(0, left)


def _resident_limit() -> int:
    return min([_machine_limit(int(time.monotonic())), *_worker_limits()])


@functools.lru_cache(maxsize=1)
def _machine_limit(_second: int) -> int:
    """Reading the files takes as long as a small solve, so an answer stands for a second."""
    limits = [os.sysconf("SC_PHYS_PAGES") * _PAGE, *control_group.memory()]
    return min(limit for limit in limits if limit > 0)


def _address_limits() -> list[int]:
    limits = (resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA))
    return [limit for limit in limits if limit > 0]


def _worker_limits() -> list[int]:
    """Inside a Dask task, the memory at which its worker would pause."""
    try:
        manager = sys.modules["distributed"].get_worker().memory_manager
    except (KeyError, ValueError, AttributeError):
        return []
    limit = manager.memory_limit
    return [int(limit * (manager.memory_pause_fraction or 1))] if limit else []


def _in_use() -> tuple[int, int]:
    """The bytes that are mapped, and those that are resident."""
    try:
        with open("/proc/self/statm", "rb", buffering=0) as file:
            mapped, resident = file.read().split()[:2]
    except OSError:  # macOS has only the peak, which it counts in bytes.
        return (resource.getrusage(resource.RUSAGE_SELF).ru_maxrss,) * 2
    return int(mapped) * _PAGE, int(resident) * _PAGE


_AT_IMPORT = _in_use()
