"""The rows of a CSV table as columns of numbers in base units."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .._experiment.equations import EQUATIONS, IN_PLANE
from .._support import Array, RealArray
from .csv_columns import WORDS, Columns
from .csv_header import Header
from .csv_units import DECIBEL
from .text import Row, TextFile, split
from .text_numbers import Field, complex_number, read_numbers

# The most bytes that sorting a row into its measurement takes.
_WORK_PER_ROW = 130
# A column of words is read as the places of their equations.
_PLACES = {name: str(place) for place, name in enumerate(EQUATIONS)}
_PLACES |= {word.lower(): _PLACES[name] for word, name in IN_PLANE.items()}
_COMPLEX = ("value", "_px", "_py", "_pz")


@dataclass(frozen=True)
class Rows:
    file: TextFile
    columns: Columns
    lines: Array
    numbers: dict[str, Array]

    def __contains__(self, name: str) -> bool:
        return name in self.numbers

    def __getitem__(self, name: str) -> Array:
        """A column, which is empty in every row if the table lacks it."""
        return self.numbers[name] if name in self else np.broadcast_to(np.nan, self.lines.shape)

    def reorder(self, order: Array) -> None:
        """In place, so that only one column at a time is held twice."""
        for column in (self.lines, *self.numbers.values()):
            column[:] = column[order]

    def take(self, rows: slice) -> "Rows":
        numbers = {name: column[rows] for name, column in self.numbers.items()}
        return Rows(self.file, self.columns, self.lines[rows], numbers)

    def title(self, name: str) -> str:
        return repr(self.columns[name].title)

    def require(self, good: Array, cause: str) -> None:
        if not good.all():
            raise self.file.error(cause, int(self.lines[np.argmin(good)]))

    def numbering(self, name: str) -> RealArray:
        """An optional column of numbers, which is zero if it is absent."""
        empty = np.isnan(self[name])
        if empty.all():
            return np.broadcast_to(0.0, empty.shape)
        self.require(~empty, f"{name} has no number here, but has in other rows")
        return self[name]


def read_rows(file: TextFile, header: Header, columns: Columns) -> Rows:
    fields = [Field(c.position, c.title, name.endswith(_COMPLEX)) for name, c in columns.items()]
    lines, numbers = read_numbers(file, _whole_rows(file, header, columns), fields, _WORK_PER_ROW)
    if not len(lines):
        raise file.error("no data found: there are no rows under the header", header.line)
    rows = Rows(file, columns, lines, dict(zip(columns, numbers, strict=True)))
    for (name, column), values in zip(columns.items(), numbers, strict=True):
        with np.errstate(over="ignore"):
            if column.unit == DECIBEL:
                values[:] = 10 ** (values / 20)
            elif (1 / column.unit.factor).is_integer():
                values /= 1 / column.unit.factor  # so that 9 mm is the very float of 0.009 m
            else:
                values *= column.unit.factor
        rows.require(~np.isinf(values), f"{rows.title(name)} is too large for its unit")
    return rows


def _whole_rows(file: TextFile, header: Header, columns: Columns) -> Iterator[Row]:
    positions = [column.position for name, column in columns.items() if name not in WORDS]
    last, count = max(column.position for column in columns.values()), len(header.titles)
    worded, doubtful = [columns[name] for name in WORDS if name in columns], False

    def check_comment(line: int, text: str) -> None:
        """Spreadsheets do not quote a note such as #2, which then makes its row a comment."""
        nonlocal doubtful
        if doubtful or 0 in positions:
            return
        fields = split(text, header.separator)
        if len(fields) > last and all(complex_number(fields[i]) is not None for i in positions):
            doubtful = True
            file.warn(
                "rows that start with # are skipped as comments; if they hold data, put their "
                "first field in quotes",
                line,
            )

    for line, fields in file.rows(header.separator, header.first_data_line, check_comment):
        if fields == header.titles or (header.units and _is_row_of_units(fields, header)):
            continue
        if len(fields) <= last or (len(fields) > count and any(fields[count:])):
            fault = "is cut off" if len(fields) <= last else "may have unquoted decimal commas"
            raise file.error(
                f"the row has {len(fields)} fields but the header {count}: it {fault}", line
            )
        for position, title, _ in worded:
            if (word := fields[position].lower()) not in _PLACES:
                raise file.error(
                    f"{title!r} is {fields[position][:40]!r}, but must be TM, TE or one of "
                    f"{', '.join(EQUATIONS)}; in a volume, give each antenna's polarization in "
                    "columns such as source_polarization_x; if the column is only a note, start "
                    "its name with 'note'",
                    line,
                )
            fields[position] = _PLACES[word]
        yield line, fields


def _is_row_of_units(fields: list[str], header: Header) -> bool:
    shared = min(len(fields), len(header.units))
    return fields[:shared] == header.units[:shared] and not any(header.units[shared:])
