"""Where the waves do not reach, because the bath or the object absorbs them on their way."""

import numpy as np

from .._priors.constraints import Constraints
from .._solvers.linear_problem import LinearProblem
from .._support import ComplexArray, RealArray, relative

_SPOT = 0.25  # in wavelengths: the width of what must stand out of the noise
_DARK = 1e-3  # of the power in bright cells. Above it a spot drowns only for being small.
_LEAK = 1e-10  # of the brightest cell's power. The solver's errors carry so much to any cell.


def decay(q: ComplexArray, constraints: Constraints, k: complex) -> RealArray:
    """In nepers per cell, and none where the medium amplifies."""
    square = k**2 * (1 + constraints.material.contrast(q))
    wavenumbers = np.sqrt(square.real + 1j * np.maximum(square.imag, 0))
    return np.asarray(wavenumbers.imag * constraints.grid.spacing)


def hidden_shares(problem: LinearProblem) -> tuple[RealArray, float]:
    """How much of a spot is lost in each cell, and the spot's contrast.

    That is the image's, or the one that shifts the phase by a radian across the grid.
    """
    fit, known, equations = problem.fit, problem.constraints, problem.normal_equations
    cells, k = equations.cells, fit.datasets[-1].measurement.setup.k
    faintest = 2 / (fit.k * known.grid.spacing * max(known.grid.shape))
    contrast = max(faintest, float(np.abs(problem.q - known.q0).max()))
    # An image shows no more loss than the data can tell from more, so its own counts twice.
    found, given, bath = (decay(q, known, k) for q in (problem.q, known.q0, 0 * known.q0))
    depth = known.material.repeated(_depth(np.maximum(2 * found - given - bath, 0)))
    power = np.exp(problem.jacobian.log_sensitivity - 4 * depth) + 0j
    power = np.maximum(cells.mean_of(known.support * power)[0], 0)
    inside = power[cells.support]
    weight = relative(fit.kept, max(fit.size**2, fit.kept * fit.noise_known))
    echo = (contrast * (_SPOT * cells.wavelength) ** len(cells.shape)) ** 2
    over_noise = weight * echo * relative(equations.curvature[cells.support].mean(), inside.mean())
    over_dark = relative(1, _DARK * float(np.quantile(inside, 0.9)))
    over_leak = relative(1, _LEAK * float(inside.max()))
    return cells.support / (1 + power * min(max(over_noise, over_dark), over_leak, 1e200)), contrast


def _depth(losses: RealArray) -> RealArray:
    """The least that a wave loses on its way to each cell along an axis."""
    ahead = [np.cumsum(losses, axis) - losses / 2 for axis in range(losses.ndim)]
    behind = [losses.sum(axis, keepdims=True) - lost for axis, lost in enumerate(ahead)]
    return np.asarray(np.min(ahead + behind, axis=0))
