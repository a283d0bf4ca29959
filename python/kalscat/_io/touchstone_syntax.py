"""The lines of a Touchstone file of version 1 or 2: its options, keywords and rows of numbers."""

import array
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from .._support import Array, RealArray
from .text import TextFile
from .text_numbers import complex_number, number

_HERTZ = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9, "thz": 1e12}
_OPTIONS = {
    **dict.fromkeys(_HERTZ, "unit"),
    **dict.fromkeys("syzgh", "parameter"),
    **dict.fromkeys(("ri", "ma", "db"), "form"),
}
_KEYWORDS = {
    *("version", "number of ports", "two port data order", "reference", "matrix format"),
    *("number of frequencies", "number of noise frequencies", "mixed mode order"),
    *("begin information", "end information", "network data", "noise data", "end"),
}
_LISTS = ("reference", "mixed mode order")  # They may go on in the next lines.
_KEYWORD = re.compile(r"\[([^\]]*)\](.*)")
_RESISTANCES = re.compile(r"\br(?![a-z])((?:\s*\(?\+?[\d.][\d.ej+-]*\)?)*)(?:\s*ohms?\b)?")
# The first version has no keyword for mixed modes, so analysers name them in a comment.
_COMMON_MODE = re.compile(r"\bs(cc|cd|dc)_?\d[_,]?\d(?!\d)", re.IGNORECASE)
# Field solvers leave the line of options bare, and give each port's impedance in a comment.
_PORT_IMPEDANCE = re.compile(r"\s*port impedance([\s\d.e+-]+)$", re.IGNORECASE)
_LONGEST_LINE = 2**24  # In version 2, a line may hold a whole matrix.


class Options(NamedTuple):
    """With the defaults of the specification."""

    unit: str = "ghz"
    parameter: str = "s"
    form: str = "ma"
    resistances: tuple[complex, ...] = (50.0,)

    @property
    def hertz(self) -> float:
        return _HERTZ[self.unit]


class Keyword(NamedTuple):
    line: int
    arguments: list[str]


class Numbers(NamedTuple):
    values: RealArray  # of all lines, end to end
    lines: Array
    counts: Array  # on each line


@dataclass
class Sections:
    file: TextFile
    options: Options | None = None
    keywords: dict[str, Keyword] = field(default_factory=dict)
    names_common_modes: int | None = None  # the line of such a comment
    states_impedance: bool = False
    port_impedances: list[list[float]] = field(default_factory=list)  # Re and Im, by frequency

    def resistances(self, texts: list[str], line: int) -> tuple[complex, ...]:
        """A zero stands for none."""
        found = [complex_number(text) for text in texts]
        if not all(z is not None and 0 <= z.real < math.inf for z in found):
            raise self.file.error(
                f"a reference impedance must be positive, not {' '.join(texts)!r}", line
            )
        return tuple(z if z.imag else z.real for z in found if z)


def read_sections(file: TextFile) -> tuple[Sections, Numbers]:
    sections = Sections(file)
    values, lines, counts = array.array("d"), array.array("q"), array.array("q")
    for line, text in _data_lines(sections):
        fields = text.split()
        try:
            values.extend(map(float, fields))
        except ValueError as error:
            raise file.error(f"the file is damaged or cut off: {error}", line) from None
        lines.append(line)
        counts.append(len(fields))
    return sections, Numbers(*map(np.asarray, (values, lines, counts)))


def _doubt_the_last_number(sections: Sections, line: int) -> None:
    cause = "cut off: its last number has no line end after it"
    if "version" in sections.keywords:
        raise sections.file.error(f"the file is {cause}, and [End] is missing", line)
    sections.file.warn(f"the file may be {cause}", line)


def _data_lines(sections: Sections) -> Iterator[tuple[int, str]]:
    """The lines of network data. What the others say goes into `sections`."""
    file, keywords, last = sections.file, sections.keywords, ""
    impedances: list[float] | None = None
    for line, whole in file.lines(_LONGEST_LINE):
        text, _, comment = whole.partition("!")
        if comment and _COMMON_MODE.search(comment):
            sections.names_common_modes = line
        text = text.strip()
        impedances = None if text else _read_impedances(sections, comment, impedances)
        found = _KEYWORD.match(text)
        name = " ".join(re.findall(r"[a-z]+", found[1].lower())) if found else ""
        if not text or (last == "begin information" and name != "end information"):
            continue
        if found:
            if name not in _KEYWORDS or (name in keywords and "information" not in name):
                raise file.error(f"the keyword [{found[1]}] is unknown, or comes twice", line)
            keywords[name], last = Keyword(line, found[2].lower().split()), name
        elif text.startswith("#"):  # Only the first counts.
            sections.options = sections.options or _options(sections, text[1:].lower(), line)
        elif text.startswith("["):
            raise file.error("the file is damaged or cut off inside a keyword", line)
        elif sections.options is None:
            raise file.error("the file lacks the line of options, such as: # GHz S RI R 50", line)
        elif last in _LISTS and _goes_on(sections, last):
            keywords[last].arguments.extend(text.lower().split())
        elif last == "end":
            raise file.error("the file goes on after [End]: two files may have been joined", line)
        elif last != "noise data":
            yield line, text
            if line == file.line_count and whole.endswith(text):
                _doubt_the_last_number(sections, line)


def _read_impedances(
    sections: Sections, comment: str, so_far: list[float] | None
) -> list[float] | None:
    """The list that the next comment may go on with."""
    if named := _PORT_IMPEDANCE.match(comment):
        so_far, comment = [], named[1]
        sections.port_impedances.append(so_far)
    numbers = [number(word) for word in comment.split()]
    if so_far is None or None in numbers:
        return None
    so_far.extend(value or 0.0 for value in numbers)
    return so_far


def _goes_on(sections: Sections, name: str) -> bool:
    """A list has one entry for each port."""
    ports = sections.keywords.get("number of ports")
    return ports is not None and ports.arguments != [str(len(sections.keywords[name].arguments))]


def _options(sections: Sections, text: str, line: int) -> Options:
    """Each item may be left out, and they may stand in any order."""
    given: dict[str, str] = {}
    for word in _RESISTANCES.sub(" ", text, count=1).split():
        if word not in _OPTIONS or _OPTIONS[word] in given:
            raise sections.file.error(
                f"the line of options has {word!r}, which is unknown or says what another item "
                "does; it should be like: # GHz S RI R 50",
                line,
            )
        given[_OPTIONS[word]] = word
    found, usual = _RESISTANCES.search(text), Options()
    stated = sections.resistances(found[1].split() if found else [], line)
    sections.states_impedance = bool(stated)
    unit, parameter, form = (given.get(name, getattr(usual, name)) for name in usual._fields[:3])
    return Options(unit, parameter, form, stated or usual.resistances)
