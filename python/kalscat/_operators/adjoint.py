"""The derivative by adjoint solves. It keeps no field, and all receivers send in one solve."""

import math

import numpy as np

from .. import _core
from .._physics.solves import Accuracy
from .._physics.source_solves import Solves
from .._support import ComplexArray, RealArray
from .antennas import AtAntennas
from .interface import Linearised

_AT_ONCE = 8  # sources, whose fields are held together


class Adjoint(AtAntennas):
    """Each product takes two solves a source, so it is for set-ups whose fields do not fit."""

    @property
    def rank(self) -> int:
        return self.scatterer.setup.shape[1]

    def linearize(self, q: ComplexArray, accuracy: Accuracy) -> Linearised:
        values = self.simulate(q, accuracy)
        return Linearised(
            values.__getitem__,
            lambda weights, slack: self._jacobian(q, accuracy, weights),
            len(values) if q.any() else 0,
        )

    def _jacobian(self, q: ComplexArray, accuracy: Accuracy, weights: RealArray) -> _core.Jacobian:
        solves = Solves(self.scatterer)
        groups = np.array_split(np.arange(len(weights)), math.ceil(len(weights) / _AT_ONCE))
        medium = solves.on_solver(q)

        def apply(change: ComplexArray) -> ComplexArray:
            change = change.reshape(q.shape)
            parts = [
                solves.apply(medium, solves.fields(medium, n, accuracy), change, accuracy)
                for n in groups
            ]
            return np.asarray(weights * np.concatenate(parts))

        def adjoint(data: ComplexArray) -> ComplexArray:
            pull, total = weights * data.reshape(weights.shape), np.zeros_like(q)
            for n in groups:
                total += solves.adjoint(
                    medium, solves.fields(medium, n, accuracy), pull[n], accuracy
                )
            return total

        return _core.Jacobian.from_products(weights.size, q.size, apply, adjoint)
