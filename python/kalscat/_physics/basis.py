"""Many antennas span few fields on a grid: find the ones that are worth solving for."""

import itertools
from dataclasses import dataclass

import numpy as np
import scipy.linalg
import scipy.sparse

from .._experiment import PLANE_WAVE, Emitters, Grid
from .._support import Array, ComplexArray, RealArray, cached_property
from .waves import sampled

_FEWEST_TO_COMPRESS = 12


@dataclass(frozen=True)
class Basis:
    """Emitters, plane waves first, whose fields give those of all antennas.

    An antenna's field is either that of one emitter, or a mixture of those of a chosen few.
    """

    emitters: Emitters
    rows: Array  # of each antenna: an emitter, or beyond those a mixture
    chosen: Array  # the emitters that are mixed
    mixtures: ComplexArray  # [mixture, chosen emitter]
    amplification: float  # the most that a mixture can enlarge a relative residual

    def expand(self, values: ComplexArray) -> ComplexArray:
        """From [..., emitter, column] to [..., antenna, column]."""
        mixed = self.mixtures @ values.take(self.chosen, -2)
        return np.concatenate([values, mixed], -2).take(self.rows, -2)

    @property
    def expansion_bytes(self) -> int:
        return 16 * len(self.rows) * len(self.emitters)

    @cached_property
    def expansion(self) -> ComplexArray:
        """`expand` as a matrix [antenna, emitter], which is large if many antennas are near."""
        matrix = np.zeros((len(self.rows), len(self.emitters)), np.complex128)
        mixed = self.rows >= len(self.emitters)
        matrix[~mixed, self.rows[~mixed]] = 1
        matrix[np.ix_(mixed, self.chosen)] = self.mixtures[self.rows[mixed] - len(self.emitters)]
        return matrix


def distance_from(grid: Grid, emitters: Emitters) -> RealArray:
    """How far each emitter is outside the grid."""
    half = np.multiply(grid.shape, grid.spacing / 2)
    outside = np.maximum(np.abs(emitters.parts[:, 1:] - grid.center) - half, 0)
    planes = emitters.parts[:, 0] == PLANE_WAVE
    return emitters.least(np.where(planes, np.inf, np.linalg.norm(outside, axis=1)))


def basis_bytes(emitters: int, k: float, grid: Grid, components: int) -> float:
    """The memory that `find_basis` takes: copies of samples round the edge, and of the emitters."""
    sides = np.maximum(2 * k * grid.spacing / np.pi * np.array(grid.shape), 1)
    places = 4 * float(np.sum(sides.prod() / sides)) * (emitters >= _fewest_to_compress(k, grid))
    return emitters * (400 + 64 * components * places)


def _fewest_to_compress(k: float, grid: Grid) -> float:
    """Antennas all round a volume span the spherical harmonics up to the order kR at least."""
    radius = grid.spacing * float(np.cbrt(grid.size)) / 2
    return _FEWEST_TO_COMPRESS + (len(grid.shape) == 3) * (k * radius + 1) ** 2


def find_basis(emitters: Emitters, k: complex, grid: Grid, accuracy: float, threads: int) -> Basis:
    """A basis that reproduces each emitter's field on the grid to that relative accuracy."""
    distinct, copy_of = _distinct(emitters, k.real)
    chosen, mixed, mixtures, amplification = _mixtures(distinct, k, grid, accuracy, threads)
    kept = np.setdiff1d(np.arange(len(distinct)), mixed)
    rows = np.argsort(np.concatenate([kept, mixed]))
    return Basis(distinct[kept], rows[copy_of], rows[chosen], mixtures, amplification)


