"""The derivative from stored fields: row (n, j) is the product of two antennas' fields."""

import functools
from collections.abc import Callable

import numpy as np
import scipy.linalg

from .._physics.scatterer import Fields
from .._physics.solves import Accuracy
from .._support import ComplexArray, RealArray
from .antennas import AtAntennas
from .interface import Linearised, Modes


class Reciprocity(AtAntennas):
    @property
    def field_bytes(self) -> int:
        return 16 * len(self.scatterer.basis.emitters) * self.grids.grid.size

    @property
    def rank(self) -> int:
        return int(self.scatterer.receiver_expansion.any(axis=0).sum())

    def linearize(self, q: ComplexArray, accuracy: Accuracy) -> Linearised:
        return self.start(q, accuracy, None, True)()

    def start(
        self, q: ComplexArray, accuracy: Accuracy, guess: ComplexArray | None, for_all_data: bool
    ) -> Callable[[], Linearised]:
        wait = self.scatterer.start_fields(q, accuracy, guess, for_all_data)
        return lambda: self._from(wait())

    def _from(self, fields: Fields) -> Linearised:
        return Linearised(
            functools.partial(self.scatterer.values, fields),
            functools.partial(self.scatterer.jacobian, fields),
            len(fields.basis_fields) if fields.q.any() else 0,
            functools.partial(self._rows, fields),
            fields.basis_fields,
        )

    def _rows(
        self, fields: Fields, source: int, weights: RealArray, data: ComplexArray, modes: Modes
    ) -> tuple[ComplexArray, ComplexArray]:
        scatterer, counted = self.scatterer, weights > 0
        mixing = scatterer.scale * weights[counted, None] * scatterer.receiver_expansion[counted]
        data, used = data[counted], mixing.any(axis=0)
        if len(mixing) > used.sum():
            # Many receivers span few fields. What lies outside that span says nothing about q.
            span, triangle = scipy.linalg.qr(mixing[:, used], mode="economic", check_finite=False)
            data = span.conj().T @ data
            mixing = np.zeros((len(triangle), mixing.shape[1]), dtype=np.complex128)
            mixing[:, used] = triangle
        field = scatterer.fields_of(fields, slice(source, source + 1))
        rows = modes.project(field, fields.basis_fields, mixing, self.grids, scatterer.threads)
        return rows, data
