"""Steps under a denoiser, by the alternating direction method of multipliers."""

import numpy as np

from .._priors.denoiser import Denoiser
from .._priors.precision import Precision
from .._support import ComplexArray, norm
from .linear_problem import LinearProblem

# At one linearisation. More of either fit the data's errors, and gain nothing in the trials.
_ROUNDS, _ITERATIONS = 8, 5
# Sigma over the object's height. With less, ripples pass for structure, and with more, faint parts
# are lost. How far the denoiser may overrule the data is set by their noise.
_RIPPLE = 0.15


def step(problem: LinearProblem, alpha: float, denoiser: Denoiser) -> ComplexArray:
    """Each round sets, for the medium z and the multiplier u,

    s = argmin ‖r(z - u + s)‖² / α + ‖s‖² / (2σ²)
    z, u = denoiser(z + s, σ), what that has removed
    """
    known, equations, z = problem.constraints, problem.normal_equations, problem.q
    cells, found = equations.cells, np.abs(z - known.q0)
    sigma = _RIPPLE * norm(found**2) / norm(found)
    u, s = np.zeros_like(z), cells.mean_of(np.zeros_like(z))
    # The data see only smooth changes, so s may have coarser cells than the medium.
    precision = known.grid.size / s[0].size / (2 * sigma**2)
    prior, free = Precision(np.full(s.shape, precision)), np.ones(s.shape, bool)
    for _ in range(_ROUNDS):
        pull = equations.adjoint(problem.residual_at(z - u + cells.to_medium(s))) / alpha
        s = s + equations.descend(1 / alpha, prior, pull - precision * s, free, _ITERATIONS)
        noisy = z + cells.to_medium(s)
        panels = np.split(noisy, known.material.panels)
        clean = np.concatenate([denoiser._of_medium(one, sigma, known.real) for one in panels])
        z = known.admissible(np.where(known.support, clean, known.q0))
        u = noisy - z
    _require_fit(problem, z)
    return z


def _require_fit(problem: LinearProblem, z: ComplexArray) -> None:
    """No removal of ripples leaves so much of the signal, and far more than the residual."""
    before, after = problem.fit.size, norm(problem.residual_at(z))
    signal = norm(problem.jacobian.jvp(problem.q - problem.centre))
    if not after <= 2 * (before + _RIPPLE * signal):
        raise ValueError(
            f"the denoiser's images do not fit the data, as they leave {after / before:.3g} times "
            "the residual: it must return the image in the scale and the order of axes that it got"
        )
