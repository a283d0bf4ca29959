"""The posterior's precision in the prior's own modes, as a preconditioner.

The modes that the data inform most form one dense block. Of the others only the diagonal counts.
"""

import math
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from .. import _core
from .._likelihood.fit import Fit
from .._machine import room_for
from .._physics.solver_grid import SolverGrid
from .._priors.constraints import Constraints
from .._support import Array, ComplexArray, RealArray
from .band import scalar_type
from .modes import along_axes

_MOST_BYTES, _CELLS_AT_ONCE = 2**30, 512
_COPIES = 4  # of the block: with and without springs, and the old and the new factor
# Conjugate gradients take about so many steps, times the root of the greatest information that
# is left out of the block, as measured.
_STEPS = 20
_STIFFNESS = 10  # of a spring, over the greatest curvature that data and prior have
_FEW_SPRINGS = 6  # Each that is missing or too many costs about one more step.


@dataclass
class Information:
    """About weight + (A L)ᴴ A L. It is plain data, since checkpoints hold it.

    Methods take L as `roots`, axis by axis.
    """

    chosen: Array  # the block's modes
    factor: Array  # Cholesky's, of the block with its springs
    rest: RealArray  # the diagonal with its springs
    cost: float  # of making it, counted in products with A and Aᴴ
    # The rest is for a medium with bounds.
    stiffness: float = 0  # of the spring that holds a cell to them
    springs: RealArray | None = None  # in each cell
    block: Array | None = None  # without springs
    diagonal: RealArray | None = None

    def solve(self, slope: ComplexArray) -> ComplexArray:
        found = np.asarray(slope / self.rest)
        part: Array = slope[self.chosen]
        if size := float(np.abs(part).max(initial=0)):
            part = ((part if np.iscomplexobj(self.factor) else part.real) / size).conj()
            # Fortran reads the factor as its transpose, which belongs to the conjugate matrix.
            factor = self.factor.T, False
            part = scipy.linalg.cho_solve(
                factor, part.astype(self.factor.dtype), check_finite=False
            )
            found[self.chosen] = size * part.conj().astype(np.complex128)
        return found

    def follow(self, springs: RealArray, roots: list[RealArray], threads: int) -> bool:
        """From now on add Lᵀ springs L. Says whether they had changed enough for that."""
        if self.block is None or np.count_nonzero(springs != self.springs) <= _FEW_SPRINGS:
            return False
        block, places = self.block.copy(), _places(self.chosen, roots)
        axes = [root[:, at] for root, at in zip(roots, places, strict=True)]
        held = np.argwhere(springs * bool(len(block)))
        for first in range(0, len(held), _CELLS_AT_ONCE):
            cells = held[first : first + _CELLS_AT_ONCE].T
            rows = np.sqrt(springs[tuple(cells)])[:, None]
            for axis, at in zip(axes, cells, strict=True):
                rows = rows * axis[at]
            rows = np.pad(rows, ((0, len(rows) % 2), (0, 0)))  # Two real rows make a complex one.
            _core.add_information(block, np.ascontiguousarray(rows[::2] + 1j * rows[1::2]), threads)
        self.springs, self.factor = springs, _factored(block, threads)
        self.rest = self.diagonal + along_axes([root.T**2 for root in roots], springs).ravel()
        return True


