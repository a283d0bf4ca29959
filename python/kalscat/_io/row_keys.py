"""Rows that agree in some columns. Sorting takes a fraction of np.unique(axis=0)'s memory."""

from collections.abc import Sequence

import numpy as np

from .._support import Array
from .text import TextFile


def sorted_runs(keys: Sequence[Array]) -> tuple[Array, Array]:
    """The rows in the order of their keys, and for each whether its keys are new."""
    order = np.lexsort(tuple(reversed(keys)))
    new = np.zeros(len(order), bool)
    new[0] = True
    for key in keys:
        ordered = key[order]
        new[1:] |= ordered[1:] != ordered[:-1]
    return order, new


def distinct(keys: Sequence[Array]) -> tuple[Array, Array]:
    """One row for each distinct key, in their order, and each row's place among those."""
    order, new = sorted_runs(keys)
    places = np.empty_like(order)
    places[order] = np.cumsum(new) - 1
    return order[new], places


def refuse_duplicates(file: TextFile, keys: Sequence[Array], lines: Array, what: str) -> None:
    order, new = sorted_runs(keys)
    repeats = np.flatnonzero(~new)
    if repeats.size:
        place = repeats[np.argmin(order[repeats])]
        first, second = lines[order[place - 1]], lines[order[place]]
        raise file.error(f"duplicate row: line {first} has the same {what}", int(second))
