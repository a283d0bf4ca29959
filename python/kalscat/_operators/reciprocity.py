"""The derivative from stored fields: row (n, j) is the product of two antennas' fields."""

import functools
from collections.abc import Callable

from .._physics.scatterer import Fields
from .._physics.solves import Accuracy
from .._support import ComplexArray, RealArray
from .antennas import AtAntennas
from .by_source import projected_rows
from .interface import Linearised, Modes


class Reciprocity(AtAntennas):
    @property
    def stored_fields(self) -> int:
        return len(self.scatterer.basis.emitters)

    @property
    def field_bytes(self) -> int:
        return 16 * self.stored_fields * self.scatterer.field_size

    @property
    def rank(self) -> int:
        return int(self.scatterer.receiver_expansion.any(axis=0).sum())

    def linearize(self, q: ComplexArray, accuracy: Accuracy) -> Linearised:
        return self.start(q, accuracy, None)()

    def start(
        self, q: ComplexArray, accuracy: Accuracy, guess: ComplexArray | None
    ) -> Callable[[], Linearised]:
        wait = self.scatterer.start_fields(q, accuracy, guess)
        return lambda: self._from(wait())

    def from_fields(self, q: ComplexArray, fields: ComplexArray, accuracy: Accuracy) -> Linearised:
        """Those that `linearize` has found at q."""
        return self._from(Fields(self.scatterer.coupling.on_solver(q), fields, 0, None))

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
        scatterer = self.scatterer
        field = scatterer.fields_of(fields, slice(source, source + 1))
        receivers = fields.basis_fields, scatterer.receiver_expansion
        return projected_rows(scatterer, (fields.q, field), receivers, weights, data, modes)
