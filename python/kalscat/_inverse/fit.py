"""The data of one stage of a reconstruction, and how well a medium fits them."""

import math
from collections.abc import Sequence

import numpy as np

from .._experiment import Measurement
from .._machine import require_memory
from .._types import ComplexArray
from .dataset import Dataset, relative, strength
from .settings import Settings


class Fit:
    def __init__(self, measurements: Sequence[Measurement], settings: Settings) -> None:
        self.settings = settings
        self.datasets = [Dataset(measurement, settings) for measurement in measurements]
        self.count = sum(dataset.count for dataset in self.datasets)
        self.noise_known = all(dataset.noise_known for dataset in self.datasets)
        self.k = max(dataset.k for dataset in self.datasets)

    @property
    def misfit(self) -> float:
        """‖data - model‖ / ‖data‖"""
        size = math.hypot(*(float(np.linalg.norm(d.residual)) for d in self.datasets))
        return relative(size, math.hypot(*(d.norm for d in self.datasets)))

    @property
    def residual(self) -> ComplexArray:
        """Data minus model, over the noise, as one vector."""
        return np.concatenate([(d.weights * d.residual).ravel() for d in self.datasets])

    @property
    def size(self) -> float:
        return float(np.linalg.norm(self.residual))

    @property
    def data_size(self) -> float:
        """The size that the residual has for an empty medium."""
        return math.hypot(*(float(np.linalg.norm(d.weights * d.values)) for d in self.datasets))

    @property
    def solves(self) -> int:
        return sum(dataset.solves for dataset in self.datasets)

    def start(self, q: ComplexArray, misfit: float) -> None:
        """The first evaluation, of a medium that is expected to fit about that well."""
        contrast = strength(q)
        for dataset in self.datasets:
            dataset.adapt(contrast, misfit)
        self._require_room()
        self.evaluate(q)

    def adapt(self, q: ComplexArray) -> None:
        """Make the model good enough for the next step from q, which was evaluated last."""
        contrast = strength(q)
        changed = [d for d in self.datasets if d.adapt(contrast, d.misfit / 2)]
        if changed:
            self._require_room()
            self._evaluate(changed, q)

    def _require_room(self) -> None:
        fields = sum(
            len(d.scatterer.basis.emitters) * d.scatterer.grids.grid.size for d in self.datasets
        )
        require_memory(
            48 * fields,
            f"Keeping the fields of {len(self.datasets)} measurement(s)",
            "use fewer cells, antennas or wavenumbers",
        )

    def evaluate(self, q: ComplexArray) -> None:
        self._evaluate(self.datasets, q)

    def _evaluate(self, datasets: list[Dataset], q: ComplexArray) -> None:
        # An executor gets all the work at once, and the high wavenumbers first: short tasks at
        # the end keep its workers level.
        datasets = sorted(datasets, key=lambda dataset: -dataset.k)
        waits = [dataset.start_solving(q) for dataset in datasets]
        residuals = []  # They are kept back until every solve has succeeded.
        for dataset, wait in zip(datasets, waits, strict=True):
            wait()
            residuals.append(dataset.residual_of())
        for dataset, residual in zip(datasets, residuals, strict=True):
            dataset.residual = residual

    def estimate_noise(self, freedom: float = 0, absolute: bool = False) -> None:
        """Weigh each measurement of unknown noise by its present residual.

        `freedom` is how many complex values the medium has been fitted to. If no level
        is known and none is asked for, the levels are only relative, and average one.
        """
        unknown = [d for d in self.datasets if not d.noise_known]
        if not unknown:
            return
        # A measurement that happens to be fitted too well must not take over.
        least = max(1e-7, 0.3 * float(np.median([min(d.misfit, 1) for d in unknown])))
        sizes = np.array([max(float(np.linalg.norm(d.residual)), least * d.norm) for d in unknown])
        levels = np.where(sizes > 0, sizes, sizes.max() or 1) / np.sqrt([d.count for d in unknown])
        levels /= math.sqrt(max(0.2, 1 - freedom / self.count))
        if len(unknown) == len(self.datasets) and not absolute:
            levels /= np.exp(np.mean(np.log(levels)))
        for dataset, level in zip(unknown, levels, strict=True):
            dataset.level = float(level)
