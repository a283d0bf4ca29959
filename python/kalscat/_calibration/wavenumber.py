"""The bath's wavenumber, from how the empty scene turns and fades with distance."""

import dataclasses

import numpy as np
import scipy.optimize

from .._experiment import Setup
from .._experiment.incident import coherence, direct_wave, least_squares_amplitudes, paths
from .._support import ComplexArray, RealArray, warn
from .beams import off_axis, require_sources_waves, shows_beam

_RANGE = 0.1  # of the stated k
_LEAST_SPREAD = 0.5  # in radians, of the paths from one source
_FAINTEST = 0.1  # the quantile below which a value may be noise, and counts for less
_LEAST_LOSS = 0.02  # in nepers over the spread of the paths. Less is the antennas' own.
_STANDARD_ERRORS = 4
# A coherence: phases that miss by a quarter radian. Those of horns turn as with another k.
_POINT_LIKE = 0.97
# Over long paths many k match a few phases by chance. A true k has no rival with that share of its
# coherence, unless the rival misses full coherence by so many times as much.
_RIVAL, _CLEARLY_WORSE = 0.8, 20


def fitted_wavenumber(setup: Setup, empty: ComplexArray) -> complex:
    """Each source has an unknown amplitude, so only differences of paths count."""
    if setup._has_sums:
        raise ValueError(
            'wavenumber="fit" needs one path between two antennas, but a Superposition has many: '
            "fit k with points at the antennas' centres"
        )
    with np.errstate(invalid="ignore"):
        ratios = empty / direct_wave(setup)
    usable = np.abs(ratios) > 0
    ways = np.ma.masked_array(paths(setup), ~usable)
    centred = np.ma.filled(ways - ways.mean(axis=1, keepdims=True), 0)
    spread = float(np.sqrt(np.sum(centred**2) / max(1, usable.sum())))
    if setup.k.real * spread < _LEAST_SPREAD:
        raise ValueError(
            "the wavenumber cannot be fitted: each source needs receivers at distances that "
            "differ by a good part of a wavelength"
        )
    empty = np.where(usable, empty, np.nan)
    k = _refined(setup, empty, setup.k.real + _best_shift(setup, empty, centred, spread), spread)
    require_sources_waves(dataclasses.replace(setup, k=k), empty, _model(setup, k))
    if (match := coherence(empty, _model(setup, k))) < _POINT_LIKE:
        warn(
            f"the fitted k = {k:.4g} may be off by several percent, as the empty scene's phases "
            f"match those of point sources to only {match:.0%}: with horns, prefer a known k",
            UserWarning,
        )
    return k


def _model(setup: Setup, k: complex) -> ComplexArray:
    return direct_wave(dataclasses.replace(setup, k=k))


def _best_shift(setup: Setup, empty: ComplexArray, centred: RealArray, spread: float) -> float:
    reach, waves = _RANGE * setup.k.real, np.exp(1j * np.angle(direct_wave(setup)))
    shifts = np.linspace(-reach, reach, 21 + int(8 * reach * spread))
    sizes = np.abs(empty)
    even = empty * (1 / np.hypot(sizes, np.nanmedian(sizes)))
    fits = np.array([coherence(even, waves * np.exp(1j * s * centred)) for s in shifts])
    peaks = fits[(fits > np.append(0, fits[:-1])) & (fits >= np.append(fits[1:], 0))]
    rival, best = np.sort(np.append(peaks, [0, 0]))[-2:]
    if rival > _RIVAL * best and 1 - rival < _CLEARLY_WORSE * (1 - best):
        raise ValueError(
            f"the wavenumber cannot be fitted near k = {setup.k:.4g}, as several fit alike over "
            f"paths that differ by {setup.k.real * spread / (2 * np.pi):.3g} wavelengths: the "
            "positions may be in millimetres or another unit than k, or the sources may be horns"
        )
    return float(shifts[fits.argmax()])


def _refined(setup: Setup, empty: ComplexArray, start: float, spread: float) -> complex:
    usable, sizes = ~np.isnan(empty), np.abs(empty)
    weights = 1 / np.hypot(sizes, np.nanquantile(sizes, _FAINTEST))

    def fitted(k: complex) -> ComplexArray:
        model = weights * _model(setup, k)
        return np.asarray(least_squares_amplitudes(weights * empty, model)[:, None] * model)

    def residual(parts: RealArray) -> RealArray:
        return np.asarray((weights * empty - fitted(complex(*parts)))[usable]).view(np.float64)

    def phases(real: RealArray) -> RealArray:
        """They do not depend on the shape of a beam. Its weak flanks count for little."""
        model = _model(setup, complex(real[0], loss * real[0]))
        ratios = np.nan_to_num(empty * model.conj() * (1 / np.abs(model) ** 2))
        turns = np.angle(ratios * ratios.sum(axis=1, keepdims=True).conj())
        return np.asarray((np.abs(ratios) / np.abs(ratios).max() * turns)[usable])

    loss, scale = setup.k.imag / setup.k.real, 1 / spread
    found = scipy.optimize.least_squares(
        residual, [start, loss * start + 0.01 * scale], bounds=(0, np.inf), x_scale=scale
    )
    k = complex(*found.x)
    # On a ring a beam looks like a bath that amplifies, so the loss then stays as stated.
    if shows_beam(weights * empty, fitted(k), off_axis(setup)):
        real = scipy.optimize.least_squares(phases, [start], x_scale=scale).x[0]
        return complex(real, loss * real)
    error = np.sqrt(np.mean(found.fun**2)) / np.linalg.norm(np.asarray(found.jac)[:, 1])
    needed = loss > 0 or k.imag > max(_LEAST_LOSS * scale, _STANDARD_ERRORS * float(error))
    return k if needed else complex(k.real)
