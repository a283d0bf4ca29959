"""The slips that sinograms are prone to. Each leaves a convincing image, of another object."""

from dataclasses import replace

import numpy as np

from ..._calibration.axis import fitted_axis, with_axis
from ..._experiment import Camera, Measurement, PhaseMeasurement, PlaneWaves
from ..._solvers.run import Run
from .causes import AS_WELL, CLEARLY_BETTER, Cause, conjugate
from .second_runs import SecondRuns, misfit_of

_OFFSET = 0.1  # of the greatest phase. The image hardly shows less.
_BETTER = 0.95  # A symmetric object fits either way, but for rounding and noise.
_OFF_AXIS = 0.5  # pixels. The image hardly shows less.
_LIT_RIM = 0.15  # of the sample's signal, in the rms


def offset(runs: SecondRuns, own: Run) -> Cause | None:
    """The rim of an image sees no object, unless one fills it, and then the offset fits worse.

    A sample that is wider than the image adds another phase on each side.
    """
    dataset = own.fit.datasets[-1]
    if dataset.measurement.kind == "intensity":
        return None
    phases = np.where(dataset.measured, dataset.values.imag, np.nan)
    rims = phases.reshape(-1, *dataset.instrument.shape)[..., [0, -1]]
    sides = np.nansum(np.exp(1j * rims).reshape(-1, 2), axis=0)
    turn = float(np.angle(sides.sum()))

    def without(m: Measurement) -> Measurement:
        if isinstance(m, PhaseMeasurement):
            return PhaseMeasurement(m.setup, m.phase - turn, m.noise)
        return Measurement(m.setup, (1 + m.values) * np.exp(-1j * turn) - 1, m.noise)

    if abs(turn) <= _OFFSET * np.nanmax(abs(phases - turn)):
        return None
    if abs(np.angle(sides[0] * sides[1].conj())) > abs(turn):
        return None
    mended = runs.changed(without).fit.datasets[-1]
    fits = mended.misfit * mended.norm <= AS_WELL * dataset.misfit * dataset.norm
    sentence = f"the phase is {turn:.2g} radians even where no object is: subtract that offset"
    return Cause({"phase": sentence}) if fits else None


def off_axis(runs: SecondRuns, own: Run, structured: bool) -> Cause | None:
    """A whole turn round a wrong axis blurs the image, which then fits the right axis better."""
    data, camera = runs.data[-1], _camera(runs.data[-1])
    try:
        axis = fitted_axis(data)
    except ValueError:
        return None
    if abs(axis - camera.axis) < _OFF_AXIS * camera.pixel:
        return None

    def mend(m: Measurement) -> Measurement:
        return with_axis(m, axis)

    image = own.plan.constraints.material.contrast(own.state.q)
    found, misfit = misfit_of(runs.begun(mend, q0=image.copy())), misfit_of(own)
    if found >= _BETTER * misfit and structured:
        found, misfit = misfit_of(runs.changed(mend)), CLEARLY_BETTER * misfit
    sentence = (
        f"the sample turns round an axis {(axis - camera.axis) / camera.pixel:.2g} pixels further "
        f'along the columns, as the misfit then falls to {found:.1%}: give axis={axis:.3g} or "fit"'
    )
    return Cause({"axis": sentence}) if found < _BETTER * misfit else None


def outgrows_images(own: Run) -> bool:
    """Whether the sample goes on beyond a grid that holds all that a still camera shows of it."""
    dataset, grid = own.fit.datasets[-1], own.plan.discretisation.grid
    camera = _camera(dataset.measurement)
    powers = np.mean(np.abs(dataset.values) ** 2, axis=0).reshape(camera._shape)
    across = np.abs([np.cos(camera.angles[0]), np.sin(camera.angles[0])]) @ grid.shape[:2]
    sides = grid.spacing * np.array([*grid.shape[2:], across])
    if np.ptp(camera.angles) or np.any(sides < camera.pixel * (np.array(camera._shape) - 1)):
        return False
    rims = (np.take(powers, end, axis) for axis in range(powers.ndim) for end in (0, -1))
    quiet = np.quantile(powers, 0.1) * (powers.min() < _LIT_RIM**2 * powers.max())  # the noise
    return bool(max(rim.max() for rim in rims) - quiet > _LIT_RIM**2 * powers.max())


def _camera(data: Measurement) -> Camera:
    assert isinstance(data.setup.receivers, Camera)
    return data.setup.receivers


def reversed_depth(runs: SecondRuns, own: Run, poor: bool) -> Cause | None:
    """Both slips swap near and far, which only diffraction shows.

    The image, mirrored or made opposite, then fits the mended data better than its own.
    """
    q, misfit = own.state.q, misfit_of(own)
    sideband = "conjugate the fields, which seem to be of a hologram's other sideband"
    slips = [("angles", _backwards, np.flip(q, 1), "negate the angles, which have the wrong sign")]
    slips *= bool(_camera(runs.data[-1]).angles.any())
    thin = q.real.sum() <= 0  # Most objects are denser than their background.
    if (thin or poor) and all(type(m) is Measurement for m in runs.data):
        slips.insert(0 if thin else 1, ("conjugated", conjugate, -q.conj(), sideband))
    for code, mend, image, remedy in slips:
        found = misfit_of(runs.begun(mend, q0=own.plan.constraints.material.contrast(image).copy()))
        if found < _BETTER * misfit or (
            poor and (found := misfit_of(runs.changed(mend))) < CLEARLY_BETTER * misfit
        ):
            return Cause({code: f"{remedy}, as the misfit then falls to {found:.1%}"})
    return None


def _backwards(data: Measurement) -> Measurement:
    setup, camera = data.setup, _camera(data)
    x, y, *z = setup.sources._emitters().places.T
    level = (x + 1j * y) * np.exp(-2j * camera.angles)
    light = PlaneWaves(np.column_stack([level.real, level.imag, *z]) if z else np.angle(level))
    setup = replace(setup, sources=light, receivers=replace(camera, angles=-camera.angles))
    return type(data)(setup, *data._arguments()[1:])
