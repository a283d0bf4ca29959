"""The steps of a calibration, in their order."""

import dataclasses
from collections.abc import Mapping
from typing import Literal, TypeAlias, overload

import numpy as np
from numpy.typing import ArrayLike

from .._experiment import Data, Grid, Measurement, are_sinograms, as_measurements
from .._experiment.backgrounds import (
    Background,
    Maps,
    checked_background,
    frequency_in,
    require_equations,
)
from .._experiment.incident import direct_wave
from .._support import Array, checks
from .beams import fitted_amplitudes, require_waves_to_arrive
from .patterns import fitted_patterns
from .ports import at_impedances_of, without_reflections
from .reference import against_reference
from .wavenumber import fitted_wavenumber

Reference: TypeAlias = tuple[Data, ArrayLike | Maps, Grid]


@overload
def calibrate(  # type: ignore[overload-overlap]
    data: Measurement,
    *,
    conjugate: bool = ...,
    empty: Data | None = ...,
    amplitude: ArrayLike | Literal["fit", "pattern"] = ...,
    wavenumber: Literal["fit"] | None = ...,
    reference: Reference | None = ...,
    background: Background | None = ...,
) -> Measurement: ...
@overload
def calibrate(
    data: Data,
    *,
    conjugate: bool = ...,
    empty: Data | None = ...,
    amplitude: ArrayLike | Literal["fit", "pattern"] = ...,
    wavenumber: Literal["fit"] | None = ...,
    reference: Reference | None = ...,
    background: Background | None = ...,
) -> list[Measurement]: ...
def calibrate(
    data: Data,
    *,
    conjugate: bool = False,
    empty: Data | None = None,
    amplitude: ArrayLike | Literal["fit", "pattern"] = 1,
    wavenumber: Literal["fit"] | None = None,
    reference: Reference | None = None,
    background: Background | None = None,
) -> Measurement | list[Measurement]:
    """Fields of unit sources in exp(-iωt), from recorded ones. The noise follows.

    conjugate
        The data are in exp(+iωt), as network analysers record them.
    empty
        The same set-ups measured without the object. `data` are then total fields, and
        scattered ones are returned. Intensities are scaled by it, pair by pair. What an
        antenna hears of its own wave becomes NaN.
    amplitude
        The complex amplitude of the sources in the data's own units and convention: a
        number, or one for each source. "fit" finds from `empty` what each source sends towards
        the middle of the antennas, which needs point receivers. "pattern" also fits each
        source's beam, and returns set-ups whose sources are a `Superposition`.
    wavenumber
        "fit" finds k from `empty`, within a tenth of the stated one, and with the bath's loss.
    reference
        `(measured, q, grid)`: a known object, recorded like `data`. It gives each pair its
        factor. `q` is one contrast on `grid`, or one for each measurement.
    background
        A `Dielectric` or a `Fluid`. The reference's `q` may then be a dict of its maps, which
        is how to give it a density.
    """
    measurements = as_measurements(data)
    if are_sinograms(measurements):
        raise ValueError(
            "calibrate is for antennas: give from_sinogram the field over the incident one"
        )
    if isinstance(amplitude, str) and amplitude not in ("fit", "pattern"):
        raise ValueError(
            f'amplitude must be a complex number or "fit" or "pattern", not {amplitude!r}'
        )
    if isinstance(wavenumber, str) and wavenumber != "fit":
        raise ValueError(f'wavenumber must be None or "fit", not {wavenumber!r}')
    if not (wavenumber is None or isinstance(wavenumber, str)):
        raise ValueError('wavenumber must be None or "fit"; a known one belongs in the Setup')
    checked_background(background)
    scenes = _matching("empty", empty, measurements)
    steps = [
        _Steps(m, scene, conjugate, amplitude, wavenumber is not None)
        for m, scene in zip(measurements, scenes, strict=True)
    ]
    done = [step.applied(m) for step, m in zip(steps, measurements, strict=True)]
    if reference is not None:
        known = _known_objects(reference, measurements, background)
        done = [
            against_reference(m, step.applied(measured), q, grid, density)
            for m, step, (measured, q, grid, density) in zip(done, steps, known, strict=True)
        ]
    return done[0] if isinstance(data, Measurement) else done


