"""Measurements as a table with one row per value."""

import csv
import itertools
from dataclasses import dataclass

import numpy as np

from .. import _checks
from .._errors import warn
from .._experiment import (
    Data,
    FarField,
    Measurement,
    PlaneWaves,
    PointReceivers,
    PointSources,
    Setup,
    as_measurements,
)
from .._machine import require_memory
from .._types import Array, PathLike, RealArray
from .atomic import replacing
from .csv_columns import Header, columns_of, find_header
from .text import TextFile

_SIDES = ("source", "receiver")


def read_csv(path: PathLike, *, wave_speed: float | None = None) -> list[Measurement]:
    """The measurements in a table with named columns, by rising wavenumber.

    `wave_speed` is the speed in the background, for a table that has frequencies but no
    column `wave_speed`. The manual's page on files lists the columns.
    """
    file = TextFile(path)
    header = find_header(file)
    if header is None:
        raise file.error(
            "no header found: one of the first 100 lines must name the columns, such as "
            "k, source_angle_deg, receiver_angle_deg, re, im"
        )
    return parse_csv(file, header, wave_speed)


@dataclass(frozen=True)
class _Rows:
    file: TextFile
    lines: Array
    columns: dict[str, RealArray]

    def __getitem__(self, name: str) -> RealArray:
        return self.columns.get(name, np.full(len(self.lines), np.nan))

    def take(self, rows: Array) -> "_Rows":
        return _Rows(self.file, self.lines[rows], {n: c[rows] for n, c in self.columns.items()})

    def require(self, good: Array, cause: str) -> None:
        if not good.all():
            raise self.file.error(cause, int(self.lines[~good][0]))

    def numbering(self, name: str) -> RealArray:
        """An optional column of numbers, which is zero if it is absent."""
        empty = np.isnan(self[name])
        self.require(~empty | empty.all(), f"{name} has no number here, but has in other rows")
        return np.nan_to_num(self[name])


def parse_csv(file: TextFile, header: Header, wave_speed: float | None) -> list[Measurement]:
    rows = _read_rows(file, header)
    keys = [rows.numbering("set"), _wavenumbers(rows, wave_speed)]
    for side in _SIDES:
        by_angle = ~np.isnan(rows[f"{side}_angle"])
        by_position = ~np.isnan(rows[f"{side}_x"] + rows[f"{side}_y"])
        rows.require(by_angle | by_position, f"the {side} has no angle and no position")
        rows.require(
            by_angle != by_position, f"the {side} is ambiguous: it has an angle and a position"
        )
        keys.append(by_angle.astype(np.float64))
    groups, group_of = np.unique(np.column_stack(keys), axis=0, return_inverse=True)
    order = np.argsort(group_of.ravel(), kind="stable")
    members = np.split(order, np.cumsum(np.bincount(group_of.ravel()))[:-1])
    return [_measurement(rows.take(m), key[1]) for key, m in zip(groups, members, strict=True)]


def _read_rows(file: TextFile, header: Header) -> _Rows:
    columns = columns_of(file, header)
    positions, titles, factors = zip(*columns.values(), strict=True)
    if unknown := [t for i, t in enumerate(header.titles) if t and i not in positions]:
        warn(f"{file.name}: these columns are not used: {', '.join(unknown)}", UserWarning)
    last = max(positions)
    table, lines, last_column = [], [], []
    for line, fields in file.rows(header.separator, header.line + 1):
        if fields == header.titles:
            continue
        if len(fields) <= last or any(fields[len(header.titles) :]):
            fault = "is cut off" if len(fields) <= last else "may have unquoted decimal commas"
            raise file.error(
                f"the row has {len(fields)} fields but the header {len(header.titles)}: it {fault}",
                line,
            )
        table.append(file.numbers([fields[i] for i in positions], titles, line))
        lines.append(line)
        last_column.append(fields[-1])
    if not table:
        raise file.error("no data found: there are no rows under the header", header.line)
    file.check_last_number(last_column, lines[-1])
    return _Rows(
        file, np.array(lines), dict(zip(columns, (np.array(table) * factors).T, strict=True))
    )


def _wavenumbers(rows: _Rows, wave_speed: float | None) -> RealArray:
    if "k" in rows.columns:
        rows.require(rows["k"] > 0, "the wavenumber k must be positive")
        return rows["k"]
    speed = rows["speed"]
    if wave_speed is not None:
        given = _checks.positive("wave_speed", wave_speed)
        rows.require(
            np.isnan(speed) | (speed == given), f"the wave speed is not the given {given:g}"
        )
        speed = np.full_like(speed, given)
    rows.require(
        speed > 0,
        "a frequency needs a positive wave speed: add a column wave_speed, or pass wave_speed= "
        "(--wave-speed on the command line)",
    )
    rows.require(rows["frequency"] > 0, "the frequency must be positive")
    return 2 * np.pi * rows["frequency"] / speed


