"""From what an instrument records to scattered fields in the library's conventions."""

from typing import Literal, overload

import numpy as np
import scipy.special
from numpy.typing import ArrayLike

from . import _checks
from ._experiment import (
    Data,
    Measurement,
    PlaneWaves,
    PointReceivers,
    Setup,
    are_sinograms,
    as_measurements,
)
from ._types import Array, ComplexArray


@overload
def calibrate(  # type: ignore[overload-overlap]
    data: Measurement,
    *,
    conjugate: bool = ...,
    empty: Data | None = ...,
    amplitude: ArrayLike | Literal["fit"] = ...,
) -> Measurement: ...
@overload
def calibrate(
    data: Data,
    *,
    conjugate: bool = ...,
    empty: Data | None = ...,
    amplitude: ArrayLike | Literal["fit"] = ...,
) -> list[Measurement]: ...
def calibrate(
    data: Data,
    *,
    conjugate: bool = False,
    empty: Data | None = None,
    amplitude: ArrayLike | Literal["fit"] = 1,
) -> Measurement | list[Measurement]:
    """Scattered fields of unit sources in exp(-iωt), from recorded ones. The noise follows.

    conjugate
        The data are in exp(+iωt), as network analysers record them.
    empty
        The same set-ups measured without the object. `data` are then total fields.
    amplitude
        The complex amplitude of the sources in the data's own units and convention: a
        number, or one for each source. "fit" finds it for each source and wavenumber from
        `empty`, by least squares, which needs point receivers.
    """
    measurements = as_measurements(data)
    if are_sinograms(measurements):
        raise ValueError(
            "calibrate is for antennas: give from_sinogram the field over the incident one"
        )
    scenes = [None] * len(measurements) if empty is None else as_measurements(empty, "empty")
    if len(scenes) != len(measurements):
        raise ValueError(f"empty holds {len(scenes)} measurements, but data {len(measurements)}")
    calibrated = [
        _calibrated(measurement, scene, conjugate, amplitude)
        for measurement, scene in zip(measurements, scenes, strict=True)
    ]
    return calibrated[0] if isinstance(data, Measurement) else calibrated


def _calibrated(
    data: Measurement, empty: Measurement | None, conjugate: bool, amplitude: ArrayLike
) -> Measurement:
    values, noise = data.values, data.noise
    if empty is not None:
        if empty.setup != data.setup:
            raise ValueError(f"empty has another set-up than the data at k = {data.setup.k:g}")
        values = values - empty.values
        if noise is not None and empty.noise is not None:
            noise = np.hypot(noise, empty.noise)
    if isinstance(amplitude, str):
        factor = _fitted_amplitudes(amplitude, empty, conjugate)
    else:
        factor = _checks.numeric("amplitude", amplitude)
    if factor.shape not in ((), (len(values),)) or not np.all(np.isfinite(factor) & (factor != 0)):
        raise ValueError(
            f"amplitude must be finite and not zero: one number, or {len(values)} for the sources"
        )
    factor = factor[:, None] if factor.ndim else factor
    values = values / factor
    return Measurement(
        data.setup,
        values.conj() if conjugate else values,
        None if noise is None else noise / np.abs(factor),
    )


def _fitted_amplitudes(word: str, empty: Measurement | None, conjugate: bool) -> Array:
    if word != "fit":
        raise ValueError(f'amplitude must be a complex number or "fit", not {word!r}')
    if empty is None or not isinstance(empty.setup.receivers, PointReceivers):
        raise ValueError('amplitude="fit" needs an empty scene, measured with point receivers')
    model = incident_field(empty.setup)
    usable = np.isfinite(model) & ~np.isnan(empty.values)
    model = np.where(usable, model.conj() if conjugate else model, 0)
    recorded = np.where(usable, empty.values, 0)
    overlap, power = (model.conj() * recorded).sum(axis=1), (np.abs(model) ** 2).sum(axis=1)
    if (
        np.sum(np.abs(overlap[power > 0]) ** 2 / power[power > 0])
        <= np.sum(np.abs(recorded) ** 2) / 2
    ):
        raise ValueError(
            f"the amplitude cannot be fitted at k = {empty.setup.k:g}: the empty scene does not "
            "look like the sources' waves; check conjugate, the positions and their unit"
        )
    return np.where(power > 0, overlap / np.where(power > 0, power, 1), 1)


def incident_field(setup: Setup) -> ComplexArray:
    """The sources' waves [source, receiver] at point receivers; NaN on a source itself."""
    assert isinstance(setup.receivers, PointReceivers)
    places, sent = setup.receivers.points, setup.sources._emitters()[:, 1:]
    if isinstance(setup.sources, PlaneWaves):
        return np.asarray(np.exp(1j * setup.k * (sent @ places.T)))
    distances = np.linalg.norm(sent[:, None] - places, axis=2)
    return np.asarray(0.25j * scipy.special.hankel1(0, setup.k * distances))
