"""Solves (G + alpha) y = data for all alpha at once, with G = J L Lᵀ Jᴴ.

The step is then L Lᵀ Jᴴ y and its linearised residual is alpha y. Vectors live in data
space, so their memory does not grow with the grid.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.linalg

from .. import _core
from .._machine import require_memory, room_for
from .._support import ComplexArray, RealArray

ROUGH = 1e-3
_MOST_NEWTON_STEPS = 100
_SMALL_MATRIX = 30  # Up to here SciPy's checks take longer than the eigenvectors.
_MOST_ROUGH, _MOST_VECTORS = 400, 3000  # Beyond these, orthogonalising costs more than products.
_MOST_BYTES, _FEWEST_VECTORS = 2**30, 50  # of the basis


@dataclass(frozen=True)
class Spectrum:
    """G's eigenvalues as far as the iteration has found them, and the data's part along each."""

    values: RealArray
    parts: RealArray

    @property
    def largest(self) -> float:
        return float(self.values[-1])

    def residual(self, alpha: float) -> float:
        left = self.parts / (self.values / alpha + 1)
        return math.sqrt(left @ left)

    def gain(self, alpha: float) -> float:
        """By how much the step lowers the squared residual plus its own penalty."""
        return float(np.sum(self.parts**2 * self.values / (self.values + alpha)))

    def step_size(self, alpha: float) -> float:
        """The norm of the step's coefficients."""
        dual = self.parts / (self.values + alpha)
        return math.sqrt(dual**2 @ self.values)

    def alpha_for(self, residual: float, least: float) -> float:
        """The root of Morozov's equation, or `least` if it is lower than that."""
        most = max(least, 1e8 * self.largest)
        if self.residual(least) >= residual:
            return least
        if self.residual(most) <= residual:
            return most
        # Newton's method on 1 / residual, which is concave in 1 / alpha, cannot overshoot.
        inverse = 1 / most
        for _ in range(_MOST_NEWTON_STEPS):
            damping = 1 / (self.values * inverse + 1)
            left = (self.parts * damping) ** 2
            square = left.sum()
            step = (math.sqrt(square) / residual - 1) * square / (left @ (self.values * damping))
            inverse += step
            if step < 1e-13 * inverse:
                break
        return max(least, float(1 / inverse))


ChooseAlpha = Callable[[Spectrum], float]


class Effort(NamedTuple):
    """How far to iterate.

    A tolerance of `ROUGH` or more is the share of the step's gain that may be missed, and a
    lower one the step's relative error.
    """

    tolerance: float
    stake: float = math.inf  # The gain counts up to this. More was won by earlier steps.
    patience: float = math.inf  # in iterations


@dataclass(frozen=True)
class Solution:
    alpha: float
    dual: ComplexArray
    spectrum: Spectrum
    converged: bool


class _Projection(NamedTuple):
    """G on the Krylov space, as a tridiagonal matrix that has been diagonalised."""

    spectrum: Spectrum
    vectors: RealArray

    @classmethod
    def of(cls, diagonal: list[float], beside: list[float], size: float) -> "_Projection":
        if len(diagonal) <= _SMALL_MATRIX:
            values, vectors, _ = scipy.linalg.lapack.dstev(diagonal, beside or [0.0])
        else:
            values, vectors = scipy.linalg.eigh_tridiagonal(np.array(diagonal), np.array(beside))
        return cls(Spectrum(np.maximum(values, 0), size * vectors[0]), np.asarray(vectors, float))

    def solve(self, alpha: float) -> RealArray:
        return self.vectors @ (self.spectrum.parts / (self.spectrum.values + alpha))


class _Estimate(NamedTuple):
    alpha: float
    combination: RealArray  # of the basis vectors, which gives y
    spectrum: Spectrum
    error: float


