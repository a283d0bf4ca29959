"""Short runs on a few of the measurements, each with one assumption changed."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.ndimage

from ..._experiment import Grid, Measurement
from ..._likelihood.dataset import Dataset
from ..._plan.assembly import plain, plan
from ..._plan.settings import Settings
from ..._priors.constraints import UNBOUNDED, widest
from ..._solvers.run import Run
from ..._support import RealArray

_MOST_MEASUREMENTS, _ITERATIONS = 3, 8  # Enough to show a cause, at about the cost of the run.
_WIDER, _CELLS_PER_WAVELENGTH, _FEWEST_CELLS = 1.8, 7, 32
_MOST_CELLS = {2: 256**2, 3: 56**3}  # by dimension
Mend = Callable[[Measurement], Measurement]
FREE: dict[str, Any] = {"bounds": UNBOUNDED, "map_bounds": None}


def misfit_of(run: Run) -> float:
    return float(np.median([dataset.misfit for dataset in run.fit.datasets]))


class SecondRuns:
    def __init__(self, data: list[Measurement], given: Settings) -> None:
        picks = np.unique(np.linspace(0, len(data) - 1, _MOST_MEASUREMENTS).round().astype(int))
        self.data = [data[i]._with_noise(_pattern(data[i])) for i in picks]
        self.settings = plain(given, max_iter=_ITERATIONS)
        self.given, self.constrained = given, given.real or given.constraints.bounded
        self._finished: dict[object, Run] = {}

    def begun(self, mend: Mend | None, **options: Any) -> Run:
        data = list(map(mend, self.data)) if mend else self.data
        release = options.pop("release_density", False)
        settings = dataclasses.replace(self.settings, **options)
        if (held := self.given.constraints.material.held_density) is not None and not release:
            settings = _holding(settings, held, self.given.grid)
        return Run(plan("flm", data, settings))

    def changed(self, mend: Mend | None = None, **options: Any) -> Run:
        """An option is only ever changed in one way, so its name will do to remember the run."""
        if (key := (mend, *sorted(options))) not in self._finished:
            self._finished[key] = _finish(self.begun(mend, **options))
        return self._finished[key]

    def turned(self, phase: float) -> tuple[Run, float]:
        """A lossless medium, with the sources' phase as a further unknown. Also returns that."""
        known = self.settings.constraints
        run = self.begun(
            lambda m: Measurement(m.setup, m.values * np.exp(-1j * phase), m.noise),
            real=True,
            q0=known.material.contrast(known.q0.real.astype(np.complex128)),
        )
        turns: dict[Dataset, float] = {}
        for _ in run.iterations():
            for dataset in run.fit.datasets:
                model = dataset.values - dataset.residual
                turn = float(np.angle(np.vdot(dataset.trust**2 * model, dataset.values)))
                dataset.values = dataset.values * np.exp(-1j * turn)
                dataset.residual = dataset.values - model
                turns[dataset] = turns.get(dataset, phase) + turn
        return _finish(run), math.remainder(turns.get(run.fit.datasets[-1], phase), 2 * math.pi)

    @property
    def wider(self) -> Run | None:
        """None if it would take too long."""
        grid, k = self.settings.grid, self.data[-1].setup.k.real
        widest = _WIDER * max(grid.shape) * grid.spacing / _FEWEST_CELLS
        spacing = max(grid.spacing, min(2 * math.pi / (k * _CELLS_PER_WAVELENGTH), widest))
        shape = [math.ceil(_WIDER * n * grid.spacing / spacing) for n in grid.shape]
        if math.prod(shape) > _MOST_CELLS[len(shape)]:
            return None
        # The adaptive prior clears the ghosts that a wider grid would else show outside.
        options: dict[str, Any] = {"adaptive": True, "max_iter": 2 * _ITERATIONS} | blank(shape)
        options |= _widest_bounds(self.settings)
        return self.changed(grid=Grid(shape, spacing, grid.center), **options)


def _holding(settings: Settings, density: RealArray, grid: Grid) -> Settings:
    """A held density is no bound to be dropped. On a wider grid the bath's surrounds it."""
    assert settings.background is not None
    spans = zip(settings.grid._axes, grid._axes, strict=True)
    cells = np.meshgrid(*((new - old[0]) / grid.spacing for new, old in spans), indexing="ij")
    moved = scipy.ndimage.map_coordinates(density, cells, order=1, mode="grid-constant", cval=1)
    pair = (settings.background._density * moved,) * 2
    return dataclasses.replace(
        settings, map_bounds={**(settings.map_bounds or {}), "density": pair}
    )


def _finish(run: Run) -> Run:
    for _ in run.iterations():
        pass
    for dataset in run.fit.datasets:  # The next run needs the memory.
        dataset.forget_fields()
    return run


def blank(shape: Any) -> dict[str, Any]:
    return {"q0": np.zeros(shape, np.complex128), "density": None, "support": np.ones(shape, bool)}


def _widest_bounds(given: Settings) -> dict[str, Any]:
    """Bounds for each cell do not fit another grid."""
    by_map = {name: widest(limits) for name, limits in (given.map_bounds or {}).items()}
    return {"bounds": widest(given.bounds), "map_bounds": by_map or None}


def _pattern(data: Measurement) -> RealArray | None:
    """A stated noise may be the fault, so it must not stop these runs."""
    return data.noise / 10 if isinstance(data.noise, np.ndarray) else None
