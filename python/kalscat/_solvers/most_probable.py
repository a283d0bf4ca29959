"""The most probable medium of a linear problem under a Gaussian prior.

It is centre + L c, where c minimises |data - A L c|² + weight |c|². Where the data outweigh the
prior by 1e5, plain conjugate gradients take a thousand steps, so these are preconditioned.
A cell of a real medium that leaves its bounds is pulled back by a stiff spring.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
import scipy.ndimage

from .. import _core
from .._covariance.information import Information, information_of
from .._likelihood.jacobian import WhitenedJacobian
from .._priors.constraints import Constraints
from .._support import ComplexArray, RealArray, Tree, norm
from .._support.trees import built_from

_TOLERANCE = 2e-4  # of c, in the norm of the whole objective, which bounds its own
_OF_STEP = 0.01  # From a guess this much may be missed too, since another linearisation follows.
_ROUND, _LINE_STEPS = 12, 6  # steps between looks at the springs, and Newton's along each
_MOST_STEPS = 3000
_PROBES, _NEIGHBOURS = 2, 1.5  # The diagonal changes slowly, so neighbouring modes are probes too.
_FAINT = 1e-10  # of the greatest variance. A start has no part in modes below it.


class Start(NamedTuple):
    """What an optimum leaves for the next one."""

    coefficients: ComplexArray  # c
    information: Information  # the preconditioner that found them

    def state(self) -> Tree:
        return {"coefficients": self.coefficients, **vars(self.information)}

    @classmethod
    def restored(cls, state: Tree) -> "Start":
        return cls(state["coefficients"], built_from(state, Information))


class Optimum(NamedTuple):
    change: ComplexArray  # L c
    residual: float
    penalty: float  # weight |c|²
    converged: bool
    start: Start


class MostProbable:
    """`roots` is L, axis by axis. Its columns are orthogonal, and sorted by their size."""

    def __init__(
        self, jacobian: WhitenedJacobian, constraints: Constraints, roots: list[RealArray]
    ) -> None:
        self._jacobian, self._constraints = jacobian, constraints
        self._envelope = constraints.envelope()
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
        seen = scipy.ndimage.gaussian_filter(seen.reshape(shape), _NEIGHBOURS).ravel()
        return information_of(
            jacobian.fit, known, self._roots, self._variances, seen, jacobian.single
        )

    def _change(self, c: ComplexArray) -> ComplexArray:
        cells = self._colour.apply(c, self._jacobian.fit.threads)
        return np.asarray(self._envelope * cells.reshape(self._constraints.grid.shape))

    def _in_modes(self, cells: ComplexArray) -> ComplexArray:
        return self._whiten.apply(self._envelope * cells, self._jacobian.fit.threads).ravel()

    def _adjoint(self, data: ComplexArray) -> ComplexArray:
        return self._in_modes(self._jacobian.vjp(data))

    def solve(self, data: ComplexArray, tolerance: float) -> Optimum:
        """From no guess. All calls share one preconditioner."""
        self._information = self._information or self._fresh_information()
        c, residual = np.zeros(len(self._variances), np.complex128), data.copy()
        return self._iterate(c, residual, self._information, tolerance, _MOST_STEPS)

    def improve(self, data: ComplexArray, found: ComplexArray, last: Start | None) -> Optimum:
        """From a nearby medium's optimum, or else from the change that has been found.

        That medium's preconditioner gets the time that a new one would take.
        """
        if last is not None and len(last.coefficients) != len(self._variances):
            last = None  # Another machine's rounding gave the prior other modes.
        if last is not None:
            c = last.coefficients.copy()
        else:
            even = found / (self._envelope**2 + _FAINT)
            c = self._in_modes(even) / (self._variances + _FAINT * self._variances.max())
        residual = data - self._jacobian.jvp(self._change(c))
        if norm(residual) ** 2 + self._constraints.unit_weight * norm(c) ** 2 > norm(data) ** 2:
            c, residual = np.zeros_like(c), data.copy()
        if last is not None:
            old = last.information
            if (optimum := self._iterate(c, residual, old, _TOLERANCE, int(old.cost))).converged:
                return optimum
        return self._iterate(c, residual, self._fresh_information(), _TOLERANCE, _MOST_STEPS)

    def _excess(self, change: ComplexArray) -> ComplexArray:
        """Beyond the bounds."""
        q = self._constraints.q0 + change
        return q - self._constraints.admissible(q)

    def _iterate(
        self,
        c: ComplexArray,
        residual: ComplexArray,
        information: Information,
        tolerance: float,
        most_steps: int,
    ) -> Optimum:
        """In place. The residual is kept among the data, where it rounds least."""
        weight, of_step = self._constraints.unit_weight, _OF_STEP * c.any()
        stiffness, change, gains = information.stiffness, self._change(c), []
        direction, last_slope, before = np.zeros_like(c), np.zeros_like(c), math.inf
        converged, threads = False, self._jacobian.fit.threads
        for step in range(most_steps):
            excess = self._excess(change)
            if step % _ROUND == 0 and information.follow(
                stiffness * self._envelope**2 * (excess != 0), self._roots, threads
            ):
                before = math.inf
            slope = self._in_modes(self._jacobian.vjp(residual) - stiffness * excess) - weight * c
            scaled = information.solve(slope)
            size = float(np.vdot(slope, scaled).real)
            if not size > 0:
                converged = True
                break
            turn = max(0.0, size - float(np.vdot(last_slope, scaled).real)) / before
            direction, last_slope, before = scaled + turn * direction, slope, size
            move = self._change(direction)
            image = self._jacobian.jvp(move)
            descent = float(np.vdot(direction, slope).real)
            curvature = norm(image) ** 2 + weight * norm(direction) ** 2
            length = self._length(change, move, descent, curvature, stiffness)
            c += length * direction
            change += length * move
            residual -= length * image
            gains.append(length * descent)
            # What the last steps gained is about what was missing before them (Hestenes, Stiefel).
            good = max(weight * (tolerance * norm(c)) ** 2, of_step**2 * sum(gains))
            if len(gains) > 1 and sum(gains[-2 - len(gains) // 5 :]) <= good:
                converged = True
                break
        return Optimum(
            change, norm(residual), weight * norm(c) ** 2, converged, Start(c, information)
        )

    def _length(
        self,
        change: ComplexArray,
        move: ComplexArray,
        descent: float,
        curvature: float,
        stiffness: float,
    ) -> float:
        """Of the best step along a line, on which springs take hold and let go."""
        if not self._constraints.bounded:
            return descent / curvature
        start, length = self._excess(change), 0.0
        for _ in range(_LINE_STEPS):
            excess = self._excess(change + length * move)
            pull = stiffness * float(np.vdot(move, excess - start).real)
            held = move.real[excess != 0]
            length += (descent - length * curvature - pull) / (curvature + stiffness * held @ held)
        return length
