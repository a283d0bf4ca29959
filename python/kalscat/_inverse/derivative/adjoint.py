"""The derivative by adjoint solves. It keeps no field, and all receivers send in one solve."""

import contextlib
import functools
import math
from collections.abc import Callable, Iterator

import numpy as np

from ... import _core
from ..._errors import TooLargeError
from ..._experiment import PLANE_WAVE, Setup
from ..._forward.scatterer import Scatterer
from ..._forward.solves import Accuracy
from ..._forward.waves import local_waves
from ..._grid import Grid
from ..._types import Array, ComplexArray, RealArray
from ..covariance import Covariance
from .interface import Gradient, Pull, Residuals, Rows
from .on_workers import gradient_on_workers
from .source_solves import ADJOINT_ACCURACY, Solves

_AT_ONCE = 8  # sources, whose fields are held together
_OFF_CENTRE = 0.3  # of the grid's width, where near antennas are judged too


class BySolves:
    """What any set-up of antennas offers to a covariance that is diagonal in Fourier modes."""

    def __init__(self, scatterer: Scatterer) -> None:
        self._scatterer, self.grids = scatterer, scatterer.grids

    @contextlib.contextmanager
    def gradients(self, pull: Pull, accuracy: Accuracy) -> Iterator[Gradient]:
        if self._scatterer.executor and isinstance(pull, Residuals):
            yield functools.partial(gradient_on_workers, self._scatterer, pull, accuracy)
            return
        solves = Solves(self._scatterer)

        def gradient(sources: Array, q: ComplexArray) -> ComplexArray:
            q = solves.on_solver(q)
            fields = solves.fields(q, sources, accuracy)
            data = pull(sources, solves.values(q, fields))
            return solves.adjoint(q, fields, data, ADJOINT_ACCURACY)

        yield gradient

    def waves(self, sources: Array, weights: RealArray) -> list[Rows]:
        return plane_wave_rows(self._scatterer.setup, self.grids.medium, sources, weights)


def plane_wave_rows(setup: Setup, grid: Grid, sources: Array, weights: RealArray) -> list[Rows]:
    sides = setup.sources._emitters()[sources], setup.receivers._emitters()
    far = all(side[0, 0] == PLANE_WAVE for side in sides) and not setup.k.imag
    scale = abs(setup.receivers._gain(setup.k)) * abs(setup.k) ** 2 * grid._cell_volume
    found = []
    along = _OFF_CENTRE * np.eye(len(grid.shape))
    for place in np.vstack([0 * along[0], along, -along])[: 1 if far else None]:
        point = grid.center + place * grid.spacing * grid.shape
        (sent, loud), (heard, keen) = (local_waves(side, setup.k, point) for side in sides)
        energies = (scale * weights[sources]) ** 2 * np.outer(loud, keen)
        frequencies = -setup.k.real * (sent[:, None] + heard)
        found.append(Rows(frequencies[energies > 0], energies[energies > 0]))
    return found


class Adjoint(BySolves):
    """Each product takes two solves a source, so it is for set-ups whose fields do not fit."""

    guess: ComplexArray | None = None
    field_bytes = 0

    def __init__(self, scatterer: Scatterer) -> None:
        super().__init__(scatterer)
        self.rank = scatterer.setup.shape[1]
        count = scatterer.setup.shape[0]
        self._groups = np.array_split(np.arange(count), math.ceil(count / _AT_ONCE))

    def start(self, q: ComplexArray, accuracy: Accuracy, for_all_data: bool) -> Callable[[], int]:
        def finish() -> int:
            self._values = self._scatterer.simulate(q, accuracy)
            self._q, self._accuracy = q, accuracy
            return len(self._values) if q.any() else 0

        return finish

    def values(self, sources: slice) -> ComplexArray:
        return self._values[sources]

    def jacobian(self, weights: RealArray, single: bool) -> _core.Jacobian:
        solves, accuracy = Solves(self._scatterer), self._accuracy
        q = solves.on_solver(self._q)

        def apply(change: ComplexArray) -> ComplexArray:
            change = solves.on_solver(change.reshape(self._q.shape))
            parts = [
                solves.apply(q, solves.fields(q, n, accuracy), change, accuracy)
                for n in self._groups
            ]
            return np.asarray(weights * np.concatenate(parts))

        def adjoint(data: ComplexArray) -> ComplexArray:
            pull, total = weights * data.reshape(weights.shape), np.zeros_like(self._q)
            for n in self._groups:
                total += solves.adjoint(q, solves.fields(q, n, accuracy), pull[n], accuracy)
            return total

        return _core.Jacobian.from_products(weights.size, self._q.size, apply, adjoint)

    def rows(
        self, source: int, weights: RealArray, data: ComplexArray, covariance: Covariance
    ) -> tuple[ComplexArray, ComplexArray]:
        raise TooLargeError("a dense covariance needs all antennas' fields in memory; use flm")
