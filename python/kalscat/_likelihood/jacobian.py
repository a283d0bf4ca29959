"""The derivative A of a fit's whitened residual."""

import numpy as np

from .. import _core
from .._experiment import Grid
from .._physics.waves import echo_powers
from .._support import Array, ComplexArray, RealArray, cached_property, refined
from .fit import Fit

_PLACES = 600  # The logarithm changes slowly, so it is interpolated between so many.
_DIM = 0.1  # a quantile. Steps as bold in yet dimmer cells would fill them with noise.


class WhitenedJacobian:
    """By the cells of a support. Single precision is used only where the data allow it too."""

    def __init__(self, fit: Fit, grid: Grid, support: Array, real: bool, slack: float) -> None:
        self.fit, self._grid = fit, grid
        self.single = slack > 0 and any(dataset.single_will_do for dataset in fit.datasets)
        self.blocks = [
            d.linearised.jacobian(d.weights, slack * d.noise.depth * d.single_will_do)
            for d in fit.datasets
        ]
        self.within_support = _core.LinearProblem(
            self.blocks, support.astype(np.float64), real, 1.0, None
        )

    def jvp(self, change: ComplexArray) -> ComplexArray:
        return self.within_support.apply(change, self.fit.threads)

    def vjp(self, data: ComplexArray) -> ComplexArray:
        return self.within_support.pull_back(data, self.fit.threads).reshape(self._grid.shape)

    @cached_property
    def scaling(self) -> RealArray:
        """Marquardt's: the size of a dim cell's column over each cell's own, but at most one.

        In a bath that absorbs, cells near the antennas are seen far better than the middle, and
        steps that are damped alike everywhere would move nothing else.
        """
        return np.asarray(np.exp(-np.maximum(self.log_sensitivity, 0) / 2))

    @cached_property
    def log_sensitivity(self) -> RealArray:
        """Of the square of each cell's column over a dim one's, as far as loss is the cause."""
        datasets = self.fit.datasets
        grid = datasets[0].operator.grids.medium
        loss = (
            4 * max(d.measurement.setup.k.imag for d in datasets) * grid.spacing * max(grid.shape)
        )
        if not loss:  # The same, without the work.
            return np.zeros(self._grid.shape)
        counts = [min(n, round(_PLACES ** (1 / len(grid.shape)))) for n in grid.shape]
        axes = [
            middle + grid.spacing * n * ((np.arange(count) + 0.5) / count - 0.5)
            for middle, n, count in zip(grid.center, grid.shape, counts, strict=True)
        ]
        places = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)[..., None, :]
        squares = np.full(counts, 1e-300)
        for dataset in datasets:
            squares += echo_powers(dataset.measurement.setup, dataset.weights, places)
        logs = refined(np.log(squares / np.quantile(squares, _DIM)).clip(-loss, loss), grid.shape)
        return np.concatenate([logs] * (self._grid.size // grid.size))  # in each panel
