"""The 2D microwave measurements of Institut Fresnel, from 2001 and 2005."""

import itertools
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy.constants

from .._calibration.beams import axial_amplitudes
from .._experiment import Measurement, PointReceivers, PointSources, Setup
from .._experiment.equations import IN_PLANE, checked_equation
from .._support import Array, PathLike, RealArray
from .row_keys import refuse_duplicates
from .text import SEPARATORS, Row, TextFile, split
from .text_numbers import Field, number, read_numbers

_WORK_PER_ROW = 200  # bytes for the indices, the fields of all pairs and the measurements
_COLUMNS = (
    "the source number",
    "the receiver number",
    "the frequency",
    "Re of the total field",
    "Im of the total field",
    "Re of the incident field",
    "Im of the incident field",
)


@dataclass(frozen=True)
class _Geometry:
    views: int
    positions: int  # of the receiver, around the whole circle
    source_radius: float
    receiver_radius: float

    def steps_from_source(self, sources: Array, receivers: Array) -> Array:
        return np.asarray((receivers - sources * (self.positions // self.views)) % self.positions)

    def measures(self, sources: Array, receivers: Array) -> Array:
        """Receivers stand from 60° to 300° away from the source."""
        steps = self.steps_from_source(sources, receivers)
        exist = (sources < self.views) & (receivers < self.positions)
        return np.asarray(exist & (np.abs(2 * steps - self.positions) <= 2 * self.positions // 3))


_GEOMETRIES = (
    _Geometry(36, 72, 0.72, 0.76),
    _Geometry(8, 360, 1.67, 1.67),
    _Geometry(18, 360, 1.67, 1.67),
)


def read_fresnel(path: PathLike, equation: str | None = None) -> list[Measurement]:
    """The calibrated scattered fields of an Institut Fresnel file, by rising wavenumber.

    Lengths are in metres. Each horn is treated as a line source, whose amplitude is
    taken from the incident field at the receiver opposite it.

    The header says whether the `equation` is "te" or, for TM, "helmholtz". Give it for a TE
    file that has lost its header.
    """
    return parse_fresnel(TextFile(path), equation)


def parse_fresnel(file: TextFile, equation: str | None) -> list[Measurement]:
    header = "\n".join(line for _, line in file.lines() if ":" in line).lower()
    said = re.search(r"polari[sz]ation\W*(te|tm)\b", header)
    possible = [said[1].upper()] if said else list(IN_PLANE)
    equation = checked_equation(equation or IN_PLANE[possible[0]])
    if equation not in map(IN_PLANE.get, possible):
        cause = f"the polarisation is {' or '.join(possible)}"
        raise file.error(f"{cause}, so the equation cannot be {equation!r}")
    table, lines = _table(file)
    refuse_duplicates(file, list(table.T[:3]), lines, "source, receiver and frequency")
    sources, receivers = (table[:, column].astype(int) - 1 for column in (0, 1))
    frequencies, frequency_of = np.unique(table[:, 2], return_inverse=True)
    geometry = max(_GEOMETRIES, key=lambda g: int(g.measures(sources, receivers).sum()))
    for row in np.flatnonzero(~geometry.measures(sources, receivers))[:1]:
        raise file.error(
            f"source {sources[row] + 1} with receiver {receivers[row] + 1} is not part of the "
            "Fresnel set-up that the other rows follow",
            int(lines[row]),
        )
    measured = geometry.measures(*np.indices((geometry.views, geometry.positions)))
    for index in np.flatnonzero(np.bincount(frequency_of) < measured.sum())[:1]:
        measured[sources[frequency_of == index], receivers[frequency_of == index]] = False
        source, receiver = np.argwhere(measured)[0] + 1
        raise file.error(
            f"the file is cut off or incomplete: it ends with no row for source {source}, "
            f"receiver {receiver} at {frequencies[index]:g} GHz",
            int(lines[-1]),
        )
    for name, found in (("frequencies", len(frequencies)), ("views", geometry.views)):
        stated = re.search(rf"number\W+of\W+{name}\W*(\d+)", header)
        if stated and int(stated[1]) != found:
            raise file.error(
                f"the file is cut off or was edited: its header states {stated[1]} {name}, "
                f"but its rows hold {found}",
                int(lines[-1]),
            )
    # The files are in exp(+iωt).
    fields = np.full((2, len(frequencies), *measured.shape), np.nan, dtype=np.complex128)
    fields[:, frequency_of, sources, receivers] = (table[:, 3::2] - 1j * table[:, 4::2]).T
    return [
        _calibrated(file, geometry, float(frequency), equation, total, incident)
        for frequency, total, incident in zip(frequencies, *fields, strict=True)
    ]


def _is_row(fields: list[str]) -> bool:
    filled = [field for field in fields if field]
    return len(filled) == len(_COLUMNS) and all(number(field) is not None for field in filled)


def _table(file: TextFile) -> tuple[RealArray, Array]:
    start = itertools.islice(file.lines(), 1000)
    found = (s for _, line in start for s in SEPARATORS if _is_row(split(line, s)))
    separator = next(found, None)
    if separator is None:
        raise file.error(
            "no data found: the file has neither the seven numbers a row of an Institut Fresnel "
            "file nor the named columns of a CSV table, or it is cut off before its first row"
        )
    fields = [Field(position, name) for position, name in enumerate(_COLUMNS)]
    lines, columns = read_numbers(file, _data_rows(file, separator), fields, _WORK_PER_ROW)
    if not len(lines):
        raise file.error("no data found: every row is a comment")
    table = np.column_stack(columns)
    antennas, gigahertz = table[:, :2], table[:, 2]
    numbered = ((antennas >= 1) & (antennas <= 360) & (antennas % 1 == 0)).all(axis=1)
    for row in np.flatnonzero(~(numbered & (gigahertz > 0) & (gigahertz < 1000)))[:1]:
        raise file.error(
            "a row must start with a source number, a receiver number and a frequency in GHz",
            int(lines[row]),
        )
    return table, lines


def _data_rows(file: TextFile, separator: str) -> Iterator[Row]:
    started = False
    for line, padded in file.rows(separator):
        fields = [field for field in padded if field]
        if sum(number(field) is not None for field in fields) <= len(fields) / 2:
            continue  # A title. Were it a damaged row, the count of rows would show it.
        if len(fields) == len(_COLUMNS):
            started = True
            yield line, fields
        elif started:
            raise file.error(
                f"the row has {len(fields)} fields, not 7: it is cut off or damaged", line
            )


def _ring(count: int, radius: float) -> RealArray:
    angles = 2 * np.pi * np.arange(count) / count
    return np.column_stack([radius * np.cos(angles), radius * np.sin(angles)])


def _calibrated(
    file: TextFile,
    geometry: _Geometry,
    gigahertz: float,
    equation: str,
    total: Array,
    incident: Array,
) -> Measurement:
    setup = Setup(
        2 * math.pi * gigahertz * 1e9 / scipy.constants.speed_of_light,
        PointSources(_ring(geometry.views, geometry.source_radius)),
        PointReceivers(_ring(geometry.positions, geometry.receiver_radius)),
        # TE files hold E along the ring. Over its incident value it is H over H's.
        equation,
        _unit="m",
    )
    opposite = geometry.steps_from_source(*np.indices(total.shape)) == geometry.positions // 2
    for view in np.flatnonzero(~(np.abs(incident[opposite]) > 0))[:1]:
        raise file.error(
            f"source {view + 1} cannot be calibrated at {gigahertz:g} GHz: the incident field "
            "opposite it is zero or missing"
        )
    return Measurement(setup, (total - incident) / axial_amplitudes(setup, incident)[:, None])
