"""The complex values in a table's rows, and their noise."""

import numpy as np

from .._support import Array, ComplexArray, RealArray
from .csv_rows import Rows
from .csv_units import DECIBEL, PERCENT

# Of the largest value. Less would refuse columns rounded to two digits or a whole decibel.
_AGREEMENT = 0.1


def values_of(rows: Rows) -> ComplexArray:
    """NaN where a row has no value."""
    if "magnitude" in rows:
        rows.require(
            ~(rows["magnitude"] < 0),
            f"the magnitude {rows.title('magnitude')} is negative; if it is in dB, name it so",
        )
    if "re" in rows and "im" in rows:
        _require_both(rows, "re", "im")
        values = rows["re"] + 1j * rows["im"]
    elif "value" in rows:
        values = rows["value"]
    else:
        _require_both(rows, "magnitude", "phase")
        values = rows["magnitude"] * np.exp(1j * rows["phase"])
    _check_other_forms(rows, values)
    return values


def check_value_is_complex(rows: Rows) -> None:
    """A column of real numbers is more likely a magnitude that has lost its phase."""
    if "value" in rows and "im" not in rows:
        values = rows["value"][~np.isnan(rows["value"])]
        if values.any() and not values.imag.any():
            raise rows.file.error(
                f"column {rows.title('value')} has no imaginary parts; write complex numbers such "
                "as 1-2i, or add a column phase_deg, or use columns re and im"
            )


def _require_both(rows: Rows, first: str, second: str) -> None:
    rows.require(
        np.isnan(rows[first]) == np.isnan(rows[second]),
        "half of the value is missing: the row is cut off",
    )


def _check_other_forms(rows: Rows, values: ComplexArray) -> None:
    """A further column must say the same, since it could also be of the source or another field."""
    forms = [name for name in ("re", "im", "value", "magnitude", "phase") if name in rows]
    if forms in (["re", "im"], ["value"], ["magnitude", "phase"]):
        return
    sizes = np.abs(values)
    allowed = _AGREEMENT * np.nan_to_num(sizes).max()
    expected = {"re": values.real, "im": values.imag, "value": values, "magnitude": sizes}
    for name in forms:
        if name == "phase":
            difference = sizes * np.exp(1j * rows[name]) - values
        else:
            difference = rows[name] - expected[name]
        rows.require(
            ~(np.abs(difference) > allowed),
            f"column {rows.title(name)} disagrees with the value in the other columns; "
            "keep only those that hold the scattered field",
        )


def noise_of(rows: Rows, values: ComplexArray) -> RealArray | None:
    """The absolute noise of the rows of one measurement, or None if they state none."""
    noise, missing = rows["noise"], np.isnan(values)
    if (missing | np.isnan(noise)).all():
        return None
    rows.require(missing | (noise > 0), "the noise must be positive, or empty in all rows")
    unit, title = rows.columns["noise"].unit, rows.title("noise")
    if unit == PERCENT:
        noise = noise * _rms(values[~missing])
        rows.require(missing | (noise > 0), f"{title} is a share of values that are all zero")
    elif unit == DECIBEL and noise[~missing].min() >= _rms(values[~missing]):
        raise rows.file.error(
            f"{title} lies above the values; it must be a level on the scale of their magnitude "
            "in dB, not a ratio or a tolerance, so give those in %",
            int(rows.lines[0]),
        )
    return noise


def _rms(values: Array) -> float:
    sizes = np.abs(values)
    largest = sizes.max() or 1.0  # Squares of extreme values would overflow or vanish.
    return float(largest * np.sqrt(np.mean((sizes / largest) ** 2)))
