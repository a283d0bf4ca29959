"""Text tables as people save them: any encoding, line end, separator and quoting."""

import codecs
import csv
import io
import itertools
import re
from collections.abc import Callable, Iterable, Iterator

from .._machine import require_memory
from .._support import PathLike, warn
from .stream import read_bytes

SEPARATORS = (";", "\t", ",", "|", " ")
Row = tuple[int, list[str]]
"""The number of the line that a row starts on, and its fields."""

_LONGEST_LINE = 2**16
_BLOCK = 2**18
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
# Byte by byte, so that one stray byte does not garble the µ and ° of a file in UTF-8.
_ESCAPES_TO_LATIN_1 = {0xDC00 + byte: byte for byte in range(0x80, 0x100)}
# A spreadsheet's error value, such as #DIV/0!, is a broken row and no comment.
_COMMENT = re.compile(r"#(?!(N/A|NV|[A-Z/0]+[!?])$)")


class TextFile:
    """The lines of a file, decoded as they are used. Line numbers count from 1."""

    def __init__(self, path: PathLike, content: bytes | None = None) -> None:
        self.name = str(path)
        self._content = read_bytes(path) if content is None else content
        self._reserved = len(self._content)
        self._encoding = _marked_encoding(self._content)
        try:
            self.line_count = self._count_lines()
        except UnicodeError:
            raise self.error(
                f"the file is cut off, or it is not text in {self._encoding}"
            ) from None

    def _open(self) -> io.TextIOWrapper:
        errors = "surrogateescape" if self._encoding == "utf-8" else "strict"
        return io.TextIOWrapper(io.BytesIO(self._content), self._encoding, errors)

    def _count_lines(self) -> int:
        """The count includes what follows the last line end, even if that is nothing."""
        count, empty, text = 1, True, self._open()
        while block := text.read(_BLOCK):
            if "\0" in block:
                raise self.error(
                    "this is not a text file; save a spreadsheet as CSV, and load .mat or .npy "
                    "arrays in Python to build a kalscat.Measurement"
                )
            count += block.count("\n")
            empty = empty and not block.strip("\ufeff\x1a").strip()
        if empty:
            raise self.error("the file is empty: it holds no data")
        return count

    def error(self, cause: str, line: int | None = None) -> ValueError:
        return ValueError(f"{self.name}{'' if line is None else f', line {line}'}: {cause}")

    def warn(self, cause: str, line: int | None = None) -> None:
        warn(str(self.error(cause, line)), UserWarning)

    def reserve(self, size: int, job: str = "", remedy: str = "") -> None:
        """Refuse to go on unless `size` bytes fit beside all that was reserved before."""
        self._reserved += size
        require_memory(
            self._reserved, job or f"Reading {self.name}", remedy or "split the file by wavenumber"
        )

    def most_rows(self, fields: int) -> int:
        """A bound on the number of rows with that many fields."""
        return min(self.line_count, len(self._content) // fields + 1)

    def lines(self, longest: int = _LONGEST_LINE) -> Iterator[tuple[int, str]]:
        text, number = self._open(), 0
        while line := text.readline(longest + 2):
            number += 1
            line = line.rstrip("\n\x1a")
            if not line.isascii():
                line = line.lstrip("\ufeff").translate(_ESCAPES_TO_LATIN_1)
            if len(line) > longest:
                raise self.error(f"the line has over {longest} characters", number)
            yield number, line

    def rows(
        self, separator: str, first: int = 1, on_comment: Callable[[int, str], None] | None = None
    ) -> Iterator[Row]:
        """The rows from line `first` on, without blank ones and comments."""
        lines = itertools.islice(self.lines(), first - 1, None)
        for number, line in lines:
            if "#" in line and _is_comment(line, separator):
                if on_comment is not None:
                    on_comment(number, line)
                continue
            fields = split(line, separator)
            if '"' in line:
                fields = self._continued(number, line, lines, separator) or fields
                # A spreadsheet quotes a comment that holds a separator.
                if fields and _COMMENT.match(fields[0]) and not any(fields[1:]):
                    continue
            if any(fields):
                yield number, fields

    def _continued(
        self, number: int, line: str, rest: Iterator[tuple[int, str]], separator: str
    ) -> list[str] | None:
        """The fields of a row that goes on in the next lines, or None if it does not."""
        if not _ends_in_quotes(line, separator):
            return None
        try:
            fields, _ = split_record(itertools.chain([line], (text for _, text in rest)), separator)
        except csv.Error:
            raise self.error(
                'a quote opens in this row and is not closed at the end of a field; write "" for a '
                "quote inside quotes, or see if the file is cut off",
                number,
            ) from None
        inner = (text for field in fields for text in field.split("\n"))
        if separator != " " and any(text.count(separator) >= len(fields) - 1 > 2 for text in inner):
            self.warn("a quoted field holds lines that look like rows; they are not read", number)
        return fields


def _marked_encoding(content: bytes) -> str:
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), "utf-8")
    start = content[:2000]
    if encoding == "utf-8" and start.count(0) > len(start) / 3:
        return "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    return encoding


def _is_comment(line: str, separator: str) -> bool:
    first = line.split(None if separator == " " else separator, 1)[0]
    return _COMMENT.match(first.strip()) is not None


def _ends_in_quotes(line: str, separator: str) -> bool:
    reader = csv.reader([line, ""], delimiter=separator, skipinitialspace=True)
    next(reader)
    return reader.line_num > 1


def split(line: str, separator: str) -> list[str]:
    """The fields of one line."""
    if '"' in line:
        line = line.strip() if separator == " " else line
        fields = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    else:
        fields = line.split(None if separator == " " else separator)
    return list(map(str.strip, fields))


def split_record(lines: Iterable[str], separator: str) -> tuple[list[str], int]:
    """The fields of the first row, and how many lines it takes.

    A row of several lines must follow RFC 4180 to the letter, or a stray quote would swallow
    the rows after it. Raises `csv.Error` if it does not.
    """
    lines = iter(lines)
    first = next(lines)
    if not _ends_in_quotes(first, separator):
        return split(first, separator), 1
    ended = (f"{line}\n" for line in itertools.chain([first], lines))
    reader = csv.reader(ended, delimiter=separator, skipinitialspace=True, strict=True)
    return list(map(str.strip, next(reader))), reader.line_num
