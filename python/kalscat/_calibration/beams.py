"""The amplitude that each source sends towards the object, from the empty scene."""

import math

import numpy as np

from .._experiment import Setup
from .._experiment.incident import coherence, direct_wave, least_squares_amplitudes, paths
from .._support import ComplexArray, RealArray

_ON_AXIS = 1e-9  # in radians
# Either side. A horn's phase is a point source's only near its axis, and the more so at high k.
_MAIN_BEAMS = math.radians(30), math.radians(12), 0
_COHERENT = 0.6
_BEAM = 3  # Ratios that vary this much more than from neighbour to neighbour show a beam.
_MOST_NOISE = 0.5  # of an empty scene
_NEIGHBOURS = 4  # that a parabola is laid through
_DIED_OUT = -math.log(np.finfo(np.float64).eps)  # nepers, after which a wave is lost in rounding


def fitted_amplitudes(setup: Setup, empty: ComplexArray) -> ComplexArray:
    """By least squares, unless the sources have beams that the set-up does not describe."""
    model, offsets = direct_wave(setup), off_axis(setup)
    require_sources_waves(setup, empty, model)
    even = least_squares_amplitudes(empty, model)
    fitted = even[:, None] * model
    # The phase of a horn's flanks turns too fast to look smooth, but leaves more than noise does.
    left = np.nansum(np.abs(empty - fitted) ** 2) > _MOST_NOISE**2 * np.nansum(np.abs(empty) ** 2)
    if setup._has_sums or not (left or shows_beam(empty, fitted, offsets)):
        return even
    return axial_amplitudes(setup, empty)


def require_waves_to_arrive(setup: Setup) -> None:
    way = float(np.median(np.abs(paths(setup))))
    if setup.k.imag * way > _DIED_OUT:
        raise ValueError(
            f"at k = {setup.k:.4g} the waves would die out between antennas that stand {way:.3g} "
            "apart: the positions may be in millimetres or another unit than k, which with a "
            "background is metres"
        )


def require_sources_waves(setup: Setup, empty: ComplexArray, model: ComplexArray) -> None:
    angles = np.where(np.isnan(empty * model), np.inf, np.linalg.norm(off_axis(setup), axis=2))
    enough = np.sort(angles, axis=1)[:, : _NEIGHBOURS + 1].max(axis=1, keepdims=True)
    for width in _MAIN_BEAMS:
        ahead = np.where(angles <= np.maximum(width, enough), empty, np.nan)
        direct, conjugated = coherence(ahead, model), coherence(ahead, model.conj())
        if conjugated > max(_COHERENT, direct + 1e-9):
            break
        if direct >= _COHERENT:
            return
    far = setup.k.real * np.median(np.abs(paths(setup))) / (2 * math.pi)
    raise ValueError(
        f"the empty scene does not look like the sources' waves at k = {setup.k:g}; check "
        f"conjugate, k, and the positions and their unit, by which the waves travel {far:.3g} "
        'wavelengths; wavenumber="fit" corrects k by up to a tenth'
    )


def middle_of(setup: Setup) -> RealArray:
    """The object stands at the origin, unless that is a corner of the instrument or far from it."""
    everything = np.concatenate([side.places for side in setup._emitters if not side.are_planes])
    low, high = everything.min(axis=0), everything.max(axis=0)
    middle: RealArray = (low + high) / 2
    return 0 * middle if np.linalg.norm(middle) < 0.3 * np.linalg.norm(high - low) else middle


def off_axis(setup: Setup) -> RealArray:
    """[source, receiver, axis]: about the angle from the line through the middle, as a vector."""
    (sent, places), middle = (side.places for side in setup._emitters), middle_of(setup)
    if setup._emitters[0].are_planes:
        # A beam is even along its way, so any source behind the receivers will do.
        sent = middle - 2 * (np.linalg.norm(places - middle, axis=1).max() or 1) * sent
    return _unit(places - sent[:, None]) - _unit(middle - sent)[:, None]


def _unit(vectors: RealArray) -> RealArray:
    return np.asarray(vectors / np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), 1e-300))


def shows_beam(empty: ComplexArray, model: ComplexArray, offsets: RealArray) -> bool:
    """Whether the empty scene departs from the model smoothly with the angle, unlike noise."""
    smooth = rough = 0.0
    for values, waves, angles in zip(empty, model, np.linalg.norm(offsets, axis=2), strict=True):
        order = [j for j in np.argsort(angles) if np.isfinite(values[j] * waves[j])]
        errors = (values[order] - waves[order]) * np.exp(-1j * np.angle(waves[order]))
        smooth += np.sum(np.abs(errors) ** 2) - 1e-20 * np.sum(np.abs(waves[order]) ** 2)
        rough += np.sum(np.abs(np.diff(errors)) ** 2) / 2
    return bool(smooth > _BEAM * rough)


def axial_amplitudes(setup: Setup, empty: ComplexArray) -> ComplexArray:
    """Measured over modelled field on each source's axis. It is one where there is none."""
    with np.errstate(invalid="ignore"):
        ratios = empty / direct_wave(setup)
    angles = np.linalg.norm(off_axis(setup), axis=2)
    return np.array([_on_axis(*row) for row in zip(ratios, angles, strict=True)], np.complex128)


def _on_axis(ratios: ComplexArray, angles: RealArray) -> complex:
    usable = np.flatnonzero(np.abs(ratios) > 0)
    near = usable[np.argsort(angles[usable])[:_NEIGHBOURS]]
    if len(near) == 0:
        return 1
    nearest, squares = complex(ratios[near[0]]), angles[near] ** 2
    # A parabola that would reach further than its points lie apart is not to be trusted.
    if angles[near[0]] < _ON_AXIS or np.ptp(squares) < squares[0]:
        return nearest
    # The logarithm of a main beam is a parabola in the angle.
    weights = np.abs(ratios[near] / nearest)
    line = np.polynomial.polynomial.polyfit(squares, np.log(ratios[near] / nearest), 1, w=weights)
    return complex(nearest * np.exp(line[0]))
