"""The units that each quantity of a table may have."""

import math
from typing import NamedTuple

from .._support import METRES, plain, words


class Unit(NamedTuple):
    base: str  # what numbers are converted to; empty if no unit was stated
    factor: float = 1.0


UNSTATED, DECIBEL, PERCENT = Unit(""), Unit("dB"), Unit("%", 0.01)

_Spellings = dict[tuple[str, ...], Unit]
_PREFIXES = {"": 1.0, "k": 1e3, "m": 1e-3, "μ": 1e-6, "u": 1e-6, "n": 1e-9}
_SECONDS = {
    f"{prefix}{word}": size for prefix, size in _PREFIXES.items() for word in ("s", "sec", "second")
}
_LENGTH: _Spellings = {(name,): Unit("m", size) for name, size in METRES.items()}
_ANGLE: _Spellings = {
    **{(name,): Unit("rad", math.pi / 180) for name in ("°", "deg", "degs", "degree", "degrees")},
    **{(name,): Unit("rad") for name in ("rad", "rads", "radian", "radians")},
    ("mrad",): Unit("rad", 1e-3),
}
_FREQUENCY: _Spellings = {
    (name,): Unit("Hz", 1e3**power)
    for power, prefix in enumerate(["", "kilo", "mega", "giga", "tera"])
    for name in (f"{prefix[:1]}hz", f"{prefix}hertz")
}
_WAVENUMBER: _Spellings = {
    spelling: Unit("rad/m", 1 / size)
    for name, size in METRES.items()
    for spelling in [
        (name, "1"),
        *((top, name) for top in ("1", "per", "inv")),
        *(
            (angle, *rest)
            for angle in ("1", "rad", "radian", "radians")
            for rest in [(name,), ("per", name), (name, "1")]
        ),
    ]
}
_SPEED: _Spellings = {
    spelling: Unit("m/s", size / duration)
    for length, size in METRES.items()
    for time, duration in _SECONDS.items()
    for spelling in [(length, time), (length, "per", time), (length, time, "1")]
} | {("mps",): Unit("m/s"), ("ms", "1"): Unit("m/s")}
_ARBITRARY = ("lin", "linear", "au", "a u", "arb", "arb u", "arb unit", "arb units", "arbitrary")
_FIELD: _Spellings = {
    **{
        (f"{prefix}{name}", *per): Unit(base, size)
        for prefix, size in _PREFIXES.items()
        for name, per, base in [
            ("v", (), "V"),
            ("volt", (), "V"),
            ("volts", (), "V"),
            ("v", ("m",), "V/m"),
            ("v", ("per", "m"), "V/m"),
            ("pa", (), "Pa"),
        ]
    },
    **{words(name): UNSTATED for name in (*_ARBITRARY, "arbitrary units", "abs", "absolute")},
}
_LEVEL = _FIELD | {("db",): DECIBEL, ("decibel",): DECIBEL, ("decibels",): DECIBEL}
_NOISE = _LEVEL | {
    (*words(name), *of): PERCENT
    for name in ("%", "pct", "percent", "percentage", "per cent")
    for of in [(), ("rms",), ("of", "rms")]
}
_NO_UNIT = {words(text) for text in ("", "1", "none", "n/a", "unitless", "dimensionless")}


class _Kind(NamedTuple):
    spellings: _Spellings
    advice: str


_KINDS = {
    quantity: _Kind(spellings, advice)
    for quantities, spellings, advice in [
        ("x y z radius", _LENGTH, "m, cm, mm, um, nm or in"),
        ("px py pz", {}, "none, and write a complex number in one column, as in 1+2i"),
        ("angle phase", _ANGLE, "deg or rad"),
        ("frequency", _FREQUENCY, "Hz, kHz, MHz, GHz or THz"),
        ("k", _WAVENUMBER, "rad/m, 1/mm or the like"),
        ("speed", _SPEED, "m/s, mm/us or the like"),
        ("re im value", _FIELD, "none, V, V/m or Pa"),
        ("magnitude", _LEVEL, "none, dB, V, V/m or Pa"),
        ("noise", _NOISE, "that of the values, dB or %"),
    ]
    for quantity in quantities.split()
}
_LABEL = _Kind({}, "none")


def _kind(meaning: str) -> _Kind:
    return _KINDS.get(meaning.rpartition("_")[2], _LABEL)


def unit_of(meaning: str, text: str) -> Unit | None:
    """The unit that `text` spells, or None if the quantity has no such unit."""
    text, spelling = plain(text), words(text)
    # "in" may be a preposition, or the inch of in/s.
    if len(spelling) > 1 and spelling[0] == "in" and spelling not in _kind(meaning).spellings:
        spelling = spelling[1:]
    if spelling in _NO_UNIT:
        return UNSTATED
    # Letter case is ignored, except where it tells milli from mega.
    if "mHz" in text or "MPa" in text:
        return None
    if _kind(meaning) is _KINDS["k"] and len(spelling) == 1 and "/" in text:
        spelling = ("per", *spelling)
    # An inverse unit is no spelling of the unit itself, although x/mm is one of x in mm.
    if _kind(meaning) is not _KINDS["k"] and "(/" in text.replace("[", "("):
        return None
    return _kind(meaning).spellings.get(spelling)


def usual_units(meaning: str) -> str:
    return _kind(meaning).advice