def information_of(
    fit: Fit,
    constraints: Constraints,
    roots: list[RealArray],
    variances: RealArray,
    seen: RealArray,
    single: bool,
) -> Information:
    """The diagonal of (A L)ᴴ A L is the modes' `variances` times how well each is `seen`."""
    weight, dtype = constraints.unit_weight, np.dtype(scalar_type(constraints.real, single))
    diagonal = weight + variances * seen
    stiffness = constraints.bounded * _STIFFNESS * float(diagonal.max() / variances.max())
    greatest = diagonal + stiffness * variances
    ranked = np.argsort(-greatest, kind="stable")
    most = math.isqrt(room_for(_MOST_BYTES) // (_COPIES * dtype.itemsize))
    costs = _costs(fit, constraints, min(most, len(ranked)))
    left_out = np.append(greatest[ranked] / weight, 1)[: len(costs)]
    count = int(np.argmin(costs + _STEPS * np.sqrt(left_out)))
    modes = _PriorModes(constraints, roots, np.sort(ranked[:count]), single)
    block: Array = np.zeros((count, count), dtype)
    for source in fit.sources(fit.residual) if count else ():
        _core.add_information(block, source.equations(modes)[0], fit.threads)
    np.einsum("ii->i", block)[:] += weight
    parts = modes.chosen, _factored(block, fit.threads), diagonal, float(costs[count])
    if not constraints.bounded:
        return Information(*parts)
    return Information(*parts, stiffness, np.zeros(constraints.grid.shape), block, diagonal)


def _costs(fit: Fit, constraints: Constraints, most: int) -> RealArray:
    """Of making a block of each size from zero on, counted in products with A and Aᴴ."""
    has_rows = all(dataset.linearised.rows for dataset in fit.datasets)
    counts = np.arange(1 + most * (has_rows and (constraints.real or fit.complex_linear)))
    cells = np.mean([dataset.operator.grids.grid.size for dataset in fit.datasets])
    rows = np.sign(counts) * 4 + counts ** (1 / len(constraints.grid.shape))
    gram = counts**2 * (1 + counts / (6 * fit.count)) / ((4 if constraints.real else 2) * cells)
    return np.asarray(rows + gram)


def _factored(block: Array, threads: int) -> Array:
    """Rounding can leave the block indefinite, so its diagonal is raised until it is not."""
    share = math.sqrt(len(block)) * float(np.finfo(block.dtype).eps)
    while True:
        factor = block.copy()
        np.einsum("ii->i", factor)[:] *= 1 + share
        try:
            _core.cholesky(factor, threads)
        except ValueError:
            if (share := 10 * share) > 1:
                raise
        else:
            return factor


def _places(modes: Array, roots: list[RealArray]) -> tuple[Array, ...]:
    return np.unravel_index(modes, [root.shape[1] for root in roots])


class _PriorModes:
    """Some columns of L, as `Modes` to project rows on."""

    def __init__(
        self, constraints: Constraints, roots: list[RealArray], chosen: Array, single: bool
    ) -> None:
        self.constraints, self.roots, self.chosen, self.single = constraints, roots, chosen, single
        self.is_real = constraints.real
        self._modes: dict[SolverGrid, tuple[_core.Modes, _core.SeparableMap | None]] = {}

    def project(
        self,
        source_field: ComplexArray,
        fields: ComplexArray,
        mixing: ComplexArray,
        grids: SolverGrid,
        threads: int,
    ) -> ComplexArray:
        if grids not in self._modes:
            self._modes[grids] = self._modes_on(grids)
        modes, to_solver = self._modes[grids]
        return modes.project_rows(source_field, fields, mixing, to_solver, self.single, threads)

    def _modes_on(self, grids: SolverGrid) -> tuple[_core.Modes, _core.SeparableMap | None]:
        """Also the map from their cells to the solver's, unless the two can be merged."""
        places = _places(self.chosen, self.roots)
        axes = [root[:, at.min() :] for root, at in zip(self.roots, places, strict=True)]
        chosen = np.ravel_multi_index([at - at.min() for at in places], [a.shape[1] for a in axes])
        free, to_solver = self.constraints.envelope().astype(np.float64), grids.map
        if (free == 1).all():
            free = np.empty(0)
            if to_solver is not None:
                axes, to_solver = [a @ b for a, b in zip(grids.axes, axes, strict=True)], None
        to_block = _core.SeparableMap(*(np.ascontiguousarray(axis.T) for axis in axes))
        return _core.Modes(to_block, np.asarray(chosen), free), to_solver
