"""The one-way model through an executor. Each task marches some of the views."""

from concurrent.futures import Executor
from typing import Any

import numpy as np

from .._experiment import Grid, Setup
from .._machine import serial_blas
from .._support import Array, ComplexArray
from .executors import Tasks, require_version, slots
from .one_way import one_way_images


def images_on_workers(
    q: ComplexArray, grid: Grid, setup: Setup, executor: Executor
) -> ComplexArray:
    # The model runs in single precision anyway, and that halves the traffic.
    medium = q.astype(np.complex64) if q.imag.any() else q.real.astype(np.float32)
    views = np.arange(setup.shape[0])
    parts = np.array_split(views, min(len(views), slots(executor)))
    running = Tasks(executor, images_task, [(medium, grid, setup.select(part)) for part in parts])
    return np.concatenate(running.results(), dtype=np.complex128)


def images_task(version: str, task: tuple[Any, ...]) -> Array:
    require_version(version)
    medium, grid, setup, _ = task
    with serial_blas():
        return one_way_images(medium.astype(np.complex128), grid, setup, 1).astype(np.complex64)
