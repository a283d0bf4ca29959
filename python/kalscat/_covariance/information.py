"""The posterior's precision in the prior's own modes, as a preconditioner.

The modes that the data inform most form one dense block. Of the others only the diagonal counts.
"""

import math

import numpy as np
import scipy.linalg

from .. import _core
from .._likelihood.fit import Fit
from .._machine import room_for
from .._physics.solver_grid import SolverGrid
from .._priors.constraints import Constraints
from .._support import Array, ComplexArray, RealArray
from .band import scalar_type

_MOST_BYTES = 2**29
# Conjugate gradients take about so many steps, times the root of the greatest information that
# is left out of the block, as measured.
_STEPS = 20


class Information:
    """About weight + (A L)ᴴ A L. `roots` is L, axis by axis, and `diagonal` that of the product."""

    def __init__(
        self,
        fit: Fit,
        constraints: Constraints,
        roots: list[RealArray],
        diagonal: RealArray,
        single: bool,
    ) -> None:
        self.is_real, self._single, self._threads = constraints.real, single, fit.threads
        self._roots, self._support = roots, constraints.support
        weight, dtype = constraints.unit_weight, np.dtype(scalar_type(self.is_real, single))
        self._diagonal = weight + diagonal.ravel()
        ranked = np.argsort(-self._diagonal, kind="stable")
        most = math.isqrt(room_for(_MOST_BYTES) // dtype.itemsize)
        costs = self._costs(fit, min(most, len(ranked)))
        left_out = np.append(self._diagonal[ranked] / weight, 1)[: len(costs)]
        count = int(np.argmin(costs + _STEPS * np.sqrt(left_out)))
        self.cost = float(costs[count])
        self._chosen = np.sort(ranked[:count])
        self._modes: dict[SolverGrid, tuple[_core.Modes, _core.SeparableMap | None]] = {}
        self._factor: Array = np.zeros((count, count), dtype)
        if count:
            for source in fit.sources(fit.residual):
                _core.add_information(self._factor, source.equations(self)[0], fit.threads)
            own = np.einsum("ii->i", self._factor)
            # The second term keeps the matrix positive under rounding.
            own += weight + math.sqrt(count) * np.finfo(dtype).eps * own.real
            _core.cholesky(self._factor, fit.threads)

    def _costs(self, fit: Fit, most: int) -> RealArray:
        """Of making a block of each size from zero on, counted in products with A and Aᴴ."""
        has_rows = all(dataset.linearised.rows for dataset in fit.datasets)
        counts = np.arange(1 + most * (has_rows and (self.is_real or fit.complex_linear)))
        cells = np.mean([dataset.operator.grids.grid.size for dataset in fit.datasets])
        rows = np.sign(counts) * 4 + counts ** (1 / len(self._roots))
        gram = counts**2 * (1 + counts / (6 * fit.count)) / ((4 if self.is_real else 2) * cells)
        return np.asarray(rows + gram)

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
        return modes.project_rows(source_field, fields, mixing, to_solver, self._single, threads)

    def _modes_on(self, grids: SolverGrid) -> tuple[_core.Modes, _core.SeparableMap | None]:
        """Also the map from their cells to the solver's, unless the two can be merged."""
        places = np.unravel_index(self._chosen, [root.shape[1] for root in self._roots])
        axes = [root[:, at.min() :] for root, at in zip(self._roots, places, strict=True)]
        chosen = np.ravel_multi_index([at - at.min() for at in places], [a.shape[1] for a in axes])
        free, to_solver = self._support.astype(np.float64), grids.map
        if free.all():
            free = np.empty(0)
            if to_solver is not None:
                axes, to_solver = [a @ b for a, b in zip(grids.axes, axes, strict=True)], None
        to_block = _core.SeparableMap(*(np.ascontiguousarray(axis.T) for axis in axes))
        return _core.Modes(to_block, np.asarray(chosen), free), to_solver

    def solve(self, slope: ComplexArray) -> ComplexArray:
        found = np.asarray(slope / self._diagonal)
        part = slope[self._chosen]
        if size := float(np.abs(part).max(initial=0)):
            part = ((part.real if self.is_real else part) / size).astype(self._factor.dtype)
            # Fortran reads the factor as its transpose, which belongs to the conjugate matrix.
            factor = self._factor.T, False
            part = scipy.linalg.cho_solve(factor, part.conj(), check_finite=False).conj()
            found[self._chosen] = size * part.astype(np.complex128)
        return found
