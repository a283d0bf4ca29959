"""Full-data Levenberg-Marquardt: one step from all data at once."""

import numpy as np

from .. import _core
from .._types import ComplexArray
from .fit import Fit
from .lanczos import Solution
from .linear_step import LinearStep
from .state import Proposal, State

# The chosen total-variation penalty is this share of the squared residual.
_VARIATION_SHARE = 1.5


def propose(fit: Fit, state: State) -> Proposal:
    step = LinearStep(fit, state)
    settings = fit.settings
    constrained = settings.bounded or bool(settings.tv and state.final)
    solution = step.solve()
    if solution is None:
        return step.standstill()
    q = _constrained(step, solution) if constrained else step.base + step.pull_back(solution.dual)
    return step.proposal(q, solution.alpha, solution)


def _constrained(step: LinearStep, solution: Solution) -> ComplexArray:
    settings = step.settings
    weight = _variation_weight(step, solution) if step.state.final else 0.0
    q, _ = step.problem.constrained_step(
        step.base,
        step.data,
        solution.dual if step.anchored else np.zeros_like(solution.dual),
        solution.alpha,
        weight,
        settings.bounds,
        1.1 * solution.spectrum.largest,
        step.factor_norm,
        most_iterations=2000 if step.anchored else 400,
        tolerance=1e-3 if step.anchored else 4e-3,
        threads=settings.threads,
    )
    return q.reshape(step.base.shape)


def _variation_weight(step: LinearStep, solution: Solution) -> float:
    """The weight of the sum of |jumps| between cells."""
    settings = step.settings
    if not isinstance(settings.tv, bool):
        return settings.tv * settings.grid.spacing
    variation = _core.total_variation(step.state.q - settings.q0) if settings.tv else 0
    # The cap keeps very noisy data from being explained by no medium at all.
    left = min(solution.spectrum.residual(solution.alpha), 0.15 * step.fit.data_size)
    return _VARIATION_SHARE * left**2 / variation if variation > 0 else 0.0
