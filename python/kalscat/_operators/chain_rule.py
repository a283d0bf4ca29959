"""Operators that add a map before the wave model, or one after it."""

import contextlib
import functools
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager

import numpy as np

from .. import _core
from .._experiment.materials import OneContrast
from .._physics.solves import Accuracy
from .._support import Array, ComplexArray, RealArray
from .interface import (
    FittedOperator,
    Gradient,
    Lagging,
    Linearised,
    Modes,
    Observed,
    PlaneWaveRows,
    Pull,
    SourceRows,
    Sources,
)
from .recordings import Recorded, Scattered


class _Composed(FittedOperator):
    def __init__(self, inner: FittedOperator, threads: int) -> None:
        self._inner, self.grids, self._threads = inner, inner.grids, threads

    @property
    def field_bytes(self) -> int:
        return self._inner.field_bytes

    @property
    def rank(self) -> int:
        return self._inner.rank

    def forget_factors(self) -> None:
        self._inner.forget_factors()

    def linearize(self, q: ComplexArray, accuracy: Accuracy) -> Linearised:
        return self.start(q, accuracy, None)()


class OfMaterial(_Composed):
    """By the material's unknown. It is linear in its two parts, but not in their complex sum."""

    def __init__(
        self, inner: FittedOperator, threads: int, material: OneContrast, k: complex
    ) -> None:
        super().__init__(inner, threads)
        self._material, self._k = material, k
        self._in_bath = material.slopes_in_bath(k)

    def start(
        self, q: ComplexArray, accuracy: Accuracy, guess: ComplexArray | None
    ) -> Callable[[], Linearised]:
        wait = self._inner.start(self._material.for_waves(q, self._k), accuracy, guess)
        return lambda: self._around(wait(), q)

    def observe(self, q: ComplexArray, accuracy: Accuracy, lagging: Lagging) -> Observed:
        present, earlier = (self._material.for_waves(x, self._k) for x in (q, lagging.q))
        inner = self._inner.observe(present, accuracy, lagging._replace(q=earlier))
        return inner._replace(rows=inner.rows and functools.partial(self._rows, inner.rows))

    def _around(self, inner: Linearised, unknown: ComplexArray) -> Linearised:
        def jacobian(weights: RealArray, slack: float) -> _core.Jacobian:
            waves = inner.jacobian(weights, slack)
            slopes = self._material.slopes(unknown.ravel(), self._k)
            return _core.Jacobian.from_products(
                weights.size,
                unknown.size,
                lambda change: waves.apply(slopes.apply(change), self._threads),
                lambda data: slopes.adjoint(waves.adjoint(data, self._threads)),
            )

        rows = inner.rows and functools.partial(self._rows, inner.rows)
        return inner._replace(jacobian=jacobian, rows=rows)

    def _rows(
        self, inner: SourceRows, source: int, weights: RealArray, data: ComplexArray, modes: Modes
    ) -> tuple[ComplexArray, ComplexArray]:
        """By the unknown with its imaginary part stretched, which `Dataset.unstretched` undoes."""
        rows, data = inner(source, weights, data, modes)
        return self._in_bath.real * rows, data

    def waves(self, sources: Array, weights: RealArray) -> list[PlaneWaveRows]:
        return self._inner.waves(sources, weights * np.abs(self._in_bath).max())

    @contextlib.contextmanager
    def gradients(self, pull: Pull, accuracy: Accuracy) -> Iterator[Gradient]:
        material, k = self._material, self._k
        with self._inner.gradients(pull, accuracy) as gradient:
            yield lambda n, q: material.slopes(q, k).adjoint(gradient(n, material.for_waves(q, k)))


class OfRecording(_Composed):
    """Of total fields or intensities. `weights` gives the present weights of the data."""

    def __init__(
        self,
        inner: FittedOperator,
        threads: int,
        recording: Scattered,
        weights: Callable[[], RealArray],
    ) -> None:
        super().__init__(inner, threads)
        self._recording, self._weights = recording, weights

    def start(
        self, q: ComplexArray, accuracy: Accuracy, guess: ComplexArray | None
    ) -> Callable[[], Linearised]:
        wait = self._inner.start(q, accuracy, guess)
        return lambda: self._around(wait(), q.size)

    def observe(self, q: ComplexArray, accuracy: Accuracy, lagging: Lagging) -> Observed:
        inner = self._inner.observe(q, accuracy, lagging)
        recorded = functools.partial(self._recorded, inner)
        return inner._replace(
            values=lambda sources: recorded(sources).values,
            rows=inner.rows and functools.partial(self._rows, inner.rows, recorded),
        )

    def _recorded(self, inner: Linearised | Observed, sources: Sources) -> Recorded:
        return self._recording.at(inner.values(sources), sources, self._weights())

    def _around(self, inner: Linearised, unknowns: int) -> Linearised:
        recorded = functools.partial(self._recorded, inner)

        def jacobian(weights: RealArray, slack: float) -> _core.Jacobian:
            waves, outer = inner.jacobian(np.sign(weights), slack), recorded(slice(None))
            shape, threads = weights.shape, self._threads
            return _core.Jacobian.from_products(
                weights.size,
                unknowns,
                lambda change: weights * outer.apply(waves.apply(change, threads).reshape(shape)),
                lambda data: waves.adjoint(outer.adjoint(weights * data.reshape(shape)), threads),
            )

        return inner._replace(
            values=lambda sources: recorded(sources).values,
            jacobian=jacobian,
            rows=inner.rows and functools.partial(self._rows, inner.rows, recorded),
        )

    def _rows(
        self,
        inner: SourceRows,
        recorded: Callable[[slice], Recorded],
        source: int,
        weights: RealArray,
        data: ComplexArray,
        modes: Modes,
    ) -> tuple[ComplexArray, ComplexArray]:
        counted, each = weights > 0, np.eye(len(weights), dtype=np.complex128)
        rows, mixing = inner(source, np.sign(weights), each, modes)
        columns, outer = (rows.T @ mixing.conj())[:, None], recorded(slice(source, source + 1))
        changes = outer.apply(columns)
        if not modes.is_real:
            # A complex covariance needs complex-linear rows. The innovation is still exact.
            changes = (changes - 1j * outer.apply(1j * columns)) / self._recording.parts
        return np.ascontiguousarray((weights * changes[:, 0]).T[counted]), data[counted]

    def waves(self, sources: Array, weights: RealArray) -> list[PlaneWaveRows]:
        return self._inner.waves(sources, weights)

    def gradients(self, pull: Pull, accuracy: Accuracy) -> AbstractContextManager[Gradient]:
        def on_scattered(sources: Array, scattered: ComplexArray) -> ComplexArray:
            outer = self._recording.at(scattered, sources, self._weights())
            return outer.adjoint(pull(sources, outer.values))

        return self._inner.gradients(on_scattered, accuracy)
