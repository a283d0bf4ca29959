"""What a column's title says: its quantity, and the text of its unit."""

import itertools
import re
from collections.abc import Iterable
from typing import NamedTuple

from .._support import WORD, plain, words
from .csv_units import DECIBEL, UNSTATED, unit_of

SIDES = ("source", "receiver")
PORT = "port"
"""The side of an antenna that both sends and receives."""


class Title(NamedTuple):
    meaning: str  # empty if the title starts with no known name
    unit: str = ""
    field: str = ""  # what a value is of, such as s21


_ANTENNAS = {"source": "source src tx transmitter emitter", "receiver": "receiver rec rx rcv"}
_POLARISATION = "polarisation polarization pol"
_PLACES = {
    **{a: f"{a} pos{a} position{a} {a}pos {a}position {a}coord {a}coordinate" for a in "xyz"},
    "dx": "directionx xdirection",
    "dy": "directiony ydirection",
    "dz": "directionz zdirection",
    **{
        f"p{a}": f"p{a} " + " ".join(f"{word}{a} {a}{word}" for word in _POLARISATION.split())
        for a in "xyz"
    },
    "angle": "angle ang theta phi azimuth θ φ",
    "radius": "radius r rho ρ",
}
_PARTS = {
    "re": "re real realpart",
    "im": "im imag imaginary imagpart imaginarypart",
    "magnitude": "magnitude mag abs amplitude amp ampl modulus",
    "phase": "phase arg",
}
_OTHERS = {
    "k": "k wavenumber wavenumberk kre kreal rek realk",
    "loss_k": "kim kimag imk imagk",
    "frequency": "frequency freq f",
    "speed": "speed c wavespeed velocity soundspeed speedofsound",
    "noise": "noise noiselevel noisestd noiserms",
    "set": "set",
    "dimensions": "spacedimensions",
    "polarisation": _POLARISATION,
    "equation": "equation",
}
# "s" stands for any S-parameter.
_FIELDS = "s value field complex complexvalue e ez es esca escat u us usca uscat scattered"
_FIELDS += " scatteredfield"
_PORTS = "port antenna channel element"
_PORT_NUMBERS = f"{_PORTS} number no nr n index id".split()

_Names = dict[str, tuple[str, str]]
"""Each name without its punctuation, with its meaning and its field."""


def _place_names(side: str, antennas: list[str], places: Iterable[str]) -> _Names:
    return {
        "".join(order): (f"{side}_{place}", "")
        for place in places
        for pair in itertools.product(antennas, _PLACES[place].split())
        for order in (pair, pair[::-1])
    }


def _port_names() -> _Names:
    pairs = itertools.product(["", *_PORT_NUMBERS], _PORT_NUMBERS)
    names = {"".join(pair): (PORT, "") for pair in pairs}
    for meaning in ("dimensions", "polarisation", "equation"):
        names |= dict.fromkeys(_OTHERS[meaning].split(), (meaning, ""))
    antennas = ["", *" ".join([_PORTS, *_ANTENNAS.values()]).split()]
    return names | _place_names(
        PORT, antennas, ("x", "y", "z", "px", "py", "pz", "radius", "angle")
    )


def _names() -> _Names:
    names = {
        name: (meaning, "")
        for meaning, spellings in (_ANTENNAS | _PARTS | _OTHERS).items()
        for name in spellings.split()
    }
    for side, antennas in _ANTENNAS.items():
        names |= _place_names(side, antennas.split(), _PLACES)
    for field in _FIELDS.split():
        names[field] = "value", field
        for part, spellings in _PARTS.items():
            for name in spellings.split() + ["angle", "ang"] * (part == "phase"):
                names[f"{name} {field}"] = names[f"{field} {name}"] = part, field
                names[f"{name}of {field}"] = part, field
    return names


_MEASUREMENT_NAMES, _PORT_NAMES = _names(), _port_names()
_MOST_WORDS = 5
_S_PARAMETER = re.compile(r"(?<![^\W_])s[_ ]?(\d\d)(?!\d)", re.IGNORECASE)
_CAMEL_HUMP = re.compile(r"(?<=[a-z]{2})(?=[A-Z])|(?<=Tx|Rx)(?=[A-Z])")


def parse_port_title(title: str) -> Title:
    """In a table of antennas."""
    counts = title == "#" or (words(title) and {*words(title)} <= {*_PORT_NUMBERS})
    return Title(PORT) if counts else parse_title(title, _PORT_NAMES)


