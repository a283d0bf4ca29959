"""A gain for each pair of antennas, from a known object."""

import numpy as np

from .._experiment import Grid, Measurement
from .._experiment.incident import incident_field, least_squares_amplitudes
from .._likelihood.noise import likeliest_factors
from .._operators.model import simulate
from .._support import Array, ComplexArray, relative

_ROUNDS = 30
_LEAST_EXPLAINED = 0.3  # of the reference's power, by the antennas' gains alone
_SAME_OBJECT = 0.3  # Data that differ from the reference by more than this are of another.
_MOST_RATIO = 2  # A total field differs by more only where it nearly vanishes.
_MIMICRY = 3  # in power: a wrong q passes for gains up to so many times what it leaves beside
_DEAD = 1e-3  # of the usual gain


def against_reference(
    data: Measurement, measured: Measurement, q: Array, grid: Grid, density: Array | None
) -> Measurement:
    """The data over their pairs' gains. `measured` is the recording of the known contrast q."""
    if {measured.kind, data.kind} != {"scattered"}:
        raise ValueError("a reference needs fields, and for total ones the empty scene too")
    if not q.any() and (density is None or np.all(density == 1)):
        raise ValueError("the reference's q is zero, so it scatters nothing")
    model = simulate(q, grid, measured.setup, tol=1e-9, progress=False, density=density)
    (gains, of_antennas), values = _pair_gains(measured, model), data.values
    # The reference's misfit would hide a small change of that same object, so it is taken off.
    change = np.nansum(np.abs(values - measured.values) ** 2)
    shared = max(0.0, 1 - change / (_SAME_OBJECT**2 * np.nansum(np.abs(measured.values) ** 2)))
    noise = None if data.noise is None else data.noise * np.hypot(1, shared)
    if shared:
        if noise is not None:  # A q that misses the reference by some share misses a change too.
            missed = relative(
                *(np.nansum(np.abs(measured.values - m) ** 2) for m in (gains * model, 0))
            )
            noise = np.sqrt(noise**2 + shared * missed * change / np.sum(~np.isnan(values)))
        gains = gains + shared * (_gains_of_a_change(measured, model, of_antennas) - gains)
        values = values - shared * (measured.values - gains * model)
    with np.errstate(invalid="ignore"):
        return Measurement(
            data.setup, values / gains, None if noise is None else noise / np.abs(gains)
        )


def _gains_of_a_change(measured: Measurement, model: ComplexArray, gains: Array) -> ComplexArray:
    """A change is seen through the object, so its echo is delayed and damped like the total field.

    That makes up for much of what is wrong in an atlas. It does not hold for dipoles, whose total
    field mostly shows how their polarisations cross.
    """
    if not measured.setup._hears_at_points or measured.setup.equation == "maxwell":
        return gains
    incident = incident_field(measured.setup)
    with np.errstate(invalid="ignore", divide="ignore"):
        ratios = (measured.values / gains + incident) / (model + incident)
        sizes = np.abs(ratios)
        ratios *= np.clip(sizes, 1 / _MOST_RATIO, _MOST_RATIO) / sizes
    return np.asarray(gains * np.where(np.isfinite(ratios), ratios, 1))


def _pair_gains(measured: Measurement, model: ComplexArray) -> tuple[ComplexArray, ComplexArray]:
    """Recorded over true fields, and NaN where the reference does not show it.

    A plain ratio is mostly noise where the object scatters little. So each gain is that of its
    two antennas, and moves towards the ratio as far as the pair stands above the noise.
    Also returns the antennas' gains alone, as far as a wrong q cannot account for them.
    """
    values = measured.values
    seen = np.abs(values) > 0
    if not seen.any():
        raise ValueError(f"the reference shows no object at k = {measured.setup.k:g}")
    # Strong pairs must not drown the others.
    weights = 1 / np.hypot(np.abs(model), np.median(np.abs(model)))
    gains = _antenna_gains(weights * values, weights * model)
    left = np.where(seen, values - gains * model, 0)
    unexplained = np.sum(np.abs(weights * left) ** 2) / np.nansum(np.abs(weights * values) ** 2)
    signals = np.abs(gains * model) ** 2
    if unexplained > 1 - _LEAST_EXPLAINED:
        raise ValueError(
            f"the reference at k = {measured.setup.k:g} does not look like the fields of its q: "
            "check conjugate, q and the object's position"
        )
    apart = np.sum(np.abs(weights * (gains - 1) * model) ** 2, where=seen)
    doubt = relative(_MIMICRY * np.sum(np.abs(weights * left) ** 2), apart)
    of_antennas = 1 + (gains - 1) * max(0.0, 1 - doubt**2)
    patterns = np.array([seen[seen], signals[seen]])
    floor, share = likeliest_factors(np.abs(left[seen]) ** 2, np.zeros(()), patterns)
    if floor > 0:
        gains = gains + left * model.conj() * share * np.abs(gains) ** 2 / (floor + share * signals)
    alive = np.outer(seen.any(axis=1), seen.any(axis=0))
    alive &= np.abs(gains) > _DEAD * np.median(np.abs(gains))
    return np.where(alive, gains, np.nan), np.where(alive, of_antennas, np.nan)


def _antenna_gains(values: ComplexArray, model: ComplexArray) -> ComplexArray:
    """The best product of a source's gain and a receiver's, by turns."""
    # The leading singular vector starts well, however the cables turn the phases.
    receivers = np.linalg.svd(np.nan_to_num(values) * model.conj(), full_matrices=False)[2][0]
    for _ in range(_ROUNDS):
        sources = least_squares_amplitudes(values, model * receivers)
        receivers = least_squares_amplitudes(values.T, model.T * sources)
    return np.asarray(np.outer(sources, receivers))
