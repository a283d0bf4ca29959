"""Times each contender of a case, and closes the run with a table of ratios."""

import contextlib
import ctypes
import re
from pathlib import Path

import pytest

ROWS = []


def reset_peak_memory():
    with contextlib.suppress(OSError, AttributeError):
        ctypes.CDLL(None).malloc_trim(0)
        Path("/proc/self/clear_refs").write_text("5")


def peak_memory():
    """Of the whole process since the last reset, in MiB. It needs Linux."""
    with contextlib.suppress(OSError):
        return int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]) / 1024
    return float("nan")


class Timer:
    def __init__(self, benchmark):
        self.benchmark, self.notes = benchmark, benchmark.extra_info

    def __call__(self, case, contender, function, rounds=5, baseline=False, share=1):
        """Returns the function's answer. Ratios are to the fastest baseline that has run.

        `share` is the part of the case's work that the function does.
        """
        self.benchmark.group = case
        reset_peak_memory()
        answer = self.benchmark.pedantic(function, rounds=rounds)
        seconds = self.benchmark.stats.stats.min / share
        self.baselines = [row for row in ROWS if row["case"] == case and row["baseline"]]
        self.notes["peak MiB"] = round(peak_memory())
        if self.baselines and not baseline:
            self.notes["times faster"] = min(row["seconds"] for row in self.baselines) / seconds
        row = {"case": case, "contender": contender, "seconds": seconds, "notes": self.notes}
        ROWS.append(row | {"baseline": baseline, "answer": answer if baseline else None})
        return answer

    @property
    def baseline_answer(self):
        if not self.baselines:
            pytest.skip("the baseline of this case was not run")
        return self.baselines[0]["answer"]


@pytest.fixture
def timed(benchmark):
    return Timer(benchmark)


def pytest_terminal_summary(terminalreporter):
    terminalreporter.section("fastest round of each contender")
    for row in sorted(ROWS, key=lambda row: row["case"]):
        notes = ", ".join(f"{name} {value:.4g}" for name, value in row["notes"].items())
        terminalreporter.line(
            f"{row['case']:30}{row['contender']:28}{row['seconds']:9.4f} s  {notes}"
        )
