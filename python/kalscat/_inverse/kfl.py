"""Kalman filter Levenberg-Marquardt: FLM's step, built up source by source."""

from . import kalman
from .fit import Fit
from .linear_step import LinearStep
from .state import Proposal, State


def propose(fit: Fit, state: State) -> Proposal:
    step = LinearStep(fit, state)
    settings = fit.settings
    solution, alpha = None, step.fixed_alpha
    if alpha is None:
        solution = step.solve()  # Only for the weight, which needs all the data.
        if solution is None:
            return step.standstill()
        alpha = solution.alpha
    bayesian = step.prior is not None
    covariance = kalman.zero_covariance(settings, step.free, bayesian)
    covariance.add(step.prior or settings.grid.spacing**-2, settings.threads)
    kalman.widen(covariance, fit.k, state.q, settings, bayesian)
    # Noise of this variance gives the same gains as the covariance divided by it.
    change = kalman.linear_pass(
        fit, step.data, covariance, alpha / settings.prior_alpha, step.exact
    )
    return step.proposal(settings.admissible(step.base + change), alpha, solution)