def _distinct(emitters: Emitters, k: float) -> tuple[Emitters, Array]:
    """With sorted parts, so that plane waves come first. Also which of them each emitter is."""
    # A receiver that mirrors a source is the same emitter up to rounding.
    parts, sums = emitters.parts, emitters.weights
    units = np.where(parts[:, :1] == PLANE_WAVE, 1, [1] + [k / 16] * (parts.shape[1] - 1))
    columns = list((parts * units).T)
    if (vectors := emitters.polarizations) is not None:
        columns += list((vectors / np.abs(vectors).max()).view(np.float64).T)
    labels = np.column_stack([_labels(column) for column in columns])
    _, first, copy_of = np.unique(labels, axis=0, return_index=True, return_inverse=True)
    if not emitters.are_sums:
        return emitters.of_parts(first), copy_of.ravel()
    renumbered = sums.data, copy_of.ravel()[sums.indices], sums.indptr
    sums = scipy.sparse.csr_array(renumbered, (len(emitters), len(first)), copy=True)
    sums.sum_duplicates()
    rows = (slice(*ends) for ends in itertools.pairwise(sums.indptr))
    keys = [(sums.indices[row].tobytes(), sums.data[row].tobytes()) for row in rows]
    numbers = {key: number for number, key in enumerate(dict.fromkeys(keys))}
    copy_of = np.array([numbers[key] for key in keys])
    return emitters.of_parts(first, sums[np.unique(copy_of, return_index=True)[1]]), copy_of


def _mixtures(
    emitters: Emitters, k: complex, grid: Grid, accuracy: float, threads: int
) -> tuple[Array, Array, ComplexArray, float]:
    """The chosen emitters, those that they replace, the weights, and their amplification."""
    gap = min(np.pi / (2 * k.real), max(grid.shape) * grid.spacing / 16)
    far = np.flatnonzero(distance_from(grid, emitters) > 3 * max(gap, grid.spacing))
    if len(far) >= _fewest_to_compress(k.real, grid):
        places = _probe_shells(k.real, grid, gap)
        samples = sampled(emitters[far], k, places, threads)
        sizes = np.linalg.norm(samples, axis=1)
        if emitters.polarizations is not None and sizes.any():
            sizes[sizes == 0] = 1  # A far field has nothing along its own direction.
        if not sizes.all():
            raise ValueError(
                f"at k = {k:.4g} an antenna's wave dies out before it reaches the grid: check "
                "that k and the positions share a unit of length"
                + ", and that the parts of no sum cancel"
                * emitters.are_sums
            )
        samples /= sizes[:, None]
        chosen, others, weights = _interpolate(samples, accuracy)
        # Tighter solves pay for the amplification, so a small saving is none.
        if len(chosen) < 0.85 * len(far):
            amplification = float(np.abs(weights).sum(axis=1).max(initial=1))
            mixtures = sizes[others, None] * weights / sizes[chosen]
            return far[chosen], far[others], mixtures, amplification
    return far[:0], far[:0], np.zeros((0, 0), np.complex128), 1.0


def _labels(values: RealArray) -> Array:
    """Ranks that near-equal values share. Rounding would part those on either side of a tie."""
    order = np.argsort(values)
    labels = np.zeros(len(values), dtype=int)
    labels[order[1:]] = np.cumsum(np.diff(values[order]) > 1e-14)
    return labels


def _probe_shells(k: float, grid: Grid, gap: float) -> RealArray:
    """Places on the grid's edge and a little inside, which together fix a free wave within."""
    half = np.multiply(grid.shape, grid.spacing / 2)
    faces = []
    for size in (half, half - min(np.pi / (2 * k), half.min() / 2)):
        lines = [np.linspace(-s, s, int(np.ceil(2 * s / gap)) + 1) for s in size]
        for end, across in itertools.product((0, -1), reversed(range(len(size)))):
            face = [line[[end]] if axis == across else line for axis, line in enumerate(lines)]
            faces.append(np.column_stack([part.ravel() for part in np.meshgrid(*face)]))
    return np.asarray(np.concatenate(faces) + grid.center)


def _interpolate(rows: ComplexArray, accuracy: float) -> tuple[Array, Array, ComplexArray]:
    """Chosen rows, the others, and weights with rows[others] ≈ weights @ rows[chosen].

    The rows have unit length, and are overwritten by their pivoted QR.
    """
    triangle, order = scipy.linalg.qr(
        rows.T, overwrite_a=True, mode="r", pivoting=True, check_finite=False
    )
    rank = max(1, int(np.sum(np.abs(triangle.diagonal()) > accuracy)))
    weights = scipy.linalg.solve_triangular(triangle[:rank, :rank], triangle[:rank])
    return order[:rank], order[rank:], np.asarray(weights.T[rank:], np.complex128)
