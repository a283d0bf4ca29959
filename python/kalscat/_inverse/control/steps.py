"""Proposals by Levenberg-Marquardt steps: linearise once, choose a weight, call the method."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from ..._types import ComplexArray
from ..data.dataset import norm
from ..data.fit import Fit
from ..derivative.linear_step import LinearStep, Tolerance
from ..medium.knowledge import Medium
from ..medium.penalties import Penalty
from .state import Proposal, State, Weight
from .weight_rule import WeightRule

# The next step makes up for what a rough one misses. A fixed weight and a prior's optimum are
# promises, and the paper's equations are held to rounding.
ROUGH = Tolerance(0.03, 1e-3, (400, 4e-3))
CLOSE = Tolerance(1e-4, math.inf, ROUGH.descent)
OPTIMAL = Tolerance(1e-4, math.inf, (2000, 1e-3))
EXACT = Tolerance(1e-11, math.inf, OPTIMAL.descent)


@dataclass(frozen=True)
class Steps:
    method: Callable[[LinearStep, float], ComplexArray]
    medium: Medium
    penalty: Penalty
    rule: WeightRule
    tolerance: Tolerance

    def linearised(self, fit: Fit, state: State) -> tuple[LinearStep, Weight | None]:
        step = LinearStep(fit, state.q, self.medium, self.penalty, self.tolerance)
        return step, self.rule.choose(step, state)

    def __call__(self, fit: Fit, state: State) -> Proposal:
        step, weight = self.linearised(fit, state)
        if weight is None:
            return Proposal(state.q, Weight(math.inf), fit.size)
        q = self.method(step, weight.alpha)
        return Proposal(q, weight, norm(step.data - step.image(q - step.base)), 1 / weight.alpha)
