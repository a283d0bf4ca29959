"""Antennas that both send and receive: their own reflections, and their reference impedance."""

import dataclasses

import numpy as np

from .._experiment import Measurement
from .._experiment.incident import between_antennas, distances_apart


def without_reflections(data: Measurement) -> Measurement:
    """An antenna hears itself through its own mismatch, which shifts when an object comes near.

    That is far larger than the object's echo, and no part of the model. A recording that holds
    nothing else is left as it is.
    """
    setup = data.setup
    if not setup._hears_at_points or setup._emitters[0].are_planes:
        return data
    values = np.where(
        np.isnan(between_antennas(setup, distances_apart(setup))), np.nan, data.values
    )
    if np.isnan(values).all():
        return data
    return Measurement(setup, values, data.noise, data.kind)


def at_impedances_of(data: Measurement, name: str, other: Measurement) -> Measurement:
    """The other recording, as the analyser would have saved it with the settings of the data."""
    new, old = data.setup._impedances, other.setup._impedances
    if new is None or old is None or np.allclose(new, old, rtol=1e-6):
        return other
    # Every pair's value depends on all the others, and on the reflections.
    if (
        other.kind != "total"
        or other.values.shape != (len(old),) * 2
        or np.isnan(other.values).any()
    ):
        raise ValueError(
            f"{name} was saved at a reference impedance of {_ohms(old)}, but the data at "
            f"{_ohms(new)}, and only a whole matrix of S-parameters can be converted; save both "
            "at the same impedance"
        )
    mismatch = np.subtract(new, old) / np.add(new, old)
    passed, turned = np.sqrt(1 - mismatch**2), other.values  # The values are the transpose of S.
    converted = np.linalg.solve(np.eye(len(old)) - turned * mismatch, turned - np.diag(mismatch))
    setup = dataclasses.replace(other.setup, _impedances=new)
    return Measurement(setup, passed[:, None] * converted / passed, other.noise, other.kind)


def _ohms(impedances: tuple[complex, ...]) -> str:
    return f"{' and '.join(f'{value:g}' for value in dict.fromkeys(impedances))} ohms"
