"""Contrast-source inversion: with the currents J = q u as unknowns, it is far less nonlinear.

It minimises the data's error plus a weight times |J - q u|² / |1 + βq|². That is the error of the
contraction form βJ = R(βJ + u), in which R = βq / (1 + βq) stays below one however large q is.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
import scipy.fft

from .. import _core
from .._covariance.modes import mode_wavenumbers
from .._experiment import Grid
from .._support import Array, ComplexArray, RealArray
from .scan import Scan

_WEAKEST_WAVE, _WEAKEST_PART = 0.1, 1e-3  # of the strongest. Weaker ones hold only noise.


class Relaxation(NamedTuple):
    """One stage on the way from a relaxed equation to a strict one."""

    beta: float
    band: float  # of the currents, in units of k
    weight: float  # of the equation
    iterations: int


class Corners(NamedTuple):
    """The corners of the rectangle that holds q in each cell."""

    low: ComplexArray
    high: ComplexArray

    def pinned_at(self, q: Array) -> "Corners":
        real = np.clip(q.real, self.low.real, self.high.real)
        nearest = real + 1j * np.clip(q.imag, self.low.imag, self.high.imag)
        return Corners(nearest, nearest)


class Estimate(NamedTuple):
    q: ComplexArray
    currents: Array  # [wave, cells...]
    error: float  # the square root of the objective, as a share of the data


class _Band(NamedTuple):
    axes: list[Array]
    chosen: Array
    within: Array  # the same modes, as a mask of the grid's
    radiating: Array
    receivers: Array
    gains: RealArray


class ContrastSourceProblem:
    def __init__(self, scan: Scan, grid: Grid, threads: int) -> None:
        self.scan, self.grid, self._threads = scan, grid, threads
        self._kernel = _core.Kernel(scan.setup.k * grid.spacing, grid.shape, threads)
        # Orthogonal waves: fewer than the sources, on a small grid, and all equally well fitted.
        mixing, sizes, waves = _leading(scan.sent(grid, threads), _WEAKEST_WAVE)
        scale = math.sqrt(grid.size / len(sizes))
        self._incident, self._sources = _single(scale * waves), _single(mixing * sizes / scale)
        self._strengths, self.size = sizes / scale, self._incident.size
        self._heard = self._spectra(scan.heard(grid, threads))
        self._bands: dict[float, _Band] = {}

    def empty(self) -> Estimate:
        q = np.zeros(self.grid.shape, np.complex128)
        return Estimate(q, np.zeros((len(self._incident), *q.shape), np.complex64), 1)

    def improve(
        self, start: Estimate, relaxation: Relaxation, limits: Corners, area: float
    ) -> Estimate:
        """`area` is the number of cells that the object is thought to fill."""
        band, weight = self._band(relaxation.band), relaxation.weight * relaxation.beta**2 / area
        q = limits.pinned_at(start.q).low
        stiffness = weight * float(np.mean(1 / np.abs(1 + relaxation.beta * q) ** 2))
        stretch = 1 / np.sqrt(1 + np.outer(self._strengths, band.gains) ** 2 / stiffness)
        modes = self._spectra(start.currents)[:, band.within]
        modes += ((1 / stretch - 1) * (modes @ band.radiating.T)) @ band.radiating.conj()
        currents, found, *squares = _core.relax(
            axes=band.axes,
            chosen=band.chosen,
            radiating=band.radiating,
            sources=self._sources,
            receivers=band.receivers,
            values=_single(self.scan.values),
            weights=(self.scan.weights**2 / stiffness).astype(np.float32),
            stretch=stretch.astype(np.float32),
            kernel=self._kernel,
            incident=self._incident,
            weight=weight / stiffness,
            beta=relaxation.beta,
            low=limits.low,
            high=limits.high,
            coefficients=_single(modes),
            iterations=relaxation.iterations,
            threads=self._threads,
        )
        return Estimate(found, currents.reshape(-1, *q.shape), math.sqrt(stiffness * sum(squares)))

    def values_of(self, found: Estimate) -> ComplexArray:
        """What its currents give at all pairs, measured or not."""
        spectra = self._spectra(found.currents).reshape(-1, self.grid.size)
        return np.asarray(self._sources @ spectra @ self._heard.reshape(-1, self.grid.size).T)

    def _spectra(self, rows: Array) -> Array:
        cells = rows.reshape(-1, *self.grid.shape)
        return np.asarray(scipy.fft.dctn(cells, axes=range(1, cells.ndim), norm="ortho"))

    def _band(self, limit: float) -> _Band:
        if limit not in self._bands:
            within = mode_wavenumbers(self.grid) <= limit * abs(self.scan.setup.k)
            counts = [int(indices.max()) + 1 for indices in np.nonzero(within)]
            axes = [_cosines(n)[:m] for n, m in zip(self.grid.shape, counts, strict=True)]
            chosen = np.flatnonzero(within[tuple(map(slice, counts))])
            left, gains, right = _leading(self._heard[:, within], _WEAKEST_PART)
            self._bands[limit] = _Band(
                axes, chosen, within, _single(right), _single(left * gains), gains
            )
        return self._bands[limit]


def _leading(matrix: ComplexArray, least: float) -> tuple[ComplexArray, RealArray, ComplexArray]:
    """Its singular value decomposition, down to that share. The Gram matrix is the quicker way."""
    squares, left = np.linalg.eigh(matrix @ matrix.conj().T)
    kept = squares > least**2 * squares[-1]
    sizes, left = np.sqrt(squares[kept]), left[:, kept]
    return left, sizes, (left.conj().T @ matrix) / sizes[:, None]


@functools.lru_cache(maxsize=8)
def _cosines(cells: int) -> Array:
    return _single(scipy.fft.dct(np.eye(cells), axis=0, norm="ortho"))


def _single(array: Array) -> Array:
    return np.ascontiguousarray(array, dtype=np.complex64)
