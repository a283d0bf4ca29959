"""Each source's beam, as a sum of point sources that gives its empty scene.

The points form an aperture that faces the object. Their weights are a Gaussian process with a
bell-shaped variance, whose width and noise are those that make all the sources' data likeliest.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.linalg

from .._experiment import PointSources, Setup, Superposition
from .._experiment.incident import incident_field
from .._physics.waves import sampled
from .._support import ComplexArray, RealArray
from .beams import middle_of, require_sources_waves

# In wavelengths. Below a half the points leave no grating lobe, and the second layer lets a beam
# differ from its mirror image behind the source.
_PITCH, _BEHIND = 0.4, 0.25
_NARROWEST, _WIDENING, _REACH = 0.05, 1.4, 3  # of the bell, which ends so many widths out
_MOST_APERTURE = 0.3  # of the way to the middle, either side. More could reach the object.
_MOST_PARTS = 500  # More take seconds a source, and are more than any receivers can fix.
_NOISES = np.geomspace(1e-6, 10, 29)  # variances, over that of the beam


class _Bell(NamedTuple):
    offsets: RealArray  # [part, axis] from the source, with the last axis towards the middle
    deviations: RealArray  # of each part's weight


class _Beam:
    """One source's ratios to the wave of a point, in the singular vectors of one bell."""

    def __init__(self, waves: ComplexArray, ratios: ComplexArray, deviations: RealArray) -> None:
        columns = deviations * waves
        self._scale = math.sqrt(len(ratios)) / float(np.linalg.norm(columns))
        left, self._sizes, right = np.linalg.svd(self._scale * columns, full_matrices=False)
        self._along, self._count = left.conj().T @ ratios, len(ratios)
        self._beyond = float(np.linalg.norm(ratios - left @ self._along)) ** 2
        self._to_weights = deviations[:, None] * right.conj().T

    def costs(self) -> RealArray:
        """Minus the log-likelihood at each noise, with the likeliest strength of the source."""
        variances = self._sizes**2 + _NOISES[:, None]
        squares = np.sum(np.abs(self._along) ** 2 / variances, axis=1) + self._beyond / _NOISES
        volume = np.log(variances).sum(axis=1) + (self._count - len(self._sizes)) * np.log(_NOISES)
        return np.asarray(self._count * np.log(squares) + volume)

    def weights(self, noise: float) -> ComplexArray:
        damped = self._along * self._sizes / (self._sizes**2 + noise)
        return np.asarray(self._scale * (self._to_weights @ damped))


def fitted_patterns(setup: Setup, empty: ComplexArray) -> tuple[Superposition, ComplexArray]:
    """Also the amplitudes: towards the middle, each beam is as strong as a unit point source."""
    if not isinstance(setup.sources, PointSources):
        raise ValueError(
            f'amplitude="pattern" needs PointSources at the places of the horns, not '
            f'{type(setup.sources).__name__}: use amplitude="fit"'
        )
    if setup.equation == "maxwell":
        raise ValueError(
            'amplitude="pattern" has no beams for the equation "maxwell": use amplitude="fit"'
        )
    model, middle, places = incident_field(setup), middle_of(setup), setup.sources.points
    require_sources_waves(setup, empty, model)
    with np.errstate(invalid="ignore"):
        ratios = empty / model
    if len(unheard := np.flatnonzero(~(np.abs(ratios) > 0).any(axis=1))):
        raise ValueError(
            f"the empty scene has no value of source {unheard[0]}, so its beam cannot be fitted: "
            "leave it out with select"
        )
    nearest = float(np.linalg.norm(places - middle, axis=1).min())
    least, best = math.inf, []
    for bell in _bells(2 * math.pi / setup.k.real, _MOST_APERTURE * nearest, len(middle)):
        apertures = [
            PointSources(place + bell.offsets @ _frame(middle - place)) for place in places
        ]
        beams = [
            _beam(setup, *source, bell) for source in zip(apertures, model, ratios, strict=True)
        ]
        costs = np.sum([beam.costs() for beam in beams], axis=0)
        if costs.min() < least:
            least, noise = costs.min(), float(_NOISES[costs.argmin()])
            best = [(a, beam.weights(noise)) for a, beam in zip(apertures, beams, strict=True)]
    amplitudes = np.array([_towards(middle, setup.k, *source) for source in best])
    parts = PointSources(np.concatenate([aperture.points for aperture, _ in best]))
    weights = scipy.linalg.block_diag(*(own for _, own in best))
    return Superposition(parts, weights / amplitudes[:, None]), amplitudes


def _bells(wavelength: float, widest: float, axes: int) -> Iterator[_Bell]:
    """From a single point on. The first part is always the source's own place."""
    width = _NARROWEST
    while width == _NARROWEST or _REACH * width * wavelength <= widest:
        steps = math.floor(_REACH * width / _PITCH)
        lines = [*[_PITCH * np.arange(-steps, steps + 1)] * (axes - 1), np.array([0, -_BEHIND])]
        offsets = np.stack(np.meshgrid(*lines), axis=-1).reshape(-1, axes)
        distances = np.linalg.norm(offsets, axis=1) / width
        kept = np.argsort(distances, kind="stable")[: np.count_nonzero(distances <= _REACH)]
        if len(kept) > _MOST_PARTS:
            return
        yield _Bell(wavelength * offsets[kept], np.exp(-(distances[kept] ** 2) / 2))
        width *= _WIDENING


def _frame(ahead: RealArray) -> RealArray:
    """Orthonormal rows, of which the last points ahead."""
    ahead = ahead / (np.linalg.norm(ahead) or 1)
    return np.vstack([scipy.linalg.null_space(ahead[None]).T[: len(ahead) - 1], ahead])


def _beam(
    setup: Setup, aperture: PointSources, model: ComplexArray, ratios: ComplexArray, bell: _Bell
) -> _Beam:
    """Ratios count alike, so that the loud receivers beside a source do not drown those ahead."""
    waves = incident_field(Setup(setup.k, aperture, setup.receivers)).T
    heard = np.isfinite(ratios)
    return _Beam(np.nan_to_num(waves[heard] / model[heard, None]), ratios[heard], bell.deviations)


def _towards(
    place: RealArray, k: complex, aperture: PointSources, weights: ComplexArray
) -> complex:
    waves = sampled(aperture._emitters(), k, place[None], 1)[:, 0]
    return complex(weights @ waves / waves[0] if np.isfinite(waves[0]) else weights.sum())
