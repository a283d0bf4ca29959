"""The columns that a table of measurements needs, in consistent units."""

import collections
import re
from collections.abc import Sequence

from .csv_columns import VALUE_PARTS, Columns, among, bare_and_converted, require_columns
from .csv_header import Header, Schema, candidates, find_header
from .csv_titles import SIDES, parse_title
from .csv_units import DECIBEL, PERCENT, UNSTATED
from .text import SEPARATORS, TextFile, split
from .text_numbers import complex_number

_LENGTHS = [f"{side}_{part}" for side in SIDES for part in ("x", "y", "radius")]
_SCHEMA = Schema(
    parse_title,
    [
        {"k", "frequency"},
        {"re", "magnitude", "value"},
        *({side, f"{side}_angle", f"{side}_x", f"{side}_dx"} for side in SIDES),
    ],
    fewest_names=3,
)


def measurement_header(file: TextFile) -> Header | None:
    header = find_header(file, _SCHEMA)
    if header is None or not header.complete:
        _refuse_a_column_for_each_pair(file)
    return header


def _refuse_a_column_for_each_pair(file: TextFile) -> None:
    """Such titles differ only in their numbers, as S21 and S31 or tx1_rx2 and tx1_rx3 do."""
    for candidate in candidates(file):
        forms = collections.defaultdict(list)
        for title in dict.fromkeys(candidate.titles):
            if complex_number(title) is None:
                forms[re.sub(r"\d+", "0", title)].append(title)
        alike = max(forms.values(), key=len, default=[])
        if len(alike) < 2:
            continue
        row, count = candidate.first_row(), len(candidate.titles)
        if any(len(split(row, separator)) == count for separator in SEPARATORS):
            raise file.error(
                f"the table has one column for each pair or antenna, such as {alike[0]!r} and "
                f"{alike[1]!r}, but it needs one row for each value: reshape it to columns such as "
                "frequency, source_x, source_y, receiver_x, receiver_y, re, im, or save a "
                "network analyser's data as Touchstone",
                candidate.line,
            )


def check_columns(header: Header, columns: Columns) -> None:
    def require(*choices: list[str], advice: str, exclusive: bool = False) -> None:
        require_columns(header, columns, choices, advice, exclusive)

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
    _check_units(columns)


def _check_units(columns: Columns, heights: Sequence[str] = ()) -> None:
    values = [c for c in among(columns, *VALUE_PARTS, "noise") if c.unit not in (DECIBEL, PERCENT)]
    stated = [column for column in values if column.unit != UNSTATED]
    for column in stated:
        if column.unit.base != stated[0].unit.base:
            raise ValueError(f"the units of {stated[0].title!r} and {column.title!r} do not agree")
    # A speed with no unit is in m/s, like the option wave_speed.
    speed = [column for column in among(columns, "speed") if column.unit != UNSTATED]
    for group in (values, among(columns, *_LENGTHS, *heights, "k", "loss_k") + speed):
        if clash := bare_and_converted(group):
            raise ValueError(
                f"the unit of column {clash[0]!r} is ambiguous, since {clash[1]!r} "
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
