"""A filter's linearisation: each source is solved for when its turn comes.

Its innovation is exact. The receivers' fields only shape the gain, so they may lag behind.
"""

import numpy as np
import scipy.linalg

from .._physics.reception import Reception
from .._physics.scatterer import Scatterer
from .._physics.solves import Accuracy
from .._support import ComplexArray, RealArray
from .interface import Modes, Observed, Sources

_FIELD_BYTES = 2**26  # of the sources that are solved for together


class BySource:
    def __init__(
        self,
        scatterer: Scatterer,
        reception: Reception,
        media: tuple[ComplexArray, ComplexArray],
        accuracy: Accuracy,
    ) -> None:
        self._scatterer, self._reception, self._accuracy = scatterer, reception, accuracy
        self._q, self._lagging = reception.on_solver(media[0]), media[1]
        self._emitters = scatterer.setup._emitters[0]
        self._values: dict[int, ComplexArray] = {}
        self._fields: dict[int, ComplexArray] = {}  # of the sources that were last solved for
        self._solves = 0

    def observed(self) -> Observed:
        return Observed(self._values_of, self._rows, lambda: self._solves)

    def _solve(self, sources: list[int]) -> None:
        self._fields = {}
        fields = self._reception.fields_from(self._q, self._emitters[sources], self._accuracy)
        self._values |= zip(sources, self._reception.values(self._q, fields), strict=True)
        self._fields = dict(zip(sources, fields, strict=True))
        self._solves += len(sources) * bool(self._q.any())

    def _values_of(self, sources: Sources) -> ComplexArray:
        wanted = np.arange(len(self._emitters))[sources].tolist()
        missing = [source for source in wanted if source not in self._values]
        at_once = max(self._scatterer.threads, _FIELD_BYTES // self._q.nbytes)
        for first in range(0, len(missing), at_once):
            self._solve(missing[first : first + at_once])
        return np.array([self._values[source] for source in wanted])

    def _rows(
        self, source: int, weights: RealArray, data: ComplexArray, modes: Modes
    ) -> tuple[ComplexArray, ComplexArray]:
        if source not in self._fields:
            self._solve([source])
        fields, solves = self._reception.basis_fields(self._lagging)
        self._solves += solves
        receivers = fields, self._reception.basis.expansion
        return projected_rows(
            self._scatterer, (self._q, self._fields[source]), receivers, weights, data, modes
        )


def projected_rows(
    scatterer: Scatterer,
    source: tuple[ComplexArray, ComplexArray],
    receivers: tuple[ComplexArray, ComplexArray],
    weights: RealArray,
    data: ComplexArray,
    modes: Modes,
) -> tuple[ComplexArray, ComplexArray]:
    """One source's rows and data.

    They come from its medium and its field, and from the receivers' basis fields and expansion.
    """
    (fields, expansion), counted = receivers, weights > 0
    mixing = scatterer.scale * weights[counted, None] * expansion[counted]
    data, used = data[counted], mixing.any(axis=0)
    if len(mixing) > used.sum():
        # Many receivers span few fields. What lies outside that span says nothing about q.
        span, triangle = scipy.linalg.qr(mixing[:, used], mode="economic", check_finite=False)
        data = span.conj().T @ data
        mixing = np.zeros((len(triangle), mixing.shape[1]), dtype=np.complex128)
        mixing[:, used] = triangle
    rows = [
        modes.project(field, fields, mixing, grids, scatterer.threads)
        for grids, field in scatterer.coupling.by_grid(*source).items()
    ]
    return sum(rows[1:], rows[0]), data
