"""A prior for the live filter, chosen as the one that makes the data at hand most likely."""

import math
from typing import NamedTuple

import numpy as np

from .._covariance import kalman
from .._covariance.kalman import Kalman
from .._likelihood.dataset import Source
from .._likelihood.fit import Fit
from .._priors.constraints import Constraints
from .._priors.gaussian import GaussianPrior
from .._support import ComplexArray, RealArray

_MOST_SOURCES, _MOST_LENGTHS, _ITERATIONS = 4, 4, 40  # More cost time, and change little.
_LEAST_ERROR = 1e-3  # of its first guess, which keeps the innovation's covariance invertible


class _Evidence(NamedTuple):
    """One source's innovation has the covariance known + variances @ unknown."""

    innovation: ComplexArray
    known: ComplexArray
    unknown: ComplexArray  # for each length, and last for errors that nothing else explains


def missing_priors(
    fit: Fit, q: ComplexArray, constraints: Constraints, present: Kalman, least_variance: float
) -> list[GaussianPrior]:
    """What to add to a covariance so that it accounts for the fit's residual.

    One length would either blur edges or leave fine detail too free, so there are several,
    an octave apart. The first reaches to the wavenumber 2k, and has at least that variance.
    """
    grid = constraints.grid
    octaves = int(math.log2(max(1, fit.k * max(grid.shape) * grid.spacing / (2 * math.pi))))
    lengths = [2**n / fit.k for n in range(min(1 + octaves, _MOST_LENGTHS))]
    units = [
        Kalman.starting_from(
            GaussianPrior(1, length), constraints, constraints.support, kalman.ROUGH, fit.threads
        )
        for length in lengths
    ]
    for unit in units:
        unit.widen(fit.k, q)
    sources = fit.sources(fit.residual)
    chosen = sources[:: math.ceil(len(sources) / _MOST_SOURCES)]
    variances = _likeliest([_evidence(source, present, units) for source in chosen])
    variances[0] = max(variances[0], least_variance)
    pairs = zip(variances, lengths, strict=True)
    return [GaussianPrior(math.sqrt(variance), length) for variance, length in pairs if variance]


def _evidence(source: Source, present: Kalman, units: list[Kalman]) -> _Evidence:
    def signal(one: Kalman) -> tuple[ComplexArray, ComplexArray]:
        rows, innovation = one.equations(source)
        spread = rows @ one.covariance.root
        return spread @ spread.conj().T, innovation

    signals, innovations = zip(*map(signal, units), strict=True)
    identity = np.eye(len(innovations[0]), dtype=np.complex128)
    known = source.dataset.noise_known * identity
    if len(present.covariance.root):
        known += signal(present)[0]
    return _Evidence(innovations[0], known, np.array([*signals, identity]))


def _likeliest(sources: list[_Evidence]) -> RealArray:
    """The variances, by a fixed-point iteration that raises the likelihood at each step."""
    power = sum(float(np.linalg.norm(source.innovation)) ** 2 for source in sources)
    traces = sum(np.einsum("sii->s", source.unknown).real for source in sources)
    variances = power / np.multiply(traces, len(sources[0].unknown))
    least_error = _LEAST_ERROR * variances[-1]
    for _ in range(_ITERATIONS):
        seen, expected = np.zeros((2, len(variances)))
        for innovation, known, unknown in sources:
            inverse = np.linalg.inv(known + np.tensordot(variances, unknown, 1))
            weights = inverse @ innovation
            seen += np.abs(unknown @ weights @ weights.conj())
            expected += np.einsum("ij,sji->s", inverse, unknown).real
        variances *= np.sqrt(seen / expected)
        variances[-1] = max(variances[-1], least_error)
        # A medium with edges has half the variance at half the length. Data that cannot
        # show that much yet must not rule it out.
        for n in reversed(range(len(variances) - 2)):
            variances[n] = max(variances[n], variances[n + 1] / 2)
    return np.asarray(variances[:-1])
