"""The antennas' waves away from a grid: at some places, or taken as plane ones near a place."""

import math

import numpy as np

from .. import _core
from .._experiment import Emitters, Setup
from .._support import ComplexArray, RealArray


def sampled(emitters: Emitters, k: complex, places: RealArray, threads: int) -> ComplexArray:
    """[emitter, component and place], for parts with the plane waves first."""
    return emitters.combined(_core.sample_fields(k, *emitters.for_core(), places, threads))


def decay(emitters: Emitters, k: complex, place: RealArray) -> RealArray:
    """The share of each wave's power that the bath's loss leaves at a place."""
    return emitters.mean(np.exp(-2 * k.imag * _paths(emitters, place)), axis=-1)


def _paths(emitters: Emitters, place: RealArray) -> RealArray:
    given = emitters.parts[:, 1:]
    if emitters.are_planes:
        return np.asarray(np.sum(given * place, axis=-1))
    return np.asarray(np.linalg.norm(place - given, axis=-1))


def local_waves(emitters: Emitters, k: complex, place: RealArray) -> tuple[RealArray, RealArray]:
    """The direction and the power of each wave. Several places have the shape [..., 1, axis]."""
    ways, paths, spread = emitters.parts[:, 1:], _paths(emitters, place), np.ones(())
    if not emitters.are_planes:
        paths = np.maximum(paths, 1 / abs(k))
        spread = 8 * math.pi * abs(k) * paths if ways.shape[1] == 2 else (4 * math.pi * paths) ** 2
        ways = (place - ways) / paths[..., None]
    powers = np.exp(-2 * k.imag * paths) / spread
    if not emitters.are_sums:
        return ways, powers
    # A sum travels along the gradient of its phase.
    waves = np.sqrt(powers) * np.exp(1j * k.real * paths)
    sums = emitters.combined(waves, axis=-1)
    flow = (sums.conj()[..., None] * emitters.combined(waves[..., None] * ways, axis=-2)).real
    speeds = np.maximum(np.linalg.norm(flow, axis=-1, keepdims=True), 1e-300)
    return flow / speeds, np.abs(sums) ** 2


def echo_powers(setup: Setup, weights: RealArray, places: RealArray) -> RealArray:
    """Of a weak point in the weighted data, for places of the shape [..., 1, axis]."""
    sent, heard = (local_waves(side, setup.k, places)[1] for side in setup._emitters)
    return np.asarray(abs(setup._gain * setup.k**2) ** 2 * np.sum(sent @ weights**2 * heard, -1))