def parse_title(title: str, names: _Names = _MEASUREMENT_NAMES) -> Title:
    """The longest known name that the title starts with. All the rest counts as its unit."""
    text = plain(title).strip()
    if len(text) > 2 and text[0] == text[-1] == "'":
        text = text[1:-1]
    if text.startswith("%"):  # MATLAB's comment sign, or the unit of "% noise"
        found = parse_title(text.lstrip("% "), names)
        return found._replace(unit=found.unit or "%") if found.meaning == "noise" else found
    parameter = _S_PARAMETER.search(text)
    text = _S_PARAMETER.sub("s", text)
    text = re.sub(r"^\|(.+)\|", r"abs \1 ", text)
    text = re.sub(r"^db\W*\((.+)\)$", r"\1 (dB)", text, flags=re.IGNORECASE)
    found = _leading_name(text, names)
    if not found.meaning:
        found = _leading_name(_CAMEL_HUMP.sub(" ", text), names)
    if found.field == "s" and parameter is None:
        return Title("")
    return found._replace(field=f"s{parameter[1]}") if parameter else found


def _leading_name(text: str, names: _Names) -> Title:
    found = list(itertools.islice(WORD.finditer(text), _MOST_WORDS))
    for count in range(len(found), 0, -1):
        parts = [word[0].casefold() for word in found[:count]]
        # A part and its field stay apart, or "im" and "s" would make a word of "ims".
        for cut in range(count):
            name = f"{''.join(parts[:cut])} {''.join(parts[cut:])}".strip()
            if name in names:
                meaning, field = names[name]
                return Title(meaning, text[found[count - 1].end() :].lstrip(") _"), field)
    return Title("")


def refined(meaning: str, unit: str) -> str:
    """The meaning of a name that leaves it to the unit, as in tx (deg) and S21 (dB)."""
    is_angle = unit_of("angle", unit) not in (None, UNSTATED)
    if meaning in (*SIDES, PORT) and is_angle:
        return f"{meaning}_angle"
    if meaning == "value" and is_angle:
        return "phase"
    return "magnitude" if meaning == "value" and unit_of("magnitude", unit) == DECIBEL else meaning


def _word_set(text: str) -> frozenset[str]:
    return frozenset(text.split())


_NOTE_STARTS = _word_set("note notes comment comments remark remarks temp temperature")
_NOTE_ENDS = _NOTE_STARTS | _word_set(
    "name label id index idx no nr num number serial file date time timestamp operator "
    "std err error uncertainty"
)
_NEVER_NOTES = _word_set("refractive refraction delay noise")
_WEIGHTY = _word_set(
    "radius radii r rho distance dist range x y z height depth elevation altitude offset position "
    "pos angle theta phi azimuth rotation tilt gain scale scaling factor multiplier attenuation "
    "weight calibration cal correction normalisation normalization polarisation polarization pol "
    "unit units incident inc einc uinc total tot etot utot background empty reference ref baseline "
    "power amplitude phase delay sign convention conjugate conjugated valid mask exclude snr noise "
    "permittivity conductivity refractive abstand entfernung höhe winkel einheit faktor rayon "
    "hauteur unité радиус расстояние 半径 距离"
)
_WEIGHTY_ALONE = _word_set("type kind mode format component quantity parameter fieldtype")


def is_note(title: str) -> bool:
    parts = words(re.sub(r"(?<=.)[(\[].*", "", title)) or ("",)
    named = parts[-1] in _NOTE_ENDS and not _NEVER_NOTES & {*parts}
    return named or parts[0] in _NOTE_STARTS


def may_change_meaning(title: str, unit: str) -> bool:
    """Whether a column that is not used could be more than a note on its rows."""
    if is_note(title):
        return False
    parts = words(_CAMEL_HUMP.sub(" ", title))
    if _WEIGHTY & {*parts, *words(title)} or "".join(parts) in _WEIGHTY_ALONE:
        return True
    # A length, an angle or a level in decibels is part of the set-up under any name.
    endings = (unit, *re.findall(r"[(\[]([^)\]]*)", title), *parts[1:][-1:])
    is_known = any(
        unit_of(quantity, ending) not in (None, UNSTATED) or unit_of("noise", ending) == DECIBEL
        for quantity in ("x", "angle")
        for ending in endings
    )
    is_foreign = any(re.search(r"[^\W\x00-\u03ff]", ending) for ending in endings[:-1])
    return (is_known and parts[:1] not in [("wavelength",), ("lambda",), ("λ",)]) or is_foreign
