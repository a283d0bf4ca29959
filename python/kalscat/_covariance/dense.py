"""A covariance whose size follows the band that the data can inform, not the grid.

The medium is expanded in orthonormal modes, products of one function for each axis. The modes
within the band have a dense covariance, kept as a triangular square root. Each other mode has just
its variance, which data do not change.
"""

import copy
import functools
import math

import numpy as np

from .. import _core
from .._experiment import Grid
from .._machine import require_memory
from .._physics.solver_grid import SolverGrid
from .._priors.gaussian import GaussianPrior
from .._support import Array, ComplexArray, RealArray, Tree, cached_property
from .interface import FilterCovariance, standard_normal
from .modes import along_axes, general_modes, independent_modes, mode_wavenumbers, modes_per_cell

_MARGIN = 4  # modes along each axis, which a wave needs where the grid's edge cuts it off
# The ring must hold modes of all directions, and the band grow by more than one ring of cells.
_RING, _GROWTH = 0.85, 1.05


def modes_within_band(k: float, grid: Grid) -> float:
    if len(grid.shape) == 3:  # The margin then holds most of them.
        return int(np.count_nonzero(mode_wavenumbers(grid, _MARGIN) <= 2 * k))
    return min(grid.size, modes_per_cell(k, grid) * grid.size)


