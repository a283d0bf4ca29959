"""Measurements as a table with one row per value."""

import csv
import itertools

import numpy as np

from .._experiment import (
    Camera,
    Data,
    FarField,
    Measurement,
    PlaneWaves,
    PointReceivers,
    PointSources,
    Setup,
    Superposition,
    as_measurements,
)
from .._experiment.backgrounds import Background, checked_background, usual_equation
from .._support import Array, PathLike
from .atomic import replacing
from .csv_antennas import antennas_of, is_direction, is_in_space
from .csv_columns import columns_of
from .csv_equations import NAMES, equations
from .csv_header import SEARCHED_LINES, Header
from .csv_measurement_columns import check_columns, check_heights, is_in_metres, measurement_header
from .csv_rows import Rows, read_rows
from .csv_titles import SIDES
from .csv_values import check_value_is_complex, noise_of, values_of
from .csv_wavenumbers import Bath, wavenumbers
from .row_keys import refuse_duplicates, sorted_runs
from .text import TextFile

# Bytes for the Python objects of a measurement, and for a pair's value and noise with their copies.
_MEMORY_PER_MEASUREMENT, _MEMORY_PER_PAIR = 2000, 64


def read_csv(
    path: PathLike,
    *,
    wave_speed: float | None = None,
    background: Background | None = None,
    equation: str | None = None,
) -> list[Measurement]:
    """The measurements in a table with named columns, by rising wavenumber.

    `wave_speed` is the speed in the background, for a table that has frequencies but no
    column `wave_speed`. It is in m/s if the table has units of length, which are converted to
    metres. A `background` takes its place, and allows for a loss. `equation` is that of a table
    which does not name it: by default "helmholtz", or "acoustic" for a background with a density.
    The manual's page on files lists the columns.
    """
    file = TextFile(path)
    header = measurement_header(file)
    if header is None:
        raise file.error(
            f"no header found: one of the first {SEARCHED_LINES} lines must name the columns, "
            "such as k, source_angle_deg, receiver_angle_deg, re, im"
        )
    return parse_csv(file, header, bath_of(wave_speed, background), equation)


def bath_of(wave_speed: float | None, background: Background | None) -> Bath:
    if wave_speed is not None and background is not None:
        raise ValueError("a wave speed and a background both set the wavenumber: give only one")
    return checked_background(background) or wave_speed


def parse_csv(
    file: TextFile, header: Header, bath: Bath, equation: str | None
) -> list[Measurement]:
    rows = read_rows(file, header, columns_of(file, header, check_columns))
    if in_space := is_in_space(rows, SIDES):
        check_heights(file, rows.columns)
    check_value_is_complex(rows)
    starts, kinds = _sort_into_measurements(rows, bath, equation)
    spans = itertools.pairwise([*starts, len(rows.lines)])
    return [
        _measurement(rows.take(slice(*span)), in_space, *kind)
        for span, kind in zip(spans, zip(*kinds, strict=True), strict=True)
    ]


def _sort_into_measurements(
    rows: Rows, bath: Bath, equation: str | None
) -> tuple[Array, list[Array]]:
    """Where each starts; and their Re k, Im k, whether each side has directions, and equation."""
    kinds = [*wavenumbers(rows, bath), *(is_direction(rows, side) for side in SIDES)]
    kinds.append(equations(rows, SIDES, equation, usual_equation(bath)))
    order, new = sorted_runs([rows.numbering("set"), *kinds])
    rows.file.reserve(_MEMORY_PER_MEASUREMENT * int(new.sum()))
    kinds = [kind[order[new]] for kind in kinds]
    rows.reorder(order)
    return np.flatnonzero(new), kinds


def _measurement(
    rows: Rows,
    in_space: bool,
    k: float,
    loss: float,
    plane_waves: bool,
    far_field: bool,
    equation: int,
) -> Measurement:
    sources, n = antennas_of(rows, "source", plane_waves, in_space)
    receivers, j = antennas_of(rows, "receiver", far_field, in_space)
    refuse_duplicates(rows.file, [n, j], rows.lines, "wavenumber, source and receiver")
    shape = len(sources[0]), len(receivers[0])
    rows.file.reserve(
        _MEMORY_PER_PAIR * shape[0] * shape[1],
        f"A table of {shape[0]} sources by {shape[1]} receivers",
        "give each antenna the same angle or position in all its rows",
    )
    listed = values_of(rows)
    _warn_if_tail_is_missing(rows, n, j, shape)
    try:
        setup = Setup(
            complex(k, loss),
            PlaneWaves(*sources) if plane_waves else PointSources(*sources),
            FarField(*receivers) if far_field else PointReceivers(*receivers),
            NAMES[equation],
            _unit="m" if is_in_metres(rows.columns) else None,
        )
    except ValueError as cause:
        raise rows.file.error(str(cause), int(rows.lines.min())) from None

    def by_pair(column: Array) -> Array:
        table = np.full(shape, np.nan, dtype=column.dtype)
        table[n, j] = column
        return table

    noise = noise_of(rows, listed)
    if noise is None:
        return Measurement(setup, by_pair(listed))
    levels = np.unique(noise[~np.isnan(listed)])
    return Measurement(setup, by_pair(listed), levels[0] if len(levels) == 1 else by_pair(noise))


