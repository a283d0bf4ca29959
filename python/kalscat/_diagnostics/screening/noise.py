"""The noise, from the part of the data that media on the grid can hardly produce."""

import math

import numpy as np
from numpy.typing import ArrayLike

from ..._experiment import Camera, Emitters, Grid, Measurement
from ..._experiment.neighbours import by_place
from ..._physics.waves import sampled
from ..._support import Array, ComplexArray, RealArray, cached_property

# Of the combinations of neighbouring antennas, those that see least. More hold more signal, and
# fewer give too few samples.
_QUIET_SHARE, _NEIGHBOURS, _FEWEST_ANTENNAS = 0.18, 40, 6
_MOST_PATTERNS = 4  # More take longer than a small run's step.
_FEWEST_SAMPLES = 16
_SMALLEST_BLOCK, _LARGEST_BLOCK = 12, 64  # Smaller ones scatter too much, and larger ones are slow.
_Groups = list[tuple[tuple[Array, ...], ComplexArray]]


class NoiseGauge:
    """Upper bounds of the noise in values, over a given noise. Infinite if nothing is known."""

    def __init__(self, data: Measurement, grid: Grid) -> None:
        self._setup, self._grid, self._order = data.setup, grid, by_place(data.setup, grid)
        self._measured = self._ordered(~np.isnan(data.values))
        # These hold the incident wave's detail, so their signal looks as white as noise.
        antennas = not isinstance(data.setup.receivers, Camera)
        self._blind = antennas and data.kind in ("total", "intensity")
        # A volume is fixed by far fewer antennas than its waves need, so much signal passes too.
        self.is_loose = antennas and len(grid.shape) == 3

    def _ordered(self, pairs: Array) -> Array:
        return np.asarray(pairs[np.ix_(*self._order)])

    def at_most(self, values: ComplexArray, noise: RealArray) -> float:
        """By rank, which is quick, unless missing pairs blur that."""
        if self._blind:
            return math.inf
        by_rank = self._by_rank(values, noise)
        if by_rank < math.inf and self._measured.all():
            return by_rank
        return min(by_rank, self.beyond_band(values, noise))

    def beyond_band(self, values: ComplexArray, noise: RealArray) -> float:
        found, values, noise = [math.inf], self._ordered(values), self._ordered(noise)
        sides = zip(self._quiet, (values, values.T), (noise, noise.T), strict=True)
        for groups, data, scale in sides:
            ratios = [
                np.abs(data[pairs] @ quiet) ** 2 / (scale[pairs] ** 2 @ np.abs(quiet) ** 2)
                for pairs, quiet in groups
            ]
            if sum(part.size for part in ratios) >= _FEWEST_SAMPLES:
                found.append(math.sqrt(np.concatenate(ratios, axis=None).mean()))
        return min(found)

    @cached_property
    def _quiet(self) -> list[_Groups]:
        setup, grid, measured = self._setup, self._grid, self._measured
        if isinstance(setup.receivers, Camera) or self._blind:
            return [[], []]
        sides = [
            emitters[order] for emitters, order in zip(setup._emitters, self._order, strict=True)
        ]
        return [
            _quiet_combinations(emitters, pattern, setup.k, grid._likely_places)
            for emitters, pattern in zip(sides[::-1], (measured, measured.T), strict=True)
        ]

    def _by_rank(self, values: ComplexArray, noise: RealArray) -> float:
        """Waves from anywhere fill few singular values, and noise fills all."""
        block = self._block
        measured = self._measured[block]
        if min(measured.shape) < _SMALLEST_BLOCK:
            return math.inf
        listed = self._order[0][block[0]], self._order[1][block[1]]
        scaled = np.where(measured, values[listed], 0) / np.where(measured, noise[listed], 1)
        ours, theirs = np.linalg.svd(scaled, compute_uv=False), self._white_spectrum
        lower = slice(len(theirs) // 2, len(theirs))
        return float(np.linalg.norm(ours[lower]) / np.linalg.norm(theirs[lower]))

    @cached_property
    def _block(self) -> tuple[Array, ...]:
        """The middle of the measured receivers, and of the sources that they hear."""

        def middle(used: ArrayLike) -> Array:
            return np.flatnonzero(used)[max(0, (np.count_nonzero(used) - _LARGEST_BLOCK) // 2) :][
                :_LARGEST_BLOCK
            ]

        columns = middle(self._measured.any(axis=0))
        rows = middle(self._measured[:, columns].any(axis=1))
        return np.ix_(rows, columns[self._measured[np.ix_(rows, columns)].any(axis=0)])

    @cached_property
    def _white_spectrum(self) -> RealArray:
        measured = self._measured[self._block]
        parts = np.random.default_rng(0).normal(0, math.sqrt(0.5), (*measured.shape, 2))
        white = measured * parts.view(np.complex128)[..., 0]
        values = np.linalg.svd(
            white * (math.sqrt(measured.sum()) / np.linalg.norm(white)), compute_uv=False
        )
        return np.asarray(values[values > 1e-6 * values[0]])


def _quiet_combinations(
    emitters: Emitters, measured: Array, k: complex, places: RealArray
) -> _Groups:
    """For groups of rows, a block of pairs and its quiet combinations [antenna, combination]."""
    groups: _Groups = []
    left, positions = measured.sum(axis=1) >= _FEWEST_ANTENNAS, emitters.places
    while left.any() and len(groups) < _MOST_PATTERNS:
        antennas = np.flatnonzero(measured[left.argmax()])
        gaps = positions[antennas] - positions[antennas[len(antennas) // 2]]
        distances = np.linalg.norm(gaps, axis=1).round(9)
        antennas = antennas[np.argsort(distances, kind="stable")[:_NEIGHBOURS]]
        rows = np.flatnonzero(left & measured[:, antennas].all(axis=1))
        left[rows] = False
        fields = np.nan_to_num(sampled(emitters[antennas], k, places, 1))
        vectors = np.linalg.eigh(fields @ fields.conj().T)[1]
        groups.append(
            (np.ix_(rows, antennas), vectors[:, : int(_QUIET_SHARE * len(antennas))].conj())
        )
    return groups
