"""The live filter's pass over one measurement, for each kind of covariance."""

import functools
import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from .._covariance.diagonal import DiagonalCovariance
from .._covariance.errors import Tracked
from .._covariance.fourier import Information
from .._covariance.interface import standard_normal
from .._covariance.kalman import Kalman, Truncation
from .._covariance.tiled import TiledCovariance
from .._likelihood.dataset import Dataset
from .._operators.discretisation import Discretisation
from .._priors.constraints import Constraints
from .._solvers.diagonal_sweeps import groups_of
from .._solvers.lag import Lag
from .._solvers.sweeps import golden_ratio_order
from .._support import Array, ComplexArray, RealArray, norm

# Of the innovation's power: the error that is assumed where it cannot be estimated. With less, the
# filter becomes sure of a wrong medium, and with more it learns slowly.
_LIKELY_ERROR = 0.1
_LIKELY_NOISE = 0.03  # of the signal, until the data say more
# The medium's squared error over the least that explains one source's innovation. A source
# sees little of it, and a low value makes the filter sure of a wrong medium.
_UNSEEN = 20
_POWER_STEPS = 3  # They find the rows' greatest gain to a fifth.
_RANGE = 1e-24  # of a probe's signal. Less noise would overflow single precision.
_FORESEEING = 8  # error vectors, which are enough to foresee an innovation's size


@dataclass(frozen=True)
class Sweep:
    """What both kinds work with. `level` is the variance of the weighted data, or zero."""

    dataset: Dataset
    level: float
    discretisation: Discretisation
    constraints: Constraints
    lag: Lag

    def variance(self, mean_square: float, share: float) -> float:
        """Of noise and linearisation, for an innovation of that size."""
        share = share if self.dataset.noise_known else max(share, _LIKELY_ERROR)
        return self.level + share * max(0.0, mean_square - self.level)

    def moved(self, q: ComplexArray, change: ComplexArray) -> ComplexArray:
        return self.constraints.admissible(q + self.dataset.unstretched(change))


class Sweeper(Protocol):
    @property
    def covariance(self) -> Tracked: ...

    def sweep(self, given: Sweep, q: ComplexArray, most: int | None) -> ComplexArray:
        """Takes in all sources, or so many, and changes the covariance in place."""

    def nats(self, given: Sweep, q: ComplexArray) -> RealArray:
        """The information that each source would bring. A level of zero is for a likely one."""


@dataclass(frozen=True)
class ByTiles:
    covariance: TiledCovariance
    truncation: Truncation

    def sweep(self, given: Sweep, q: ComplexArray, most: int | None) -> ComplexArray:
        dataset, covariance, threads = given.dataset, self.covariance, given.discretisation.threads
        heard = [n for n in dataset.by_place[0].tolist() if dataset.measured[n].any()]

        def variance(rows: ComplexArray, data: ComplexArray) -> float:
            return given.variance(_mean_square(data), _linearisation_share(dataset, rows, data))

        for source in golden_ratio_order(heard)[:most]:
            exact = covariance.name == "dense"  # Tiles lose more than the modes beyond the band.
            truncation = self.truncation if exact else self.truncation._replace(neglect=None)
            kalman = Kalman(covariance, truncation, threads)
            seen = dataset.observe(q, given.lag.behind(q, dataset.k))
            rows, data, noise = kalman.observe(functools.partial(seen.equations, source), variance)
            if noise > 0:
                foreseen = _mean_square(rows @ covariance.errors[:, :_FORESEEING])
                true = _foreseen_variance(given.level, noise, foreseen, _mean_square(data))
                noise = max(noise, _RANGE * _mean_square(rows @ covariance.errors[:, -1]))
                change = covariance.update(rows, data, noise, threads, true)
                q = given.moved(q, kalman.in_cells(change))
        return q

    def nats(self, given: Sweep, q: ComplexArray) -> RealArray:
        dataset, threads = given.dataset, given.discretisation.threads
        seen = dataset.observe(q, given.lag.behind(q, dataset.k))
        rows = (seen.equations(n, self.covariance)[0] for n in range(len(dataset.values)))
        signals = [self.covariance.signal_variances(each, threads) for each in rows]
        unit = given.constraints.unit_weight
        level = given.level or _LIKELY_NOISE**2 * unit * sum(map(np.sum, signals)) / dataset.count
        return np.array([unit * np.log1p(signal / level).sum() for signal in signals])


