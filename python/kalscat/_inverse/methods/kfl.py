"""Kalman filter Levenberg-Marquardt: FLM's step, built up source by source."""

import numpy as np

from ..._types import ComplexArray
from ..covariance.kalman import Kalman, Reach
from ..data.dataset import Source
from ..derivative.linear_step import LinearStep


def step(problem: LinearStep, alpha: float, reach: Reach) -> ComplexArray:
    fit, medium = problem.fit, problem.medium
    initial = problem.penalty.covariance(medium.grid)
    kalman = Kalman.starting_from(initial, medium, problem.free, reach, fit.threads)
    kalman.widen(fit.k, problem.q)
    # Noise of this variance gives the same gains as B / α.
    change = recursion(fit.sources(problem.data), kalman, alpha / medium.unit_weight)
    return medium.admissible(problem.base + change)


def recursion(sources: list[Source], kalman: Kalman, noise: float) -> ComplexArray:
    """For each source, δ ← δ + G (rₙ - Aₙ δ) and B ← (I - G Aₙ) B."""
    delta = np.zeros(0, dtype=np.complex128)
    for source in sources:
        rows, residual, _ = kalman.observe(source, lambda *_: noise)
        delta = np.pad(delta, (0, rows.shape[1] - len(delta)))  # B may have gained modes.
        delta += kalman.update(rows, residual - rows @ delta, noise)
    return kalman.in_cells(delta)
