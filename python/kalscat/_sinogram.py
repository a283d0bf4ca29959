"""Images of a turning sample, or under tilted light, as a measurement."""

import math

import numpy as np
from numpy.typing import ArrayLike

from . import _checks
from ._experiment import Camera, Measurement, PhaseMeasurement, PlaneWaves, Setup
from ._types import RealArray

_MOST_TURNS = 10  # More are degrees.


def from_sinogram(
    field: ArrayLike,
    angles: ArrayLike,
    *,
    wavelength: float,
    pixel: float,
    medium_index: float = 1,
    distance: float = 0,
    tilts: ArrayLike | None = None,
    noise: ArrayLike | None = None,
) -> Measurement:
    """A measurement whose values are `field - 1`, the scattered field over the incident one.

    field
        `[view, column]`: the total field over the incident one, in exp(-iωt), with NaN for a
        bad pixel. A real array is an unwrapped phase in radians, with no amplitude measured.
    angles
        In radians. At the angle a the camera's axis is (-sin a, cos a), and its columns run
        along (cos a, sin a), centred on the axis.
    wavelength, medium_index
        In vacuum, and of the background, so that q = (n / medium_index)² - 1.
    distance
        From the origin along the axis to the plane in focus.
    tilts
        For each view, the cosine of the light's direction along the columns.
    noise
        Of one value of `field`.
    """
    images = _checks.numeric("field", field)
    if images.ndim != 2 or images.size == 0:
        volume = "; three dimensions are not supported" * (images.ndim == 3)
        raise ValueError(f"field must be [view, column], not of shape {images.shape}{volume}")
    views = len(images)
    turns = _for_each_view("angles", angles, views)
    cosines = _for_each_view("tilts", 0 if tilts is None else tilts, views)
    if np.abs(cosines).max() >= 1:
        raise ValueError(f"tilts are cosines, between -1 and 1, not {np.abs(cosines).max():g}")
    if np.ptp(turns) > _MOST_TURNS * 2 * math.pi:
        raise ValueError(f"angles must be in radians, but they span {np.ptp(turns):g}")
    index = _checks.positive("medium_index", medium_index)
    setup = Setup(
        2 * math.pi * index / _checks.positive("wavelength", wavelength),
        PlaneWaves(turns + math.pi / 2 - np.arcsin(cosines)),
        Camera(turns, images.shape[1], pixel, distance),
    )
    if np.iscomplexobj(images):
        return Measurement(setup, images - 1, noise)
    return PhaseMeasurement(setup, images, noise)


def _for_each_view(name: str, value: ArrayLike, views: int) -> RealArray:
    array = _checks.real_array(name, value).ravel()
    if array.size not in (1, views):
        raise ValueError(f"{name} has {array.size} entries, but field has {views} views")
    _checks.all_finite(name, array)
    return np.broadcast_to(array, views)
