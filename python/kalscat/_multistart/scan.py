"""One measurement as the search sees it: scaled to unit size, with each antenna evened out."""

from dataclasses import dataclass

import numpy as np

from .._experiment import Emitters, Grid, Setup
from .._physics.waves import sampled
from .._support import ComplexArray, RealArray, norm


@dataclass(frozen=True)
class Scan:
    setup: Setup
    values: ComplexArray  # times the scales of their antennas
    weights: RealArray  # what those scales leave of the weights; zero for a missing pair
    source_scales: RealArray
    receiver_scales: RealArray

    @classmethod
    def of(cls, setup: Setup, values: ComplexArray, weights: RealArray) -> "Scan":
        weights = weights / norm(weights * values)
        rows = _typical(weights)
        columns = _typical((weights / np.where(rows > 0, rows, 1)[:, None]).T)
        scales = np.outer(rows, columns)
        return cls(setup, scales * values, weights / np.where(scales > 0, scales, 1), rows, columns)

    def sent(self, grid: Grid, threads: int) -> ComplexArray:
        """The incident waves [source, cell]."""
        emitters = self.setup.sources._emitters()
        return self.source_scales[:, None] * _waves(emitters, self.setup.k, grid, threads)

    def heard(self, grid: Grid, threads: int) -> ComplexArray:
        """What a unit current gives, [receiver, cell]."""
        k, receivers = self.setup.k, self.setup._emitters[1]
        gains = self.receiver_scales * (self.setup._gain * k**2 * grid._cell_volume)
        return np.asarray(gains[:, None] * _waves(receivers, k, grid, threads))


def _typical(weights: RealArray) -> RealArray:
    """Of each row, over the pairs that count."""
    counts = np.maximum(np.count_nonzero(weights, axis=1), 1)
    return np.asarray(np.sqrt(np.sum(weights**2, axis=1) / counts))


def _waves(emitters: Emitters, k: complex, grid: Grid, threads: int) -> ComplexArray:
    places = np.stack(np.meshgrid(*grid._axes, indexing="ij"), axis=-1).reshape(grid.size, -1)
    fields = sampled(emitters, k, places, threads)
    return np.nan_to_num(fields, posinf=0, neginf=0)  # on an antenna itself
