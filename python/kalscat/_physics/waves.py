"""The antennas' waves, taken as plane ones near a place."""

import math

import numpy as np

from .._experiment import PLANE_WAVE
from .._support import RealArray


def decay(emitters: RealArray, k: complex, place: RealArray) -> RealArray:
    """The share of each wave's power that the bath's loss leaves at a place."""
    given = emitters[:, 1:]
    if emitters[0, 0] == PLANE_WAVE:
        return np.asarray(np.exp(-2 * k.imag * np.sum(given * place, axis=-1)))
    return np.asarray(np.exp(-2 * k.imag * np.linalg.norm(place - given, axis=-1)))


def local_waves(emitters: RealArray, k: complex, place: RealArray) -> tuple[RealArray, RealArray]:
    """The direction and the power of each wave. Several places have the shape [..., 1, axis]."""
    given = emitters[:, 1:]
    if emitters[0, 0] == PLANE_WAVE:
        return given, decay(emitters, k, place)
    distances = np.maximum(np.linalg.norm(place - given, axis=-1), 1 / abs(k))
    flat = given.shape[1] == 2
    spread = 8 * math.pi * abs(k) * distances if flat else (4 * math.pi * distances) ** 2
    return (place - given) / distances[..., None], np.exp(-2 * k.imag * distances) / spread