def _converging(gauss: _Projection, length: float, choose_alpha: ChooseAlpha) -> _Estimate:
    """The Galerkin solution, with a bound on the step's relative error."""
    alpha = choose_alpha(gauss.spectrum)
    combination = gauss.solve(alpha)
    bound = length * abs(combination[-1]) / (2 * math.sqrt(alpha))
    return _Estimate(alpha, combination, gauss.spectrum, bound / gauss.spectrum.step_size(alpha))


def _descending(
    gauss: _Projection,
    diagonal: list[float],
    beside: list[float],
    choose_alpha: ChooseAlpha,
    stake: float,
) -> _Estimate:
    """The best step in the Krylov space, as LSQR finds it, and the most of the gain that it misses.

    It is safe to stop at early. Bordering the matrix so that it has the eigenvalue zero gives
    its spectrum, and the two matrices bound the minimum from either side (Gauss and Radau).
    """
    shift = 1e-7 * gauss.spectrum.largest  # keeps the border finite under rounding
    border = beside[-1] * gauss.vectors @ (gauss.vectors[-1] / (gauss.spectrum.values + shift))
    size = gauss.spectrum.residual(math.inf)
    radau = _Projection.of([*diagonal, beside[-1] * border[-1] - shift], beside, size)
    alpha = choose_alpha(radau.spectrum)
    longer = radau.solve(alpha)
    most = gauss.spectrum.gain(alpha)
    missed = (most - radau.spectrum.gain(alpha)) / (min(most, stake) or most)
    return _Estimate(alpha, longer[:-1] + longer[-1] * border, radau.spectrum, missed)


def _empty_basis(wanted: int, values: int) -> ComplexArray:
    """As many vectors as fit. Those that are never written take no memory."""
    fewest = min(wanted, _FEWEST_VECTORS)
    require_memory(16 * fewest * values, f"A step on {values} data", "use fewer data at a time")
    # Diagonalising the projection of m vectors takes three matrices of m x m.
    fitting = room_for(_MOST_BYTES) // (16 * values + 24 * wanted)
    return np.empty((min(wanted, max(fewest, fitting)), values), dtype=np.complex128)


def solve_shifted(
    operator: Callable[[ComplexArray], ComplexArray],
    data: ComplexArray,
    real: bool,
    choose_alpha: ChooseAlpha,
    effort: Effort,
    threads: int,
) -> Solution | None:
    """Iterate until the step for the chosen alpha is good enough.

    For a real medium G is only real-linear. Returns None if no step can change the residual.
    """
    size = float(np.linalg.norm(data))
    if size == 0:
        return None
    dimension, rough = len(data) * (2 if real else 1), effort.tolerance >= ROUGH
    wanted = min(dimension, effort.patience, _MOST_ROUGH if rough else _MOST_VECTORS)
    basis = _empty_basis(int(wanted), len(data))
    most = len(basis)
    basis[0] = data / size
    diagonal: list[float] = []
    beside: list[float] = []
    next_check = 2
    while True:
        steps = len(diagonal) + 1
        image = operator(basis[steps - 1])
        diagonal.append(float(np.vdot(basis[steps - 1], image).real))
        if not max(diagonal) > 0:
            return None
        for known in (basis[max(0, steps - 2) : steps], basis[:steps]):  # twice is enough
            image = _core.project_out(known, image, real, threads)
        length = float(np.linalg.norm(image))
        exhausted = length <= 1e-15 * max(diagonal) or steps == dimension
        if exhausted or steps in (next_check, most):
            next_check = steps + 1 + steps // 6
            gauss = _Projection.of(diagonal, beside, size)
            if rough and not exhausted:
                found = _descending(gauss, diagonal, [*beside, length], choose_alpha, effort.stake)
            else:
                found = _converging(gauss, length, choose_alpha)
            converged = exhausted or found.error <= effort.tolerance
            if converged or steps == most:
                dual = (found.combination @ basis[:steps].view(np.float64)).view(np.complex128)
                return Solution(found.alpha, dual, found.spectrum, converged)
        beside.append(length)
        basis[steps] = image / length
