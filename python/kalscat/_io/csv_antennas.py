"""The antennas in a table's rows: by angle or direction, by position, or by radius and angle."""

from collections.abc import Sequence

import numpy as np

from .._experiment import UNIT_LENGTH
from .._support import Array, ComplexArray, RealArray
from .csv_equations import polarizations
from .csv_rows import Rows
from .row_keys import distinct

_RADIUS_AGREEMENT = 0.02  # Positions are often rounded to two or three digits.


def is_direction(rows: Rows, side: str) -> Array:
    """For each row, whether its antenna is a plane wave or a far field, and not a point."""
    angle, x, y, radius = (rows[f"{side}_{part}"] for part in ("angle", "x", "y", "radius"))
    by_angle, by_position = ~np.isnan(angle), ~(np.isnan(x) | np.isnan(y))
    by_vector = ~np.isnan(rows[f"{side}_dx"] + rows[f"{side}_dy"] + rows[f"{side}_dz"])
    rows.require(by_angle | by_position | by_vector, f"the {side} has no angle and no position")
    rows.require(
        ~(by_vector & (by_angle | by_position | ~np.isnan(radius))),
        f"the {side} is ambiguous: it has a direction, and also an angle or a position",
    )
    rows.require(
        ~(by_angle & by_position), f"the {side} is ambiguous: it has an angle and a position"
    )
    if np.isnan(radius).all():
        return np.asarray(~by_position)
    title = rows.title(f"{side}_radius")
    rows.require(~by_angle | (radius > 0), f"{title} must be positive in every row with an angle")
    level, z = np.hypot(x, y), np.nan_to_num(rows[f"{side}_z"])
    gap = np.minimum(np.abs(level - radius), np.abs(np.hypot(level, z) - radius))
    rows.require(
        ~(gap > _RADIUS_AGREEMENT * radius),
        f"{title} is not the distance of the {side}'s position from the origin",
    )
    return np.asarray(by_vector)


def _is_nearly_level(rows: Rows, sides: Sequence[str]) -> bool:
    def greatest(*parts: str) -> float:
        sizes = (np.abs(rows[f"{side}_{part}"]) for side in sides for part in parts)
        return max(float(np.fmax.reduce(size, initial=0)) for size in sizes)

    if any(f"{side}_z" not in rows for side in sides) or greatest("dx", "dy", "dz"):
        return False
    spread = np.ptp(np.nan_to_num([rows[f"{side}_z"] for side in sides]))
    return bool(spread < _RADIUS_AGREEMENT * greatest("x", "y", "radius"))


def is_in_space(rows: Rows, sides: Sequence[str]) -> bool:
    """A height that all antennas share leaves them in a plane, unless the table says otherwise."""
    names = [f"{side}_z" for side in sides if f"{side}_z" in rows]
    height = np.nan_to_num(rows[names[0]][0]) if len(names) == len(sides) else 0
    level = np.ones(len(rows.lines), dtype=bool)
    for name in names:
        level &= np.isclose(np.nan_to_num(rows[name]), height, rtol=1e-9, atol=0)
    for side in sides:
        level &= np.isnan(rows[f"{side}_dx"])
    if "dimensions" not in rows:
        if any(not np.isnan(polarizations(rows, side)).all() for side in sides):
            return True
        rows.require(
            level | (not _is_nearly_level(rows, sides)),
            "the heights differ, but by so little that they may be meant as one plane: make them "
            "equal, or add a column space_dimensions of 3",
        )
        return not level.all()
    stated, title = rows["dimensions"], rows.title("dimensions")
    rows.require(np.isin(stated, (2, 3)) & (stated == stated[0]), f"{title} must be all 2 or all 3")
    rows.require(level | (stated == 3), f"{title} is 2, but the antennas leave one plane")
    return bool(stated[0] == 3)


def antennas_of(
    rows: Rows, side: str, directions: bool, in_space: bool
) -> tuple[tuple[RealArray, ComplexArray | None], Array]:
    """The distinct ones, as places and polarisations, and which of them each row has.

    Their order does not depend on that of the rows.
    """
    places, index = _places(rows, side, directions, in_space)
    if np.isnan((vectors := polarizations(rows, side))[0, 0]):
        return (places, None), index
    chosen, each = distinct([index, *vectors.real.T[::-1], *vectors.imag.T])
    return (places[index[chosen]], vectors[chosen]), each


def _places(rows: Rows, side: str, directions: bool, in_space: bool) -> tuple[RealArray, Array]:
    """The distinct angles, directions or points."""
    angle, x, y, radius = (rows[f"{side}_{part}"] for part in ("angle", "x", "y", "radius"))
    if directions and in_space:
        return _vectors(rows, side)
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
    z = [rows[f"{side}_z"]] if in_space else []
    for height in z:
        why = "has polarizations" if f"{side}_pz" in rows else "is in three dimensions"
        rows.require(~np.isnan(height), f"the table {why}, so it needs {side}_z")
    chosen, index = distinct([rows.numbering(side), *z, bearing, x, y, *turns])
    return np.column_stack([axis[chosen] for axis in (x, y, *z)]), index


def _vectors(rows: Rows, side: str) -> tuple[RealArray, Array]:
    """An angle alone is a direction in the plane z = 0."""
    angle = rows[f"{side}_angle"]
    if (z := f"{side}_z") in rows:
        rows.require(
            np.nan_to_num(rows[z]) == 0,
            f"{rows.title(z)} needs a position or a radius beside it: a direction has no height",
        )
    parts = [
        np.where(np.isnan(angle), rows[f"{side}_d{axis}"], level)
        for axis, level in zip("xyz", (np.cos(angle), np.sin(angle), 0 * angle), strict=True)
    ]
    lengths = np.linalg.norm(parts, axis=0)
    rows.require(np.abs(lengths - 1) <= UNIT_LENGTH, f"the {side}'s direction is no unit vector")
    chosen, index = distinct([rows.numbering(side), *parts[::-1]])
    return np.column_stack([part[chosen] for part in parts]), index
