"""One job for many media. Small ones take a core each, here or on an executor's workers."""

import contextlib
import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import numpy as np

from .._machine import require_memory, serial_blas
from .._physics.executors import Tasks, require_version, slots
from .._physics.progress import WATCHER, within_share
from .._physics.solves import LARGEST_ANSWER, solver_bytes
from .._physics.worker_cache import WorkerCache
from .._support import Array, ComplexArray, ConvergenceError, cached_property
from .forward import Forward, Problem

_SMALL = 2**16  # cells. The solves of a larger medium keep all threads busy by themselves.


class Job(NamedTuple):
    method: Callable[..., tuple[Array, ...]]  # of `Forward`
    shapes: list[tuple[int, ...]]  # of its answers
    inputs: Sequence[Array]  # [medium, ...]
    in_core: Callable[[Forward, Array], Array] | None = None  # the same method, for many media
    first: int = 0  # the number of the first medium

    @property
    def media(self) -> int:
        return len(self.inputs[0])

    @property
    def answer_bytes(self) -> int:
        return 16 * self.media * sum(map(math.prod, self.shapes))

    def part(self, begin: int, end: int) -> "Job":
        return self._replace(inputs=[a[begin:end] for a in self.inputs], first=self.first + begin)

    def answer(self, forward: Forward, medium: int) -> tuple[Array, ...]:
        inputs = (np.ascontiguousarray(a[medium], np.complex128) for a in self.inputs)
        return self.method(forward, *inputs)

    def run(self, forward: Forward, medium: int, outputs: list[ComplexArray]) -> None:
        try:
            answers = self.answer(forward, medium)
        except ConvergenceError as error:
            error.args = (f"medium {self.first + medium} of the batch: {error}",)
            raise
        for output, answer in zip(outputs, answers, strict=True):
            output[medium] = answer

    def outputs(self) -> list[ComplexArray]:
        require_memory(
            self.answer_bytes, f"A batch of {self.media:,} media", "take fewer at a time"
        )
        return [np.empty((self.media, *shape), np.complex128) for shape in self.shapes]


class Spread:
    def __init__(self, forward: Forward) -> None:
        self.forward = forward

    @cached_property
    def _alone(self) -> Forward:
        return Forward(self.forward.problem, 1)

    def __call__(self, job: Job, send: bool) -> list[Array]:
        """`send` says whether the job is worth the way to workers."""
        forward, watcher = self.forward, WATCHER.get()
        if job.media == 1 and not job.first:
            return [answer[None] for answer in job.answer(forward, 0)]
        outputs = job.outputs()
        if send and forward.executor and job.media >= slots(forward.executor):
            self._on_workers(job, outputs)
            return outputs
        # What is left over after whole rounds would leave threads idle.
        small = forward.grids.grid.size <= _SMALL and not (send and forward.executor)
        spread = small and (forward.threads > 1 or job.in_core is not None)
        apart = job.media // forward.threads * forward.threads * spread
        for done in self._on_threads(job, apart, outputs):
            if watcher:
                watcher(done / job.media)
        for medium in range(apart, job.media):
            with within_share(medium / job.media, 1 / job.media):
                job.run(forward, medium, outputs)
        return outputs

    def _on_threads(self, job: Job, count: int, outputs: list[ComplexArray]) -> Iterator[int]:
        """Yields how many media are done."""
        done, threads = 0, self.forward.threads
        at_once = threads * max(1, _SMALL // self.forward.grids.grid.size)
        with contextlib.suppress(ConvergenceError):  # One by one, the medium to blame is found.
            while job.in_core and done < count:
                part = slice(done, min(count, done + at_once))
                outputs[0][part] = job.in_core(self.forward, job.inputs[0][part])
                yield (done := part.stop)

        def run(medium: int) -> int:
            with serial_blas():
                job.run(self._alone, medium, outputs)
            return medium + 1

        with ThreadPoolExecutor(threads) as pool:
            yield from pool.map(run, range(done, count))

    def _on_workers(self, job: Job, outputs: list[ComplexArray]) -> None:
        executor, problem = self.forward.executor, self.forward.problem
        assert executor is not None
        workers = slots(executor)
        parts = min(job.media, workers * math.ceil(job.answer_bytes / LARGEST_ANSWER / workers))
        edges = np.linspace(0, job.media, parts + 1).round().astype(int).tolist()
        tasks = [(problem, job.part(*ends)) for ends in itertools.pairwise(edges)]
        answers = Tasks(executor, batch_task, tasks).results()
        for output, pieces in zip(outputs, zip(*answers, strict=True), strict=True):
            np.concatenate(pieces, out=output)


def _workers_forward(problem: Problem) -> Forward:
    return Forward(problem, 1)


_FORWARDS = WorkerCache(
    _workers_forward,
    lambda forward: solver_bytes(forward.grids.grid, 1, forward.problem.setup._components),
)


def batch_task(version: str, task: tuple[Any, ...]) -> list[ComplexArray]:
    require_version(version)
    problem, job, _ = task
    with serial_blas(), _FORWARDS.borrow((problem,)) as forward:
        return Spread(forward)(job, send=False)
