"""The iterated extended Kalman filter: relinearise at every source."""

import dataclasses
import functools
import math

import numpy as np

from .._types import ComplexArray
from . import kalman, kfl
from .covariance import Covariance
from .dataset import Dataset
from .fit import Fit
from .linear_step import LinearStep
from .state import Damping, Proposal, State

_GOLDEN = (math.sqrt(5) - 1) / 2
# The medium's squared error over the least that explains one source's innovation. A source
# sees little of it, and a low value makes the first sweep sure of a wrong medium.
_UNSEEN = 20


def propose(fit: Fit, state: State) -> Proposal:
    if state.swept:
        return kfl.propose(fit, state)
    settings = fit.settings
    prior, threads, area = settings.prior, settings.threads, settings.grid.spacing**2
    first = state.covariance is None
    covariance = state.covariance or kalman.zero_covariance(settings, settings.support, bool(prior))
    state.covariance = covariance
    alpha = state.history[-1].alpha if state.history else settings.alpha or settings.prior_alpha
    damping = Damping()
    if first and (prior or settings.alpha):
        covariance.add(prior or settings.prior_alpha / (alpha * area), threads)
    elif first or settings.safeguards:
        plain = dataclasses.replace(settings, alpha=None, prior=None, safeguards=True, tol=None)
        fresh = State(state.q, rho=state.rho, exposure=state.exposure, final=True)
        step = LinearStep(fit, fresh, plain)
        if settings.bounded:
            covariance.free_only(step.free)
        variance, damping = _cell_variance(step)
        alpha = settings.prior_alpha / (variance * area)
        # Earlier sweeps were linearised at a poorer medium, so they are trusted less.
        renewed = 1 if first else 0.7
        covariance.add(renewed * variance, threads, keep=1 - renewed)
    kalman.widen(covariance, fit.k, state.q, settings, bool(prior))
    return Proposal(
        sweep(fit, state.q, covariance, not settings.safeguards), alpha, math.nan, damping
    )


def _cell_variance(step: LinearStep) -> tuple[float, Damping]:
    """The variance that damps a sweep like that step."""
    settings = step.settings
    solution = step.solve()
    if solution is None:
        return 1e-20, Damping()
    # The sweep takes the error of a datum from the residual, spread over the independent values.
    values = sum(
        int(d.measured.any(axis=1).sum())
        * int(min(d.measured.sum(axis=1).max(), d.scatterer.receiver_expansion.any(axis=0).sum()))
        for d in step.fit.datasets
    )
    weight = solution.alpha * settings.grid.spacing**2 / settings.prior_alpha
    # With a known noise that error drops fast during an early sweep, so it starts lower.
    damping = step.damping(solution)
    return (
        0.25 if step.fit.noise_known and not damping.least else 0.6
    ) * step.size**2 / values / weight, damping


def sweep(fit: Fit, q: ComplexArray, covariance: Covariance, exact: bool) -> ComplexArray:
    """Take in each source once, starting from the fit's fields at q."""
    settings = fit.settings
    sources = [(dataset, source) for dataset, source, _ in kalman.sources_of(fit, fit.residual)]
    if settings.safeguards:
        # Neighbouring sources repeat each other's linearisation error.
        sources = [sources[i] for i in np.argsort(np.arange(len(sources)) * _GOLDEN % 1).argsort()]
    for turn, (dataset, source) in enumerate(sources):
        if turn > 0:
            dataset.start_solving(q, for_all_data=False)()
        residual = dataset.residual_of(slice(source, source + 1))[0]
        dataset.follow(source, residual)
        variance_of = functools.partial(_error_variance, dataset)
        equations, variance = kalman.accurate_equations(
            dataset, source, dataset.weights[source] * residual, covariance, variance_of, exact
        )
        change = equations.update(covariance, variance, settings.threads)
        q = settings.admissible(q + covariance.synthesise(change, settings.threads))
    return q


def _error_variance(dataset: Dataset, equations: kalman.Equations) -> float:
    """Noise plus linearisation error. A filter that ignores that becomes sure of a wrong medium."""
    if not dataset.settings.safeguards:
        return 1
    rows, innovation = equations
    power = float(np.vdot(innovation, innovation).real)
    mean_square = power / len(innovation)
    if not dataset.noise_known:
        before = np.linalg.norm(dataset.weights * dataset.residual) ** 2 / dataset.count
        return max(mean_square, 0.02 * float(before)) or math.inf
    # The second-order term is the first times the phase that the medium's error adds.
    gain = np.linalg.eigvalsh(rows @ rows.conj().T)[-1] / dataset.settings.grid.spacing**2
    phase_squared = _UNSEEN * dataset.k**2 * power / gain if gain > 0 else 0
    return 1 + min(1.0, float(phase_squared)) * max(0.0, mean_square - 1)