def _antennas(rows: _Rows, side: str) -> tuple[RealArray, Array]:
    """The distinct angles or points, in an order that the rows' own cannot change."""
    angle, x, y = (rows[f"{side}_{part}"] for part in ("angle", "x", "y"))
    by_angle = not np.isnan(angle[0])
    keys = [angle] if by_angle else [np.arctan2(y + 0.0, x + 0.0) % (2 * np.pi), x, y]
    numbers = rows.numbering(side)
    distinct, index = np.unique(np.column_stack([numbers, *keys]), axis=0, return_inverse=True)
    return distinct[:, 1] if by_angle else distinct[:, 2:], index.ravel()


def _measurement(rows: _Rows, k: float) -> Measurement:
    polar = "re" not in rows.columns or "im" not in rows.columns
    first, second = (rows["magnitude"], rows["phase"]) if polar else (rows["re"], rows["im"])
    missing = np.isnan(first)
    rows.require(missing == np.isnan(second), "half of the value is missing: the row is cut off")
    rows.require(
        ~(first < 0) | (not polar), "the magnitude is negative; it must be linear, not in dB"
    )
    (sources, n), (receivers, j) = (_antennas(rows, side) for side in _SIDES)
    what = "wavenumber, source and receiver"
    rows.file.refuse_duplicates(np.column_stack([n, j]), list(rows.lines), what)
    shape = len(sources), len(receivers)
    require_memory(
        64 * shape[0] * shape[1],
        f"A table of {shape[0]} sources by {shape[1]} receivers",
        "give each antenna the same angle or position in all its rows",
    )
    values, noise = np.full(shape, np.nan, dtype=np.complex128), np.full(shape, np.nan)
    values[n, j] = first * np.exp(1j * second) if polar else first + 1j * second
    noise[n, j] = rows["noise"]
    _warn_if_tail_is_missing(rows, n, j, shape)
    setup = Setup(
        k,
        PlaneWaves(sources) if sources.ndim == 1 else PointSources(sources),
        FarField(receivers) if receivers.ndim == 1 else PointReceivers(receivers),
    )
    levels = np.unique(rows["noise"][~missing])
    if np.isnan(levels).all():
        return Measurement(setup, values)
    rows.require(missing | (rows["noise"] > 0), "the noise must be positive, or empty in all rows")
    return Measurement(setup, values, levels[0] if len(levels) == 1 else noise)


def _warn_if_tail_is_missing(rows: _Rows, n: Array, j: Array, shape: tuple[int, int]) -> None:
    """Pairs may be missing, but a full table that lacks just its last rows was probably cut."""
    for flat in (n * shape[1] + j, j * shape[0] + n):
        if len(flat) < shape[0] * shape[1] and np.array_equal(flat, np.arange(len(flat))):
            cause = "the file may be cut off: the table is full up to here, and the rest is missing"
            warn(str(rows.file.error(cause, int(rows.lines[-1]))), UserWarning)
            return


def write_csv(path: PathLike, data: Data) -> None:
    """Write measurements as a table that `read_csv` reads back without loss."""
    measurements = as_measurements(data)
    tables = [_columns(measurement) for measurement in measurements]
    if any(a.setup.k >= b.setup.k for a, b in itertools.pairwise(measurements)):
        tables = [{"set": np.full(len(t["k"]), i + 1), **t} for i, t in enumerate(tables)]
    titles = list(dict.fromkeys(title for table in tables for title in table))
    with replacing(path) as partial, partial.open("w", newline="", encoding="ascii") as file:
        writer = csv.DictWriter(file, titles, lineterminator="\n")
        writer.writeheader()
        for table in tables:
            # Floats of one length let a reader see that the last was cut off.
            texts = [[f"{v:.16e}" for v in c] if c.dtype.kind == "f" else c for c in table.values()]
            writer.writerows(dict(zip(table, row, strict=True)) for row in zip(*texts, strict=True))


def _columns(measurement: Measurement) -> dict[str, Array]:
    setup, values = measurement.setup, measurement.values
    columns = {"k": np.full(values.size, setup.k)}
    indices = np.indices(values.shape).reshape(2, -1)
    for side, antennas, index in zip(
        _SIDES, (setup.sources, setup.receivers), indices, strict=True
    ):
        columns[side] = index + 1
        if isinstance(antennas, PlaneWaves | FarField):
            columns[f"{side}_angle_rad"] = antennas.angles[index]
        else:
            columns[f"{side}_x"], columns[f"{side}_y"] = antennas.points[index].T
    columns["re"] = values.real.ravel()
    columns["im"] = np.where(np.isnan(values), np.nan, values.imag).ravel()
    if measurement.noise is not None:
        columns["noise"] = np.broadcast_to(measurement.noise, values.shape).ravel()
    return columns
