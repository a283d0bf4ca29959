"""Proposals by sweeps of the EKF at sizes where its covariance is not worth forming.

After the rows A₁ to Aₙ it is (α + Σ AᵢᴴAᵢ)⁻¹, so the rows themselves hold it exactly, and
conjugate gradients apply the gain. That costs as much for one source as for many, so the sources
come in a few groups.
"""

import math
from dataclasses import dataclass

import numpy as np

from .._likelihood.dataset import Dataset
from .._likelihood.fit import Fit
from .._support import Array, ComplexArray
from .lag import SWEEP_PHASE, Lag
from .state import Algorithm, Proposal, State, Weight
from .steps import Steps
from .sweeps import golden_ratio_order

_ENDS = (0.15, 0.45, 1)  # of the groups, as shares of the sources. The first move q the most.


@dataclass(frozen=True)
class ImplicitSweeps:
    pilot: Steps  # A sweep is damped like its step.
    algorithm = Algorithm("kalman", "implicit")

    def __call__(self, fit: Fit, state: State) -> Proposal:
        rows, weight = self.pilot.linearised(fit, state)
        if weight is None:
            return Proposal(state.q, Weight(math.inf), math.nan)
        constraints, q = self.pilot.constraints, state.q
        lag, taken = Lag(q, constraints.grid.spacing, SWEEP_PHASE), np.zeros(len(rows.data), bool)
        residuals = [dataset.residual for dataset in fit.datasets]
        for group in fit.counting(list(zip(*map(_groups, fit.datasets), strict=True))):
            if lag.behind(q, fit.k) is not rows.q:
                del rows  # Its tiles make room for the next.
                fit.evaluate(q)
                rows = self.pilot.problem(fit, q)
            pairs = list(zip(fit.datasets, group, strict=True))
            taken |= np.concatenate(
                [d.measured & chosen[:, None] for d, chosen in pairs], axis=None
            )
            innovation = np.concatenate([_innovation(*pair, q) for pair in pairs], axis=None)
            q = rows.updated(q, innovation, taken, weight.alpha)
        for dataset, residual in zip(fit.datasets, residuals, strict=True):
            dataset.residual = residual  # The sweep is judged against these.
        return Proposal(q, weight, math.nan, 1 / weight.alpha)


def _groups(dataset: Dataset) -> list[Array]:
    """Masks of the sources. Each group has some from all round."""
    turns = np.argsort(golden_ratio_order(dataset.by_place[0].tolist()))
    groups = np.searchsorted(np.multiply(_ENDS, len(turns)), turns, side="right")
    return [groups == group for group in range(len(_ENDS))]


def _innovation(dataset: Dataset, chosen: Array, q: ComplexArray) -> ComplexArray:
    """Weighted, and zero for the other sources."""
    residual, sources = np.zeros_like(dataset.residual), np.flatnonzero(chosen)
    if dataset.solved_at is q:
        residual[sources] = dataset.residual[sources]
    elif len(sources):
        residual[sources] = dataset.observe(q, q).residual(sources)
        dataset.solves += len(sources)
    return np.asarray(dataset.weights * residual)
