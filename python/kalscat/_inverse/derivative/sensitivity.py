"""In a bath that absorbs, cells near the antennas are seen far better than the middle.

Steps that are damped alike everywhere would then move nothing else, so each cell's step is scaled
by how well it is seen, as in Marquardt's method.
"""

import numpy as np

from ..._forward.waves import local_waves
from ..._grid import Grid
from ..._types import RealArray
from ..data.fit import Fit
from ..medium.working_grid import refined

_PLACES = 600  # The logarithm changes slowly, so it is interpolated between so many.


def mobility(fit: Fit, grid: Grid) -> RealArray | float:
    """The typical size of a column of the Jacobian over each cell's own, but at most one."""
    if not fit.lossy:
        return 1.0
    counts = [min(n, round(_PLACES ** (1 / len(grid.shape)))) for n in grid.shape]
    axes = [
        middle + grid.spacing * n * ((np.arange(count) + 0.5) / count - 0.5)
        for middle, n, count in zip(grid.center, grid.shape, counts, strict=True)
    ]
    places = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)[..., None, :]
    squares = np.full(counts, 1e-300)
    for dataset in fit.datasets:
        setup = dataset.measurement.setup
        sent, heard = (
            local_waves(side._emitters(), setup.k, places)[1]
            for side in (setup.sources, setup.receivers)
        )
        gain = abs(setup.receivers._gain(setup.k) * setup.k**2) ** 2
        squares += gain * np.sum(sent @ dataset.weights**2 * heard, axis=-1)
    excess = np.log(np.maximum(1, squares / np.median(squares)))
    return np.asarray(np.exp(-refined(excess, grid.shape) / 2))
