"""The columns of a table: which are used and in what unit, and which are only notes."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from .csv_header import Header
from .csv_titles import PORT, SIDES, Title, is_note, may_change_meaning, refined
from .csv_units import UNSTATED, Unit, unit_of, usual_units
from .text import TextFile


class Column(NamedTuple):
    position: int
    title: str
    unit: Unit


Columns = dict[str, Column]
"""By meaning."""

VALUE_PARTS = ("re", "im", "magnitude", "value")
WORDS = ("polarisation", "equation")  # Either names the equation.
_LABELS = ("set", *WORDS, PORT, *SIDES)
_RENAME = "if it is only a note, start its name with 'note'"


def columns_of(file: TextFile, header: Header, check: Callable[[Header, Columns], None]) -> Columns:
    """The columns that are used, if they pass `check`. The others are notes, and get a warning."""
    try:
        columns, others = _recognised(header)
        for position in others:
            _refuse_unless_note(header, position, columns)
        _check_angles(columns)
        check(header, columns)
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
        title, below = header.parsed[position], _row_unit(header, position)
        meaning = refined(refined(title.meaning, title.unit), below)
        units = [unit_of(meaning, spelling) for spelling in (title.unit, below)]
        if not meaning or units[0] is None:
            others += [position] * (text not in ("", "#"))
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
        f"{meaning.removeprefix(f'{PORT}_')}: use {usual_units(meaning)}; {_RENAME}"
    )


def _refuse_unless_note(header: Header, position: int, columns: Columns) -> None:
    text, title = header.titles[position], header.parsed[position]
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
    if title.meaning in (*VALUE_PARTS, "phase"):
        given = "value" in columns or any(
            {*pair} <= columns.keys() for pair in [("re", "im"), ("magnitude", "phase")]
        )
    else:
        given = title.meaning in columns or (title.meaning == "speed" and "k" in columns)
    return not given


def _check_angles(columns: Columns) -> None:
    for name, column in columns.items():
        if name.endswith(("angle", "phase")) and column.unit == UNSTATED:
            usual = name.removeprefix(f"{PORT}_")
            raise ValueError(
                f"the unit of column {column.title!r} is ambiguous: "
                f"name it {usual}_deg or {usual}_rad"
            )


def require_columns(
    header: Header, columns: Columns, choices: Sequence[list[str]], advice: str, exclusive: bool
) -> None:
    """All the columns of one choice or, unless they are `exclusive`, of several."""
    present = [choice for choice in choices if all(name in columns for name in choice)]
    if not present or (exclusive and len(present) > 1):
        fault = "is ambiguous, and may have only" if present else "needs"
        found = ", ".join(title for title in header.titles if title)[:300]
        raise ValueError(f"the header {fault} {advice}; it has: {found}")


def among(columns: Columns, *names: str) -> list[Column]:
    return [columns[name] for name in names if name in columns]


def bare_and_converted(group: Sequence[Column]) -> tuple[str, str] | None:
    """The titles of such a pair. A column with no unit shares that of its fellows."""
    bare = [column.title for column in group if column.unit == UNSTATED]
    converted = [column.title for column in group if column.unit.factor != 1]
    return (bare[0], converted[0]) if bare and converted else None
