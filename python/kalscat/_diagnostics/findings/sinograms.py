"""The slips that sinograms are prone to. Each leaves a convincing image, of another object."""

from dataclasses import replace

import numpy as np

from ..._experiment import Camera, Measurement, PhaseMeasurement, PlaneWaves
from ..._solvers.run import Run
from .causes import AS_WELL, CLEARLY_BETTER, Cause, conjugate
from .second_runs import SecondRuns, misfit_of

_OFFSET = 0.1  # of the greatest phase. The image hardly shows less.
_BETTER = 0.95  # A symmetric object fits either way, but for rounding and noise.


def offset(runs: SecondRuns, own: Run) -> Cause | None:
    """The rim of an image sees no object, unless one fills it, and then the offset fits worse."""
    dataset = own.fit.datasets[-1]
    phases = np.where(dataset.measured, dataset.values.imag, np.nan)
    rims = phases.reshape(-1, *dataset.instrument.shape)[..., [0, -1]]
    turn = float(np.angle(np.nansum(np.exp(1j * rims))))

    def without(m: Measurement) -> Measurement:
        if isinstance(m, PhaseMeasurement):
            return PhaseMeasurement(m.setup, m.phase - turn, m.noise)
        return Measurement(m.setup, (1 + m.values) * np.exp(-1j * turn) - 1, m.noise)

    if abs(turn) <= _OFFSET * np.nanmax(abs(phases - turn)):
        return None
    mended = runs.changed(without).fit.datasets[-1]
    fits = mended.misfit * mended.norm <= AS_WELL * dataset.misfit * dataset.norm
    sentence = f"the phase is {turn:.2g} radians even where no object is: subtract that offset"
    return Cause({"phase": sentence}) if fits else None


def reversed_depth(runs: SecondRuns, own: Run, poor: bool) -> Cause | None:
    """Both slips swap near and far, which only diffraction shows.

    The image, mirrored or made opposite, then fits the mended data better than its own.
    """
    q, misfit = own.state.q, misfit_of(own)
    sideband = "conjugate the fields, which seem to be of a hologram's other sideband"
    slips = [("angles", _backwards, np.flip(q, 1), "negate the angles, which have the wrong sign")]
    thin = q.real.sum() <= 0  # Most objects are denser than their background.
    if (thin or poor) and not any(isinstance(m, PhaseMeasurement) for m in runs.data):
        slips.insert(0 if thin else 1, ("conjugated", conjugate, -q.conj(), sideband))
    for code, mend, image, remedy in slips:
        found = misfit_of(runs.begun(mend, q0=own.plan.constraints.material.contrast(image).copy()))
        if found < _BETTER * misfit or (
            poor and (found := misfit_of(runs.changed(mend))) < CLEARLY_BETTER * misfit
        ):
            return Cause({code: f"{remedy}, as the misfit then falls to {found:.1%}"})
    return None


def _backwards(data: Measurement) -> Measurement:
    setup, camera = data.setup, data.setup.receivers
    assert isinstance(camera, Camera)
    x, y, *z = setup.sources._emitters().places.T
    level = (x + 1j * y) * np.exp(-2j * camera.angles)
    light = PlaneWaves(np.column_stack([level.real, level.imag, *z]) if z else np.angle(level))
    setup = replace(setup, sources=light, receivers=replace(camera, angles=-camera.angles))
    return type(data)(setup, *data._arguments()[1:])
