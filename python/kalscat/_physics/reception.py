"""The receivers' side of a filter's rows, which outlasts many sources."""

import numpy as np

from .._experiment import Emitters
from .._support import ComplexArray, cached_property
from .basis import Basis, find_basis
from .scatterer import Scatterer, tightened
from .solves import Accuracy, Batch
from .source_solves import Solves

_KEPT_BYTES, _MOST_KEPT = 2**29, 64  # beside the newest reception
_WAVE_BYTES = 2**25
_BASIS_SHARE = 0.02  # of the solves' tolerance. A basis errs alike for all sources.


class Reception(Solves):
    """Solves for any sources, and the receivers' own fields in the medium last asked for."""

    def __init__(self, scatterer: Scatterer, accuracy: Accuracy) -> None:
        super().__init__(scatterer, _KEPT_BYTES)
        self.grids, self.accuracy = scatterer.grids, accuracy
        self._solved: tuple[ComplexArray, ComplexArray] | None = None
        self._waves: dict[Emitters, ComplexArray] = {}

    @cached_property
    def basis(self) -> Basis:
        scatterer, accuracy, setup = self._scatterer, self.accuracy, self._scatterer.setup
        exactness = scatterer.basis_accuracy if accuracy.in_double else _BASIS_SHARE * accuracy.tol
        basis = find_basis(setup._emitters[1], setup.k, self.grids.grid, exactness, self._threads)
        scatterer.require_room(len(basis.emitters) + 2, 2 * basis.expansion_bytes)
        return basis

    @cached_property
    def _senders(self) -> Batch:
        k, emitters = self._scatterer.setup.k, self.basis.emitters
        return Batch(k, self.grids.grid, emitters, None, self._threads)

    def _incident(self, emitters: Emitters) -> ComplexArray:
        """A source sends again and again, and its wave may cost more than its solve."""
        room, waves = _WAVE_BYTES // (16 * self._batch.field_size), []
        for emitter in (emitters[n : n + 1] for n in range(len(emitters))):
            if (wave := self._waves.pop(emitter, None)) is None:
                wave = super()._incident(emitter)
            self._waves[emitter] = wave
            waves.append(wave)
            if len(self._waves) > max(1, room):
                del self._waves[next(iter(self._waves))]
        return np.concatenate(waves)

    @property
    def kept_bytes(self) -> int:
        waves = super().kept_bytes + 16 * len(self._waves) * self._batch.field_size
        return waves + (self._solved[1].nbytes + self._senders.kept_bytes if self._solved else 0)

    def basis_fields(self, q: ComplexArray) -> tuple[ComplexArray, int]:
        """Also the number of solves. They start from nothing, so that they can be repeated."""
        if self._solved and np.array_equal(self._solved[0], q):
            return self._solved[1], 0
        self._solved, accuracy = None, tightened(self.accuracy, self.basis)
        wait = self._senders.start(self.on_solver(q), accuracy, self._scatterer.executor)
        self._solved = q, wait().rows
        return self._solved[1], len(self.basis.emitters) * bool(q.any())


class Receptions:
    """By wavenumber and receivers. The least recently used go first."""

    def __init__(self) -> None:
        self._kept: dict[object, Reception] = {}

    def of(self, scatterer: Scatterer, accuracy: Accuracy) -> Reception:
        setup, kept = scatterer.setup, self._kept
        key = setup.k, setup.receivers, setup.equation
        found = kept.pop(key, None)
        if found is None or (found.grids, found.accuracy) != (scatterer.grids, accuracy):
            del found
            while len(kept) > _MOST_KEPT or sum(r.kept_bytes for r in kept.values()) > _KEPT_BYTES:
                del kept[next(iter(kept))]
            found = Reception(scatterer, accuracy)
        kept[key] = found
        return found
