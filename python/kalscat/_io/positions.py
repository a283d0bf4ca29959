"""Where the antennas of an instrument's ports stand."""

import os
import re
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._experiment import PointSources
from .._experiment.polarization import checked_polarization
from .._support import METRES, PathLike, RealArray, plain, words
from .csv_antennas import antennas_of, is_in_space
from .csv_columns import Column, Columns, among, bare_and_converted, columns_of, require_columns
from .csv_equations import NAMES, equations, polarizations
from .csv_header import Header, Schema, find_header
from .csv_rows import Rows, read_rows
from .csv_titles import PORT, parse_port_title
from .csv_units import UNSTATED
from .text import SEPARATORS, TextFile
from .text_numbers import number

_X, _Y, _Z, _RADIUS, _ANGLE = (f"{PORT}_{part}" for part in ("x", "y", "z", "radius", "angle"))
_SCHEMA = Schema(parse_port_title, [{_X, _RADIUS}, {_Y, _ANGLE}], fewest_names=2)
_FORMS = "columns x and y, or else radius and angle_deg"
_OTHER_UNITS = "|".join(name for name, size in METRES.items() if size != 1 and name.isalpha())
# After a number, as in "a tank of 200 mm", a unit says nothing about the table.
_MENTIONED = re.compile(rf"(?<![\w/])(?<!\d )(?!in\b)({_OTHER_UNITS})(?![\w/-])")
_DECLARED = re.compile(
    rf"(?:\bin |\bunits?\W*1? ?|[(\[] ?(?=\w+ ?[)\]])|\b[xy][_/]?)({_OTHER_UNITS})(?![\w/-])"
)


class Ports(NamedTuple):
    points: RealArray  # in metres
    polarization: ArrayLike | None
    equation: str


def ports_from(
    positions: ArrayLike | PathLike,
    polarization: ArrayLike | None,
    equation: str | None,
    usual: str,
) -> Ports:
    """A table whose antennas share their height is two-dimensional, unless they are polarised."""
    if isinstance(positions, str | os.PathLike):
        return _read(TextFile(positions), polarization, equation, usual)
    usual = usual if polarization is None else "maxwell"
    return Ports(PointSources(positions).points, polarization, equation or usual)


def _read(
    file: TextFile, polarization: ArrayLike | None, equation: str | None, usual: str
) -> Ports:
    header = find_header(file, _SCHEMA)
    if header is None or not (header.complete and header.fits):
        header = _of_bare_pairs(file) or header
    if header is None:
        raise file.error(f"no header found: the positions need one that names {_FORMS}")
    rows = read_rows(file, header, columns_of(file, header, _check_columns))
    for name, column in rows.numbers.items():
        rows.require(~np.isnan(column), f"a number is missing in column {rows.title(name)}")
    rows.require(~(rows[_RADIUS] < 0), "a radius must not be negative")
    if polarization is not None:
        _add_polarization(rows, polarization)
    found = equations(rows, [PORT], equation, usual)
    rows.require(found == found[0], "the ports of one analyser must share their equation")
    in_space = is_in_space(rows, [PORT])
    _check_unit(rows, header, among(rows.columns, _X, _Y, _RADIUS, *[_Z] * in_space))
    ports = rows[PORT] if PORT in rows else np.arange(len(rows.lines))
    order = np.argsort(ports, kind="stable")
    for gap in np.flatnonzero(np.diff(ports[order]) != 1)[:1]:
        line = int(rows.lines[order[gap + 1]])
        raise file.error("the ports must be numbered without a gap or a duplicate", line)
    (points, vectors), index = antennas_of(rows, PORT, False, in_space)
    listed = index[order]
    return Ports(points[listed], None if vectors is None else vectors[listed], NAMES[found[0]])


def _add_polarization(rows: Rows, polarization: ArrayLike) -> None:
    """It is given in the order of the ports."""
    if not np.isnan(polarizations(rows, PORT)).all():
        raise rows.file.error("the table has polarizations, and others are given too: drop one")
    vectors = checked_polarization(polarization, len(rows.lines), 3)
    ranks = np.argsort(np.argsort(rows.numbering(PORT), kind="stable"))
    rows.numbers.update({f"{PORT}_p{a}": v for a, v in zip("xyz", vectors[ranks].T, strict=True)})


def _of_bare_pairs(file: TextFile) -> Header | None:
    """Two columns with nothing above them but comments are x and y, unless those say otherwise."""
    for separator in SEPARATORS:
        line, fields = next(file.rows(separator), (0, []))
        if len(fields) == 2 and None not in map(number, fields):
            break
    else:
        return None
    for place, text in file.lines():
        if place == line:
            break
        meanings = (parse_port_title(word).meaning for word in words(text))
        named = list(dict.fromkeys(m for m in meanings if m in (_X, _Y, _RADIUS, _ANGLE)))
        if named[:2] == [_Y, _X] or {_RADIUS, _ANGLE} <= {*named}:
            raise file.error(f"the comment is no header that fits the rows: name {_FORMS}", place)
    titles = ["x", "y"]
    return Header(
        line, separator, titles, list(map(parse_port_title, titles)), [], line, True, True
    )


def _check_columns(header: Header, columns: Columns) -> None:
    require_columns(header, columns, [[_X, _Y], [_RADIUS, _ANGLE]], _FORMS, exclusive=True)
    if (_X in columns) != (_Y in columns):
        raise ValueError("the positions need both x and y, or neither")
    if _X in columns and _ANGLE in columns:
        raise ValueError(
            f"the column {columns[_ANGLE].title!r} gives no position beside x and y: remove it, or "
            "give a radius in their place"
        )


def _check_unit(rows: Rows, header: Header, lengths: list[Column]) -> None:
    """Lengths with no unit are metres, so nothing in the file may suggest another."""
    file, remedy = rows.file, "give each column its unit, as in x (mm)"
    if clash := bare_and_converted(lengths):
        raise file.error(
            f"the unit of length is ambiguous, since {clash[1]!r} has one and {clash[0]!r} has "
            f"none; {remedy}"
        )
    if any(column.unit != UNSTATED for column in lengths):
        return
    data = {*rows.lines.tolist(), header.line}
    for line, text in file.lines():
        said = "" if line in data else plain(text).casefold()
        if found := _DECLARED.search(said) or _MENTIONED.search(said):
            doubt = f"this line says {found[1]!r}, but columns with no unit are in metres; {remedy}"
            if found.re is _DECLARED:
                raise file.error(f"the unit of length is ambiguous: {doubt}", line)
            file.warn(doubt, line)
