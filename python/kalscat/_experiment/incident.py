"""The sources' own waves at the receivers, and recordings that hold them."""

import numpy as np
import scipy.special

from .._support import Array, ComplexArray, RealArray
from .camera import Camera
from .measurement import Measurement
from .setup import Setup

_CROSSED = 0.03  # Real antennas leak about as much into the other polarisation.


def paths(setup: Setup) -> RealArray:
    """How far each wave has gone, [source, receiver], or between their parts if they are sums.

    A plane wave's path may be negative.
    """
    assert setup._hears_at_points
    sent, heard = setup._emitters
    if sent.are_planes:
        return np.asarray(sent.parts[:, 1:] @ heard.parts[:, 1:].T)
    return np.asarray(np.linalg.norm(sent.parts[:, None, 1:] - heard.parts[:, 1:], axis=2))


def distances_apart(setup: Setup) -> RealArray:
    """From point sources to point receivers; NaN where the two are one antenna."""
    distances = paths(setup)
    distances[distances <= 1e-12 * distances.max()] = np.nan
    return distances


def incident_field(setup: Setup) -> ComplexArray:
    """The sources' waves [source, receiver] at point receivers; NaN on a source itself.

    A camera's values are already over the incident wave.
    """
    if isinstance(setup.receivers, Camera):
        return np.ones(setup.shape, np.complex128)
    return between_antennas(setup, _between_parts(setup))


def direct_wave(setup: Setup) -> ComplexArray:
    """The same to divide by: it is NaN too where crossed polarisations leave nearly nothing."""
    waves = incident_field(setup)
    if setup.equation != "maxwell":
        return waves
    lengths = [np.linalg.norm(np.asarray(side.polarizations), axis=1) for side in setup._emitters]
    aligned = between_antennas(setup, _scalar_waves(setup) * np.outer(*lengths))
    return np.where(np.abs(waves) > _CROSSED * np.abs(aligned), waves, np.nan)


def between_antennas(setup: Setup, between_parts: Array) -> Array:
    sent, heard = setup._emitters
    return heard.combined(sent.combined(between_parts), axis=1)


def _between_parts(setup: Setup) -> ComplexArray:
    waves = _scalar_waves(setup)
    return waves * _alignment(setup) if setup.equation == "maxwell" else waves


def _alignment(setup: Setup) -> ComplexArray:
    """What the polarisations make of the scalar wave between two antennas."""
    sent, heard = setup._emitters
    p, r = sent.polarizations, heard.polarizations
    assert p is not None and r is not None
    if sent.are_planes:
        return np.asarray(p @ r.T)
    distances, ways = distances_apart(setup), sent.parts[:, None, 1:] - heard.parts[:, 1:]
    with np.errstate(invalid="ignore"):
        along = np.sum(p[:, None] * ways, axis=2) * np.sum(r * ways, axis=2) / distances**2
        near = (1j - 1 / (setup.k * distances)) / (setup.k * distances)
    return np.asarray((1 + near) * (p @ r.T) - (1 + 3 * near) * along)


def _scalar_waves(setup: Setup) -> ComplexArray:
    if setup._emitters[0].are_planes:
        return np.asarray(np.exp(1j * setup.k * paths(setup)))
    distances = distances_apart(setup)
    if setup.sources._dimensions == 3:
        with np.errstate(invalid="ignore"):
            return np.asarray(np.exp(1j * setup.k * distances) / (4 * np.pi * distances))
    return np.asarray(0.25j * scipy.special.hankel1(0, setup.k * distances))


class Reduced(Measurement):
    """Total fields or intensities, scaled to unit sources and less the incident wave.

    They are as large as scattered fields and vanish with the medium, so misfits mean the same.
    """

    def _checked_values(self, values: ComplexArray) -> ComplexArray:
        return values


def reduced(data: Measurement) -> Measurement:
    if data.kind in ("scattered", "unscaled") or isinstance(data, Reduced):
        return data
    incident, noise = incident_field(data.setup), data.noise
    if data.kind == "total":
        amplitudes = least_squares_amplitudes(data.values, incident)[:, None]
        values, scale = data.values / amplitudes - incident, np.abs(amplitudes)
    else:
        # Amplitudes are nearer to linear in the medium than intensities. Their error is real,
        # so it counts as a complex one of twice the variance.
        intensities = np.maximum(data.values.real, 0)
        values = np.sqrt(intensities) - np.abs(incident)
        scale = np.sqrt(2 * np.maximum(intensities, 0 if noise is None else noise))
    if np.isnan(values).all():
        raise ValueError(f"data of the kind {data.kind!r} need receivers away from the source")
    return Reduced(data.setup, values, None if noise is None else noise / scale, data.kind)


def least_squares_amplitudes(recorded: ComplexArray, model: ComplexArray) -> ComplexArray:
    """Of each row. It is one for a row that has no values, or only zeros."""
    usable = np.isfinite(model) & ~np.isnan(recorded)
    model, recorded = np.where(usable, model, 0), np.where(usable, recorded, 0)
    overlap, power = (model.conj() * recorded).sum(axis=1), (np.abs(model) ** 2).sum(axis=1)
    return np.where(overlap != 0, overlap / np.where(power > 0, power, 1), 1)


def coherence(recorded: ComplexArray, model: ComplexArray) -> float:
    """One if each row's phases follow the model's, whatever the beam, and near zero if none do."""
    products = np.nan_to_num(recorded * model.conj())
    rows = np.abs(products).sum(axis=1)
    return (
        float(np.mean(np.abs(products.sum(axis=1))[rows > 0] / rows[rows > 0])) if rows.any() else 0
    )
