"""From scattered fields to what was recorded, in the terms of `Reduced`."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._experiment import Measurement
from .._experiment.incident import incident_field
from .._support import ComplexArray, RealArray
from .interface import Sources


class Recorded(NamedTuple):
    """The values of some sources, and products with their derivative by the scattered fields."""

    values: ComplexArray
    apply: Callable[[ComplexArray], ComplexArray]  # of [..., source, receiver]
    adjoint: Callable[[ComplexArray], ComplexArray]


class Scattered:
    parts = 2  # real numbers in a value
    complex_linear = True

    def __init__(self, data: Measurement) -> None:
        pass

    def at(self, scattered: ComplexArray, sources: Sources, weights: RealArray) -> Recorded:
        """`weights` are those of all sources."""
        return Recorded(scattered, lambda change: change, lambda data: data)


class Total(Scattered):
    """Each source's amplitude is the best one for the medium, so it is no unknown of a step."""

    def __init__(self, data: Measurement) -> None:
        self._incident = np.nan_to_num(incident_field(data.setup))
        self._recorded = np.nan_to_num(data.values) + self._incident

    def at(self, scattered: ComplexArray, sources: Sources, weights: RealArray) -> Recorded:
        incident = self._incident[sources]
        total = incident + scattered
        dual = weights[sources] ** 2 * total.conj()
        power = _summed(dual * total).real
        dual /= np.where(power > 0, power, 1)
        amplitudes = _summed(dual * self._recorded[sources])
        return Recorded(
            amplitudes * total - incident,
            lambda change: amplitudes * (change - total * _summed(dual * change)),
            lambda data: amplitudes.conj() * (data - dual.conj() * _summed(total.conj() * data)),
        )


class Intensity(Scattered):
    parts = 1
    complex_linear = False

    def __init__(self, data: Measurement) -> None:
        self._incident = np.nan_to_num(incident_field(data.setup))

    def at(self, scattered: ComplexArray, sources: Sources, weights: RealArray) -> Recorded:
        incident = self._incident[sources]
        turn = np.exp(1j * np.angle(incident + scattered))
        return Recorded(
            np.abs(incident + scattered) - np.abs(incident) + 0j,
            lambda change: (turn.conj() * change).real + 0j,
            lambda data: turn * data.real,
        )


class Unscaled(Scattered):
    """The factor is the best one for the medium. It takes all sources to find it."""

    def __init__(self, data: Measurement) -> None:
        self._recorded = np.nan_to_num(data.values)

    def at(self, scattered: ComplexArray, sources: Sources, weights: RealArray) -> Recorded:
        assert scattered.shape == weights.shape
        dual = weights**2 * scattered
        dual /= np.vdot(dual, scattered).real or 1
        factor = np.vdot(dual, self._recorded) or 1
        return Recorded(
            factor * scattered,
            lambda change: factor * (change - scattered * np.vdot(dual, change)),
            lambda data: np.conj(factor) * (data - dual * np.vdot(scattered, data)),
        )


RECORDINGS = {"scattered": Scattered, "total": Total, "intensity": Intensity, "unscaled": Unscaled}


def _summed(array: ComplexArray) -> ComplexArray:
    return np.asarray(array.sum(axis=-1, keepdims=True))
