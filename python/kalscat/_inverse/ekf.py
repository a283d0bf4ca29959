"""The iterated extended Kalman filter: relinearise at every source."""

import math

import numpy as np

from .._types import ComplexArray
from . import kalman, kfl
from .covariance import Covariance, T
from .dataset import Dataset
from .fit import Fit
from .linear_step import LinearStep
from .lanczos import solve_shifted
from .state import Proposal, State

_GOLDEN = (math.sqrt(5) - 1) / 2


def propose(fit: Fit, state: State) -> Proposal:
    settings = fit.settings
    if state.swept:
        return kfl.propose(fit, state)
    prior, threads = settings.prior, settings.threads
    bayesian = prior is not None
    first = state.covariance is None
    if state.covariance is None:
        state.covariance = kalman.zero_covariance(settings, settings.support, bayesian)
    covariance = state.covariance
    alpha = state.history[-1].alpha if state.history else settings.alpha or settings.prior_alpha
    if first and prior is not None:
        covariance.add(prior, threads)
    elif first or settings.safeguards:
        area = settings.grid.spacing**2
        if settings.alpha is None:
            alpha = settings.prior_alpha / (area * cell_variance(fit, state))
        # Earlier sweeps were linearised at a poorer medium, so they are trusted less.
        renewed = 1 if first else T("RENEW",0.3)
        covariance.add(renewed * settings.prior_alpha / (alpha * area), threads, 1 - renewed)
    kalman.widen(covariance, fit.k, state.q, settings, bayesian)
    return Proposal(sweep(fit, state.q, covariance), alpha, predicted=0)


def cell_variance(fit: Fit, state: State) -> float:
    """The medium's size, spread over as many modes as the data have independent values."""
    step = LinearStep(fit, State(state.q))
    size = step.medium_size_now()
    values = sum(
        min(len(d.measured), d.scatterer.source_expansion.any(axis=0).sum())
        * min(d.measured.sum(axis=1).max(), d.scatterer.receiver_expansion.any(axis=0).sum())
        for d in fit.datasets
    )
    return T("BETA",1) * max(size / fit.settings.grid.spacing, 1e-12) ** 2 / int(values)


def sweep(fit: Fit, q: ComplexArray, covariance: Covariance) -> ComplexArray:
    """Take in each source once, starting from the fit's fields at q."""
    settings = fit.settings
    sources = [(dataset, source) for dataset, source, _ in kalman.sources_of(fit, fit.residual)]
    if settings.safeguards:
        # Neighbouring sources repeat each other's linearisation error.
        sources = [sources[i] for i in np.argsort(np.arange(len(sources)) * _GOLDEN % 1).argsort()]
    for turn, (dataset, source) in enumerate(sources):
        if turn > 0:
            dataset.start_solving(q)()
        residual = dataset.weights[source] * dataset.residual_of(slice(source, source + 1))[0]
        equations = kalman.equations(dataset, source, residual, covariance)
        variance = _error_variance(dataset, equations) if settings.safeguards else 1
        change = equations.update(covariance, variance, settings.threads)
        q = settings.admissible(q + covariance.synthesise(change, settings.threads))
    return q


def _error_variance(dataset: Dataset, equations: kalman.Equations) -> float:
    """Noise plus linearisation error. A filter that ignores that becomes sure of a wrong medium."""
    rows, innovation = equations
    power = float(np.vdot(innovation, innovation).real)
    mean_square = power / len(innovation)
    if not dataset.noise_known:
        before = np.linalg.norm(dataset.weights * dataset.residual) ** 2 / dataset.count
        return max(mean_square, T("LEAST",0.02) * float(before), 1e-200)
    # The second-order term is the first times the phase that the medium's error adds.
    gain = np.linalg.eigvalsh(rows @ rows.conj().T)[-1] / dataset.settings.grid.spacing**2
    phase_squared = T("PHI",1)*dataset.k**2 * power / gain if gain > 0 else 0
    return 1 + min(1.0, float(phase_squared)) * max(0.0, mean_square - 1)
