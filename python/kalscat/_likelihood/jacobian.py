"""The derivative A of a fit's whitened residual."""

import numpy as np

from .. import _core
from .._experiment import Grid
from .._physics.waves import local_waves
from .._support import Array, ComplexArray, RealArray, cached_property, refined
from .fit import Fit

_PLACES = 600  # The logarithm changes slowly, so it is interpolated between so many.


class WhitenedJacobian:
    """By the cells of a support. Single precision is used only where the data allow it too."""

    def __init__(self, fit: Fit, grid: Grid, support: Array, real: bool, single: bool) -> None:
        self.fit, self._grid = fit, grid
        self.single = single and any(dataset.single_will_do for dataset in fit.datasets)
        self.blocks = [
            d.linearised.jacobian(d.weights, single and d.single_will_do) for d in fit.datasets
        ]
        self._whole = _core.LinearProblem(self.blocks, support.astype(np.float64), real, 1.0, None)

    def jvp(self, change: ComplexArray) -> ComplexArray:
        return self._whole.apply(change, self.fit.threads)

    def vjp(self, data: ComplexArray) -> ComplexArray:
        return self._whole.pull_back(data, self.fit.threads).reshape(self._grid.shape)

    @cached_property
    def scaling(self) -> RealArray | float:
        """Marquardt's: the typical size of a column over each cell's own, but at most one.

        In a bath that absorbs, cells near the antennas are seen far better than the middle, and
        steps that are damped alike everywhere would move nothing else.
        """
        lossy = any(dataset.measurement.setup.k.imag for dataset in self.fit.datasets)
        return _marquardt_scaling(self.fit, self._grid) if lossy else 1.0


def _marquardt_scaling(fit: Fit, grid: Grid) -> RealArray:
    counts = [min(n, round(_PLACES ** (1 / len(grid.shape)))) for n in grid.shape]
    axes = [
        middle + grid.spacing * n * ((np.arange(count) + 0.5) / count - 0.5)
        for middle, n, count in zip(grid.center, grid.shape, counts, strict=True)
    ]
    places = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)[..., None, :]
    squares = np.full(counts, 1e-300)
    for dataset in fit.datasets:
        setup = dataset.measurement.setup
        sent, heard = (local_waves(emitters, setup.k, places)[1] for emitters in setup._emitters)
        gain = abs(setup._gain * setup.k**2) ** 2
        squares += gain * np.sum(sent @ dataset.weights**2 * heard, axis=-1)
    excess = np.log(np.maximum(1, squares / np.median(squares)))
    # Only as far as the loss is the reason, so that a trace of it changes nothing.
    loss = max(dataset.measurement.setup.k.imag for dataset in fit.datasets)
    excess = np.minimum(excess, 4 * loss * grid.spacing * max(grid.shape))
    return np.asarray(np.exp(-refined(excess, grid.shape) / 2))
