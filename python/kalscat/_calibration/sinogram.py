"""Images of a turning sample, or under tilted light, as a measurement."""

import math
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from .._experiment import Camera, Measurement, PhaseMeasurement, PlaneWaves, Setup
from .._physics.camera import views_of
from .._support import Array, RealArray, checks, warn
from .axis import fitted_axis, with_axis

_EVEN_LIGHT, _MOST_PHASE = 0.25, 20  # at the rim of an image: the gap to one, and radians
_ROUNDING = 1e-3  # of tilts that match the aperture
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
    aperture: float | None = None,
    kind: Literal["field", "intensity"] = "field",
    axis: float | Literal["fit"] = 0,
) -> Measurement:
    """A measurement whose values are `field - 1`, the scattered field over the incident one.

    For intensities they are `field` itself.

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
    aperture
        The numerical one: `medium_index` times the sine of the widest angle from the camera's axis.
    kind
        With "intensity", `field` holds |total / incident|².
    axis
        How far along the columns the turning axis lies from the image's centre, in the unit of
        `pixel`. "fit" finds it. The result has it as `setup.receivers.axis`.
    """
    images = checks.numeric("field", field)
    recorded = checks.one_of("kind", kind, ("field", "intensity"))
    if recorded == "intensity":
        images = checks.real_array("an intensity", images)
    if isinstance(axis, str) and axis != "fit":
        raise ValueError(f'axis must be a number or "fit", not {axis!r}')
    if images.ndim not in (2, 3) or images.size == 0:
        raise ValueError(
            f"field must be [view, column] or [view, row, column], not of shape {images.shape}"
        )
    views, rows = len(images), images.shape[1] if images.ndim == 3 else None
    turns = _for_each_view("angles", angles, views)
    _require_radians(turns)
    index = checks.positive("medium_index", medium_index)
    shift, lens = (
        0 if isinstance(axis, str) else axis,
        () if aperture is None else (aperture, index),
    )
    camera = Camera(turns, images.shape[-1], pixel, distance, rows, shift, *lens)
    setup = Setup(
        2 * math.pi * index / checks.positive("wavelength", wavelength),
        _light_in_plane(turns, tilts) if rows is None else _light_in_space(turns, tilts),
        camera,
    )
    _require_bright_field(setup, camera)
    if rows is not None and noise is not None:
        noise = _by_view(checks.real_array("noise", noise), images.shape)
    data = _measurement(setup, images.reshape(views, -1), noise, recorded)
    if doubt := mistaken_for_phases(data):
        warn(doubt, UserWarning)
    return with_axis(data, fitted_axis(data)) if isinstance(axis, str) else data


def _measurement(setup: Setup, rows: Array, noise: ArrayLike | None, kind: str) -> Measurement:
    if kind == "intensity":
        return Measurement(setup, rows, noise, kind)
    if np.iscomplexobj(rows):
        return Measurement(setup, rows - 1, noise)
    return PhaseMeasurement(setup, rows, noise)


def mistaken_for_phases(data: Measurement) -> str:
    """Says so if they look like intensities, and is empty otherwise.

    A phase rises from zero at the rim. An intensity is bright there, and no sample adds light.
    """
    if not isinstance(data, PhaseMeasurement) or np.isnan(data.phase).all():
        return ""
    assert isinstance(data.setup.receivers, Camera)
    images = data.phase.reshape(-1, *data.setup.receivers._shape)
    values, rims = (part[~np.isnan(part)] for part in (images, images[..., [0, -1]]))
    level, spread = float(np.median(rims if len(rims) else values)), float(values.std())
    bright = abs(level - 1) < _EVEN_LIGHT or level > _MOST_PHASE
    if not (bright and spread and values.min() > -spread and values.mean() < level + spread / 4):
        return ""
    return (
        f"a real field is taken for a phase, but these images look like intensities, as they are "
        f'about {level:.3g} at their rim: give kind="intensity" or --kind intensity, with the '
        "images divided by the empty one; if they are phases, subtract that offset"
    )


def _require_bright_field(setup: Setup, camera: Camera) -> None:
    steepest = float(np.linalg.norm(views_of(setup).light[:, :-1], axis=1).max())
    if steepest > camera._sine * (1 + _ROUNDING):
        index = camera.medium_index or 1
        raise ValueError(
            f"the light is tilted to an aperture of {index * steepest:.3g}, so it misses the "
            f"camera's of {camera.aperture:g}: leave dark-field views out. Tilts are cosines in "
            "the medium, which is their aperture over medium_index"
        )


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
