"""Text tables as people save them: any encoding, line end, separator and decimal mark."""

import codecs
import csv
import math
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from .._errors import TooLargeError
from .._machine import require_memory
from .._types import PathLike, RealArray

LARGEST_FILE = 2**30
SEPARATORS = (";", "\t", ",", "|", " ")

_MEMORY_PER_BYTE = 8
_LONGEST_LINE = 2**16
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
# A spreadsheet's error value, such as #DIV/0!, is a broken row and no comment.
_COMMENT = re.compile(r"#(?!(N/A|NV|[A-Z/0]+[!?])$)")
_PLAIN_NUMBER = str.maketrans({",": ".", "\u2212": "-", "d": "e", "D": "e", "_": "?"})
_DIGITS_TO_ZERO = str.maketrans("123456789-", "000000000+")


class TextFile:
    """The lines of a file. Line numbers count from 1."""

    def __init__(self, path: PathLike) -> None:
        self.name = str(path)
        size = Path(path).stat().st_size
        if size > LARGEST_FILE:
            raise TooLargeError(
                f"{path} is too large: it has {size / 2**30:.1f} GiB, and the limit for text is "
                f"{LARGEST_FILE / 2**30:g} GiB; split it by wavenumber, or use kalscat.save"
            )
        require_memory(_MEMORY_PER_BYTE * size, f"Reading {path}", "split the file by wavenumber")
        text = self._decode(Path(path).read_bytes()).lstrip("\ufeff").rstrip("\x1a")
        if not text.strip():
            raise self.error("the file is empty: it holds no data")
        self.lines = text.replace("\r\n", "\n").replace("\r", "\n").split("\n")
        self._decimal_marks: dict[str, int] = {}

    def _decode(self, content: bytes) -> str:
        encoding = next((name for mark, name in _MARKS if content.startswith(mark)), "utf-8")
        start = content[:2000]
        if encoding == "utf-8" and start.count(0) > len(start) / 3:
            encoding = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
        try:
            text = content.decode(encoding)
        except UnicodeDecodeError:
            if encoding != "utf-8":
                raise self.error(f"the file is cut off, or it is not text in {encoding}") from None
            text = content.removeprefix(codecs.BOM_UTF8).decode("latin-1")
        if "\0" in text:
            raise self.error(
                "this is not a text file; save a spreadsheet as CSV, and load .mat or .npy "
                "arrays in Python to build a kalscat.Measurement"
            )
        return text

    def error(self, cause: str, line: int | None = None) -> ValueError:
        return ValueError(f"{self.name}{'' if line is None else f', line {line}'}: {cause}")

    def rows(self, separator: str, first: int = 1) -> Iterator[tuple[int, list[str]]]:
        """Line numbers and fields, without blank rows and comments."""
        for number in range(first, len(self.lines) + 1):
            line = self.lines[number - 1]
            if len(line) > _LONGEST_LINE:
                raise self.error(f"the line has over {_LONGEST_LINE} characters", number)
            fields = split(line, separator)
            if any(fields) and not _COMMENT.match(fields[0]):
                yield number, fields

    def numbers(self, fields: Sequence[str], names: Sequence[str], line: int) -> list[float]:
        """The fields as numbers, with NaN for an empty one."""
        joined = "".join(fields)
        for mark in ".,":
            if mark in joined:
                self._decimal_marks.setdefault(mark, line)
        if len(self._decimal_marks) == 2:
            raise self.error(
                f"the decimal mark is ambiguous: line {self._decimal_marks['.']} has a point and "
                f"line {self._decimal_marks[',']} a comma; use one, and no thousands separators",
                line,
            )
        values = []
        for field, name in zip(fields, names, strict=True):
            value = number(field) if field else math.nan
            if value is None or math.isinf(value):
                cut = "; the file looks cut off" if line == len(self.lines) else ""
                raise self.error(
                    f"{name} is {field[:40]!r}, which is not a finite number{cut}", line
                )
            values.append(value)
        return values

    def check_last_number(self, column: Sequence[str], line: int) -> None:
        """With no line end after it, the last number must be as long as its fixed format is."""
        if line < len(self.lines) or len(column) < 8:
            return
        forms = [re.sub(r"^\+?0*", "", field.translate(_DIGITS_TO_ZERO)) for field in column]
        usual = set(forms[:-1])
        if len(usual) == 1 and forms[-1] not in usual and usual.pop().startswith(forms[-1]):
            raise self.error(
                f"the file looks cut off inside its last number, {column[-1]!r}; "
                "if it is whole, add a line end",
                line,
            )

    def refuse_duplicates(self, keys: RealArray, lines: Sequence[int], what: str) -> None:
        order = np.lexsort(keys.T)
        same = np.flatnonzero((keys[order[1:]] == keys[order[:-1]]).all(axis=1))
        if same.size:
            pair = same[np.argmin(order[same + 1])]
            first, second = lines[order[pair]], lines[order[pair + 1]]
            raise self.error(f"duplicate row: line {first} has the same {what}", second)


def split(line: str, separator: str) -> list[str]:
    if '"' in line:
        line = line.strip() if separator == " " else line
        fields = next(
            csv.reader([line[:_LONGEST_LINE]], delimiter=separator, skipinitialspace=True)
        )
    else:
        fields = line.split(None if separator == " " else separator)
    return [field.strip() for field in fields]


def number(field: str) -> float | None:
    try:
        return float(field.translate(_PLAIN_NUMBER))
    except ValueError:
        return None