class DenseCovariance(FilterCovariance):
    name = "dense"

    def __init__(
        self,
        grid: Grid,
        axes: list[RealArray],
        free: Array,
        outer: RealArray,
        chosen: Array,
        root: Array,
    ) -> None:
        self.grid, self._axes, self._free = grid, axes, free  # axes are [cell, mode]
        self._outer = outer  # [x mode, y mode, ...]; zero for the chosen ones
        self._chosen = chosen  # flat indices of the modes in the band
        self.root = root
        self._on_solver: dict[SolverGrid, _core.Modes] = {}

    @classmethod
    def zero(
        cls, grid: Grid, free: Array, real: bool, single: bool, prior: GaussianPrior | None = None
    ) -> "DenseCovariance":
        """No variance yet, in modes that are independent under that prior."""
        require_memory(
            48 * max(grid.shape) ** 2, f"A covariance on {grid._cells_text}", "use fewer cells"
        )
        if prior is None:
            axes = [general_modes(n) for n in grid.shape]
        else:
            axes = [independent_modes(factor) for factor in prior._axis_factors(grid)]
        kinds = (np.float32, np.float64) if real else (np.complex64, np.complex128)
        root = np.zeros((0, 0), dtype=kinds[0] if single else kinds[1])
        return cls(grid, axes, free, np.zeros(grid.shape), np.zeros(0, dtype=np.int64), root)

    @property
    def is_real(self) -> bool:
        return not np.iscomplexobj(self.root)

    def copy(self) -> "DenseCovariance":
        other = copy.copy(self)
        other.root, other._on_solver = self.root.copy(), {}
        return other

    def free_only(self, free: Array) -> None:
        """From now on, cut the modes to these cells."""
        self._free = free
        self._forget_modes()

    def _forget_modes(self) -> None:
        self._on_solver = {}
        self.__dict__.pop("_modes", None)

    def __reduce__(self) -> tuple[object, ...]:
        return DenseCovariance.restored, (self.grid, self.state())

    def add(self, prior: GaussianPrior | float, threads: int, keep: float = 1) -> None:
        """B = keep B + a prior's covariance, or + that variance in every cell."""
        if isinstance(prior, GaussianPrior):
            factors = prior._axis_factors(self.grid)
            factors = [e.T @ c @ e for e, c in zip(self._axes, factors, strict=True)]
        else:
            factors = [prior ** (1 / len(self._axes)) * np.eye(n) for n in self.grid.shape]
        diagonal = functools.reduce(np.multiply.outer, map(np.diagonal, factors))
        self._outer = keep * self._outer + np.maximum(diagonal, 0)
        self._outer.flat[self._chosen] = 0
        if len(self._chosen):
            # The core takes two factors, so those after the first count as one.
            counts, places = self._block()
            x, *others = (f[:n, :n].copy() for f, n in zip(factors, counts, strict=True))
            y = others[0] if len(others) == 1 else np.asarray(np.kron(others[0], others[1]), float)
            _core.add_covariance(self.root, keep, x, y, *np.divmod(places, len(y)), threads)

    def _block(self) -> tuple[list[int], Array]:
        """The least block of modes that holds the band, and the band's flat indices in it."""
        indices = np.unravel_index(self._chosen, self.grid.shape)
        counts = [int(along.max()) + 1 for along in indices]
        return counts, np.asarray(np.ravel_multi_index(indices, counts))

    @cached_property
    def _wavenumbers(self) -> RealArray:
        """Of each mode, counted low so that the band takes in a margin for the grid's edges."""
        return mode_wavenumbers(self.grid, _MARGIN).ravel()

    def widen_for(self, rows: ComplexArray, tolerable: float) -> bool:
        """Widen the band if the modes beyond it add more than that to the rows' variance.

        The band's outermost ring stands in for them. Says whether it changed.
        """
        wavenumbers, size = self._wavenumbers[self._chosen], len(self._chosen)
        edge = wavenumbers.max() + math.pi / (max(self.grid.shape) * self.grid.spacing)
        ring = float(np.linalg.norm(rows[:, wavenumbers >= _RING * wavenumbers.max()])) ** 2
        if ring * self._outer.max() > tolerable:
            self.widen(_GROWTH * edge)
        return len(self._chosen) > size

    def widen(self, band: float) -> None:
        """Take in the modes up to that wavenumber."""
        wavenumbers = self._wavenumbers
        outer = self._outer.ravel()
        inner = float(np.linalg.norm(self.root[0])) ** 2 if len(self.root) else 0
        worthwhile = outer > 1e-12 * max(outer.max(), inner)
        new = np.flatnonzero(worthwhile & (wavenumbers <= band))
        new = new[np.argsort(wavenumbers[new], kind="stable")]
        old = len(self._chosen)
        if len(new) == 0:
            return
        size = old + len(new)
        # Adding a covariance takes two more matrices in double precision.
        needed = 6 * self.root.itemsize * size**2
        require_memory(needed, f"A covariance of {size} modes", "use flm or a smaller grid")
        root = np.zeros((size, size), dtype=self.root.dtype)
        root[:old, :old] = self.root
        root[range(old, size), range(old, size)] = np.sqrt(outer[new])
        self.root, self._chosen = root, np.concatenate([self._chosen, new])
        self._outer = self._outer.copy()
        self._outer.flat[new] = 0
        self._forget_modes()

    def _modes_through(self, maps: list[RealArray] | None) -> _core.Modes:
        counts, places = self._block()
        axes = [axis[:, :n] for axis, n in zip(self._axes, counts, strict=True)]
        if maps is not None:
            axes = [matrix @ axis for matrix, axis in zip(maps, axes, strict=True)]
        to_block = _core.SeparableMap(*(np.ascontiguousarray(axis.T) for axis in axes))
        free = np.zeros(0) if self._free.all() else self._free.astype(np.float64)
        return _core.Modes(to_block, places, free)

    @cached_property
    def _modes(self) -> _core.Modes:
        return self._modes_through(None)

    def project(
        self,
        source_field: ComplexArray,
        fields: ComplexArray,
        mixing: ComplexArray,
        grids: SolverGrid,
        threads: int,
    ) -> ComplexArray:
        if grids.map is None or not self._free.all():
            modes, to_solver = self._modes, grids.map
        else:  # With no mask between them the two maps merge, and the medium's grid drops out.
            if grids not in self._on_solver:
                self._on_solver[grids] = self._modes_through(grids.axes)
            modes, to_solver = self._on_solver[grids], None
        single = self.root.real.dtype == np.float32
        return modes.project_rows(source_field, fields, mixing, to_solver, single, threads)

    def signal_variances(self, rows: ComplexArray) -> RealArray:
        """The eigenvalues of the innovation's covariance without its noise."""
        if self.is_real:
            rows = math.sqrt(2) * np.concatenate([rows.real, rows.imag])
        return np.asarray(np.linalg.svd(rows @ self.root, compute_uv=False) ** 2)

    def synthesise(self, coefficients: ComplexArray, threads: int) -> ComplexArray:
        return self._modes.synthesise(coefficients, threads)

    def mode_variances(self) -> RealArray:
        variances = self._outer.copy()
        variances.flat[self._chosen] = np.sum(np.abs(self.root) ** 2, axis=1)
        return variances

    def std(self, threads: int) -> RealArray:
        variance = self._free * along_axes([axis**2 for axis in self._axes], self._outer)
        if len(self._chosen):
            variance += self._modes.variance(self.root, threads)
        return np.asarray(np.sqrt(variance))

    def real_share(self) -> float:
        return 1 if self.is_real else 0.5

    def draw(self, rng: np.random.Generator) -> Array:
        coefficients = np.sqrt(self._outer) * standard_normal(rng, self.grid.shape, self.is_real)
        inner = standard_normal(rng, self.root.shape[:1], self.is_real)
        coefficients.flat[self._chosen] = self.root @ inner.astype(self.root.dtype)
        return np.asarray(self._free * along_axes(self._axes, coefficients))

    def state(self) -> Tree:
        return {
            **{f"{name}_modes": axis for name, axis in zip("xyz", self._axes, strict=False)},
            "free": self._free.astype(np.uint8),
            "outer": self._outer,
            "chosen": self._chosen,
            "root": self.root,
        }

    @classmethod
    def restored(cls, grid: Grid, state: Tree) -> "DenseCovariance":
        axes = [state[f"{name}_modes"] for name in "xyz"[: len(grid.shape)]]
        chosen, root = state["chosen"], state["root"]
        shapes = [a.shape for a in (*axes, state["free"], state["outer"], root)]
        if shapes != [*((n, n) for n in grid.shape), grid.shape, grid.shape, (len(chosen),) * 2]:
            raise ValueError("the covariance does not fit its grid")
        return cls(grid, axes, state["free"] != 0, state["outer"], chosen, root)
