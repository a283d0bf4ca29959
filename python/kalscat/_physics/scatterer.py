"""One set-up on one solver grid: its data, its fields and its derivative."""

import math
from collections.abc import Callable
from concurrent.futures import Executor
from typing import NamedTuple

import numpy as np

from .. import _core
from .._experiment import PLANE_WAVE, Emitters, Setup
from .._machine import require_memory
from .._support import Array, ComplexArray, cached_property
from .basis import Basis, basis_bytes, find_basis
from .couplings import Coupling
from .solves import Accuracy, Batch, solver_bytes

_DATA_COPIES = 3
EXPANSION_COPIES = 3  # its own, and those that the Jacobian makes


class Fields(NamedTuple):
    """The total fields of the basis that sources and receivers share, in one medium."""

    q: ComplexArray  # as the core takes it
    basis_fields: ComplexArray  # [emitter, component and solver cell]
    slack: float  # the share of each field that its derivative may give up for speed
    heard: ComplexArray | None  # [emitter, emitter], if workers have measured the fields


class Scatterer:
    """`basis_accuracy` is how well a basis of the antennas must reproduce their waves.

    `experience` carries a preconditioner from one medium to the next, as `Batch` explains.
    """

    def __init__(
        self,
        setup: Setup,
        coupling: Coupling,
        basis_accuracy: float,
        executor: Executor | None = None,
        experience: _core.Experience | None = None,
    ) -> None:
        self.experience = experience
        self.setup, self.coupling = setup, coupling
        self.grids, self.threads = coupling.grids, coupling.threads
        self.field_size = setup._components * self.grids.grid.size
        self.basis_accuracy, self.executor = basis_accuracy, executor
        self.require_room(0)
        k = setup.k
        self.scale = setup._gain * k**2 * self.grids.grid._cell_volume
        """A datum is this times a plain sum over solver cells."""

    def require_room(self, fields: float, beside: float = 0) -> None:
        """Refuse the job unless the solver fits beside that many fields, and that many bytes."""
        grid, antennas = self.grids.grid, sum(self.setup.shape)
        # With no fields to keep, only the side with fewer antennas sends.
        at_once = min(self.threads, antennas if fields else min(self.setup.shape))
        data = _DATA_COPIES * 16 * math.prod(self.setup.shape)
        components = self.setup._components
        solving = solver_bytes(grid, at_once, components) + self.grids.map_bytes + data + beside
        require_memory(
            solving
            + 16 * fields * self.field_size
            + basis_bytes(antennas, self.setup.k.real, grid, components),
            f"Solving on {grid._cells_text} for {self.setup.shape[0]} x {self.setup.shape[1]} data",
            "use fewer cells, a smaller refine, or fewer threads or antennas",
        )

    def _basis(self, emitters: Emitters) -> Basis:
        return find_basis(
            emitters, self.setup.k, self.grids.grid, self.basis_accuracy, self.threads
        )

    def _batch(self, sources: Basis, receivers: Basis | None = None) -> Batch:
        read = None if receivers is None else receivers.emitters
        grid = self.grids.grid
        return Batch(self.setup.k, grid, sources.emitters, read, self.threads, self.experience)

    @cached_property
    def _source_basis(self) -> Basis:
        return self._basis(self.setup._emitters[0])

    @cached_property
    def _data_plan(self) -> tuple[Batch, Basis, Basis]:
        # By reciprocity either side can send, so the one with fewer fields does.
        sides = [self._source_basis, self._basis(self.setup._emitters[1])]
        sender, reader = sorted(sides, key=lambda side: len(side.emitters))
        return self._batch(sender, reader), sender, reader

    @cached_property
    def _source_batch(self) -> Batch:
        return self._batch(self._source_basis)

    @cached_property
    def basis(self) -> Basis:
        """One basis for the sources and then the receivers."""
        return self._basis(Emitters.joined(self.setup._emitters))

    @cached_property
    def _shared_batch(self) -> Batch:
        self.require_room(
            3 * len(self.basis.emitters), EXPANSION_COPIES * self.basis.expansion_bytes
        )
        return self._batch(self.basis)

    @cached_property
    def any_wave_batch(self) -> Batch:
        """For incident fields that the caller makes. Its one source is never used."""
        ahead = np.array([[PLANE_WAVE, *np.eye(len(self.grids.grid.shape))[0]]])
        unused = Emitters(ahead, equation=self.setup.equation)
        return Batch(self.setup.k, self.grids.grid, unused, None, self.threads, self.experience)

    @property
    def source_expansion(self) -> ComplexArray:
        return self.basis.expansion[: self.setup.shape[0]]

    @property
    def receiver_expansion(self) -> ComplexArray:
        return self.basis.expansion[self.setup.shape[0] :]

    def simulate(self, q: ComplexArray, accuracy: Accuracy) -> ComplexArray:
        """The data alone, without keeping any field."""
        return self.data_of(self.coupling.on_solver(q), accuracy)

    def data_of(self, q: ComplexArray, accuracy: Accuracy) -> ComplexArray:
        """The same for a medium as the core takes it."""
        batch, sender, _ = self._data_plan
        return self._data_from(batch.start(q, tightened(accuracy, sender), self.executor)().rows)

    def simulate_each(self, media: ComplexArray, accuracy: Accuracy) -> ComplexArray:
        """The same for small media [medium, cells...], with no Python between them."""
        batch, sender, _ = self._data_plan
        rows = np.array([self.coupling.on_solver(q).ravel() for q in media])
        return self._data_from(batch.solve_each(rows, tightened(accuracy, sender)))

    def _data_from(self, sums: ComplexArray) -> ComplexArray:
        _, sender, reader = self._data_plan
        values = reader.expand(sender.expand(self.scale * sums).swapaxes(-1, -2))
        return np.ascontiguousarray(
            values.swapaxes(-1, -2) if sender is self._source_basis else values
        )

    def source_fields(self, q: ComplexArray, tol: float) -> ComplexArray:
        """The total fields of all sources, in a medium as the core takes it."""
        basis = self._source_basis
        self.require_room(len(basis.emitters) + len(basis.rows), basis.expansion_bytes)
        solved = self._source_batch.start(q, tightened(Accuracy(tol), basis), self.executor)()
        return _core.superpose(basis.expansion, solved.rows, self.threads)

    def start_fields(
        self, q: ComplexArray, accuracy: Accuracy, guess: ComplexArray | None = None
    ) -> Callable[[], Fields]:
        """Set off the solves of one linearisation. A guess of the basis fields is overwritten."""
        q = self.coupling.on_solver(q)
        # Workers would measure every basis field, so a few sources are better measured here.
        listen = 4 * self.setup.shape[0] >= len(self.basis.emitters)
        accuracy = tightened(accuracy, self.basis)
        wait = self._shared_batch.start(q, accuracy, self.executor, guess, listen)

        def finish() -> Fields:
            rows, _, heard = wait()
            # A tolerance that the caller chose is a promise about the fields: it leaves no slack.
            return Fields(q, rows, 0.0 if accuracy.in_double else accuracy.tol, heard)

        return finish

    def fields_of(self, fields: Fields, sources: slice | Array) -> ComplexArray:
        return _core.superpose(self.source_expansion[sources], fields.basis_fields, self.threads)

    def values(self, fields: Fields, sources: slice | Array = slice(None)) -> ComplexArray:
        """The data of some sources."""
        expansion = self.source_expansion[sources]
        measure = self._shared_batch.source_waves.measure
        if fields.heard is not None:
            sums = expansion @ fields.heard
        elif len(expansion) < len(fields.basis_fields):
            sums = measure(fields.q, self.fields_of(fields, sources), self.threads)
        else:
            sums = expansion @ measure(fields.q, fields.basis_fields, self.threads)
        return self.scale * (sums @ self.receiver_expansion.T)

    def jacobian(self, fields: Fields, weights: Array | float, slack: float) -> _core.Jacobian:
        """The derivative of weights times data. With any slack it is in single precision."""
        terms = self.coupling.terms(fields.q)
        return _core.Jacobian(
            self.coupling.factors(fields.q, fields.basis_fields),
            self.grids.grid.shape,
            fields.slack and max(fields.slack, slack),
            self.source_expansion,
            self.receiver_expansion,
            np.full(self.setup.shape, self.scale * weights, dtype=np.complex128),
            [(grids.map, part.stop - part.start) for grids, part, _ in terms],
            slack > 0,
            self.threads,
        )


def tightened(accuracy: Accuracy, basis: Basis) -> Accuracy:
    """What the basis needs so that every antenna's field meets a strict tolerance."""
    if not accuracy.in_double or basis.amplification == 1:
        return accuracy
    return Accuracy(0.8 * accuracy.tol / basis.amplification)


def basis_accuracy_for(tol: float) -> float:
    """The accuracy of a basis that leaves `tol` its meaning. Zero, near rounding, means none."""
    return tol / 20 if tol >= 1e-11 else 0.0
