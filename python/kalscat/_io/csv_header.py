"""Finding a table's header, the separator of its rows, and the row of units."""

import csv
import itertools
import re
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from .csv_titles import Title, is_note, refined
from .csv_units import UNSTATED, unit_of
from .text import SEPARATORS, TextFile, split, split_record
from .text_numbers import complex_number

SEARCHED_LINES = 100


class Schema(NamedTuple):
    """What one kind of table calls its columns."""

    title: Callable[[str], Title]
    needs: Sequence[set[str]]  # A complete header names one meaning of each.
    fewest_names: int  # Fewer turn up in titles.


class Header(NamedTuple):
    line: int
    separator: str  # of the rows
    titles: list[str]
    parsed: list[Title]
    units: list[str]  # from the row of units; empty without one
    first_data_line: int
    complete: bool
    fits: bool  # whether the first row of numbers has its columns


class Candidate(NamedTuple):
    """A line that is split as if it were the header."""

    line: int
    separator: str
    titles: list[str]
    commented: bool
    first_data_line: int
    following: list[str]

    def first_row(self) -> str:
        """The first line of numbers under it, or nothing."""
        rows = (text for text in self.following if not text.lstrip(' \t"').startswith("#"))
        return next(
            (row for row in rows if any(_numbers(split(row, s)) > 1 for s in SEPARATORS)), ""
        )


def candidates(file: TextFile) -> Iterator[Candidate]:
    lines = [text for _, text in itertools.islice(file.lines(), 2 * SEARCHED_LINES)]
    for index, separator in itertools.product(range(min(len(lines), SEARCHED_LINES)), SEPARATORS):
        line = lines[index]
        texts = [line.lstrip("# ")]
        if re.match(rf" *# *{re.escape(separator)}", line) and separator != " ":
            # The # is the title of the rows' numbers, or a comment sign before a tab.
            texts = [line, line.lstrip("# \t")]
        for text in texts:
            try:
                titles, length = split_record([text, *lines[index + 1 :]], separator)
            except csv.Error:
                continue
            titles = _spaced(titles) if separator == " " else titles
            commented, end = line.lstrip().startswith("#"), index + length
            yield Candidate(index + 1, separator, titles, commented, end + 1, lines[end:])


def find_header(file: TextFile, schema: Schema) -> Header | None:
    """The first row that best names the schema's columns, if it names a few."""
    best, best_rank = None, (False, False, False, 0)
    for candidate in candidates(file):
        meanings, understood = _meanings(candidate.titles, schema)
        if len(meanings) >= schema.fewest_names and understood:
            header = _header(candidate, schema, meanings)
            # A comment that explains the columns may know more names than the header.
            plain_row = header.complete and not candidate.commented
            rank = header.complete, header.fits, plain_row, len(meanings) + understood
            if rank > best_rank:
                best, best_rank = (header, candidate.separator), rank
        if all(best_rank[:2]) and _numbers(candidate.titles) >= len(schema.needs):
            break
    return best and (_with_units(file, *best) if best[0].complete else best[0])


def _numbers(fields: list[str]) -> int:
    return sum(complex_number(field) is not None for field in fields)


def _spaced(fields: list[str]) -> list[str]:
    """Between spaces, "x (mm)" is one title, % is MATLAB's comment sign, and "and" is prose."""
    titles: list[str] = []
    for field in fields[fields[:1] == ["%"] :]:
        if titles and field.startswith(("(", "[")):
            titles[-1] += f" {field}"
        else:
            titles.append(field)
    return [] if "and" in titles else titles


def _meanings(titles: list[str], schema: Schema) -> tuple[set[str], int]:
    """The quantities that are named, and how many of them with a known unit or none."""
    parsed = [schema.title(title) for title in {*titles} if complex_number(title) is None]
    named = [(refined(title.meaning, title.unit), title.unit) for title in parsed if title.meaning]
    understood = {meaning for meaning, unit in named if unit_of(meaning, unit) is not None}
    return {meaning for meaning, _ in named}, len(understood)


def _header(candidate: Candidate, schema: Schema, meanings: set[str]) -> Header:
    """numpy.savetxt writes its header as it was typed, whatever separates the rows."""
    titles, row = candidate.titles, candidate.first_row()
    parsed = [schema.title(title) for title in titles]
    named = [position for position, title in enumerate(parsed) if title.meaning]

    def fit(separator: str) -> int:
        fields = split(row, separator)
        # Between spaces every word of a sentence would be a title, so only notes may be missing.
        left_out = titles[len(fields) :] if separator == " " else []
        whole = len(fields) > named[-1] and all(map(is_note, left_out))
        return (
            _numbers([fields[i] for i in named]) if whole and not any(fields[len(titles) :]) else 0
        )

    separator = max((candidate.separator, *SEPARATORS), key=fit)
    complete = all(meanings & choices for choices in schema.needs)
    first, fits = candidate.first_data_line, fit(separator) > 0
    return Header(candidate.line, separator, titles, parsed, [], first, complete, fits)


def _with_units(file: TextFile, header: Header, titles_separator: str) -> Header:
    meanings = [title.meaning for title in header.parsed]

    def cells(fields: list[str]) -> list[tuple[str, str]]:
        return [pair for pair in zip(meanings, fields, strict=False) if all(pair)]

    def has_numbers(fields: list[str]) -> bool:
        return any(text != "1" and complex_number(text) is not None for _, text in cells(fields))

    def has_unit(fields: list[str]) -> bool:
        units = (unit_of(refined(*cell), cell[1]) for cell in cells(fields))
        return any(unit not in (None, UNSTATED) for unit in units)

    def padded(fields: list[str]) -> list[str]:
        return (fields + [""] * len(meanings))[: len(meanings)]

    # Under a header in a comment, the units are often in one too.
    commented: list[list[str]] = []

    def keep_units(_: int, text: str) -> None:
        fields = split(text.lstrip("# "), titles_separator)
        if not commented and len(fields) == len(meanings) and has_unit(fields):
            commented.extend([] if has_numbers(fields) else [fields])

    line, fields = next(file.rows(header.separator, header.first_data_line, keep_units), (0, []))
    is_text = any(text != "1" for _, text in cells(fields)) and not has_numbers(fields)
    if not is_text or fields == header.titles:
        return header._replace(units=commented[0]) if commented else header
    if any(fields[len(meanings) :]) or (header.separator == " " and len(fields) < len(meanings)):
        raise file.error(
            f"the row of units has {len(fields)} fields but the header {len(meanings)}; "
            "write - for a column that has no unit",
            line,
        )
    return header._replace(units=padded(fields))
