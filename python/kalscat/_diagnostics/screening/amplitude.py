"""How strongly the data scatter, against the most that any medium can.

In cylindrical harmonics the data are 4 gain A T Bᵀ, where A and B hold the antennas' waves. A
medium that does not amplify has ‖T‖ ≤ 1, which is the optical theorem. In spherical harmonics the
4 becomes 1 / k.
"""

import math

import numpy as np
import scipy.special

from ..._experiment import Grid, Measurement
from ..._support import ComplexArray, RealArray

_NEAR_FIELD = 3  # Antennas within the grid's circle also couple by waves that carry no power.
_MOST_ORDERS = 2000  # Beyond these the harmonics are counted, not built.
_MOST_IN_SPACE = 200  # antennas and orders, for the same reason


def scattering_strength(data: Measurement, grid: Grid) -> float:
    """A lower bound of ‖T‖."""
    setup, radius = data.setup, grid.spacing * math.hypot(*grid.shape) / 2
    k, near, flat = setup.k.real, False, len(grid.shape) == 2
    # In a bath that absorbs, a lossless medium spares the wave its way across the grid.
    bound = abs(setup._gain) * math.exp(min(2 * setup.k.imag * radius, 50))
    bound *= 4 if flat else 1 / k
    for emitters in setup._emitters:
        planes = emitters.are_planes
        places = emitters.parts[:, 1:] - (0 if planes else np.array(grid.center))
        distances = None if planes else k * np.linalg.norm(places, axis=1)
        near |= distances is not None and distances.min() < k * radius
        if flat:
            waves = _harmonics(np.arctan2(*places.T[::-1]), distances, k * radius)
            at_centre = np.exp(1j * k * planes * (places @ grid.center))
            bound *= _norm(emitters.combined(at_centre[:, None] * waves))
        else:
            bound *= _spherical_norm(places, distances, k * radius) * (4 * math.pi if planes else k)
            bound *= _norm(emitters.weights.toarray()) if emitters.are_sums else 1
        if emitters.polarizations is not None:  # Each component of a wave obeys the scalar bound.
            bound *= float(np.linalg.norm(emitters.polarizations, axis=1).max())
        nearest = (places @ grid.center if distances is None else distances / k).min()
        bound *= math.exp(-np.clip(setup.k.imag * nearest, -50, 50))
    return _norm(_without_spikes(data.values)) / (bound * (_NEAR_FIELD if near else 1))


def least_contrast(data: Measurement, grid: Grid) -> float:
    """The |q| that it takes, all over a grid far below the wavelength, to scatter so strongly."""
    axes = len(grid.shape)
    size = abs(data.setup.k) ** axes * grid.size * grid._cell_volume
    return (4 if axes == 2 else 4 * math.pi) * scattering_strength(data, grid) / size


def _without_spikes(values: ComplexArray) -> ComplexArray:
    """A few bad values must not condemn the rest."""
    sizes = np.abs(values[~np.isnan(values)])
    rank = min(max(values.shape), (len(sizes) + 1) // 2)
    peak = np.partition(sizes, -rank)[-rank]
    values = np.nan_to_num(values)
    return np.asarray(values * (peak / np.maximum(np.abs(values), peak)) if peak else 0 * values)


def _norm(matrix: ComplexArray) -> float:
    scale = float(np.abs(matrix).max())
    if scale == 0:
        return 0.0
    short = (matrix if len(matrix) <= matrix.shape[1] else matrix.T) / scale
    return scale * math.sqrt(np.linalg.eigvalsh(short @ short.conj().T)[-1])


def _harmonics(angles: RealArray, distances: RealArray | None, reach: float) -> ComplexArray:
    """Of the waves of antennas at those angles and k times distances, up to the order `reach`."""
    wanted = math.ceil(reach) + 1
    orders = np.arange(min(wanted, _MOST_ORDERS) + 1)
    radial = np.ones((len(angles), len(orders)), dtype=np.complex128)
    if distances is not None:
        x = np.maximum(distances, 0.1)
        radial[:, :2] = scipy.special.hankel1(orders[:2], x[:, None])
        for m in orders[1:-1]:  # An antenna radiates no order beyond its distance.
            radial[:, m + 1] = (m < x) * (2 * m / x * radial[:, m] - radial[:, m - 1])
        radial /= 4
    turns = np.exp(1j * np.outer(angles, orders))
    waves = np.hstack([radial * turns, (radial * turns.conj())[:, 1:]])
    return waves * math.sqrt(max(1, wanted / _MOST_ORDERS))


def _spherical_norm(places: RealArray, distances: RealArray | None, reach: float) -> float:
    """The norm of the waves hₙ(distance) Yₙₘ(place), by the addition theorem."""
    some = np.random.default_rng(0).permutation(len(places))[:_MOST_IN_SPACE]
    ways = places[some] / np.maximum(np.linalg.norm(places[some], axis=1, keepdims=True), 1e-300)
    wanted = math.ceil(reach) + 1
    orders = np.arange(min(wanted, _MOST_IN_SPACE) + 1)[:, None]
    radial = np.ones((len(orders), len(some)), dtype=np.complex128)
    if distances is not None:
        x = np.maximum(distances[some], 0.1)
        n = np.where(orders <= x + 1, orders, 0)
        hankel = scipy.special.spherical_jn(n, x) + 1j * scipy.special.spherical_yn(n, x)
        radial[:] = (orders <= x + 1) * hankel
    cosines = ways @ ways.T
    before, legendre, gram = 0 * cosines, np.ones_like(cosines), 0j * cosines
    for m, waves in enumerate(radial):
        gram += (2 * m + 1) / (4 * math.pi) * np.outer(waves, waves.conj()) * legendre
        before, legendre = legendre, ((2 * m + 1) * cosines * legendre - m * before) / (m + 1)
    largest = np.linalg.eigvalsh(gram)[-1] * len(places) / len(some)
    return math.sqrt(largest) * max(1, wanted / _MOST_IN_SPACE)
