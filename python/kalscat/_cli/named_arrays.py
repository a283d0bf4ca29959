"""What a flag names: a number, an array of FILE, or another file."""

import argparse
import contextlib
from pathlib import Path
from typing import Any

import numpy as np

from .._io.array_files import UNNAMED, ArrayFile, open_arrays, read_number_table
from .._io.lazy_arrays import Permuted, whole
from .._io.text_numbers import number
from .._support import Array

MAIN_ARRAYS = "field", "traces", "values"
OPTICS = "angles", "wavelength", "pixel", "medium_index", "distance", "tilts", "aperture", "axis"
OTHER_ARRAYS = "magnitude", "dt", "start", "frequencies", "sources", "receivers", "pairs"
_SETTINGS = *OPTICS, *OTHER_ARRAYS, "kind"
_MOST_LISTED = 20


def flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def file_of(text: str) -> tuple[str, str | None] | None:
    """The path in `other.mat` or `other.mat:name`, and that name."""
    path, _, name = text.rpartition(":")
    if Path(text).exists():
        return text, None
    return (path, name) if path and Path(path).exists() else None


class NamedArrays:
    """Where no flag names an argument, the array of FILE that has the argument's name is taken."""

    def __init__(
        self, path: str, file: ArrayFile, arguments: argparse.Namespace, keep: contextlib.ExitStack
    ) -> None:
        self.path, self.arguments, self._keep = path, arguments, keep
        # HDF5 files often keep the settings as attributes of the data.
        owners = {self.given(main) or main for main in MAIN_ARRAYS}
        parts = ((*key.rpartition("/"), array) for key, array in file.arrays.items())
        settings = {name: a for owner, _, name, a in parts if owner in owners and name in _SETTINGS}
        self.arrays = settings | file.arrays

    def given(self, name: str) -> Any:
        return getattr(self.arguments, name, None)

    def has(self, name: str) -> bool:
        return self.given(name) is not None or name in self.arrays

    def require(self, names: list[str], purpose: str) -> None:
        if missing := [name for name in names if not self.has(name)]:
            raise ValueError(
                f"{self.path} lacks {', '.join(missing)} for {purpose}: give "
                f"{', '.join(map(flag, missing))}; it has: {listed(self.arrays)}"
            )

    def lazy(self, name: str) -> Any:
        if (text := self.given(name)) is None:
            return self.arrays[name if name in self.arrays else UNNAMED]
        if text in self.arrays:
            return self.arrays[text]
        if None not in (numbers := [number(part) for part in text.split(",")]):
            return np.array(numbers)
        if (other := file_of(text)) is None:
            raise ValueError(
                f"{flag(name)} is {text}, which is no number, no file and no array of {self.path}; "
                f"that has: {listed(self.arrays)}"
            )
        return self._from_other(name, *other)

    def _from_other(self, name: str, path: str, key: str | None) -> Any:
        file = open_arrays(path, None, self._keep)
        arrays = {UNNAMED: read_number_table(path)} if file is None else file.arrays
        # The empty scene is often saved just as the object's was.
        alike = [self.given(main) or main for main in MAIN_ARRAYS] * (name == "empty")
        for one in [key] if key else [name, *alike, *[*arrays] * (len(arrays) == 1)]:
            if one in arrays:
                return arrays[one]
        raise ValueError(f"give {flag(name)} as {path}:NAME, with one of: {listed(arrays)}")

    def array(self, name: str) -> Array:
        """Without the axes of length one that MATLAB adds."""
        return whole(name, self.lazy(name)).squeeze()

    def options(self, names: tuple[str, ...]) -> dict[str, Any]:
        found = {name: self.array(name) for name in names if self.has(name)}
        return {name: one.item() if one.size == 1 else one for name, one in found.items()}

    def ordered(self, name: str, *layouts: str) -> Any:
        """With its axes in the order of one of the layouts, which --axes may list otherwise."""
        array, given = self.lazy(name), self.given("axes")
        axes = given and [axis.strip().lower().removesuffix("s") for axis in given.split(",")]
        axes = axes and [axis.replace("frequencie", "frequency") for axis in axes]
        for layout in (layout.split(",") for layout in layouts):
            if len(layout) == len(array.shape) and sorted(axes or layout) == sorted(layout):
                return Permuted(array, map((axes or layout).index, layout))
        raise ValueError(
            f"{flag(name)} has shape {tuple(array.shape)}"
            + f" and --axes is {given}" * bool(given)
            + f", but its axes must be {' or '.join(layouts)}, in any order that --axes lists"
        )


def listed(arrays: dict[str, Any]) -> str:
    names = [
        f"{name or 'one array'} {tuple(a.shape)}".removesuffix(" ()") for name, a in arrays.items()
    ]
    return ", ".join(names[:_MOST_LISTED] + ["..."] * (len(names) > _MOST_LISTED)) or "nothing"
