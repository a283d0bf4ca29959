"""Proposals by sweeps of the EKF for cameras, and where no field can be stored."""

import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .._covariance.fourier import FourierModes, Information
from .._likelihood.dataset import Dataset
from .._likelihood.fit import Fit
from .._priors.constraints import Constraints
from .._support import Array, norm, relative
from . import ekf
from .state import Algorithm, Proposal, State, Weight
from .sweeps import golden_ratio_order

# A sweep starts from the information that a step's floor would give, times this, because each group
# is fitted as if it were all the data. With less, the frequencies between the antennas' blow up.
_CAUTION = 10
_FLOORS = 0.01, 1  # over a typical seen mode's information. Above that, a sweep hardly gains.
_NEARLY_NOISE = 1.05
# Sources that are taken in together share threads and FFTs, and can outvote a bad one.
_GROUPS, _FEWEST_IN_GROUP = 16, 5


@dataclass(frozen=True)
class DiagonalSweeps:
    constraints: Constraints
    share: float  # as in the floor of a step's weight
    alpha: float | None
    algorithm = Algorithm("kalman", "diagonal")

    def __call__(self, fit: Fit, state: State) -> Proposal:
        modes, volume = FourierModes(self.constraints), self.constraints.grid._cell_volume
        each = [_information(modes, d, np.arange(len(d.values)))[0] for d in fit.datasets]
        whole = np.sum(each, axis=0)
        typical = relative(float(np.sum(np.sqrt(whole))) ** 2, int(np.count_nonzero(whole)) ** 2)
        found = norm(state.q - self.constraints.q0)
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
            _groups(fit, pending, modes), state.q, 1 / information, modes, self.constraints
        )
        return Proposal(q, Weight(floor / volume), math.nan)


def _information(modes: FourierModes, dataset: Dataset, sources: Array) -> Information:
    return modes.information(dataset.operator.waves(sources, dataset.weights), dataset.threads)


def groups_of(dataset: Dataset) -> list[Array]:
    heard = [source for source in dataset.by_place[0] if dataset.measured[source].any()]
    sources = np.array(golden_ratio_order(heard))
    return np.array_split(sources, max(1, min(_GROUPS, len(sources) // _FEWEST_IN_GROUP)))


def _is_fitted(dataset: Dataset) -> bool:
    return dataset.noise_known and dataset.stated_size <= _NEARLY_NOISE * math.sqrt(dataset.kept)


def _groups(fit: Fit, datasets: list[Dataset], modes: FourierModes) -> Iterator[ekf.Group]:
    for dataset in datasets:
        with dataset.gradients() as gradient:
            for group in fit.counting(groups_of(dataset)):
                yield ekf.Group(
                    functools.partial(gradient, group), _information(modes, dataset, group)
                )
                dataset.solves += 2 * len(group)
