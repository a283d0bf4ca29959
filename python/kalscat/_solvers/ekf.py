"""The extended Kalman filter: relinearise at every source."""

import functools
from collections.abc import Callable, Iterable
from typing import NamedTuple

from .._covariance.band import InModes
from .._covariance.fourier import FourierModes, Information
from .._covariance.kalman import Kalman
from .._likelihood.dataset import Dataset, Source
from .._priors.constraints import Constraints
from .._support import ComplexArray, RealArray
from .lag import Lag

ErrorVariance = Callable[[Dataset, ComplexArray, ComplexArray], float]
"""The variance of a source's weighted data, from its rows and its innovation."""


def sweep(
    sources: Iterable[Source],
    q: ComplexArray,
    kalman: Kalman[InModes],
    constraints: Constraints,
    error: ErrorVariance,
    lag: Lag,
) -> ComplexArray:
    """Each source n takes its rows Aₙ and its residual rₙ at the present q, and sets

    G = B Aₙᴴ (Aₙ B Aₙᴴ + noise)⁻¹
    q ← q + G rₙ
    B ← (I - G Aₙ) B
    """
    for dataset, number, _ in sources:
        equations = functools.partial(
            dataset.observe(q, lag.behind(q, dataset.k)).equations, number
        )
        rows, residual, noise = kalman.observe(equations, functools.partial(error, dataset))
        change = kalman.in_cells(kalman.update(rows, residual, noise))
        q = constraints.admissible(q + dataset.unstretched(change))
    return q


class Group(NamedTuple):
    """Sources that are taken in together."""

    gradient: Callable[[ComplexArray], ComplexArray]  # Aₙᴴ rₙ at q
    information: Information


def diagonal_sweep(
    groups: Iterable[Group],
    q: ComplexArray,
    variances: RealArray,
    modes: FourierModes,
    constraints: Constraints,
) -> ComplexArray:
    """The same where B, and so the gain, is diagonal in Fourier modes."""
    for group in groups:
        gain, variances = group.information.absorbed_by(variances)
        q = constraints.admissible(q + modes.filter(group.gradient(q), gain))
    return q
