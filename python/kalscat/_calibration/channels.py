"""Traces that cannot be used, and the gain of the channels that can."""

import numpy as np

from .._experiment import Setup
from .._experiment.incident import direct_wave, paths
from .._support import Array, ComplexArray, RealArray, warn
from .beams import off_axis
from .records import Spectra

_DEAD = 0.1  # of the other channels' amplitude
_AUDIBLE = 2  # times the noise
_RINGING, _OVER_NOISE = 0.1, 4  # an end's rms over the trace's peak, and over the noise
_MOST_CUT = 0.1  # of the pairs. The longest ways are cut first, and they cross the object.
_BEAM, _ASIDE = 0.5, 1e-3  # radians off its axis, and the weight of the pairs beyond
_ROUNDS = 10
_COHERENT = 0.6


def cut_off(found: Spectra, arrivals: RealArray, span: tuple[float, float], period: float) -> Array:
    """Traces that ring at an end, and those whose wave passes outside the record's span."""
    recorded = (found.peaks > 0) & np.isfinite(arrivals)
    if not recorded.any():
        return np.asarray(recorded)
    # An end that rings in noise is as loud as the quieter ends of the other traces.
    floor = _OVER_NOISE * np.quantile(found.ends[:, recorded], 0.25)
    first, last = found.ends > np.maximum(_RINGING * found.peaks, floor)
    # What rings before a wave can have come is crosstalk.
    cut = last | (first & (arrivals <= span[0]))
    heard = recorded & ~cut & (found.peaks > 2 * floor)
    sent = (found.times - arrivals)[heard]
    if len(sent) and np.median(np.abs(sent - np.median(sent))) < period:
        due = np.median(sent) + arrivals
        cut |= (due < span[0]) | (due > span[1])
    return np.asarray(recorded & cut)


def unusable(name: str, found: Spectra, setup: Setup, noise: RealArray, cut: Array) -> Array:
    """Pairs, with a warning for each fault."""
    with np.errstate(invalid="ignore"):
        expected = np.isfinite(direct := np.abs(direct_wave(setup)))
    cut = cut & expected
    if cut.sum() > _MOST_CUT * np.sum(expected & (found.peaks > 0)):
        raise ValueError(
            f"{name} is cut off: {cut.sum()} of its traces begin too late or end too early for "
            "their wave; record for longer, and check start"
        )
    loud = np.sqrt(np.mean(np.abs(found.values) ** 2 / noise[:, None, None], axis=0))
    strengths = np.sqrt(np.mean(np.abs(found.values) ** 2, axis=0)) / direct
    dead = _dead(name, np.where(expected, np.nan_to_num(strengths), np.nan), loud)
    for pairs, fault in (
        (cut, "cut off"),
        (found.clipped & expected, "clipped"),
    ):
        if pairs.any():
            warn(f"{pairs.sum()} trace(s) of {name} are {fault}, and were left out", UserWarning)
    return np.asarray(dead | cut | found.clipped)


def _dead(name: str, strengths: RealArray, loud: RealArray) -> Array:
    """A channel whose pairs are mostly far fainter than the others', or hold only noise."""
    dead = np.zeros(strengths.shape, bool)
    for axis, side in ((1, "source"), (0, "receiver")):
        # Pairs that were never recorded are no fault, so a channel is judged by the rest.
        own, heard = (
            _medians(np.where(strengths > 0, part, np.nan), axis) for part in (strengths, loud)
        )
        silent = (heard < _AUDIBLE) & (np.median(heard) > 2 * _AUDIBLE)
        faulty = ((own <= _DEAD * np.median(own)) | silent) & ~np.isnan(strengths).all(axis)
        if faulty.any():
            numbers = ", ".join(map(str, np.flatnonzero(faulty)))
            warn(f"{side}(s) {numbers} are dead in {name}, and were left out", UserWarning)
        dead |= np.expand_dims(faulty, axis)
    return dead


def _medians(pairs: RealArray, axis: int) -> RealArray:
    """Zero where all are NaN."""
    return np.asarray(
        np.nanmedian(np.where(np.isnan(pairs).all(axis, keepdims=True), 0, pairs), axis)
    )


def ways_of(setup: Setup) -> RealArray:
    """The direct wave's path for each pair."""
    sent, heard = setup._emitters
    return heard.mean(sent.mean(paths(setup)), axis=1)


def gains(setup: Setup, empty: ComplexArray) -> ComplexArray:
    """Each source's pulse times each receiver's response, from the pairs that face each other."""
    with np.errstate(invalid="ignore"):
        ratios = empty / direct_wave(setup)
    facing = _ASIDE + np.exp(-((np.linalg.norm(off_axis(setup), axis=2) / _BEAM) ** 2))
    weights, ratios = np.where(np.isnan(ratios), 0, facing), np.nan_to_num(ratios)
    sent, heard = np.ones((len(ratios), 1), complex), np.ones((1, ratios.shape[1]), complex)
    # All pairs first, since facing ones alone pass a sign round a ring only slowly.
    for these in [np.sign(weights)] * _ROUNDS + [weights] * _ROUNDS:
        sent = _fitted(ratios, heard, these, 1)
        heard = _fitted(ratios, sent, these, 0)
    agreement = weights * ratios * (sent * heard).conj()
    if not abs(agreement.sum()) > _COHERENT * np.abs(agreement).sum():
        raise ValueError(
            f"the waves in empty do not travel as they should at k = {setup.k:.4g}: check dt, the "
            "background, the positions and their order, and that the traces are not aliased"
        )
    return np.where(sent * heard != 0, sent * heard, np.nan)


def _fitted(ratios: Array, others: Array, weights: RealArray, axis: int) -> ComplexArray:
    overlap = np.sum(weights * others.conj() * ratios, axis, keepdims=True)
    power = np.sum(weights * np.abs(others) ** 2, axis, keepdims=True)
    return np.asarray(overlap / np.where(power > 0, power, 1))
