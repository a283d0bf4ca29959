"""The most probable medium of a linear problem under a Gaussian prior.

It is centre + L c, where c minimises |data - A L c|² + weight |c|². Where the data outweigh the
prior by 1e5, plain conjugate gradients take a thousand steps, so these are preconditioned.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
import scipy.ndimage

from .. import _core
from .._covariance.information import Information
from .._likelihood.jacobian import WhitenedJacobian
from .._priors.constraints import Constraints
from .._support import ComplexArray, RealArray, norm

_TOLERANCE = 2e-4  # of c, in the norm of the whole objective, which bounds its own
_OF_STEP = 0.01  # From a guess this much may be missed too, since another linearisation follows.
_MOST_STEPS = 3000
_PROBES, _NEIGHBOURS = 2, 1.5  # The diagonal changes slowly, so neighbouring modes are probes too.
_FAINT = 1e-10  # of the greatest variance. A start has no part in modes below it.


class Optimum(NamedTuple):
    change: ComplexArray  # L c
    residual: float
    penalty: float  # weight |c|²
    information: Information  # the preconditioner that found it


class MostProbable:
    """`roots` is L, axis by axis. Its columns are orthogonal, and sorted by their size."""

    def __init__(
        self, jacobian: WhitenedJacobian, constraints: Constraints, roots: list[RealArray]
    ) -> None:
        self._jacobian, self._constraints = jacobian, constraints
        self._colour = _core.SeparableMap(*roots)
        self._whiten = _core.SeparableMap(*(np.ascontiguousarray(root.T) for root in roots))
        variances = functools.reduce(np.multiply.outer, (np.sum(r**2, axis=0) for r in roots))
        self._roots, self._variances = roots, variances.ravel()
        self._information: Information | None = None

    def _fresh_information(self) -> Information:
        jacobian, known, rng = self._jacobian, self._constraints, np.random.default_rng(0)
        probes = (np.exp(2j * np.pi * jacobian.fit.random_turns(rng)) for _ in range(_PROBES))
        squares = sum(np.abs(self._adjoint(probe)) ** 2 for probe in probes)
        seen = squares / (_PROBES * known.unit_weight * self._variances)
        shape = [root.shape[1] for root in self._roots]
        diagonal = scipy.ndimage.gaussian_filter(seen.reshape(shape), _NEIGHBOURS).ravel()
        diagonal *= self._variances
        return Information(jacobian.fit, known, self._roots, diagonal, jacobian.single)

    def _change(self, c: ComplexArray) -> ComplexArray:
        cells = self._colour.apply(c, self._jacobian.fit.threads)
        return np.asarray(self._constraints.support * cells.reshape(self._constraints.grid.shape))

    def _in_modes(self, cells: ComplexArray) -> ComplexArray:
        return self._whiten.apply(cells, self._jacobian.fit.threads).ravel()

    def _adjoint(self, data: ComplexArray) -> ComplexArray:
        return self._in_modes(self._jacobian.vjp(data))

    def _start(self, data: ComplexArray, guess: ComplexArray | None) -> list[ComplexArray]:
        """Coefficients and their residual: the guess's, unless no change at all does better."""
        if guess is not None and guess.any():
            c = self._in_modes(guess) / (self._variances + _FAINT * self._variances.max())
            residual = data - self._jacobian.jvp(self._change(c))
            if norm(residual) ** 2 + self._constraints.unit_weight * norm(c) ** 2 < norm(data) ** 2:
                return [c, residual]
        return [np.zeros(len(self._variances), np.complex128), data.copy()]

    def solve(self, data: ComplexArray, tolerance: float) -> Optimum:
        """From no guess. All calls share one preconditioner."""
        self._information = self._information or self._fresh_information()
        c, residual = self._start(data, None)
        self._iterate(c, residual, self._information, tolerance, _MOST_STEPS)
        return self._optimum(c, residual, self._information)

    def improve(self, data: ComplexArray, guess: ComplexArray, old: Information | None) -> Optimum:
        """From a guess of the change. A nearby medium's preconditioner gets a new one's time."""
        c, residual = self._start(data, guess)
        if not old or not self._iterate(c, residual, old, _TOLERANCE, int(old.cost)):
            old = self._fresh_information()
            self._iterate(c, residual, old, _TOLERANCE, _MOST_STEPS)
        return self._optimum(c, residual, old)

    def _optimum(self, c: ComplexArray, residual: ComplexArray, used: Information) -> Optimum:
        penalty = self._constraints.unit_weight * norm(c) ** 2
        return Optimum(self._change(c), norm(residual), penalty, used)

    def _iterate(
        self,
        c: ComplexArray,
        residual: ComplexArray,
        information: Information,
        tolerance: float,
        most_steps: int,
    ) -> bool:
        """In place. The residual is kept among the data, where it rounds least."""
        weight, of_step = self._constraints.unit_weight, _OF_STEP * c.any()
        direction, before, gains = np.zeros_like(c), math.inf, []
        for _ in range(most_steps):
            slope = self._adjoint(residual) - weight * c
            scaled = information.solve(slope)
            size = float(np.vdot(slope, scaled).real)
            if not size > 0:
                return True
            direction, before = scaled + size / before * direction, size
            image = self._jacobian.jvp(self._change(direction))
            descent = float(np.vdot(direction, slope).real)
            length = descent / (norm(image) ** 2 + weight * norm(direction) ** 2)
            c += length * direction
            residual -= length * image
            gains.append(length * descent)
            # What the last steps gained is about what was missing before them (Hestenes, Stiefel).
            good = max(weight * (tolerance * norm(c)) ** 2, of_step**2 * sum(gains))
            if len(gains) > 1 and sum(gains[-2 - len(gains) // 5 :]) <= good:
                return True
        return False
