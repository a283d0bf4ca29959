"""Columns of numbers from rows of text, with either decimal mark."""

import cmath
import itertools
import math
import re
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from .._support import Array
from .text import Row, TextFile

# Python's strings take many times the room of their numbers, so few rows are held as text.
_ROWS_AT_ONCE = 512
_PLAIN_NUMBER = str.maketrans({",": ".", "\u2212": "-", "d": "e", "D": "e", "_": "?"})
_DIGITS_TO_ZERO = str.maketrans("123456789-", "000000000+")
_SIZE = r"(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?|nan"
_COMPLEX = re.compile(
    rf"(?:(?P<real>[+-]?(?:{_SIZE}))\s*(?=[+-]))?(?P<signs>(?:[+-]\s*){{0,2}})"
    rf"(?:(?P<before>{_SIZE})\s*\*?\s*[ij]|[ij](?:\s*\*?\s*(?P<after>{_SIZE}))?)",
    re.IGNORECASE,
)


def number(field: str) -> float | None:
    try:
        return float(field.translate(_PLAIN_NUMBER))
    except ValueError:
        return None


def complex_number(field: str) -> complex | None:
    """Such as 1-2i, (1+2j), 1 + j2 or 1,5+2*I."""
    bracketed = field.startswith("(") and field.endswith(")")
    parts = _COMPLEX.fullmatch(
        (field[1:-1].strip() if bracketed else field).translate(_PLAIN_NUMBER)
    )
    if parts is None:
        return number(field)  # In brackets, (1,2) would be a pair and not 1.2.
    size = float(parts["before"] or parts["after"] or 1)
    return complex(float(parts["real"] or 0), -size if parts["signs"].count("-") == 1 else size)


class Field(NamedTuple):
    position: int
    name: str
    is_complex: bool = False


def read_numbers(
    file: TextFile, rows: Iterable[Row], fields: Sequence[Field], work_per_row: int
) -> tuple[Array, list[Array]]:
    """The rows' line numbers, and a column for each field, with NaN where it is empty.

    `work_per_row` is how many more bytes the caller will need.
    """
    most = file.most_rows(len(fields))
    file.reserve(most * (work_per_row + 8 + sum(16 if f.is_complex else 8 for f in fields)))
    lines = np.empty(most, np.int64)
    columns = [np.empty(most, np.complex128 if f.is_complex else np.float64) for f in fields]
    converter, ending, count = _Converter(file), _Ending(file), 0
    positions = [*(field.position for field in fields), -1]
    wanted = ((line, [row[position] for position in positions]) for line, row in rows)
    while chunk := list(itertools.islice(wanted, _ROWS_AT_ONCE)):
        numbers, cells = zip(*chunk, strict=True)
        *texts, last = zip(*cells, strict=True)
        place = slice(count, count + len(chunk))
        lines[place], count = numbers, place.stop
        for column, field, text in zip(columns, fields, texts, strict=True):
            column[place] = converter.convert(text, field, numbers)
        ending.follow(last)
    if count:
        ending.check(count, int(lines[count - 1]))
    return lines[:count], [column[:count] for column in columns]


class _Converter:
    def __init__(self, file: TextFile) -> None:
        self._file = file
        self._marks: dict[str, int] = {}  # a line that each decimal mark was seen on

    def convert(self, texts: Sequence[str], field: Field, lines: Sequence[int]) -> Array:
        joined = "\n".join(texts)
        self._check_marks(joined, texts, lines)
        if not field.is_complex and "_" not in joined:
            plain = [text.replace(",", ".") for text in texts] if "," in joined else texts
            try:
                values = np.array([float(text or "nan") for text in plain])
                if not np.isinf(values).any():
                    return values
            except ValueError:
                pass  # The slow way knows more spellings, and names the line.
        read = complex_number if field.is_complex else number
        return np.array([self._one(read, field, *cell) for cell in zip(texts, lines, strict=True)])

    def _one(
        self, read: Callable[[str], complex | None], field: Field, text: str, line: int
    ) -> complex:
        value = read(text) if text else math.nan
        if value is None or cmath.isinf(value):
            cut = "; the file looks cut off" if line == self._file.line_count else ""
            raise self._file.error(
                f"{field.name} is {text[:40]!r}, which is not a finite number{cut}", line
            )
        return value

    def _check_marks(self, joined: str, texts: Sequence[str], lines: Sequence[int]) -> None:
        for mark in ".,":
            if mark not in self._marks and mark in joined:
                self._marks[mark] = next(n for n, t in zip(lines, texts, strict=True) if mark in t)
        if len(self._marks) == 2:
            raise self._file.error(
                f"the decimal mark is ambiguous: line {self._marks['.']} has a point and "
                f"line {self._marks[',']} a comma; use one, and no thousands separators",
                max(self._marks.values()),
            )


class _Ending:
    """With no line end after it, the last number must be as long as its fixed format is."""

    _FEWEST_ROWS = 8  # Fewer may share a format by chance.

    def __init__(self, file: TextFile) -> None:
        self._file = file
        self._forms: set[str] = set()  # of the fields before the last, until two differ
        self._last: list[str] = []

    @staticmethod
    def _form(field: str) -> str:
        return field.translate(_DIGITS_TO_ZERO).removeprefix("+").lstrip("0")

    def follow(self, fields: Sequence[str]) -> None:
        if len(self._forms) < 2:
            self._forms.update(map(self._form, [*self._last, *fields[:-1]]))
        self._last = [fields[-1]]

    def check(self, rows: int, line: int) -> None:
        if line < self._file.line_count or rows < self._FEWEST_ROWS or len(self._forms) != 1:
            return
        (usual,), form = self._forms, self._form(self._last[0])
        if form != usual and usual.startswith(form):
            raise self._file.error(
                f"the file looks cut off inside its last number, {self._last[0]!r}; "
                "if it is whole, add a line end",
                line,
            )
