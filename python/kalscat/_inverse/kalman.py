"""The Kalman update by one source, which KFL, the EKF and the error bars share."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import scipy.linalg

from .. import _core
from .._types import Array, ComplexArray, RealArray
from .covariance import Covariance
from .dataset import Dataset, strength
from .fit import Fit
from .settings import Settings

# Grids up to these sizes keep every mode, so that nothing is approximated.
_EXACT_CELLS_LITERAL, _EXACT_CELLS_BAYESIAN = 2500, 1024
# On larger ones, the most signal variance to leave out of a source, over one datum's noise. A
# literal step has no error bar to keep right, so its share falls with the innovation that would
# drive the modes left out.
_NEGLECTED_SHARE, _LITERAL_SHARE = 0.1, 3


class Equations(NamedTuple):
    """innovation = rows @ coefficients + noise of variance one, for one source."""

    rows: ComplexArray
    innovation: ComplexArray

    def update(self, covariance: Covariance, variance: float, threads: int) -> ComplexArray:
        """The change of the coefficients if the noise has that variance instead."""
        scale = 1 / math.sqrt(variance)
        return _core.kalman_update(
            covariance.root, scale * self.rows, scale * self.innovation, threads
        )

    def signal_variances(self, covariance: Covariance) -> RealArray:
        """The eigenvalues of the innovation's covariance without its noise."""
        rows = self.rows
        if not np.iscomplexobj(covariance.root):
            rows = math.sqrt(2) * np.concatenate([rows.real, rows.imag])
        return np.asarray(scipy.linalg.svdvals(rows @ covariance.root) ** 2)


def keeps_all_modes(settings: Settings, bayesian: bool) -> bool:
    if not settings.safeguards:
        return settings.grid.size <= _EXACT_CELLS_LITERAL
    return bayesian and settings.grid.size <= _EXACT_CELLS_BAYESIAN


def zero_covariance(settings: Settings, free: Array, bayesian: bool) -> Covariance:
    """Error bars need double precision, and so do exact equations. Other steps do not."""
    single = not bayesian and not keeps_all_modes(settings, bayesian)
    return Covariance.zero(
        settings.grid, free, settings.real, single, settings.prior if bayesian else None
    )


def widen(
    covariance: Covariance, k: float, q: ComplexArray, settings: Settings, bayesian: bool
) -> None:
    """Rows of the Jacobian are products of two waves, so they reach twice the wavenumber."""
    index = (1 + min(strength(q), 8)) ** 0.25  # between the background's and the medium's
    covariance.widen(math.inf if keeps_all_modes(settings, bayesian) else 2 * k * index)


def equations(
    dataset: Dataset, source: int, data: ComplexArray, covariance: Covariance
) -> Equations:
    """The linearised equations at the dataset's fields, for one source's weighted data."""
    scatterer, measured = dataset.scatterer, dataset.measured[source]
    weights = dataset.weights[source, measured]
    mixing = scatterer.scale * weights[:, None] * scatterer.receiver_expansion[measured]
    innovation = data[measured]
    used = mixing.any(axis=0)
    if len(mixing) > used.sum():
        # Many receivers span few fields. What lies outside that span says nothing about q.
        span, triangle = scipy.linalg.qr(mixing[:, used], mode="economic", check_finite=False)
        innovation = span.conj().T @ innovation
        mixing = np.zeros((len(triangle), len(used)), dtype=np.complex128)
        mixing[:, used] = triangle
    field = scatterer.fields_of(dataset.fields, slice(source, source + 1))
    fields, threads = dataset.fields.basis_fields, scatterer.threads
    return Equations(covariance.rows(field, fields, mixing, scatterer.grids, threads), innovation)


def accurate_equations(
    dataset: Dataset,
    source: int,
    data: ComplexArray,
    covariance: Covariance,
    variance_of: Callable[[Equations], float],
    exact: bool,
) -> tuple[Equations, float]:
    """The equations and their noise variance. If they must be `exact`, the band grows to suit."""
    while True:
        found = equations(dataset, source, data, covariance)
        variance = variance_of(found)
        share = _NEGLECTED_SHARE
        if not dataset.settings.safeguards and dataset.settings.prior is None:
            share = _LITERAL_SHARE / math.sqrt(1 + float(np.mean(np.abs(found.innovation) ** 2)))
        if not exact or not covariance.widen_for(found.rows, share * variance):
            return found, variance


def sources_of(fit: Fit, data: ComplexArray) -> Iterator[tuple[Dataset, int, ComplexArray]]:
    """Each source that has data, with its part of a vector like `fit.residual`."""
    edges = np.cumsum([dataset.measured.size for dataset in fit.datasets])
    for dataset, part in zip(fit.datasets, np.split(data, edges[:-1]), strict=True):
        for source, row in enumerate(part.reshape(dataset.measured.shape)):
            if dataset.measured[source].any():
                yield dataset, source, row


def linear_pass(
    fit: Fit, data: ComplexArray, covariance: Covariance, variance: float, exact: bool
) -> ComplexArray:
    """The Kalman recursion over all sources at one linearisation. Returns the medium's change."""
    threads = fit.settings.threads
    coefficients = np.zeros(len(covariance.root), dtype=np.complex128)
    for dataset, source, row in sources_of(fit, data):
        (rows, innovation), _ = accurate_equations(
            dataset, source, row, covariance, lambda _: variance, exact
        )
        coefficients = np.pad(coefficients, (0, rows.shape[1] - len(coefficients)))
        remaining = Equations(rows, innovation - rows @ coefficients)
        coefficients += remaining.update(covariance, variance, threads)
    return covariance.synthesise(coefficients, threads)
