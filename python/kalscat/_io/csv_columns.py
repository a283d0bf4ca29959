"""The column names of a CSV table, and the units that they carry."""

import math
import re
from typing import NamedTuple

from .text import SEPARATORS, TextFile, split


class Column(NamedTuple):
    position: int
    title: str
    factor: float  # to hertz or radians


class Header(NamedTuple):
    line: int
    separator: str
    titles: list[str]


_SYNONYMS = {
    "k": ["wavenumber"],
    "frequency": ["freq", "f"],
    "speed": ["c", "wavespeed", "velocity"],
    "source": ["src", "tx", "transmitter"],
    "receiver": ["rec", "rx"],
    "re": ["real"],
    "im": ["imag", "imaginary"],
    "magnitude": ["mag", "abs"],
    "deg": ["degree", "degrees"],
    "rad": ["radian", "radians"],
}
_USUAL_WORD = {word: usual for usual, words in _SYNONYMS.items() for word in words}
_ANGLES = ("source_angle", "receiver_angle", "phase")
_PLAIN = ("set", "k", "frequency", "speed", "re", "im", "magnitude", "noise", "source", "receiver")
_MEANINGS: dict[str, tuple[str, float]] = {
    **{name: (name, 1) for name in _PLAIN},
    **{f"{a}_{b}": (f"{a}_{b}", 1) for a in ("source", "receiver") for b in "xy"},
    **{f"frequency_{p}hz": ("frequency", 1e3**n) for n, p in enumerate(["", "k", "m", "g", "t"])},
    **{
        f"{spelling}_{unit}": (name, factor)
        for name in _ANGLES
        for spelling in (name, name.removesuffix("_angle"))
        for unit, factor in (("deg", math.pi / 180), ("rad", 1))
    },
    "wave_speed": ("speed", 1),
    "wave_number": ("k", 1),
}


def _normalised(title: str) -> str:
    words = re.findall(r"[a-z0-9]+", title.lower().replace("°", " deg"))
    return "_".join(_USUAL_WORD.get(word, word) for word in words)


def find_header(file: TextFile) -> Header | None:
    """The first line with the most known column names, if it has a few."""
    candidates = [
        Header(line, separator, split(text.lstrip("# "), separator))
        for line, text in enumerate(file.lines[:100], start=1)
        for separator in SEPARATORS
    ]

    def known(header: Header) -> int:
        return len({_normalised(title) for title in header.titles} & {*_MEANINGS, *_ANGLES})

    best = max(candidates, key=known)
    return best if known(best) >= 3 else None


def columns_of(file: TextFile, header: Header) -> dict[str, Column]:
    """The known columns by meaning, checked to describe a measurement."""
    columns: dict[str, Column] = {}
    for position, title in enumerate(header.titles):
        name = _normalised(title)
        if name in _ANGLES:
            raise file.error(
                f"the unit of column {title!r} is ambiguous: name it {name}_deg or {name}_rad",
                header.line,
            )
        if name in _MEANINGS:
            meaning, factor = _MEANINGS[name]
            if meaning in columns:
                other = columns[meaning].title
                raise file.error(f"duplicate columns {other!r} and {title!r}", header.line)
            columns[meaning] = Column(position, title, factor)

    def require(*choices: list[str], advice: str, exclusive: bool) -> None:
        present = [choice for choice in choices if all(name in columns for name in choice)]
        if not present or (exclusive and len(present) > 1):
            fault = "is ambiguous, and may have only" if present else "needs"
            found = ", ".join(title for title in header.titles if title)[:300]
            raise file.error(f"the header {fault} {advice}; it has: {found}", header.line)

    require(["k"], ["frequency"], advice="a column k, or else frequency", exclusive=True)
    require(
        ["re", "im"],
        ["magnitude", "phase"],
        advice="columns re and im, or else magnitude and phase_deg or phase_rad",
        exclusive=True,
    )
    for side in ("source", "receiver"):
        require(
            [f"{side}_angle"],
            [f"{side}_x", f"{side}_y"],
            advice=f"a column {side}_angle_deg or {side}_angle_rad, or else {side}_x and {side}_y",
            exclusive=False,
        )
    return columns
