"""The full wave equation, read at antennas."""

import contextlib
import functools
from collections.abc import Iterator

import numpy as np

from .._physics.reception import Receptions
from .._physics.scatterer import Scatterer
from .._physics.solves import Accuracy
from .._physics.source_solves import ADJOINT_ACCURACY, Solves
from .._physics.waves import local_waves, sampled
from .._support import Array, ComplexArray, RealArray
from .by_source import BySource
from .interface import FittedOperator, Gradient, Lagging, Observed, PlaneWaveRows, Pull, Residuals
from .on_workers import gradient_on_workers

_OFF_CENTRE = 0.3  # of the grid's width, where near antennas are judged too


class AtAntennas(FittedOperator):
    """What the two ways to its derivative share."""

    def __init__(self, scatterer: Scatterer, receptions: Receptions | None = None) -> None:
        self.scatterer, self.grids = scatterer, scatterer.grids
        self._receptions = receptions or Receptions()

    def observe(self, q: ComplexArray, accuracy: Accuracy, lagging: Lagging) -> Observed:
        reception = self._receptions.of(self.scatterer, lagging.accuracy)
        return BySource(self.scatterer, reception, (q, lagging.q), accuracy).observed()

    def forget_factors(self) -> None:
        if self.scatterer.experience:
            self.scatterer.experience.forget()

    def simulate(self, q: ComplexArray, accuracy: Accuracy) -> ComplexArray:
        return self.scatterer.simulate(q, accuracy)

    @contextlib.contextmanager
    def gradients(self, pull: Pull, accuracy: Accuracy) -> Iterator[Gradient]:
        if self.scatterer.executor and isinstance(pull, Residuals):
            yield functools.partial(gradient_on_workers, self.scatterer, pull, accuracy)
            return
        solves = Solves(self.scatterer)

        def gradient(sources: Array, q: ComplexArray) -> ComplexArray:
            q = solves.on_solver(q)
            fields = solves.fields(q, sources, accuracy)
            data = pull(sources, solves.values(q, fields))
            return solves.adjoint(q, fields, data, ADJOINT_ACCURACY)

        yield gradient

    def waves(self, sources: Array, weights: RealArray) -> list[PlaneWaveRows]:
        return plane_wave_rows(self.scatterer, sources, weights)


def plane_wave_rows(
    scatterer: Scatterer, sources: Array, weights: RealArray
) -> list[PlaneWaveRows]:
    setup, grid = scatterer.setup, scatterer.grids.medium
    sides = setup._emitters[0][sources], setup._emitters[1]
    far = all(side.are_planes and not side.are_sums for side in sides) and not setup.k.imag
    scale = abs(setup._gain) * abs(setup.k) ** 2 * grid._cell_volume
    found = []
    along = _OFF_CENTRE * np.eye(len(grid.shape))
    for place in np.vstack([0 * along[0], along, -along])[: 1 if far else None]:
        point = grid.center + place * grid.spacing * grid.shape
        (sent, loud), (heard, keen) = (local_waves(side, setup.k, point) for side in sides)
        powers = np.outer(loud, keen)
        if setup._components > 1:
            waves = (np.nan_to_num(sampled(side, setup.k, point[None], 1)) for side in sides)
            powers = scatterer.coupling.powers(*waves)
        energies = (scale * weights[sources]) ** 2 * powers
        frequencies = -setup.k.real * (sent[:, None] + heard)
        found.append(PlaneWaveRows(frequencies[energies > 0], energies[energies > 0]))
    return found
