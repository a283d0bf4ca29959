"""Proposals by Levenberg-Marquardt steps: linearise once, choose a weight, call the method."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

from .._likelihood.fit import Fit
from .._priors.constraints import Constraints
from .._priors.regularisers import Regulariser
from .._support import ComplexArray, norm
from .linear_problem import LinearProblem, Tolerance
from .state import Algorithm, Proposal, State, Weight
from .weight_rules import WeightRule

# The next step makes up for what a rough one misses. A fixed weight and a prior's optimum are
# promises, and the paper's equations are held to rounding.
ROUGH = Tolerance(0.03, 1e-3, (400, 4e-3))
CLOSE = Tolerance(1e-4, math.inf, ROUGH.descent)
OPTIMAL = Tolerance(1e-4, math.inf, (2000, 1e-3))
EXACT = Tolerance(1e-11, math.inf, OPTIMAL.descent)
REWEIGHTED = ROUGH._replace(single_above=0)
PROBING = REWEIGHTED._replace(slack=0.01)  # Test media and error bars are good to a tenth at best.


@dataclass(frozen=True)
class Steps:
    method: Callable[[LinearProblem, float], ComplexArray]
    constraints: Constraints
    regulariser: Regulariser
    rule: WeightRule
    tolerance: Tolerance
    solver: Algorithm = field(default_factory=Algorithm)  # what the method is called

    @property
    def algorithm(self) -> Algorithm:
        return self.solver._replace(prior=self.regulariser.name)

    def problem(self, fit: Fit, q: ComplexArray) -> LinearProblem:
        return LinearProblem(fit, q, self.constraints, self.regulariser, self.tolerance)

    def linearised(self, fit: Fit, state: State) -> tuple[LinearProblem, Weight | None]:
        problem = self.problem(fit, state.q)
        return problem, self.rule.choose(problem, state)

    def __call__(self, fit: Fit, state: State) -> Proposal:
        problem, weight = self.linearised(fit, state)
        if weight is None:
            return Proposal(state.q, Weight(math.inf), fit.size)
        q = self.method(problem, weight.alpha)
        return Proposal(q, weight, norm(problem.residual_at(q)), 1 / weight.alpha)