def _matching(name: str, other: Data | None, data: list[Measurement]) -> list[Measurement | None]:
    if other is None:
        return [None] * len(data)
    scenes = as_measurements(other, name)
    if len(scenes) != len(data):
        raise ValueError(f"{name} holds {len(scenes)} measurements, but data {len(data)}")
    for scene, m in zip(scenes, data, strict=True):
        if scene.setup != m.setup:
            raise ValueError(f"{name} has another set-up than the data at k = {m.setup.k:g}")
        if (scene.kind == "intensity") != (m.kind == "intensity"):
            raise ValueError(f"{name} and the data must both be intensities, or both be fields")
    return [at_impedances_of(m, name, scene) for scene, m in zip(scenes, data, strict=True)]


def _known_objects(
    reference: Reference, data: list[Measurement], background: Background | None
) -> list[tuple[Measurement, Array, Grid, Array | None]]:
    if not isinstance(reference, tuple | list) or len(reference) != 3:
        raise ValueError("reference must be (measured, q, grid)")
    grid = checks.instance("the reference's grid", reference[2], Grid)
    density = None
    if not isinstance(reference[1], Mapping):
        media = checks.numeric("the reference's q", reference[1])
        each = list(media) if media.shape == (len(data), *grid.shape) else [media] * len(data)
    elif background is None:
        raise ValueError("the reference is given as maps, which need background=")
    else:
        maps = background._checked_maps("the reference's maps", reference[1], grid.shape)
        each = [background.contrast(maps, frequency_in(background, m.setup.k)) for m in data]
        require_equations(background, {m.setup.equation for m in data})
        density = maps["density"] / background._density if background._density else None
    return [
        (measured, checks.medium("the reference's q", q, grid.shape), grid, density)
        for measured, q in zip(_matching("reference", reference[0], data), each, strict=True)
        if measured is not None
    ]


class _Steps:
    """What is done alike to the data and to a reference."""

    def __init__(
        self,
        data: Measurement,
        empty: Measurement | None,
        conjugate: bool,
        amplitude: ArrayLike,
        fit_wavenumber: bool,
    ) -> None:
        self._empty = empty and without_reflections(empty)
        self._conjugate, self._setup = conjugate, data.setup
        if fit_wavenumber:
            k = fitted_wavenumber(self._setup, self._empty_fields('wavenumber="fit"'))
            self._setup = dataclasses.replace(self._setup, k=k)
        if not isinstance(amplitude, str):
            factor = self._turned(checks.numeric("amplitude", amplitude))
        elif amplitude == "fit":
            factor = fitted_amplitudes(self._setup, self._empty_fields('amplitude="fit"'))
        else:
            beams, factor = fitted_patterns(self._setup, self._empty_fields('amplitude="pattern"'))
            self._setup = dataclasses.replace(self._setup, sources=beams)
        count = len(data.values)
        if factor.shape not in ((), (count,)) or not np.all(np.isfinite(factor) & (factor != 0)):
            raise ValueError(
                f"amplitude must be finite and not zero: one number, or {count} for the sources"
            )
        self._factor = factor[:, None] if factor.ndim else factor

    def _turned(self, values: Array) -> Array:
        return values.conj() if self._conjugate else values

    def _empty_fields(self, option: str) -> Array:
        empty = self._empty
        if empty is None or not empty.setup._hears_at_points:
            raise ValueError(f"{option} needs an empty scene, measured with point receivers")
        if empty.kind == "intensity":
            raise ValueError(f"{option} needs fields; intensities are scaled by empty alone")
        require_waves_to_arrive(empty.setup)
        return self._turned(empty.values)

    def applied(self, data: Measurement) -> Measurement:
        empty = self._empty
        if empty is not None or data.kind in ("total", "intensity") or data.setup._impedances:
            data = without_reflections(data)
        values, noise, kind = data.values, data.noise, data.kind
        if kind == "intensity":
            if empty is None:
                return _divided(data, np.abs(self._factor) ** 2)
            lit = np.where(empty.values.real > 0, empty.values.real, np.nan)
            return _divided(data, lit / np.abs(direct_wave(data.setup)) ** 2)
        if empty is not None:
            values, kind = values - empty.values, "unscaled" if kind == "unscaled" else "scattered"
            if noise is not None and empty.noise is not None:
                noise = np.hypot(noise, empty.noise)
        return _divided(Measurement(self._setup, self._turned(values), noise, kind), self._factor)


def _divided(data: Measurement, factors: Array) -> Measurement:
    """A pair whose factor is NaN counts as not measured."""
    with np.errstate(invalid="ignore"):
        noise = None if data.noise is None else data.noise / np.abs(factors)
        return Measurement(data.setup, data.values / factors, noise, data.kind)
