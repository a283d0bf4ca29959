"""Units of length, and the words that any unit is spelled with."""

import re
import unicodedata

_PREFIXES = {
    ("", ""): 1.0,
    ("k", "kilo"): 1e3,
    ("d", "deci"): 1e-1,
    ("c", "centi"): 1e-2,
    ("m", "milli"): 1e-3,
    ("μ", "micro"): 1e-6,
    ("n", "nano"): 1e-9,
}
METRES = {
    **{f"{short}m": size for (short, _), size in _PREFIXES.items()},
    **{
        f"{long}{word}": size
        for (_, long), size in _PREFIXES.items()
        for word in ("metre", "metres", "meter", "meters")
    },
    **dict.fromkeys(("um", "micron", "microns"), 1e-6),
    **dict.fromkeys(("in", "inch", "inches", '"'), 0.0254),
    **dict.fromkeys(("ft", "foot", "feet"), 0.3048),
}
"""The size of each unit of length."""

# Unicode's own folding would turn the signs that are typed for degrees into letters and accents.
_LOOKALIKES = str.maketrans("º˚″−–", '°°"--')
# A sign that is not plain punctuation counts as a word, so that no unit is ever dropped.
WORD = re.compile(r"[^\W\d_]+|\d+|[^\w\s!#$&()*+,\-./:;<=>?@\[\\\]^`{|}~·⋅]")


def plain(text: str) -> str:
    """The text with one form for each sign, such as either mu, and no invisible characters."""
    folded = unicodedata.normalize("NFKC", text.translate(_LOOKALIKES)).replace("−", "-")
    visible = "".join(sign for sign in folded if unicodedata.category(sign) != "Cf")
    return re.sub(r"\$?\\mu\b\$? ?", "μ", visible)


def words(text: str) -> tuple[str, ...]:
    return tuple(word.casefold() for word in WORD.findall(plain(text)))


def axis_scale(data_unit: str | None, unit: str | None) -> float:
    """What lengths are multiplied by to be in `unit`. Those of an unknown unit stay as they are."""
    if data_unit is None or not unit:
        return 1.0
    size = None if "/" in unit else METRES.get(" ".join(words(unit)))
    if size is None:
        raise ValueError(
            f"the data are in metres, which cannot be converted to the unit {unit!r}; "
            "use km, m, cm, mm, um, nm, in or ft"
        )
    return METRES[data_unit] / size
