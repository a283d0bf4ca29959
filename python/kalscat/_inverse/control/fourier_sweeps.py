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
_GROUPS, _FEWEST_IN_GROUP = 16, 4  # Sources that are taken in together share threads and FFTs.


@dataclass(frozen=True)
class FourierSweeps:
    medium: Medium
    share: float  # as in the floor of a step's weight
    alpha: float | None

    def __call__(self, fit: Fit, state: State) -> Proposal:
        modes, area = FourierModes(self.medium), self.medium.grid.spacing**2
        whole = sum(_information(modes, d, np.arange(len(d.values)))[0] for d in fit.datasets)
        typical = relative(float(np.sum(np.sqrt(whole))) ** 2, int(np.count_nonzero(whole)) ** 2)
        found = norm(state.q - self.medium.q0)
        floor = _CAUTION * self.share * relative(fit.size, found) ** 2
        floor = float(np.clip(floor, *np.multiply(_FLOORS, typical)))
        floor = area * self.alpha if self.alpha else floor
        if not floor > 0:
            return Proposal(state.q, Weight(math.inf), math.nan)
        information = np.full(modes.shape, floor)
        q = ekf.diagonal_sweep(_groups(fit, modes), state.q, information, modes, self.medium)
        return Proposal(q, Weight(floor / area), math.nan)


def _information(
    modes: FourierModes, dataset: Dataset, sources: Array
) -> tuple[RealArray, RealArray]:
    return modes.information(dataset.derivative.waves(sources, dataset.weights))


def groups_of(dataset: Dataset) -> list[Array]:
    sources = np.array(scattered(list(np.flatnonzero(dataset.measured.any(axis=1)))))
    return np.array_split(sources, max(1, min(_GROUPS, len(sources) // _FEWEST_IN_GROUP)))


def _groups(fit: Fit, modes: FourierModes) -> Iterator[ekf.Group]:
    for dataset in fit.datasets:
        with dataset.gradients() as gradient:
            for group in fit.counting(groups_of(dataset)):
                yield ekf.Group(
                    functools.partial(gradient, group), *_information(modes, dataset, group)
                )
                dataset.solves += 2 * len(group)
