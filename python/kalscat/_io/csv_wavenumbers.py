"""The wavenumber of each row of a table: as it is given, or from its frequency."""

from typing import TypeAlias

import numpy as np

from .._experiment.backgrounds import Background
from .._support import RealArray, checks
from .csv_measurement_columns import has_converted_lengths
from .csv_rows import Rows
from .csv_units import UNSTATED

Bath: TypeAlias = Background | float | None
"""A number is its wave speed."""

_SAME_SPEED = 0.01
# In m/s. Beyond these, a speed that has no unit is more likely in mm/us or mm/s.
_SLOWEST, _FASTEST = 10, 1e9


def wavenumbers(rows: Rows, bath: Bath) -> tuple[RealArray, RealArray]:
    """Re k and Im k."""
    loss = (
        np.nan_to_num(rows["loss_k"])
        if "loss_k" in rows
        else np.broadcast_to(0.0, rows.lines.shape)
    )
    if "k" in rows:
        rows.require(rows["k"] > 0, "the wavenumber k must be positive")
        rows.require(loss >= 0, "Im k must not be negative: fields are in exp(-iωt)")
        return rows["k"], loss
    if not isinstance(bath, Background):
        return _from_speed(rows, bath), loss
    rows.require(rows["frequency"] > 0, "the frequency must be positive")
    frequencies, which = np.unique(rows["frequency"], return_inverse=True)
    k = np.array([bath.wavenumber(f) for f in frequencies], dtype=np.complex128)[which]
    speeds = 2 * np.pi * rows["frequency"] / k.real
    rows.require(
        ~(np.abs(rows["speed"] / speeds - 1) > _SAME_SPEED), f"the wave speed is not that of {bath}"
    )
    return k.real, k.imag


def _from_speed(rows: Rows, wave_speed: float | None) -> RealArray:
    speed = rows["speed"]
    if wave_speed is not None:
        given = checks.positive("wave_speed", wave_speed)
        rows.require(
            np.isnan(speed) | np.isclose(speed, given, rtol=1e-12, atol=0),
            f"the wave speed is not the given {given:g}",
        )
        speed = np.broadcast_to(given, speed.shape)
    rows.require(
        speed > 0,
        "a frequency needs a positive wave speed: add a column wave_speed, or pass wave_speed= "
        "(--wave-speed on the command line)",
    )
    if has_converted_lengths(rows.columns):
        _check_speed_is_in_metres(rows, speed, wave_speed is not None)
    rows.require(rows["frequency"] > 0, "the frequency must be positive")
    with np.errstate(over="ignore"):
        k = 2 * np.pi * rows["frequency"] / speed
    rows.require((k > 0) & np.isfinite(k), "the frequency over the wave speed is out of range")
    return k


def _check_speed_is_in_metres(rows: Rows, speed: RealArray, given: bool) -> None:
    if "speed" in rows and rows.columns["speed"].unit != UNSTATED:
        return
    name = "wave_speed" if given else f"column {rows.title('speed')}"
    rows.require(
        (speed >= _SLOWEST) & (speed <= _FASTEST),
        f"the unit of {name} is ambiguous: lengths are converted to metres, but it does not look "
        "like m/s; give it in m/s, or in a column with a unit, such as wave_speed (mm/us)",
    )
    if not given:
        rows.file.warn(f"{name} has no unit, and is taken to be in m/s; name it wave_speed (m/s)")
