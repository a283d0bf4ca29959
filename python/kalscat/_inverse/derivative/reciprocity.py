"""The derivative from stored fields: row (n, j) is the product of two antennas' fields."""

from collections.abc import Callable

import numpy as np
import scipy.linalg

from ... import _core
from ..._forward.scatterer import Fields, Scatterer
from ..._forward.solves import Accuracy
from ..._types import ComplexArray, RealArray
from ..covariance import Covariance
from .adjoint import BySolves


class Reciprocity(BySolves):
    def __init__(self, scatterer: Scatterer) -> None:
        super().__init__(scatterer)
        self.guess: ComplexArray | None = None
        self._fields: Fields

    @property
    def field_bytes(self) -> int:
        return 16 * len(self._scatterer.basis.emitters) * self.grids.grid.size

    @property
    def rank(self) -> int:
        return int(self._scatterer.receiver_expansion.any(axis=0).sum())

    def start(self, q: ComplexArray, accuracy: Accuracy, for_all_data: bool) -> Callable[[], int]:
        wait = self._scatterer.start_fields(q, accuracy, self.guess, for_all_data)

        def finish() -> int:
            self._fields = wait()
            self.guess = self._fields.basis_fields
            return len(self.guess) if self._fields.q.any() else 0

        return finish

    def values(self, sources: slice) -> ComplexArray:
        return self._scatterer.values(self._fields, sources)

    def jacobian(self, weights: RealArray, single: bool) -> _core.Jacobian:
        return self._scatterer.jacobian(self._fields, weights, single)

    def rows(
        self, source: int, weights: RealArray, data: ComplexArray, covariance: Covariance
    ) -> tuple[ComplexArray, ComplexArray]:
        scatterer, counted = self._scatterer, weights > 0
        mixing = scatterer.scale * weights[counted, None] * scatterer.receiver_expansion[counted]
        data, used = data[counted], mixing.any(axis=0)
        if len(mixing) > used.sum():
            # Many receivers span few fields. What lies outside that span says nothing about q.
            span, triangle = scipy.linalg.qr(mixing[:, used], mode="economic", check_finite=False)
            data = span.conj().T @ data
            mixing = np.zeros((len(triangle), mixing.shape[1]), dtype=np.complex128)
            mixing[:, used] = triangle
        field = scatterer.fields_of(self._fields, slice(source, source + 1))
        fields = self._fields.basis_fields
        return covariance.rows(field, fields, mixing, self.grids, scatterer.threads), data
