"""Travel-time tomography along straight rays, as a start for objects that add turns of phase.

A pair's phase is known only up to whole turns, but its steps to the next receiver and to the next
wavenumber are mostly smaller than a half. So the rays are fitted to those steps first. That fixes
the turns, and they are then fitted to the phases themselves.
"""

import itertools
import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import scipy.ndimage
import scipy.sparse
import scipy.sparse.linalg
import scipy.spatial

from .._experiment import Grid, Measurement, Setup
from .._experiment.incident import direct_wave
from .._experiment.neighbours import by_place
from .._support import Array, RealArray, refined

_PAIRS, _GLANCE = 6000, 400  # that are fitted, and that tell whether to
_TURNED = 0.05  # the share of the rays through the grid that are over a quarter turn late or early
_MOST_CELLS = {2: 40, 3: 16}  # across, by dimension
_SAMPLES_A_CELL = 2
_ROUNDS, _ITERATIONS = 4, 25
_WAVENUMBERS = 3  # the lowest ones, which refract least
_DISTURBED = 0.6  # of the incident wave. Beside a shadow it ripples by less.
_QUIET = 0.08  # of the rays through a cell on the outline, after the blur
_OUTLYING = 0.5  # radians, beyond which a residual counts less


class _Phases(NamedTuple):
    """Each is the slowness over the bath's, less one, times its row, and whole turns."""

    rows: Any  # sparse
    values: RealArray
    weights: RealArray

    def of(self, pairs: Array) -> "_Phases":
        return _Phases(self.rows[pairs], self.values[pairs], self.weights[pairs])

    def less(self, other: "_Phases") -> "_Phases":
        weights = np.minimum(self.weights, other.weights)
        return _Phases(self.rows - other.rows, self.values - other.values, weights)


def is_delayed(data: Measurement, grid: Grid) -> bool:
    """Whether they are transmission data, whose phases are too large for a start from nothing."""
    if not data.setup._hears_at_points or data.kind not in ("scattered", "total"):
        return False
    some = some_sources(data, _GLANCE, grid)
    first, last, _, _ = _crossings(some.setup, grid)
    ratios = over_incident(some).ravel()[last > first]
    return bool(np.count_nonzero(ratios.real < 0) > _TURNED * np.count_nonzero(ratios))


class Rays:
    """Of the lowest wavenumber's antennas, and of the wavenumbers that share them."""

    def __init__(self, data: list[Measurement], grid: Grid, support: Array) -> None:
        self.data = list({m.setup.k: m for m in data[::-1] if _is_like(m, data[0])}.values())[::-1]
        self._lowest = [some_sources(m, _PAIRS, grid) for m in self.data[:_WAVENUMBERS]]
        setup, self._shape = self._lowest[0].setup, grid.shape
        cells = _coarse_cells(grid, setup.k.real)
        self._lengths, self._free = (
            _ray_lengths(setup, grid, cells),
            refined(1.0 * support, cells) > 0,
        )
        self._ours, self._theirs = _neighbours(setup)

    def excess_indices(self) -> list[RealArray]:
        """n - 1 in each cell: by the steps between receivers, and also between wavenumbers."""
        phases, *higher = (_phases(m, self._lengths) for m in self._lowest[:2])
        across, found = phases.of(self._ours).less(phases.of(self._theirs)), []
        for steps in [across, *(_joined([across, other.less(phases)]) for other in higher)]:
            rough = _fitted(steps, np.zeros(self._free.shape), self._free)
            found.append(refined(_smooth(_fitted(phases, rough, self._free)), self._shape))
        return found

    def shadowed(self) -> Array:
        """The cells that hardly any undisturbed ray crosses. They hold the object."""
        ratios = np.array([over_incident(m).ravel() for m in self._lowest])
        known = (ratios != 0).all(axis=0)
        disturbed = np.mean(np.abs(ratios - 1) ** 2, axis=0) > _DISTURBED**2
        quiet = known & ~disturbed
        for one, other in itertools.permutations((self._ours, self._theirs)):
            # A whole turn looks quiet too, but not to the next receiver.
            np.logical_and.at(quiet, one, ~(disturbed & known)[other])
        calm, whole = (
            refined(_smooth((self._lengths.T @ rays).reshape(self._free.shape)), self._shape)
            for rays in (quiet, known)
        )
        return np.asarray(calm < _QUIET * whole)


