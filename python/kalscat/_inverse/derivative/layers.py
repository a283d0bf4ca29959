"""Derivatives that add a map before the wave model, or one after it, by the chain rule."""

import contextlib
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager

import numpy as np

from ... import _core
from ..._forward.solves import Accuracy
from ..._types import Array, ComplexArray, RealArray
from ..covariance import Covariance
from ..data.recordings import Linearised, Scattered
from ..medium.materials import OneContrast
from .interface import Derivative, Gradient, Pull, Rows


class _Layer:
    def __init__(self, inner: Derivative, threads: int) -> None:
        self._inner, self.grids, self._threads = inner, inner.grids, threads

    @property
    def guess(self) -> ComplexArray | None:
        return self._inner.guess

    @guess.setter
    def guess(self, fields: ComplexArray | None) -> None:
        self._inner.guess = fields

    @property
    def field_bytes(self) -> int:
        return self._inner.field_bytes

    @property
    def rank(self) -> int:
        return self._inner.rank

    def waves(self, sources: Array, weights: RealArray) -> list[Rows]:
        return self._inner.waves(sources, weights)


class OfMaterial(_Layer):
    """By the material's unknown. It is linear in its two parts, but not in their complex sum."""

    def __init__(self, inner: Derivative, threads: int, material: OneContrast, k: complex) -> None:
        super().__init__(inner, threads)
        self._material, self._k = material, k
        self._in_bath = material.slopes(np.zeros((), np.complex128), k)

    def start(self, q: ComplexArray, accuracy: Accuracy, for_all_data: bool) -> Callable[[], int]:
        self._unknown = q
        return self._inner.start(self._material.contrast(q, self._k), accuracy, for_all_data)

    def values(self, sources: slice) -> ComplexArray:
        return self._inner.values(sources)

    def jacobian(self, weights: RealArray, single: bool) -> _core.Jacobian:
        inner = self._inner.jacobian(weights, single)
        slopes = self._material.slopes(self._unknown.ravel(), self._k)
        return _core.Jacobian.from_products(
            weights.size,
            self._unknown.size,
            lambda change: inner.apply(slopes.apply(change), self._threads),
            lambda data: slopes.adjoint(inner.adjoint(data, self._threads)),
        )

    def rows(
        self, source: int, weights: RealArray, data: ComplexArray, covariance: Covariance
    ) -> tuple[ComplexArray, ComplexArray]:
        """By the unknown with its imaginary part stretched, which `Dataset.unstretched` undoes."""
        rows, data = self._inner.rows(source, weights, data, covariance)
        return self._in_bath.real * rows, data

    def waves(self, sources: Array, weights: RealArray) -> list[Rows]:
        return self._inner.waves(sources, weights * np.abs(self._in_bath).max())

    @contextlib.contextmanager
    def gradients(self, pull: Pull, accuracy: Accuracy) -> Iterator[Gradient]:
        material, k = self._material, self._k
        with self._inner.gradients(pull, accuracy) as gradient:
            yield lambda n, q: material.slopes(q, k).adjoint(gradient(n, material.contrast(q, k)))


class OfRecording(_Layer):
    """Of total fields or intensities. `weights` gives the present weights of the data."""

    def __init__(
        self,
        inner: Derivative,
        threads: int,
        recording: Scattered,
        weights: Callable[[], RealArray],
    ) -> None:
        super().__init__(inner, threads)
        self._recording, self._weights = recording, weights

    def start(self, q: ComplexArray, accuracy: Accuracy, for_all_data: bool) -> Callable[[], int]:
        return self._inner.start(q, accuracy, for_all_data)

    def _at(self, sources: slice) -> Linearised:
        return self._recording.at(self._inner.values(sources), sources, self._weights())

    def values(self, sources: slice) -> ComplexArray:
        return self._at(sources).values

    def jacobian(self, weights: RealArray, single: bool) -> _core.Jacobian:
        inner, outer = self._inner.jacobian(np.sign(weights), single), self._at(slice(None))
        shape, threads = weights.shape, self._threads
        return _core.Jacobian.from_products(
            weights.size,
            self.grids.medium.size,
            lambda change: weights * outer.apply(inner.apply(change, threads).reshape(shape)),
            lambda data: inner.adjoint(outer.adjoint(weights * data.reshape(shape)), threads),
        )

    def rows(
        self, source: int, weights: RealArray, data: ComplexArray, covariance: Covariance
    ) -> tuple[ComplexArray, ComplexArray]:
        counted, each = weights > 0, np.eye(len(weights), dtype=np.complex128)
        rows, mixing = self._inner.rows(source, np.sign(weights), each, covariance)
        columns, outer = (rows.T @ mixing.conj())[:, None], self._at(slice(source, source + 1))
        changes = outer.apply(columns)
        if np.iscomplexobj(covariance.root):
            # A complex covariance needs complex-linear rows. The innovation is still exact.
            changes = (changes - 1j * outer.apply(1j * columns)) / self._recording.parts
        return np.ascontiguousarray((weights * changes[:, 0]).T[counted]), data[counted]

    def gradients(self, pull: Pull, accuracy: Accuracy) -> AbstractContextManager[Gradient]:
        def on_scattered(sources: Array, scattered: ComplexArray) -> ComplexArray:
            outer = self._recording.at(scattered, sources, self._weights())
            return outer.adjoint(pull(sources, outer.values))

        return self._inner.gradients(on_scattered, accuracy)
