"""The columns of a CSV table, checked to describe a measurement in consistent units."""

from collections.abc import Sequence
from typing import NamedTuple

from .csv_header import Header
from .csv_titles import SIDES, Title, is_note, may_change_meaning, parse_title, refined
from .csv_units import DECIBEL, PERCENT, UNSTATED, Unit, unit_of, usual_units
from .text import TextFile


class Column(NamedTuple):
    position: int
    title: str
    unit: Unit


Columns = dict[str, Column]
"""By meaning."""

_ANGLES = ("source_angle", "receiver_angle", "phase")
_LENGTHS = [f"{side}_{part}" for side in SIDES for part in ("x", "y", "radius")]
_VALUE_PARTS = ("re", "im", "magnitude", "value")
_LABELS = ("set", "polarisation", *SIDES)
_RENAME = "if it is only a note, start its name with 'note'"


def columns_of(file: TextFile, header: Header) -> Columns:
    """The columns that are used. Each of the others is a note, and gets a warning."""
    try:
        columns, others = _recognised(header)
        for position in others:
            _refuse_unless_note(header, position, columns)
        _check_complete(header, columns)
        _check_units(columns)
    except ValueError as cause:
        raise file.error(str(cause), header.line) from None
    if unused := [header.titles[position] for position in others]:
        file.warn(f"these columns are not used: {', '.join(unused)}")
    return columns


def _row_unit(header: Header, position: int) -> str:
    return header.units[position] if header.units else ""


def _recognised(header: Header) -> tuple[Columns, list[int]]:
    columns: Columns = {}
    others, fields = [], {}
    for position, text in enumerate(header.titles):
        title, below = parse_title(text), _row_unit(header, position)
        meaning = refined(refined(title.meaning, title.unit), below)
        units = [unit_of(meaning, spelling) for spelling in (title.unit, below)]
        if not meaning or units[0] is None:
            others += [position] * bool(text)
            continue
        if units[1] is None and meaning not in _LABELS:
            raise _unknown_unit(text, meaning, below)
        stated = {unit for unit in units if unit not in (None, UNSTATED)}
        if len(stated) > 1:
            raise ValueError(f"column {text!r} has another unit, {below!r}, in the row of units")
        if meaning in columns:
            raise ValueError(f"duplicate columns {columns[meaning].title!r} and {text!r}")
        columns[meaning] = Column(position, text, next(iter(stated), None) or UNSTATED)
        if title.field[1:].isdigit():
            fields[title.field] = text
    if len(fields) > 1:
        raise ValueError(f"the columns {' and '.join(fields.values())} are of different quantities")
    if "k" in columns:
        columns.pop("speed", None)
    if "phase" in columns and "value" in columns and not columns.keys() & {"re", "magnitude"}:
        columns["magnitude"] = columns.pop("value")
    return columns, others


def _unknown_unit(title: str, meaning: str, unit: str) -> ValueError:
    return ValueError(
        f"column {title!r} has the unit {unit.strip(' ()[]/,')!r}, which is not known for "
        f"{meaning}: use {usual_units(meaning)}; {_RENAME}"
    )


def _refuse_unless_note(header: Header, position: int, columns: Columns) -> None:
    text = header.titles[position]
    title = parse_title(text)
    if is_note(text):
        return
    if _lacks_only_a_unit(title, columns):
        raise _unknown_unit(text, title.meaning, title.unit)
    if may_change_meaning(text, _row_unit(header, position)):
        raise ValueError(
            f"column {text!r} could change the meaning of the others, and cannot be used: apply "
            f"it to them and remove it; {_RENAME}"
        )


def _lacks_only_a_unit(title: Title, columns: Columns) -> bool:
    """Whether a known name is followed by a unit, and not by more of a name as in re_std."""
    if not title.meaning or title.meaning in _LABELS:
        return False
    if title.meaning in (*_VALUE_PARTS, "phase"):
        given = "value" in columns or any(
            {*pair} <= columns.keys() for pair in [("re", "im"), ("magnitude", "phase")]
        )
    else:
        given = title.meaning in columns or (title.meaning == "speed" and "k" in columns)
    return not given


def _check_complete(header: Header, columns: Columns) -> None:
    for name in _ANGLES:
        if name in columns and columns[name].unit == UNSTATED:
            raise ValueError(
                f"the unit of column {columns[name].title!r} is ambiguous: "
                f"name it {name}_deg or {name}_rad"
            )

    def require(*choices: list[str], advice: str, exclusive: bool = False) -> None:
        present = [choice for choice in choices if all(name in columns for name in choice)]
        if not present or (exclusive and len(present) > 1):
            fault = "is ambiguous, and may have only" if present else "needs"
            found = ", ".join(title for title in header.titles if title)[:300]
            raise ValueError(f"the header {fault} {advice}; it has: {found}")

    require(["k"], ["frequency"], advice="a column k, or else frequency", exclusive=True)
    if "loss_k" in columns:
        require(["k"], advice=f"a column k beside {columns['loss_k'].title!r}")
    require(
        ["re", "im"],
        ["magnitude", "phase"],
        ["value"],
        advice="columns re and im, or else magnitude and phase_deg or phase_rad, "
        "or else a column value of complex numbers",
    )
    for side in SIDES:
        require(
            [f"{side}_angle"],
            [f"{side}_x", f"{side}_y"],
            direction := [f"{side}_d{axis}" for axis in "xyz"],
            advice=f"a column {side}_angle_deg or {side}_angle_rad, or else {side}_x and {side}_y",
        )
        pair = [columns[name] for name in (f"{side}_x", f"{side}_y") if name in columns]
        if len(pair) == 1:
            raise ValueError(f"column {pair[0].title!r} needs both {side}_x and {side}_y")
        if 0 < len(columns.keys() & direction) < len(direction):
            raise ValueError(f"a direction needs all of {side}_direction_x, _y and _z")


def _check_units(columns: Columns, heights: Sequence[str] = ()) -> None:
    """A column with no unit shares that of its fellows, so none of those may be converted."""

    def among(*names: str) -> list[Column]:
        return [columns[name] for name in names if name in columns]

    values = [c for c in among(*_VALUE_PARTS, "noise") if c.unit not in (DECIBEL, PERCENT)]
    stated = [column for column in values if column.unit != UNSTATED]
    for column in stated:
        if column.unit.base != stated[0].unit.base:
            raise ValueError(f"the units of {stated[0].title!r} and {column.title!r} do not agree")
    # A speed with no unit is in m/s, like the option wave_speed.
    speed = [column for column in among("speed") if column.unit != UNSTATED]
    for group in (values, among(*_LENGTHS, *heights, "k", "loss_k") + speed):
        bare = [column for column in group if column.unit == UNSTATED]
        converted = [column for column in group if column.unit.factor != 1]
        if bare and converted:
            raise ValueError(
                f"the unit of column {bare[0].title!r} is ambiguous, since {converted[0].title!r} "
                "has one and is converted; give each its unit, as in k (1/mm) and source_x (mm)"
            )


def is_in_metres(columns: Columns) -> bool:
    return any(column.unit.base in ("m", "rad/m", "m/s") for column in columns.values())


def has_converted_lengths(columns: Columns) -> bool:
    return any(column.unit.base == "m" and column.unit.factor != 1 for column in columns.values())


def check_heights(file: TextFile, columns: Columns) -> None:
    """In a plane the heights are not used, so their units matter only in three dimensions."""
    try:
        _check_units(columns, [f"{side}_z" for side in SIDES])
    except ValueError as cause:
        raise file.error(str(cause)) from None
