"""The live filter on a spectral covariance: two solves a source, and no stored field."""

import math

import numpy as np

from ..._experiment import Measurement
from ..._forward.scatterer import Scatterer
from ..._types import Array, ComplexArray, RealArray
from ..covariance.fourier import FourierModes
from ..covariance.spectral import Spectral
from ..data.dataset import Dataset, norm, relative
from ..data.discounted import discounted
from ..data.robust import Excess, excess_of
from ..derivative.adjoint import plane_wave_rows
from ..derivative.solvers import Solvers, strength
from ..derivative.source_solves import ADJOINT_ACCURACY, Solves
from .fourier_sweeps import groups_of

# The error of the linearisation, over the innovation, in power. With less, the filter becomes sure
# of a wrong medium, and with more it learns slowly.
_LINEARISATION = 0.1
_FORESEEN = 0.15  # the misfit below which bad values are looked for
_PATIENCE = 5  # An innovation has longer tails than a residual.
_AIM = 0.03  # the misfit that the solver must be good for


def information_of(
    dataset: Dataset, covariance: Spectral, sources: Array, weights: RealArray
) -> tuple[RealArray, RealArray]:
    medium = covariance.medium
    rows = plane_wave_rows(dataset.measurement.setup, medium.grid, sources, weights)
    return FourierModes(medium).information(rows)


def spectral_sweep(
    measurement: Measurement,
    q: ComplexArray,
    covariance: Spectral,
    solvers: Solvers,
    detail_from: float | None,
) -> tuple[ComplexArray, Dataset, dict[str, str]]:
    """`detail_from` is the frequency from which a prior is still to be chosen.

    Also returns the data, with the innovations as their residual, and what was discounted.
    """
    dataset, setup, material = Dataset(measurement, solvers), measurement.setup, solvers.material
    start = material.contrast(q, setup.k)
    contrast, turn = strength(start), material.slopes(np.zeros((), complex), setup.k).real
    grids = solvers.grids(setup, start, contrast, solvers.spacing(dataset.k, contrast, _AIM))
    accuracy = solvers.accuracy(_AIM * dataset.fading.depth)
    solves = Solves(Scatterer(setup, grids, 0, solvers.threads), reused=setup.shape[0] > 1)
    dataset.residual = np.zeros_like(dataset.values)
    excess = Excess(np.zeros(setup.shape), *map(np.zeros, setup.shape))
    for group in groups_of(dataset):
        on_solver = solves.on_solver(material.contrast(q, setup.k))
        fields = solves.fields(on_solver, group, accuracy)
        part = Dataset(measurement.select(group), solvers)
        model = dataset.recording.at(solves.values(on_solver, fields), group, dataset.weights)
        part.residual = part.measured * (part.values - model.values)
        if _is_foreseen(part):  # Innovations shrink from group to group, so each is judged alone.
            spikes, sources, _ = excess_of(part)
            found = Excess(spikes / _PATIENCE, sources, excess.receivers)
            part.trust, excess.values[group], excess.sources[group] = found.trust(), *found[:2]
        dataset.residual[group], dataset.trust[group] = part.residual, part.trust
        power = norm(dataset.weights[group] * part.residual) ** 2
        variance = part.noise_known + _LINEARISATION * power / part.count
        if power == 0:
            continue
        weights = dataset.weights / math.sqrt(variance)
        information, at_most = information_of(dataset, covariance, group, weights)
        if detail_from is not None:
            covariance.add_edges(information, power / variance, detail_from)
            detail_from = None
        # G r = B Aᴴ (I + A B Aᴴ)⁻¹ r
        rows = plane_wave_rows(setup, solvers.grid, group, weights)[0]
        pull = weights[group] ** 2 * part.residual
        pull[weights[group] > 0] /= covariance.innovation_variances(at_most, rows.frequencies)
        gradient = solves.adjoint(on_solver, fields, model.adjoint(pull), ADJOINT_ACCURACY)
        change = covariance.spread(turn.conj() * gradient)
        # No step may explain more than the innovation, as its first-order echo shows.
        echo = weights[group] * model.apply(solves.values(solves.on_solver(turn * change), fields))
        length = min(1.0, relative(math.sqrt(power / variance), norm(echo)))
        q = covariance.medium.admissible(q + length * dataset.unstretched(change))
        covariance.take_in(length * information)
    return q, dataset, discounted([dataset], [excess])


def _is_foreseen(part: Dataset) -> bool:
    """Until then the innovation is mostly signal, and its forward peak would pass for a spike."""
    model = np.abs(part.values - part.residual)
    missed = np.linalg.norm(np.minimum(np.abs(part.residual), model), axis=1)
    return bool(np.median(missed - _FORESEEN * np.linalg.norm(model, axis=1)) < 0)


def spectral_ranking(
    candidates: Dataset, covariance: Spectral, last_noise: float, share: float
) -> RealArray:
    """Each source's information. Unknown noise is the last one, or that share of the signal."""
    sources, weights = np.arange(len(candidates.values)), candidates.weights
    if not candidates.noise_known:
        whole = information_of(candidates, covariance, sources, weights)[0]
        signal = np.mean(whole * covariance.variances) * covariance.medium.support.sum()
        weights = weights / (last_noise or share * math.sqrt(signal / candidates.count))
    each = (information_of(candidates, covariance, sources[n : n + 1], weights)[0] for n in sources)
    return np.array([covariance.nats(information) for information in each])
