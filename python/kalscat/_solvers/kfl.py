"""Kalman filter Levenberg-Marquardt: FLM's step, built up source by source."""

import numpy as np

from .._covariance.dense import DenseCovariance
from .._covariance.kalman import Kalman, Truncation, started
from .._likelihood.dataset import Source
from .._support import ComplexArray
from .linear_problem import LinearProblem


def step(problem: LinearProblem, alpha: float, truncation: Truncation) -> ComplexArray:
    fit, constraints = problem.fit, problem.constraints
    initial = problem.regulariser.covariance(constraints.grid)
    covariance = started(initial, constraints, problem.free, truncation, DenseCovariance.zero)
    kalman = Kalman(covariance, truncation, fit.threads)
    kalman.widen(fit.k, problem.q)
    # Noise of this variance gives the same gains as B / α.
    change = recursion(fit.sources(problem.data), kalman, alpha / constraints.unit_weight)
    return constraints.admissible(problem.centre + change)


def recursion(sources: list[Source], kalman: Kalman[DenseCovariance], noise: float) -> ComplexArray:
    """FLM's δ. The rows Aₙ stay those of the step's start, and each source n sets

    G = B Aₙᴴ (Aₙ B Aₙᴴ + noise)⁻¹
    δ ← δ + G (rₙ - Aₙ δ)
    B ← (I - G Aₙ) B
    """
    delta = np.zeros(0, dtype=np.complex128)
    for source in sources:
        rows, residual, _ = kalman.observe(source.equations, lambda *_: noise)
        delta = np.pad(delta, (0, rows.shape[1] - len(delta)))  # B may have gained modes.
        delta += kalman.update(rows, residual - rows @ delta, noise)
    return kalman.in_cells(delta)
