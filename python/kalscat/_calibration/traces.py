"""Time traces, as ultrasound and radar record them, as measurements at a few frequencies."""

import contextlib
import dataclasses
import warnings
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._experiment import Measurement, PointReceivers, PointSources, Setup
from .._experiment.backgrounds import Background, checked_background, usual_equation
from .._experiment.incident import coherence, direct_wave
from .._experiment.setup import Receivers, Sources
from .._experiment.superposition import parts_of
from .._machine import serial_blas
from .._support import ComplexArray, RealArray, checks, warn
from .channels import cut_off, gains, unusable, ways_of
from .ports import without_reflections
from .pulse import pulse_of
from .records import Record
from .wavenumber import fitted_wavenumber

_OFF_SPEED = 0.002  # a share, which moves the maps by as much
_OFF_PHASE = 0.1  # radians between pairs, in the rms. Noise can mimic less.
_INCOHERENT = 0.3
_ALIKE = 2  # a ratio of noises
_AT_MOST = 1.5  # the noise, over the median of what a fit leaves of it
_NEGLIGIBLE = 0.003  # of the data. Their grid leaves more, so a run would chase it in vain.


@serial_blas()
def from_traces(
    traces: Any,
    dt: float,
    sources: Sources | ArrayLike,
    receivers: Receivers | ArrayLike,
    *,
    background: Background,
    empty: Any = None,
    frequencies: ArrayLike | None = None,
    start: float = 0,
    equation: str | None = None,
) -> list[Measurement]:
    """Measurements by rising frequency, each with the noise that its traces show.

    traces
        Real, as `[source, receiver, sample]`, with sample n at the time `start + n * dt` in
        seconds. HDF5 datasets and memory maps are read a block at a time. A trace that is
        constant or holds a NaN counts as not measured. Dead channels, and traces that are clipped
        or cut off, are left out with a warning.
    sources, receivers
        Antennas, or their positions, in metres.
    background
        A `Fluid` or a `Dielectric`, which gives the wavenumbers.
    empty
        The traces of the scene without the object. They give the pulse and each channel's gain,
        and the scattered fields of unit sources are returned. Without them, total fields are.
    frequencies
        In hertz. By default they span the pulse's band.
    equation
        By default "maxwell" for antennas with a polarisation, "acoustic" for a background with a
        density, and "helmholtz" otherwise.
    """
    if (bath := checked_background(background)) is None:
        raise ValueError("from_traces needs a background: a kalscat.Fluid or a kalscat.Dielectric")
    dt, start = checks.positive("dt", dt), checks.finite("start", start)
    layout = antennas_for(sources, receivers, bath, equation)
    given = {"traces": traces} | ({} if empty is None else {"empty": empty})
    records = {name: Record(name, one, layout.shape, dt) for name, one in given.items()}
    pulse = [pulse_of(record) for record in records.values()][-1]
    chosen = pulse.frequencies if frequencies is None else _checked(frequencies, dt, pulse.band)
    setups = [dataclasses.replace(layout, k=bath.wavenumber(f)) for f in chosen]
    speed = 2 * np.pi * pulse.centre / bath.wavenumber(pulse.centre).real
    arrivals, found = ways_of(layout) / speed, []
    for name, record in records.items():
        _require_time(name, record, arrivals)
        spectra, noise = record.spectra(chosen, start, 1 / pulse.centre), record.noise(chosen)
        cut = cut_off(spectra, arrivals, (start, start + record.samples * dt), 1 / pulse.centre)
        floor = np.maximum(
            noise, np.finfo(np.float32).eps ** 2 * np.nanmax(abs(spectra.values)) ** 2
        )
        spectra.values[:, unusable(name, spectra, setups[len(setups) // 2], floor, cut)] = np.nan
        found.append(
            [_total(*one) for one in zip(setups, spectra.values, np.sqrt(floor), strict=True)]
        )
    if empty is None:
        _warn_if_incoherent(found[0][0])
        return [_with_notable_noise(m) for m in found[0]]
    scattered = [_with_notable_noise(_scattered(*pair)) for pair in zip(*found, strict=True)]
    _warn_of_speed(found[1][int(np.argmin(abs(chosen - pulse.centre)))], speed)
    return scattered


def antennas_for(sources: Any, receivers: Any, bath: Background, equation: str | None) -> Setup:
    """At any wavenumber."""
    sent = sources if hasattr(sources, "_emitters") else PointSources(sources)
    heard = receivers if hasattr(receivers, "_emitters") else PointReceivers(receivers)
    polarized = getattr(parts_of(sent), "polarization", None) is not None
    usual = "maxwell" if polarized else usual_equation(bath)
    setup = Setup(1, sent, heard, equation or usual, _unit="m")
    if not setup._hears_at_points:
        raise ValueError("traces need PointReceivers: a far field has no time of arrival")
    return setup


def _checked(frequencies: ArrayLike, dt: float, band: tuple[float, float]) -> RealArray:
    found = np.unique(checks.real_array("frequencies", frequencies))
    if not found.size or not np.all(found > 0):
        raise ValueError(f"frequencies must be positive, and in hertz, not {found}")
    if found[-1] >= 0.5 / dt:
        raise ValueError(
            f"the frequency {found[-1]:.4g} Hz would be aliased: samples {dt:.4g} s apart hold "
            f"those below {0.5 / dt:.4g} Hz"
        )
    for frequency in found[(found < band[0]) | (found > band[1])]:
        raise ValueError(
            f"the traces hold no pulse at {frequency:.4g} Hz, only from {band[0]:.3g} to "
            f"{band[1]:.3g} Hz"
        )
    return found


def _require_time(name: str, record: Record, arrivals: RealArray) -> None:
    """Whenever the pulse was sent, the record must hold both the first arrival and the last."""
    if (span := record.samples * record.dt) < np.ptp(arrivals):
        raise ValueError(
            f"{name} is cut off: it lasts {span:.3g} s, but the direct waves arrive over "
            f"{np.ptp(arrivals):.3g} s; record for longer, and check that dt is in seconds and the "
            "positions are in metres"
        )


def _total(setup: Setup, values: ComplexArray, noise: float) -> Measurement:
    return without_reflections(Measurement(setup, values, noise, "total"))


def _scattered(data: Measurement, empty: Measurement) -> Measurement:
    assert data.noise is not None and empty.noise is not None
    factors = gains(data.setup, empty.values)
    with np.errstate(invalid="ignore"):
        share = _noise_share(empty.values - factors * direct_wave(data.setup), float(empty.noise))
        alike = (
            data.noise < _ALIKE * empty.noise
        )  # unless the empty scene was averaged or simulated
        noise = np.hypot(data.noise * (share if alike else 1), share * empty.noise)
        return Measurement(data.setup, (data.values - empty.values) / factors, noise / abs(factors))


def _noise_share(residual: ComplexArray, shown: float) -> float:
    """Of what the traces show. Long echoes pass for noise there, but not in the gains' residual."""
    left = np.abs(residual[~np.isnan(residual)])
    free = 1 - (sum(residual.shape) - 1) / max(1, len(left))
    if free < 0.5:
        return 1
    return float(np.clip(_AT_MOST * np.median(left) / (shown * free), np.finfo(np.float32).eps, 1))


def _with_notable_noise(data: Measurement) -> Measurement:
    assert data.noise is not None
    ratios = np.abs(data.values) / data.noise
    return data._with_noise(None) if np.nanmean(ratios**2) > _NEGLIGIBLE**-2 else data


def _warn_if_incoherent(data: Measurement) -> None:
    if coherence(data.values, direct_wave(data.setup)) < _INCOHERENT:
        warn(
            "the traces do not hold the sources' direct waves: check dt, the background and the "
            "positions, and that the traces are not aliased",
            UserWarning,
        )


def _warn_of_speed(empty: Measurement, speed: float) -> None:
    some, wrong = empty.select(slice(None, None, 1 + empty.values.size // 1000)), False
    # The antennas may all be equally far apart, or have beams that mislead the fit.
    with contextlib.suppress(ValueError, UserWarning), warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        ratio = some.setup.k.real / complex(fitted_wavenumber(some.setup, some.values)).real
        phase = abs(ratio - 1) * some.setup.k.real * float(ways_of(some.setup).std())
        wrong = abs(ratio - 1) > _OFF_SPEED and phase > _OFF_PHASE
    if wrong:
        warn(
            f"the waves in empty travel at about {ratio * speed:.5g} m/s, but the background's at "
            f"{speed:.5g}: check it, dt and the positions",
            UserWarning,
        )
