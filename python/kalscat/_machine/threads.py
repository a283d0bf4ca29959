"""How many threads a job takes."""

import functools
import math
import os
import sys

from .._support import checks
from . import control_group

_ASKED_AT_IMPORT = os.environ.get("OMP_NUM_THREADS", "")
# Threads beyond the cores change no result and only cost memory, so no more than these are made.
_MOST_WITHOUT_CORES = 16


def thread_count(threads: int | None) -> int:
    """The given count, or else the usable cores, as far as OMP_NUM_THREADS allows."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    if threads is not None:
        return min(checks.count("threads", threads), max(cores or 1, _MOST_WITHOUT_CORES))
    # Dask sets the variable to 1 for the workers that it starts, and leaves it so in this process.
    dask = "distributed" in sys.modules
    asked = _ASKED_AT_IMPORT if dask else os.environ.get("OMP_NUM_THREADS", "")
    outermost = asked.split(",")[0].strip()  # The rest of a list is for nested regions.
    limits = [cores or 1, *_quotas()]
    if outermost.isdecimal() and int(outermost) > 0:
        limits.append(int(outermost))
    return min(limits)


@functools.cache
def _quotas() -> list[int]:
    return [math.ceil(quota) for quota in control_group.cores()]