@dataclass(frozen=True)
class ByDiagonal:
    """It needs only products with the rows, so it takes cameras, and any number of receivers."""

    covariance: DiagonalCovariance

    def _information(self, dataset: Dataset, sources: Array, weights: RealArray) -> Information:
        return self.covariance.modes.information(
            dataset.operator.waves(sources, weights), dataset.threads
        )

    def sweep(self, given: Sweep, q: ComplexArray, most: int | None) -> ComplexArray:
        dataset = given.dataset
        for group in groups_of(dataset)[: most and 1]:
            part = dataset
            if len(group) < len(dataset.values):
                part = Dataset(dataset.measurement.select(group[:most]), given.discretisation)
                part.adapt(q, 0)
            else:
                group = np.sort(group)
            if part.solved_at is not q:
                part.start_solving(q)()
            weights = dataset.weights[group if part is dataset else group[:most]]
            q = given.moved(q, self._change(given, part, weights))
        return q

    def _change(self, given: Sweep, part: Dataset, weights: RealArray) -> ComplexArray:
        covariance, threads = self.covariance, given.discretisation.threads
        innovation, band, real = (
            weights * part.residual_of(),
            covariance.band,
            given.constraints.real,
        )
        mean_square = norm(innovation) ** 2 / part.count
        noise = given.variance(mean_square, _LIKELY_ERROR)
        if not noise > 0:
            return np.zeros(band.grid.shape, np.complex128)
        information = self._information(part, np.arange(len(weights)), weights / math.sqrt(noise))
        foreseen = noise * covariance.signal_variance(information) / part.count
        true = math.sqrt(_foreseen_variance(given.level, noise, foreseen, mean_square))
        rows, factors = part.linearised.jacobian(weights, True), covariance.update(information)

        def gain(data: ComplexArray) -> ComplexArray:
            gradient = rows.adjoint(data.ravel(), threads).reshape(band.grid.shape)
            return part.stretched(covariance.modes.filter(gradient, factors / noise))

        for column in range(covariance.errors.shape[1]):
            error = covariance.errors[:, column : column + 1]
            medium = part.unstretched(band.in_cells(error)[0].astype(np.complex128, order="C"))
            data = rows.apply(medium, threads)
            if column < covariance.count:
                data += true * standard_normal(covariance.rng, data.shape, False)
            change = gain(data)[None]
            error -= band.in_modes((np.real(change) if real else change).astype(error.dtype))
        return gain(innovation)

    def nats(self, given: Sweep, q: ComplexArray) -> RealArray:
        dataset, sources = given.dataset, np.arange(len(given.dataset.values))
        whole = self._information(dataset, sources, dataset.weights)
        likely = _LIKELY_NOISE**2 * self.covariance.signal_variance(whole) / dataset.count
        weights = dataset.weights / math.sqrt(given.level or likely)
        each = (self._information(dataset, sources[n : n + 1], weights) for n in sources)
        return np.array([self.covariance.nats(information) for information in each])


def _mean_square(values: Array) -> float:
    return norm(values) ** 2 / values.size


def _linearisation_share(dataset: Dataset, rows: ComplexArray, innovation: ComplexArray) -> float:
    """Of the innovation's power. The second-order term is the first times the phase it adds."""
    grid, strongest = dataset.operator.grids.medium, innovation
    for _ in range(_POWER_STEPS):
        strongest = rows @ ((strongest / (norm(strongest) or 1)).conj() @ rows).conj()
    # In a volume, the phase is that through one layer of an error half as high as the grid.
    area = grid.spacing**2 / (max(grid.shape) / 2) ** (len(grid.shape) - 2)
    gain = norm(strongest) / area
    return min(1.0, _UNSEEN * (dataset.k * norm(innovation)) ** 2 / gain) if gain > 0 else 0


def _foreseen_variance(level: float, variance: float, signal: float, mean_square: float) -> float:
    """The variance, had the innovation been no greater than foreseen. So a surprise stands out."""
    return level + (variance - level) * min(1.0, signal / max(mean_square - level, 1e-300))
