"""Solves (G + alpha) y = data for all alpha at once, with G = J L Lᵀ Jᴴ.

The step is then L Lᵀ Jᴴ y and its linearised residual is alpha y. Vectors live in data
space, so their memory does not grow with the grid.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.linalg
import scipy.optimize

from .._types import Array, ComplexArray, RealArray

_MOST_VALUES = 2**26  # 1 GiB of basis vectors


@dataclass(frozen=True)
class Spectrum:
    """G's eigenvalues as far as the iteration has found them, and the data's part along each."""

    values: RealArray
    parts: RealArray

    @property
    def largest(self) -> float:
        return float(self.values[-1])

    def residual(self, alpha: float) -> float:
        return float(np.linalg.norm(self.parts * alpha / (self.values + alpha)))

    def step_size(self, alpha: float) -> float:
        """The norm of the step's coefficients."""
        return float(np.linalg.norm(self.parts * np.sqrt(self.values) / (self.values + alpha)))

    def alpha_for(self, residual: float, least: float) -> float:
        """The root of Morozov's equation, or `least` if it is lower than that."""
        most = max(least, 1e8 * self.largest)
        if self.residual(least) >= residual:
            return least
        if self.residual(most) <= residual:
            return most
        root = scipy.optimize.brentq(
            lambda t: self.residual(least * math.exp(t)) - residual,
            -1e-9,
            math.log(most / least) + 1e-9,
            xtol=1e-13,
        )
        return least * math.exp(root)


@dataclass(frozen=True)
class Solution:
    alpha: float
    dual: ComplexArray
    spectrum: Spectrum
    converged: bool


def solve_shifted(
    operator: Callable[[ComplexArray], ComplexArray],
    data: ComplexArray,
    real: bool,
    choose_alpha: Callable[[Spectrum], float],
    tolerance: float,
) -> Solution | None:
    """Iterate until the step for the chosen alpha has that relative accuracy.

    For a real medium G is only real-linear. Returns None if no step can change the residual.
    """
    size = float(np.linalg.norm(data))
    if size == 0:
        return None

    def as_vector(values: ComplexArray) -> Array:
        return values.view(np.float64) if real else values

    first = as_vector(data / size)
    most = min(len(first), max(50, _MOST_VALUES // len(data)), 3000 if tolerance < 1e-3 else 400)
    basis = np.empty((min(most, 32), len(first)), dtype=first.dtype)
    basis[0] = first
    diagonal: list[float] = []
    beside: list[float] = []
    next_check = 2
    while True:
        steps = len(diagonal) + 1
        image = as_vector(operator(basis[steps - 1].view(np.complex128)))
        diagonal.append(float(np.vdot(basis[steps - 1], image).real))
        for _ in range(2):  # Twice is enough to keep the basis orthogonal.
            image -= (basis[:steps] @ image.conj()).conj() @ basis[:steps]
        length = float(np.linalg.norm(image))
        if not max(diagonal) > 0:
            return None
        exhausted = length <= 1e-15 * max(diagonal) or steps == len(first)
        if exhausted or steps in (next_check, most):
            next_check = steps + 1 + steps // 8
            values, vectors = scipy.linalg.eigh_tridiagonal(np.array(diagonal), np.array(beside))
            spectrum = Spectrum(np.maximum(values, 0), size * vectors[0])
            alpha = choose_alpha(spectrum)
            combination = vectors @ (spectrum.parts / (spectrum.values + alpha))
            error = length * abs(combination[-1]) / (2 * math.sqrt(alpha))
            converged = exhausted or error <= tolerance * spectrum.step_size(alpha)
            if converged or steps == most:
                dual = (combination @ basis[:steps]).view(np.complex128)
                return Solution(alpha, dual, spectrum, converged)
        if steps == len(basis):
            basis = np.concatenate([basis, np.empty_like(basis[: most - steps])])
        beside.append(length)
        basis[steps] = image / length
