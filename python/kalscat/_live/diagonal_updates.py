"""The live filter on a diagonal covariance: two solves a source, and no stored field."""

import math
from dataclasses import dataclass

import numpy as np

from .._covariance.diagonal import DiagonalCovariance
from .._covariance.fourier import FourierModes
from .._experiment import Measurement
from .._likelihood.dataset import Dataset
from .._likelihood.discounted import discounted
from .._likelihood.robust import Excess, excess_of
from .._operators.antennas import plane_wave_rows
from .._operators.discretisation import strength
from .._physics.scatterer import Scatterer
from .._physics.source_solves import ADJOINT_ACCURACY, Solves
from .._plan.assembly import discretisation_for
from .._solvers.diagonal_sweeps import groups_of
from .._support import Array, ComplexArray, RealArray, norm, relative
from .belief import LIKELY_NOISE, Belief, noise_of

# The error of the linearisation, over the innovation, in power. With less, the filter becomes sure
# of a wrong medium, and with more it learns slowly.
_LINEARISATION = 0.1
_FORESEEN = 0.15  # the misfit below which bad values are looked for
_PATIENCE = 5  # An innovation has longer tails than a residual.
_AIM = 0.03  # the misfit that the solver must be good for


@dataclass(frozen=True)
class DiagonalUpdates:
    covariance: DiagonalCovariance

    def take_in(self, measurement: Measurement, belief: Belief) -> tuple[Belief, dict[str, str]]:
        # A chosen spectrum reaches to every frequency, so it is chosen once.
        chosen = belief.settings.prior is not None or belief.prior_k == math.inf
        detail_from = None if chosen else 2 * belief.prior_k
        q, dataset, found = _sweep(measurement, belief, self.covariance, detail_from)
        if not (chosen or dataset.residual.any()):
            return belief, {}
        belief = belief._replace(q=q, covariance=self.covariance, prior_k=math.inf)
        return belief._replace(noise=noise_of(dataset, dataset.residual)), found

    def rank(self, candidates: Measurement, belief: Belief) -> RealArray:
        dataset, covariance = (
            Dataset(candidates, discretisation_for(belief.settings)),
            self.covariance,
        )
        sources, weights = np.arange(len(dataset.values)), dataset.weights
        if not dataset.noise_known:
            whole = _information(dataset, covariance, sources, weights)[0]
            signal = np.mean(whole * covariance.variances) * belief.settings.support.sum()
            weights = weights / (belief.noise or LIKELY_NOISE * math.sqrt(signal / dataset.count))
        each = (_information(dataset, covariance, sources[n : n + 1], weights)[0] for n in sources)
        return np.array([covariance.nats(information) for information in each])


def _information(
    dataset: Dataset, covariance: DiagonalCovariance, sources: Array, weights: RealArray
) -> tuple[RealArray, RealArray]:
    constraints = covariance.constraints
    rows = plane_wave_rows(dataset.measurement.setup, constraints.grid, sources, weights)
    return FourierModes(constraints).information(rows)


def _sweep(
    measurement: Measurement,
    belief: Belief,
    covariance: DiagonalCovariance,
    detail_from: float | None,
) -> tuple[ComplexArray, Dataset, dict[str, str]]:
    """`detail_from` is the frequency from which a prior is still to be chosen.

    Also returns the data, with the innovations as their residual, and what was discounted.
    """
    q, discretisation = belief.q, discretisation_for(belief.settings)
    dataset, setup, material = (
        Dataset(measurement, discretisation),
        measurement.setup,
        discretisation.material,
    )
    start = material.contrast(q, setup.k)
    contrast, turn = strength(start), material.slopes(np.zeros((), complex), setup.k).real
    grids = discretisation.grids(
        setup, start, contrast, discretisation.spacing(dataset.k, contrast, _AIM)
    )
    accuracy = discretisation.accuracy(_AIM * dataset.noise.depth)
    solves = Solves(Scatterer(setup, grids, 0, discretisation.threads), reused=setup.shape[0] > 1)
    dataset.residual = np.zeros_like(dataset.values)
    excess = Excess(np.zeros(setup.shape), *map(np.zeros, setup.shape))
    for group in groups_of(dataset):
        on_solver = solves.on_solver(material.contrast(q, setup.k))
        fields = solves.fields(on_solver, group, accuracy)
        part = Dataset(measurement.select(group), discretisation)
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
        information, at_most = _information(dataset, covariance, group, weights)
        if detail_from is not None:
            covariance.add_edges(information, power / variance, detail_from)
            detail_from = None
        # G r = B Aᴴ (I + A B Aᴴ)⁻¹ r
        rows = plane_wave_rows(setup, discretisation.grid, group, weights)[0]
        pull = weights[group] ** 2 * part.residual
        pull[weights[group] > 0] /= covariance.innovation_variances(at_most, rows.frequencies)
        gradient = solves.adjoint(on_solver, fields, model.adjoint(pull), ADJOINT_ACCURACY)
        change = covariance.spread(turn.conj() * gradient)
        # No step may explain more than the innovation, as its first-order echo shows.
        echo = weights[group] * model.apply(solves.values(solves.on_solver(turn * change), fields))
        length = min(1.0, relative(math.sqrt(power / variance), norm(echo)))
        q = belief.settings.constraints.admissible(q + length * dataset.unstretched(change))
        covariance.take_in(length * information)
    return q, dataset, discounted([dataset], [excess])


def _is_foreseen(part: Dataset) -> bool:
    """Until then the innovation is mostly signal, and its forward peak would pass for a spike."""
    model = np.abs(part.values - part.residual)
    missed = np.linalg.norm(np.minimum(np.abs(part.residual), model), axis=1)
    return bool(np.median(missed - _FORESEEN * np.linalg.norm(model, axis=1)) < 0)
