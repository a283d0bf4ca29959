"""The paper's control: every step is taken in full."""

from dataclasses import dataclass

from .._likelihood.fit import Fit
from .state import Propose, State, Stop
from .weight_rules import Unsolvable


@dataclass(frozen=True)
class FullSteps:
    propose: Propose
    max_iter: int

    def iterate(self, fit: Fit, state: State) -> float | None:
        if state.steps >= self.max_iter:
            state.stop = Stop.ALL_ITERATIONS
            return None
        try:
            proposal = self.propose(fit, state)
        except Unsolvable:
            state.stop = Stop.NO_MOROZOV_ROOT
            return None
        fit.evaluate(proposal.q)
        state.q = proposal.q
        return proposal.weight.alpha
