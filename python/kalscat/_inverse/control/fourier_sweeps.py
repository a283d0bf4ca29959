"""Proposals by sweeps of the EKF at sizes where its covariance must be diagonal."""

import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..._types import Array, RealArray
from ..covariance.fourier import FourierModes
from ..data.dataset import Dataset, norm, relative
from ..data.fit import Fit
from ..medium.knowledge import Medium
from ..methods import ekf
from .state import Proposal, State, Weight
from .sweeps import scattered

# A sweep starts from the information that a step's floor would give, times this, because each group
# is fitted as if it were all the data. With less, the frequencies between the antennas' blow up.
_CAUTION = 10
_FLOORS = 0.01, 1  # over a typical seen mode's information. Above that, a sweep hardly gains.
# With antennas enough, a group sees its best mode up to five times as well as all see a typical
# one. What it has beyond that leaks into the gaps between few antennas, and must be damped there.
_EVEN_PEAK = 5
_NEARLY_NOISE = 1.05
# Sources that are taken in together share threads and FFTs, and can outvote a bad one.
_GROUPS, _FEWEST_IN_GROUP = 16, 5


@dataclass(frozen=True)
class FourierSweeps:
    medium: Medium
    share: float  # as in the floor of a step's weight
    alpha: float | None

    def __call__(self, fit: Fit, state: State) -> Proposal:
        modes, volume = FourierModes(self.medium), self.medium.grid._cell_volume
        each = [_information(modes, d, np.arange(len(d.values)))[0] for d in fit.datasets]
        whole = np.sum(each, axis=0)
        typical = relative(float(np.sum(np.sqrt(whole))) ** 2, int(np.count_nonzero(whole)) ** 2)
        groups = sum(len(groups_of(dataset)) for dataset in fit.datasets)
        typical += max(0, float(whole.max()) / groups - _EVEN_PEAK * typical)
        found = norm(state.q - self.medium.q0)
        floor = _CAUTION * self.share * (fit.size / found) ** 2 if found else math.inf
        floor = float(np.clip(floor, *np.multiply(_FLOORS, typical)))
        floor = volume * self.alpha if self.alpha else floor
        if not floor > 0:
            return Proposal(state.q, Weight(math.inf), math.nan)
        information = np.full(modes.shape, floor)
        # A measurement that is fitted to its noise only adds its information.
        pending = [d for d in fit.datasets if not _is_fitted(d)] or fit.datasets
        information += sum(
            known for d, known in zip(fit.datasets, each, strict=True) if d not in pending
        )
        q = ekf.diagonal_sweep(
            _groups(fit, pending, modes), state.q, information, modes, self.medium
        )
        return Proposal(q, Weight(floor / volume), math.nan)


def _information(
    modes: FourierModes, dataset: Dataset, sources: Array
) -> tuple[RealArray, RealArray]:
    return modes.information(dataset.derivative.waves(sources, dataset.weights))


def groups_of(dataset: Dataset) -> list[Array]:
    sources = np.array(scattered(list(np.flatnonzero(dataset.measured.any(axis=1)))))
    return np.array_split(sources, max(1, min(_GROUPS, len(sources) // _FEWEST_IN_GROUP)))


def _is_fitted(dataset: Dataset) -> bool:
    size = norm(dataset.weights * dataset.residual)
    return dataset.noise_known and size <= _NEARLY_NOISE * math.sqrt(dataset.kept)


def _groups(fit: Fit, datasets: list[Dataset], modes: FourierModes) -> Iterator[ekf.Group]:
    for dataset in datasets:
        with dataset.gradients() as gradient:
            for group in fit.counting(groups_of(dataset)):
                yield ekf.Group(
                    functools.partial(gradient, group), *_information(modes, dataset, group)
                )
                dataset.solves += 2 * len(group)
