"""The data of one stage of a reconstruction, and how well a medium fits them."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

import numpy as np

from .._experiment import Measurement
from .._machine import require_memory
from .._operators.discretisation import FIELD_COPIES, Discretisation, is_complex_linear
from .._support import Array, ComplexArray, RealArray, norm, relative
from .dataset import Dataset, Source

T = TypeVar("T")


class Fit:
    def __init__(self, measurements: Sequence[Measurement], discretisation: Discretisation) -> None:
        self.datasets = [Dataset(measurement, discretisation) for measurement in measurements]
        self.count = sum(d.count * d.recording.parts / 2 for d in self.datasets)  # complex values
        self.noise_known = all(dataset.noise_known for dataset in self.datasets)
        self.k, self.threads = max(dataset.k for dataset in self.datasets), discretisation.threads
        self.complex_linear = is_complex_linear(measurements, discretisation.material)
        self.report: Callable[[float], object] = lambda share: None
        self.evaluated = False  # Until then the residual is that of an empty medium.

    @property
    def misfit(self) -> float:
        """‖data - model‖ / ‖data‖"""
        size = math.hypot(*(norm(d.residual) for d in self.datasets))
        return relative(size, math.hypot(*(d.norm for d in self.datasets)))

    @property
    def finest_share(self) -> float:
        """Of the strongest values, the least that must still be resolved."""
        return self.misfit * min(dataset.noise.depth for dataset in self.datasets)

    @property
    def kept(self) -> float:
        return sum(dataset.kept for dataset in self.datasets)

    @property
    def residual(self) -> ComplexArray:
        """Data minus model, over the noise, as one vector."""
        return np.concatenate([(d.weights * d.residual).ravel() for d in self.datasets])

    @property
    def data(self) -> ComplexArray:
        """The residual of an empty medium."""
        return np.concatenate([(d.weights * d.values).ravel() for d in self.datasets])

    @property
    def measured(self) -> Array:
        return np.concatenate([dataset.measured.ravel() for dataset in self.datasets])

    @property
    def size(self) -> float:
        return math.hypot(*(dataset.size for dataset in self.datasets))

    @property
    def over_stated(self) -> float:
        """The residual over the stated noise, or infinity if some is unknown."""
        size = math.hypot(*(dataset.stated_size for dataset in self.datasets))
        return size / math.sqrt(self.kept) if self.noise_known else math.inf

    @property
    def data_size(self) -> float:
        """The size that the residual has for an empty medium."""
        return math.hypot(*(norm(d.weights * d.values) for d in self.datasets))

    @property
    def solves(self) -> int:
        return sum(dataset.solves for dataset in self.datasets)

    def random_turns(self, rng: np.random.Generator, by_source: bool = False) -> RealArray:
        """Uniform on [0, 1), like `residual`. Each pair gets its own however it was listed."""
        parts = [np.empty(dataset.measured.shape) for dataset in self.datasets]
        for dataset, part in zip(self.datasets, parts, strict=True):
            part[np.ix_(*dataset.by_place)] = rng.random(
                (len(part), 1) if by_source else part.shape
            )
        return np.concatenate(parts, axis=None)

    def sources(self, data: ComplexArray) -> list[Source]:
        """Each source that has data, with its part of a vector like `residual`."""
        edges = np.cumsum([dataset.measured.size for dataset in self.datasets])
        return [
            Source(dataset, number, row)
            for dataset, part in zip(self.datasets, np.split(data, edges[:-1]), strict=True)
            for number, row in enumerate(part.reshape(dataset.measured.shape))
            if dataset.measured[number].any()
        ]

    def counting(self, items: Sequence[T]) -> Iterator[T]:
        """The items of a sweep, whose progress is reported as they are taken."""
        for done, item in enumerate(items):
            self.report(done / len(items))
            yield item

    def prepare(self, q: ComplexArray, misfit: float | None = None) -> None:
        """Evaluate q on solvers good for that misfit, or by default for half the present one."""
        changed = [d.adapt(q, d.misfit / 2 if misfit is None else misfit) for d in self.datasets]
        if any(changed):
            require_memory(
                FIELD_COPIES * sum(dataset.operator.field_bytes for dataset in self.datasets),
                f"Keeping the fields of {len(self.datasets)} measurement(s)",
                "use fewer cells, antennas or wavenumbers",
            )
        self.evaluate(q)

    def evaluate(self, q: ComplexArray) -> None:
        # An executor gets all the work at once, and the high wavenumbers first: short tasks at
        # the end keep its workers level.
        stale = sorted((d for d in self.datasets if d.solved_at is not q), key=lambda d: -d.k)
        waits = [dataset.start_solving(q) for dataset in stale]
        residuals = []  # They are kept back until every solve has succeeded.
        for dataset, wait in zip(stale, waits, strict=True):
            wait()
            residuals.append(dataset.residual_of())
        for dataset, residual in zip(stale, residuals, strict=True):
            dataset.residual = residual
        self.evaluated = True
