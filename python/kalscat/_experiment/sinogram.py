"""Images of a turning sample, or under tilted light, as a measurement."""

import math

import numpy as np
from numpy.typing import ArrayLike

from .._support import RealArray, checks, warn
from .antennas import PlaneWaves
from .camera import Camera
from .measurement import Measurement, PhaseMeasurement
from .setup import Setup

_MOST_TURNS = 10  # More are degrees.
_GOLDEN_ANGLES = 180 * (3 - 5**0.5), 90 * (5**0.5 - 1), 180 * (5**0.5 - 1)  # in degrees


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
        `[view, column]` or `[view, row, column]`: the total field over the incident one, in
        exp(-iωt), with NaN for a bad pixel. A real array is an unwrapped phase in radians, with
        no amplitude measured. The measurement has each image as one row of its values.
    angles
        In radians. At the angle a the camera's axis is (-sin a, cos a), and its columns run
        along (cos a, sin a), centred on the axis. Rows run along z.
    wavelength, medium_index
        In vacuum, and of the background, so that q = (n / medium_index)² - 1.
    distance
        From the origin along the axis to the plane in focus.
    tilts
        For each view, the cosine of the light's direction along the columns. For a volume,
        `[view, 2]` with the cosines along columns and along rows.
    noise
        Of one value of `field`.
    """
    images = checks.numeric("field", field)
    if images.ndim not in (2, 3) or images.size == 0:
        raise ValueError(
            f"field must be [view, column] or [view, row, column], not of shape {images.shape}"
        )
    views, rows = len(images), images.shape[1] if images.ndim == 3 else None
    turns = _for_each_view("angles", angles, views)
    _require_radians(turns)
    index = checks.positive("medium_index", medium_index)
    setup = Setup(
        2 * math.pi * index / checks.positive("wavelength", wavelength),
        _light_in_plane(turns, tilts) if rows is None else _light_in_space(turns, tilts),
        Camera(turns, images.shape[-1], pixel, distance, rows),
    )
    if rows is not None and noise is not None:
        noise = _by_view(checks.real_array("noise", noise), images.shape)
    if np.iscomplexobj(images):
        return Measurement(setup, images.reshape(views, -1) - 1, noise)
    return PhaseMeasurement(setup, images.reshape(views, -1), noise)


def _require_radians(angles: RealArray) -> None:
    """Degrees that are read as radians go round more than once, in steps that no stage takes."""
    span = float(np.ptp(angles))
    if span <= 2 * math.pi + 0.05:  # One turn may have been rounded up.
        return
    step = float(np.median(np.diff(np.unique(angles))))
    doubt = (
        f"angles must be in radians, but these look like degrees: they span {span:g}, in steps "
        f"of {step:.3g}; use numpy.radians, or if they are radians, take them modulo 2π"
    )
    if span > _MOST_TURNS * 2 * math.pi:
        raise ValueError(doubt)
    if any(_is_round(math.degrees(size), 1) for size in (span, span + step, step)) or any(
        abs(math.degrees(step) - golden) < 0.1 for golden in _GOLDEN_ANGLES
    ):
        return
    if step > 0.9:  # a whole degree, give or take an encoder's error
        raise ValueError(doubt)
    if step > 0.2 or _is_round(step, 0.05) or _is_round(span, 1):
        warn(doubt, UserWarning)


def _is_round(value: float, unit: float) -> bool:
    """To single precision."""
    return abs(math.remainder(value, unit)) < 1e-6 * value


def _light_in_plane(turns: RealArray, tilts: ArrayLike | None) -> PlaneWaves:
    cosines = _for_each_view("tilts", 0 if tilts is None else tilts, len(turns))
    _require_cosines(np.abs(cosines))
    return PlaneWaves(turns + math.pi / 2 - np.arcsin(cosines))


def _light_in_space(turns: RealArray, tilts: ArrayLike | None) -> PlaneWaves:
    cosines = checks.real_array("tilts", (0, 0) if tilts is None else tilts)
    if cosines.shape not in ((2,), (1, 2), (len(turns), 2)):
        raise ValueError(
            f"tilts must have shape ({len(turns)}, 2), with each view's cosines along columns and "
            f"rows, not {cosines.shape}"
        )
    checks.all_finite("tilts", cosines)
    across, up = np.broadcast_to(cosines, (len(turns), 2)).T
    _require_cosines(np.hypot(across, up))
    level = (across + 1j * np.sqrt(1 - across**2 - up**2)) * np.exp(1j * turns)
    return PlaneWaves(np.column_stack([level.real, level.imag, up]))


def _require_cosines(sizes: RealArray) -> None:
    if sizes.max() >= 1:
        raise ValueError(f"tilts are cosines, between -1 and 1, not {sizes.max():g}")


def _by_view(noise: RealArray, shape: tuple[int, ...]) -> RealArray:
    try:
        return np.broadcast_to(noise, shape).reshape(shape[0], -1) if noise.ndim else noise
    except ValueError:
        raise ValueError(
            f"noise has shape {noise.shape}, which does not broadcast to field {shape}"
        ) from None


def _for_each_view(name: str, value: ArrayLike, views: int) -> RealArray:
    array = checks.real_array(name, value).ravel()
    if array.size not in (1, views):
        raise ValueError(f"{name} has {array.size} entries, but field has {views} views")
    checks.all_finite(name, array)
    return np.broadcast_to(array, views)
