"""Short runs on a few of the measurements, each with one assumption changed."""

import dataclasses
import math
from typing import Any, NamedTuple

import numpy as np

from ..._experiment import Grid, Measurement, PhaseMeasurement
from ..._likelihood.dataset import Dataset
from ..._plan.assembly import plan
from ..._plan.settings import Settings
from ..._priors.constraints import UNBOUNDED
from ..._solvers.run import Run
from ..._support import ComplexArray, RealArray, cached_property, norm, relative
from .signs import amplifying_share

_MOST_MEASUREMENTS, _ITERATIONS = 3, 8  # Enough to show a cause, at about the cost of the run.
_UNDERSTATED = 10
_WIDER, _CELLS_PER_WAVELENGTH, _FEWEST_CELLS = 1.8, 7, 32
_MOST_CELLS = {2: 256**2, 3: 56**3}  # by dimension


class Outcome(NamedTuple):
    misfit: float
    q: ComplexArray
    amplifying: float


def outcome_of(run: Run, misfit: float) -> Outcome:
    return Outcome(misfit, run.state.q, amplifying_share(run))


class Wider(NamedTuple):
    misfit: float
    outside: float  # the share of the medium's power outside the user's grid
    beside: float  # that within half a wavelength of it, where no ghost of the object lies


class SecondRuns:
    def __init__(self, data: list[Measurement], given: Settings) -> None:
        picks = np.unique(np.linspace(0, len(data) - 1, _MOST_MEASUREMENTS).round().astype(int))
        self._data = [data[i]._with_noise(_pattern(data[i])) for i in picks]
        # Other data show no phase of the sources, and in a lossy bath it looks like any medium's.
        self.can_turn = all(m.kind == "scattered" and not m.setup.k.imag for m in data)
        usual: dict[str, Any] = dict.fromkeys(["alpha", "rho", "prior", "tol", "refine"])
        self._settings = dataclasses.replace(
            given, max_iter=_ITERATIONS, tv=False, adaptive=False, **usual
        )

    @cached_property
    def unchanged(self) -> Outcome:
        return _finish(Run(plan("flm", self._data, self._settings)))

    def conjugated(self) -> Outcome:
        # The incident wave has shown it, and a phase alone cannot.
        if any(m.kind != "scattered" or isinstance(m, PhaseMeasurement) for m in self._data):
            return Outcome(math.inf, self._settings.q0, 0)
        data = [Measurement(m.setup, m.values.conj(), m.noise) for m in self._data]
        return _finish(Run(plan("flm", data, self._settings)))

    @cached_property
    def unconstrained(self) -> Outcome:
        settings = dataclasses.replace(
            self._settings, real=False, bounds=UNBOUNDED, map_bounds=None
        )
        return _finish(Run(plan("flm", self._data, settings)))

    @cached_property
    def unbounded(self) -> Outcome:
        if not self._settings.real:
            return self.unconstrained
        settings = dataclasses.replace(self._settings, bounds=UNBOUNDED, map_bounds=None)
        return _finish(Run(plan("flm", self._data, settings)))

    def turned(self, phase: float) -> tuple[Outcome, float]:
        """A lossless medium, with the sources' phase as a further unknown. Also returns that."""
        settings = dataclasses.replace(
            self._settings, real=True, q0=self._settings.q0.real.astype(np.complex128)
        )
        data = [Measurement(m.setup, m.values * np.exp(-1j * phase), m.noise) for m in self._data]
        run = Run(plan("flm", data, settings))
        turns: dict[Dataset, float] = {}
        for _ in run.iterations():
            for dataset in run.fit.datasets:
                model = dataset.values - dataset.residual
                turn = float(np.angle(np.vdot(dataset.trust**2 * model, dataset.values)))
                dataset.values = dataset.values * np.exp(-1j * turn)
                dataset.residual = dataset.values - model
                turns[dataset] = turns.get(dataset, phase) + turn
        return _finish(run), math.remainder(turns.get(run.fit.datasets[-1], phase), 2 * math.pi)

    @cached_property
    def wide_grid(self) -> Grid | None:
        """None if a run on it would take too long."""
        grid, k = self._settings.grid, self._data[-1].setup.k.real
        widest = _WIDER * max(grid.shape) * grid.spacing / _FEWEST_CELLS
        spacing = max(grid.spacing, min(2 * math.pi / (k * _CELLS_PER_WAVELENGTH), widest))
        wide = Grid(
            [math.ceil(_WIDER * n * grid.spacing / spacing) for n in grid.shape],
            spacing,
            grid.center,
        )
        return wide if wide.size <= _MOST_CELLS[len(grid.shape)] else None

    def wider(self) -> Wider | None:
        grid, wide, k = self._settings.grid, self.wide_grid, self._data[-1].setup.k.real
        if wide is None:
            return None
        # The adaptive prior clears the ghosts that a wider grid would else show outside.
        settings = dataclasses.replace(
            self._settings,
            grid=wide,
            q0=np.zeros(wide.shape, dtype=np.complex128),
            support=np.ones(wide.shape, dtype=bool),
            adaptive=True,
            max_iter=2 * _ITERATIONS,
        )
        outcome = _finish(Run(plan("flm", self._data, settings)))

        def power_within(margin: float) -> float:
            rows = [
                np.abs(wide._centres(axis) - grid.center[axis]) < n * grid.spacing / 2 + margin
                for axis, n in enumerate(grid.shape)
            ]
            return norm(outcome.q[np.ix_(*rows)]) ** 2

        inside, beside, whole = map(power_within, (wide.spacing / 2, math.pi / k, math.inf))
        return Wider(outcome.misfit, 1 - relative(inside, whole), 1 - relative(inside, beside))


def _pattern(data: Measurement) -> RealArray | None:
    """A stated noise may be the fault, so it must not stop these runs."""
    return data.noise / _UNDERSTATED if isinstance(data.noise, np.ndarray) else None


def _finish(run: Run) -> Outcome:
    for _ in run.iterations():
        pass
    return outcome_of(run, float(np.median([dataset.misfit for dataset in run.fit.datasets])))
