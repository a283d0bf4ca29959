"""The equation that a table's rows obey, and their antennas' polarisations."""

from collections.abc import Sequence

import numpy as np

from .._experiment.equations import EQUATIONS, checked_equation
from .._support import Array, ComplexArray
from .csv_columns import WORDS
from .csv_rows import Rows
from .csv_titles import PORT

NAMES = list(EQUATIONS)


def polarizations(rows: Rows, side: str) -> ComplexArray:
    """[row, axis], with NaN in rows that have none. A part that the table lacks is zero."""
    names = [f"{side}_p{axis}" for axis in "xyz"]
    if not any(name in rows for name in names):
        return np.broadcast_to(np.nan + 0j, (len(rows.lines), 3))
    vectors = np.column_stack([rows[n] if n in rows else np.zeros(len(rows.lines)) for n in names])
    empty = np.isnan(vectors).sum(axis=1)
    given = empty < sum(name in rows for name in names)
    rows.require(~given | (empty == 0), f"a part of the {side}'s polarization is missing")
    rows.require(~given | vectors.any(axis=1), f"the {side}'s polarization is zero")
    return np.where(given[:, None], vectors + 0j, np.nan)


def equations(rows: Rows, sides: Sequence[str], given: str | None, usual: str) -> Array:
    """Each row's, by its place in `NAMES`. A table must agree with the one that is `given`."""
    polarized = [~np.isnan(polarizations(rows, side)[:, 0]) for side in sides]
    maxwell = NAMES.index("maxwell")
    said = [(rows[name], f"{rows.title(name)} says") for name in WORDS if name in rows]
    said += [
        (np.where(has, maxwell, np.nan), "the antennas' polarizations need")
        for has in polarized
        if has.any()
    ]
    found = np.full(
        len(rows.lines), np.nan if given is None else NAMES.index(checked_equation(given))
    )
    for column, source in said:
        for row in np.flatnonzero(np.abs(found - column) > 0)[:1]:
            names = NAMES[int(column[row])], NAMES[int(found[row])]
            cause = f'{source} the equation "{names[0]}", but it is also given as "{names[1]}"'
            raise rows.file.error(cause, int(rows.lines[row]))
        found = np.fmax(found, column)
    for side, has in zip(sides, polarized, strict=True):
        rows.require(
            has | (found != maxwell),
            f'the {side} has no polarization, which the equation "maxwell" needs: give it in the '
            f"columns {side}_polarization_x, _y and _z".replace(f"{PORT}_", ""),
        )
    return np.asarray(np.nan_to_num(found, nan=NAMES.index(usual)), np.int8)