def some_sources(data: Measurement, pairs: int, grid: Grid) -> Measurement:
    """From all round the grid, with about that many pairs."""
    return data.select(by_place(data.setup, grid)[0][:: 1 + data.values.size // pairs])


def _is_like(data: Measurement, other: Measurement) -> bool:
    return data.kind == other.kind and replace(data.setup, k=other.setup.k) == other.setup


def over_incident(data: Measurement) -> Array:
    """Zero where that is not known."""
    with np.errstate(invalid="ignore", divide="ignore"):
        return np.asarray(np.nan_to_num(1 + data.values / direct_wave(data.setup), posinf=0))


def _coarse_cells(grid: Grid, k: float) -> tuple[int, ...]:
    """Rays resolve no detail below a wavelength."""
    widest = max(grid.shape) * grid.spacing
    side = max(grid.spacing, math.pi / k, widest / _MOST_CELLS[len(grid.shape)])
    return tuple(math.ceil(n * grid.spacing / side) for n in grid.shape)


def _crossings(setup: Setup, grid: Grid) -> tuple[RealArray, RealArray, RealArray, RealArray]:
    """How far from its receiver each ray enters and leaves the grid; the receiver; its way back."""
    sent, heard = setup._emitters
    ends = np.broadcast_to(heard.places - grid.center, (*setup.shape, len(grid.shape)))
    ways = (
        0 * ends - sent.places[:, None] if sent.are_planes else sent.places[:, None] - heard.places
    )
    ends, ways = (part.reshape(-1, len(grid.shape)) for part in (ends, ways))
    lengths = np.linalg.norm(ways, axis=1)
    ways = ways / np.maximum(lengths, 1e-300)[:, None]
    half = np.multiply(grid.shape, grid.spacing / 2)
    walls = (np.array([-half, half])[:, None] - ends) / np.where(np.abs(ways) > 1e-12, ways, 1e-12)
    last = np.minimum(walls.max(axis=0).min(axis=1), math.inf if sent.are_planes else lengths)
    return np.maximum(walls.min(axis=0).max(axis=1), 0), last, ends, ways


def _ray_lengths(setup: Setup, grid: Grid, cells: tuple[int, ...]) -> Any:
    """[pair, cell] as a sparse matrix."""
    first, last, ends, ways = _crossings(setup, grid)
    crossing, count = np.flatnonzero(last > first), _SAMPLES_A_CELL * max(cells)
    steps = (last - first)[crossing] / count
    along = first[crossing, None] + steps[:, None] * (np.arange(count) + 0.5)
    places = ends[crossing, None] + along[..., None] * ways[crossing, None]
    indices = ((places / np.multiply(grid.shape, grid.spacing) + 0.5) * cells).astype(int)
    columns = np.ravel_multi_index(tuple(indices.reshape(-1, len(cells)).T), cells, mode="clip")
    entries = np.repeat(steps, count), (np.repeat(crossing, count), columns)
    return scipy.sparse.csr_array(entries, shape=(len(first), math.prod(cells)))


def _phases(data: Measurement, lengths: Any) -> _Phases:
    """A faint value lies in a shadow, which no straight ray reaches."""
    ratios = over_incident(data)
    if data.kind == "total":  # The object has turned the amplitudes that were fitted.
        beside = (lengths.sum(axis=1) == 0).reshape(ratios.shape)
        ratios = ratios * np.exp(-1j * np.angle(np.sum(beside * ratios, axis=1, keepdims=True)))
    weights = np.minimum(np.abs(ratios), 1) ** 2
    return _Phases(data.setup.k.real * lengths, np.angle(ratios).ravel(), weights.ravel())


def _joined(parts: list[_Phases]) -> _Phases:
    rows, values, weights = zip(*parts, strict=True)
    stacked = scipy.sparse.csr_array(scipy.sparse.vstack(rows))  # SciPy 1.11 gives a matrix.
    return _Phases(stacked, *map(np.concatenate, (values, weights)))


def _neighbours(setup: Setup) -> tuple[Array, Array]:
    """Pairs of one source, whose receivers are next to each other."""
    places = setup._emitters[1].places
    count = min(len(places), 2 * places.shape[1] - 1)
    nearest = np.asarray(scipy.spatial.KDTree(places).query(places, list(range(1, count + 1)))[1])
    links = {tuple(sorted((n, int(m)))) for n, row in enumerate(nearest) for m in row if m != n}
    offsets = len(places) * np.arange(setup.shape[0])[:, None, None]
    ours, theirs = (offsets + np.array(sorted(links), int).reshape(-1, 2)).reshape(-1, 2).T
    return ours, theirs


def _fitted(phases: _Phases, excess: RealArray, free: Array) -> RealArray:
    """By reweighted least squares, with the turns chosen anew in each round."""
    rows, values, weights = phases.of(np.flatnonzero(phases.weights * abs(phases.rows).sum(axis=1)))
    for _ in range(_ROUNDS if len(values) else 0):
        residual = (values - rows @ excess.ravel() + math.pi) % (2 * math.pi) - math.pi
        scale = max(_OUTLYING, float(np.median(np.abs(residual))))
        excess = excess + _step(rows, residual, weights / np.hypot(1, residual / scale), free)
    return excess


def _step(rows: Any, residual: RealArray, weights: RealArray, free: Array) -> RealArray:
    """Smooth, and stopped early, so that it fills no cell that few rays cross."""
    back = rows.T.tocsr()
    operator = scipy.sparse.linalg.LinearOperator(
        rows.shape,
        matvec=lambda x: weights * (rows @ (free * _smooth(x.reshape(free.shape))).ravel()),
        rmatvec=lambda y: _smooth(free * (back @ (weights * y)).reshape(free.shape)).ravel(),
        dtype=np.float64,
    )
    found = scipy.sparse.linalg.lsqr(operator, weights * residual, iter_lim=_ITERATIONS)[0]
    return np.asarray(free * _smooth(found.reshape(free.shape)))


def _smooth(cells: RealArray) -> RealArray:
    return np.asarray(scipy.ndimage.gaussian_filter(cells, 1, mode="constant"))
