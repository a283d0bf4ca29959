"""Where the antennas of an instrument's ports stand."""

import os

import numpy as np
from numpy.typing import ArrayLike

from .._experiment import PointSources
from .._types import PathLike, RealArray
from .._units import words
from .csv_titles import may_change_meaning, parse_title
from .csv_units import UNSTATED, unit_of
from .text import SEPARATORS, TextFile, split
from .text_numbers import Field, number, read_numbers

_PORT = {"port", "antenna", "number", "no", "nr", "n", "index", "id", "channel", "element"}
_FORMS = "x and y, perhaps z, or radius and angle_deg; a column port may give their order"


def positions_from(positions: ArrayLike | PathLike) -> RealArray:
    """In metres. A table whose antennas share their height is two-dimensional."""
    if isinstance(positions, str | os.PathLike):
        return _read(TextFile(positions))
    return PointSources(positions).points


def _read(file: TextFile) -> RealArray:
    first = next((line for _, line in file.lines() if line.strip()[:1] not in ("", "#")), "")
    separator = next((s for s in SEPARATORS if len(split(first, s)) > 1), SEPARATORS[0])
    rows = list(file.rows(separator))
    if rows and any(number(field) is None for field in rows[0][1] if field):
        titles = rows.pop(0)[1]
    elif rows and len(rows[0][1]) == 2:
        titles = ["x", "y"]
    else:
        raise file.error(f"the positions need a header that names {_FORMS}")
    columns = _columns(file, titles)
    for line, fields in rows:
        if len(fields) != len(titles):
            raise file.error(f"the row has {len(fields)} fields, not {len(titles)}", line)
    wanted = [Field(place, titles[place]) for place, _ in columns.values()]
    lines, numbers = read_numbers(file, iter(rows), wanted, 100)
    table = {name: columns[name][1] * found for name, found in zip(columns, numbers, strict=True)}
    if not len(lines):
        raise file.error("no data found: there are no rows under the header")
    for row in np.flatnonzero(np.isnan(numbers).any(axis=0))[:1]:
        raise file.error("a number is missing", int(lines[row]))
    if "angle" in table:
        table |= {"x": table["radius"] * np.cos(table["angle"])}
        table |= {"y": table["radius"] * np.sin(table["angle"])}
    ports = table.get("port", np.arange(len(lines)))
    if np.any(np.diff(np.sort(ports)) != 1):
        raise file.error("the ports must be numbered without a gap or a duplicate")
    axes = "xyz" if np.ptp(table.get("z", 0.0)) > 0 else "xy"
    return np.column_stack([table[axis] for axis in axes])[np.argsort(ports)]


def _columns(file: TextFile, titles: list[str]) -> dict[str, tuple[int, float]]:
    """Each one's place, and its factor to metres or radians."""
    columns: dict[str, tuple[int, float]] = {}
    for place, text in enumerate(titles):
        title = parse_title(f"source {text}")
        name, unit = title.meaning.partition("_")[2], unit_of(title.meaning, title.unit)
        if words(text) and {*words(text)} <= _PORT:
            name, unit = "port", UNSTATED
        elif not name and not may_change_meaning(text, ""):
            continue
        if not name or unit is None or (name == "angle" and unit == UNSTATED) or name in columns:
            raise file.error(f"column {text!r} is unknown, ambiguous or a duplicate: use {_FORMS}")
        columns[name] = place, unit.factor
    if columns.keys() - {"port", "z"} not in ({"x", "y"}, {"radius", "angle"}):
        raise file.error(f"the positions need {_FORMS}")
    if len({columns[name][1] for name in columns.keys() - {"port", "angle"}}) > 1:
        raise file.error("the unit of length is ambiguous: give all lengths the same one")
    return columns
