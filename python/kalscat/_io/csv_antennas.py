"""The antennas in a table's rows: by angle, by position, or by radius and angle."""

import numpy as np

from .._types import Array, RealArray
from .csv_rows import Rows
from .csv_titles import SIDES
from .row_keys import distinct

_RADIUS_AGREEMENT = 0.02  # Positions are often rounded to two or three digits.


def is_direction(rows: Rows, side: str) -> Array:
    """For each row, whether its antenna is a plane wave or a far field, and not a point."""
    angle, x, y, radius = (rows[f"{side}_{part}"] for part in ("angle", "x", "y", "radius"))
    by_angle, by_position = ~np.isnan(angle), ~(np.isnan(x) | np.isnan(y))
    rows.require(by_angle | by_position, f"the {side} has no angle and no position")
    rows.require(
        by_angle != by_position, f"the {side} is ambiguous: it has an angle and a position"
    )
    if np.isnan(radius).all():
        return np.asarray(by_angle)
    title = rows.title(f"{side}_radius")
    rows.require(by_position | (radius > 0), f"{title} must be positive in every row with an angle")
    rows.require(
        ~(np.abs(np.hypot(x, y) - radius) > _RADIUS_AGREEMENT * radius),
        f"{title} is not the distance of the {side}'s position from the origin",
    )
    return np.zeros_like(by_angle)


def check_plane(rows: Rows) -> None:
    """A height changes nothing as long as all antennas share it."""
    names = [f"{side}_z" for side in SIDES if f"{side}_z" in rows]
    height = rows[names[0]][0] if len(names) == len(SIDES) else 0
    for name in names:
        rows.require(
            np.isclose(np.nan_to_num(rows[name]), np.nan_to_num(height), rtol=1e-9, atol=0),
            f"{rows.title(name)} takes the antennas out of one plane, and tables are 2D",
        )


def antennas_of(rows: Rows, side: str, directions: bool) -> tuple[RealArray, Array]:
    """The distinct angles or points, in an order that the rows' own cannot change."""
    angle, x, y, radius = (rows[f"{side}_{part}"] for part in ("angle", "x", "y", "radius"))
    if directions:
        chosen, index = distinct([rows.numbering(side), angle])
        return angle[chosen], index
    by_radius = ~np.isnan(angle)
    if by_radius.any():
        x = np.where(by_radius, radius * np.cos(angle), x)
        y = np.where(by_radius, radius * np.sin(angle), y)
    bearing = np.arctan2(y + 0.0, x + 0.0) % (2 * np.pi)
    # Angles a whole turn apart are two antennas, whether or not rounding tells their points apart.
    turns = [np.nan_to_num(angle)] if by_radius.any() else []
    chosen, index = distinct([rows.numbering(side), bearing, x, y, *turns])
    return np.column_stack([x[chosen], y[chosen]]), index
