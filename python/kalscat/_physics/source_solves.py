"""Products with the rows of a few sources, by solves alone."""

import copy

import numpy as np

from .. import _core
from .._experiment import Emitters
from .._support import Array, ComplexArray
from .scatterer import Scatterer
from .solves import Accuracy

_LARGEST_TABLE = 2**27  # bytes of the receivers' waves, which every source uses twice
ADJOINT_ACCURACY = Accuracy(0.03, False)  # In a sweep, this only changes the gain by as much.


class Solves:
    def __init__(self, scatterer: Scatterer, largest_table: int = _LARGEST_TABLE) -> None:
        setup, self._scatterer, self._threads = scatterer.setup, scatterer, scatterer.threads
        self._batch, self._sources = scatterer.any_wave_batch, setup._emitters[0]
        self._receivers = self._batch.waves(setup._emitters[1], largest_table)

    @property
    def kept_bytes(self) -> int:
        return self._batch.kept_bytes

    def with_experience(self, experience: _core.Experience) -> "Solves":
        """The same kernel and waves, for one thread's use."""
        own = copy.copy(self)
        own._batch = self._batch.with_experience(experience)
        return own

    def on_solver(self, q: ComplexArray) -> ComplexArray:
        return self._scatterer.coupling.on_solver(q)

    def fields(self, q: ComplexArray, sources: Array, accuracy: Accuracy) -> ComplexArray:
        return self.fields_from(q, self._sources[sources], accuracy)

    def fields_from(self, q: ComplexArray, emitters: Emitters, accuracy: Accuracy) -> ComplexArray:
        return self._batch.solve_for(q, self._incident(emitters), accuracy)

    def _incident(self, emitters: Emitters) -> ComplexArray:
        waves = self._batch.waves(emitters, 0)
        return waves.radiate(np.eye(len(emitters), dtype=np.complex128), self._threads)

    def values(self, q: ComplexArray, fields: ComplexArray) -> ComplexArray:
        return self._scatterer.scale * self._receivers.measure(q, fields, self._threads)

    def apply(
        self, q: ComplexArray, fields: ComplexArray, change: ComplexArray, accuracy: Accuracy
    ) -> ComplexArray:
        """The change of q u is change u + q δu, where δu has the incident field K (change u)."""
        change = self._scatterer.coupling.change(q, change)
        incident = self._batch.scattered(change, fields)
        return self.values(change, fields) + self.values(
            q, self._batch.solve_for(q, incident, accuracy)
        )

    def adjoint(
        self, q: ComplexArray, fields: ComplexArray, data: ComplexArray, accuracy: Accuracy
    ) -> ComplexArray:
        return self._scatterer.coupling.pull_back(q, self.products(q, fields, data, accuracy))

    def products(
        self, q: ComplexArray, fields: ComplexArray, data: ComplexArray, accuracy: Accuracy
    ) -> ComplexArray:
        """Of the fields with those that the conjugated data send back, summed over the sources."""
        incident = self._receivers.radiate(self._scatterer.scale * data.conj(), self._threads)
        return np.asarray(
            np.einsum("nc,nc->c", fields, self._batch.solve_for(q, incident, accuracy))
        )
