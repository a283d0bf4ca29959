"""Finding a table's header, and the row of units under it."""

import csv
import itertools
from typing import NamedTuple

from .csv_titles import SIDES, parse_title, refined
from .csv_units import UNSTATED, unit_of
from .text import SEPARATORS, TextFile, split, split_record
from .text_numbers import complex_number

_SEARCHED_LINES = 100
_FEWEST_NAMES = 3  # Fewer turn up in titles.


class Header(NamedTuple):
    line: int
    separator: str
    titles: list[str]
    units: list[str]  # from the row of units; empty without one
    first_data_line: int


def find_header(file: TextFile) -> Header | None:
    """The first row that best names a measurement's columns, if it names a few."""
    lines = [text for _, text in itertools.islice(file.lines(), 2 * _SEARCHED_LINES)]
    best, best_rank = None, (False, False, 0)
    for index, separator in itertools.product(range(min(len(lines), _SEARCHED_LINES)), SEPARATORS):
        try:
            titles, length = split_record(
                [lines[index].lstrip("# "), *lines[index + 1 :]], separator
            )
        except csv.Error:
            continue
        titles = _with_brackets_joined(titles) if separator == " " else titles
        meanings, understood = _meanings(titles)
        complete = _is_complete(meanings)
        # A comment that explains the columns may know more names than the header.
        plain_row = complete and not lines[index].lstrip().startswith("#")
        rank = complete, plain_row, len(meanings) + understood
        if len(meanings) >= _FEWEST_NAMES and understood and rank > best_rank:
            best, best_rank = Header(index + 1, separator, titles, [], index + 1 + length), rank
        if best is not None and best_rank[0] and _starts_data(titles):
            break
    return best and _with_units(file, best)


def _starts_data(fields: list[str]) -> bool:
    return sum(complex_number(field) is not None for field in fields) > _FEWEST_NAMES


def _with_brackets_joined(fields: list[str]) -> list[str]:
    """Between spaces, "x (mm)" is one title."""
    titles: list[str] = []
    for field in fields:
        if titles and field.startswith(("(", "[")):
            titles[-1] += f" {field}"
        else:
            titles.append(field)
    return titles


def _meanings(titles: list[str]) -> tuple[set[str], int]:
    """The quantities that are named, and how many of them with a known unit or none."""
    parsed = [parse_title(title) for title in {*titles} if complex_number(title) is None]
    named = [(refined(title.meaning, title.unit), title.unit) for title in parsed if title.meaning]
    understood = {meaning for meaning, unit in named if unit_of(meaning, unit) is not None}
    return {meaning for meaning, _ in named}, len(understood)


def _is_complete(meanings: set[str]) -> bool:
    places = [{side, f"{side}_angle", f"{side}_x", f"{side}_dx"} for side in SIDES]
    needs = [{"k", "frequency"}, {"re", "magnitude", "value"}, *places]
    return all(meanings & choices for choices in needs)


def _with_units(file: TextFile, header: Header) -> Header:
    meanings = [parse_title(title).meaning for title in header.titles]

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
        fields = split(text.lstrip("# "), header.separator)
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
