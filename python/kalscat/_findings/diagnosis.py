"""Why a fit may be poor: causes that are checked, not guessed."""

import dataclasses
import math

import numpy as np

from .._calibration import calibrate, incident_field
from .._experiment import Measurement, PointReceivers
from .._grid import Grid
from .._inverse.assembly import plan
from .._inverse.data.fit import Fit
from .._inverse.run import Run
from .._inverse.settings import Settings, checked_settings
from .._types import ComplexArray

_POOR_MISFIT = 0.4  # Calibrated microwave measurements can be fitted to 10-35 %.
_CONJUGATED = (
    "the data may be conjugated, in exp(+iωt): try calibrate(conjugate=True) or --conjugate"
)
_EDGE = "the target may reach beyond the edge of the grid: widen or move the grid"


def review(fit: Fit, q: ComplexArray, given: Settings) -> tuple[bool, list[str]]:
    """Whether the fit is good, and what to tell the user."""
    excess = fit.size / math.sqrt(fit.count)
    if fit.noise_known:
        poor = excess > 2 and fit.misfit > 0.05
    else:  # Instruments often have a bad wavenumber or two, which the weights have allowed for.
        poor = bool(np.median([dataset.misfit for dataset in fit.datasets]) > _POOR_MISFIT)
    if not poor:
        return True, _oddities(q - given.q0)
    verdict = f"the fit is poor, with a misfit of {fit.misfit:.0%}"
    if fit.noise_known:
        verdict += f", {excess:.3g} times the noise"
    causes = _total_fields(fit) or _causes_by_trial(fit, given) or _oddities(q - given.q0)
    return False, [verdict, *causes] if causes else [
        verdict,
        "no trial of the usual causes fitted better, so check the source amplitude, the unit of "
        "length, the order of the antennas and the noise, or add lower wavenumbers",
    ]


def _oddities(change: ComplexArray) -> list[str]:
    """Signs of trouble that a good fit does not rule out."""
    if np.sum(np.minimum(change.imag, 0) ** 2) > 0.5 * np.sum(np.abs(change) ** 2):
        return [f"the medium mostly amplifies (Im q < 0), so {_CONJUGATED}"]
    return []


def _total_fields(fit: Fit) -> list[str]:
    for dataset in fit.datasets:
        setup = dataset.measurement.setup
        if isinstance(setup.receivers, PointReceivers):
            scattered = dataset.measurement.values - incident_field(setup)
            if np.nansum(np.abs(scattered) ** 2) < (0.7 * dataset.norm) ** 2:
                return [
                    "the data look like total fields: subtract the empty scene with "
                    "calibrate(empty=...) or --empty"
                ]
    return []


def _causes_by_trial(fit: Fit, given: Settings) -> list[str]:
    """Short runs on a few of the measurements, each with one assumption changed."""
    picks = np.unique(np.linspace(0, len(fit.datasets) - 1, 3).round().astype(int))
    data = [fit.datasets[i].measurement for i in picks]
    usual = dataclasses.replace(
        given, alpha=None, rho=None, max_iter=5, prior=None, tv=False, tol=None, refine=None
    )
    # Twice as wide, with just enough cells for the wave.
    grid = given.grid
    spacing = max(grid.spacing, min(1.1 / fit.k, max(grid.shape) * grid.spacing / 16))
    shape = [math.ceil(2 * n * grid.spacing / spacing) for n in grid.shape]
    trials = {_CONJUGATED: (calibrate(data, conjugate=True), usual)}
    if math.prod(shape) <= 256**2:
        wider = checked_settings(Grid(shape, spacing, grid.center))
        widened = dataclasses.replace(usual, grid=wider.grid, q0=wider.q0, support=wider.support)
        trials[_EDGE] = (data, widened)
    if given.real or given.medium.bounded:
        unbounded = dataclasses.replace(usual, real=False, bounds=(-math.inf, math.inf))
        trials["the medium may absorb or lie outside the bounds: leave out real and bounds"] = (
            data,
            unbounded,
        )
    reference = min(fit.misfit, _trial(data, usual))
    misfits = {cause: _trial(*arguments) for cause, arguments in trials.items()}
    return [
        f"{cause} (a trial reached {misfits[cause]:.0%})"
        for cause in sorted(misfits, key=misfits.__getitem__)
        if misfits[cause] < 0.6 * reference
    ]


def _trial(measurements: list[Measurement], settings: Settings) -> float:
    run = Run(plan("flm", measurements, settings))
    for _ in run.iterations():
        pass
    return run.fit.misfit
