"""The limits that Linux sets for a container or a batch job."""

import contextlib
from pathlib import Path

ROOT, MEMBERSHIP = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")


def memory() -> list[int]:
    """Each limit, in bytes, of this process's groups and of those above them."""
    # Beyond memory.high a job is not killed, but slowed almost to a halt.
    names = "memory.max", "memory.high", "memory.limit_in_bytes"
    return [n for folder in _folders("memory") for name in names for n in _numbers(folder / name)]


def cores() -> list[float]:
    """Each quota of processor time, as a number of cores."""
    quotas = []
    for folder in _folders("cpu"):
        first_version = [
            n for part in ("quota", "period") for n in _numbers(folder / f"cpu.cfs_{part}_us")
        ]
        for pair in (_numbers(folder / "cpu.max"), first_version):
            if len(pair) == 2 and min(pair) > 0:
                quotas.append(pair[0] / pair[1])
    return quotas


def _folders(controller: str) -> set[Path]:
    """Version 2 has one tree, and version 1 a tree for each controller."""
    levels = {Path()}
    with contextlib.suppress(OSError, ValueError):
        for line in MEMBERSHIP.read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                group = Path(path.lstrip("/"))
                levels |= {group, *group.parents}
    return {tree / level for tree in (ROOT, ROOT / controller) for level in levels}


def _numbers(file: Path) -> list[int]:
    """Empty if there is no such file, or if it says "max"."""
    try:
        return [int(word) for word in file.read_text().split()]
    except (OSError, ValueError):
        return []
