"""Where the axis that a sample turns round lies in its images."""

import math
from dataclasses import replace

import numpy as np

from .._experiment import Camera, Grid, Measurement
from .._experiment.incident import reduced
from .._operators.logarithms import logarithms_of
from .._physics.camera import views_of
from .._support import Array, ComplexArray, RealArray

_WHOLE_TURN = math.pi / 4  # the widest gap between its views
_LEAST_TURN = 2 * math.pi / 3  # Within less, a shift of the axis looks like one of the sample.
# In pixels. Interpolation would else calm the noise between pixels, and favour those.
_SMOOTHING = 1.5
_EMPTY_RIM = 0.1  # of the greatest phase
_CANNOT = 'axis="fit" cannot find the axis, as'


def with_axis(data: Measurement, axis: float) -> Measurement:
    assert isinstance(data.setup.receivers, Camera)
    setup = replace(data.setup, receivers=replace(data.setup.receivers, axis=axis))
    return type(data)(setup, *data._arguments()[1:])


def fitted_axis(data: Measurement) -> float:
    """Raises a ValueError if the images cannot show it."""
    camera, light = data.setup.receivers, views_of(data.setup).light
    assert isinstance(camera, Camera)
    angles = camera.angles % (2 * math.pi)
    order = np.argsort(angles)
    gaps = np.diff(angles[order], append=angles.min() + 2 * math.pi)
    if gaps.max() > 2 * math.pi - _LEAST_TURN or len(np.unique(angles)) < 4:
        raise ValueError(f"{_CANNOT} that takes four views or more over a third of a turn")
    if np.abs(light[:, -2]).max() > 1e-9:
        raise ValueError(f"{_CANNOT} the light is tilted along the columns")
    origin = Grid((1,) * camera._dimensions, camera.pixel)
    logarithms = logarithms_of(reduced(data), origin)
    images = logarithms.residual(np.zeros(data.setup.shape, np.complex128), slice(None))
    images = _filled(images, np.isnan(data.values), camera)
    if not images.any():
        raise ValueError(f"{_CANNOT} the images are blank")
    if gaps.max() <= _WHOLE_TURN:
        mean = np.tensordot(gaps + np.roll(gaps, 1), images[order], 1)
        return camera.pixel * _mirror_line(mean)
    if data.kind == "intensity":
        raise ValueError(f"{_CANNOT} intensities need a whole turn for that")
    return camera.pixel * _centre_of_swing(images.imag.sum(axis=1), angles)


def _filled(rows: ComplexArray, missing: Array, camera: Camera) -> ComplexArray:
    """As [view, row, column], with each bad pixel between its neighbours in the row."""
    lines, bad = (part.reshape(-1, camera.pixels) for part in (rows, missing))
    columns = np.arange(camera.pixels)
    for n in np.flatnonzero(bad.any(axis=1) & ~bad.all(axis=1)):
        lines[n] = np.interp(columns, columns[~bad[n]], lines[n, ~bad[n]])
    return lines.reshape(len(rows), -1, camera.pixels)


def _mirror_line(mean: ComplexArray) -> float:
    """In pixels. By reciprocity the mean image of a whole turn is even, however wide the sample."""
    import scipy.interpolate  # They are slow to import, and few programs come here.
    import scipy.ndimage
    import scipy.optimize

    count = mean.shape[1]
    smooth = scipy.ndimage.gaussian_filter1d(mean, _SMOOTHING, axis=1, mode="nearest")
    spline = scipy.interpolate.CubicSpline(np.arange(count) - (count - 1) / 2, smooth, axis=1)

    def odd_share(line: float, half: float) -> float:
        reach = np.linspace(0, half, count)
        right, left = spline(line + reach), spline(line - reach)
        even = right + left - np.mean(right + left, axis=1, keepdims=True)
        odd_power, even_power = (float(np.sum(np.abs(p) ** 2)) for p in (right - left, even))
        return odd_power / (odd_power + even_power) if odd_power + even_power else 1.0

    def room(line: float) -> float:
        return float((count - 1) / 2 - abs(line))

    near = min(range(-(count // 4), count // 4 + 1), key=lambda n: odd_share(n, room(n)))
    found = scipy.optimize.minimize_scalar(
        lambda line: odd_share(line, room(near) - 1), bounds=(near - 1, near + 1)
    )
    return float(found.x)


def _centre_of_swing(phases: RealArray, angles: RealArray) -> float:
    """In pixels. The centre of each view's phase is that of the sample, which circles the axis."""
    count = phases.shape[1]
    if np.abs(phases[:, [0, -1]]).mean(axis=0).max() > _EMPTY_RIM * np.abs(phases).max(1).mean():
        raise ValueError(f"{_CANNOT} a sample that leaves the image needs a whole turn for that")
    moments = phases @ (np.arange(count) - (count - 1) / 2) / phases.sum(axis=1).mean()
    swing = np.column_stack([np.ones_like(angles), np.cos(angles), np.sin(angles)])
    return float(np.linalg.lstsq(swing, moments, rcond=None)[0][0])