def _warn_if_tail_is_missing(rows: Rows, n: Array, j: Array, shape: tuple[int, int]) -> None:
    """Pairs may be missing, but a full table that lacks just its last rows was probably cut."""
    for flat in (n * shape[1] + j, j * shape[0] + n):
        if len(flat) < shape[0] * shape[1] and np.array_equal(flat, np.arange(len(flat))):
            cause = "the file may be cut off: the table is full up to here, and the rest is missing"
            rows.file.warn(cause, int(rows.lines[-1]))
            return


def write_csv(path: PathLike, data: Data) -> None:
    """Write measurements as a table that `read_csv` reads back without loss."""
    measurements = as_measurements(data)
    if len({m.setup.sources._dimensions for m in measurements}) > 1:
        raise ValueError("one table cannot hold data in two and in three dimensions: use save")
    tables = [_columns(measurement) for measurement in measurements]
    if any(m.setup.equation != "helmholtz" for m in measurements):
        for table, m in zip(tables, measurements, strict=True):
            table["equation"] = np.full(m.values.size, m.setup.equation)
    if any(a.setup.k.real >= b.setup.k.real for a, b in itertools.pairwise(measurements)):
        tables = [{"set": np.full(len(t["k"]), i + 1), **t} for i, t in enumerate(tables)]
    titles = list(dict.fromkeys(title for table in tables for title in table))
    with replacing(path) as partial, partial.open("w", newline="", encoding="ascii") as file:
        writer = csv.DictWriter(file, titles, lineterminator="\n")
        writer.writeheader()
        for table in tables:
            # Floats of one length let a reader see that the last was cut off.
            texts = [
                [f"{v:.16e}" for v in c] if c.dtype.kind in "fc" else c for c in table.values()
            ]
            writer.writerows(dict(zip(table, row, strict=True)) for row in zip(*texts, strict=True))


def _columns(measurement: Measurement) -> dict[str, Array]:
    setup, values = measurement.setup, measurement.values
    if measurement.kind != "scattered":
        raise ValueError(
            f"a table cannot say that data are of the kind {measurement.kind!r}: use save"
        )
    columns = {"k": np.full(values.size, setup.k.real)}
    if setup.k.imag:
        columns["k_im"] = np.full(values.size, setup.k.imag)
    if in_space := setup.sources._dimensions == 3:
        columns["space_dimensions"] = np.full(values.size, 3)
    indices = np.indices(values.shape).reshape(2, -1)
    for side, antennas, index in zip(SIDES, (setup.sources, setup.receivers), indices, strict=True):
        columns[side] = index + 1
        if isinstance(antennas, Camera):
            raise ValueError("a table cannot hold a sinogram: use save")
        if isinstance(antennas, Superposition):
            raise ValueError("a table cannot hold the weights of a Superposition: use save")
        if isinstance(antennas, PointSources | PointReceivers):
            name, parts = side, antennas.points[index].T
        elif in_space:
            name, parts = f"{side}_direction", antennas.directions[index].T
        else:
            columns[f"{side}_angle_rad"] = antennas.angles[index]
            continue
        columns |= {f"{name}_{axis}": part for axis, part in zip("xyz", parts, strict=False)}
        if antennas.polarization is not None:
            vectors = antennas.polarization[index].T
            for axis, part in zip("xyz", vectors, strict=True):
                columns[f"{side}_polarization_{axis}"] = part if part.imag.any() else part.real
    columns["re"] = values.real.ravel()
    columns["im"] = np.where(np.isnan(values), np.nan, values.imag).ravel()
    if measurement.noise is not None:
        noise = np.broadcast_to(measurement.noise, values.shape).ravel()
        columns["noise"] = np.where(np.isinf(noise), np.nan, noise)  # of a pair with no value
    return columns
