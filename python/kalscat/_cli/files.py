"""Opening a file of any kind by its content, or a Touchstone file by its suffix."""

import argparse
import contextlib
import math
import tempfile
from dataclasses import fields, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._experiment import Measurement, by_wavenumber
from .._experiment.backgrounds import Background, Dielectric, Fluid
from .._io.array_files import open_arrays
from .._io.csv_measurement_columns import measurement_header
from .._io.csv_table import bath_of, parse_csv
from .._io.folders import files_in
from .._io.fresnel import parse_fresnel
from .._io.hdf5 import is_hdf5
from .._io.positions import ports_from
from .._io.stream import binary, read_bytes
from .._io.text import TextFile
from .._io.touchstone import is_touchstone, read_touchstone, refuse_folder
from .._io.touchstone_pairs import pairs_by_name
from .._storage.store import load
from .._support import ComplexArray, checks
from .named_arrays import NamedArrays, flag
from .recordings import ARRAY_FLAGS, read_recording


class Opened(NamedTuple):
    content: Any  # a list of measurements, a Result or a filter
    format: str
    from_arrays: bool = False  # Then `empty` is all that is left of --empty.
    empty: list[Measurement] | None = None


def _piped(path: str) -> bytes | None:
    """All that a pipe holds, because a look at its start would take that away."""
    return None if Path(path).is_file() else read_bytes(path)


def _load(path: str, piped: bytes | None) -> Any:
    if piped is None:
        return load(path)
    with tempfile.NamedTemporaryFile() as copy:  # HDF5 cannot be read from front to back.
        copy.write(piped)
        copy.flush()
        try:
            return load(copy.name)
        except ValueError as error:
            raise ValueError(str(error).replace(copy.name, path)) from None


def open_saved(path: str) -> Any:
    return _load(path, _piped(path))


def background_of(arguments: argparse.Namespace) -> Background | None:
    given = [
        (kind, {f.name: v for f in fields(kind) if (v := getattr(arguments, f.name)) is not None})
        for kind in (Dielectric, Fluid)
    ]
    named = [(kind, values) for kind, values in given if values]
    if len(named) > 1 or (given[1][1] and arguments.sound_speed is None):
        raise ValueError(
            "a bath has --permittivity and --conductivity, or else --sound-speed with "
            "--attenuation, --power and --density"
        )
    return named[0][0](**named[0][1]) if named else None


def open_any(path: str, arguments: argparse.Namespace) -> Opened:
    found = _by_content(path, arguments)
    if not isinstance(found.content, list):
        return found
    content, empty = (
        _as_flagged(part or [], path, arguments) for part in (found.content, found.empty)
    )
    return found._replace(content=content, empty=empty or None)


def _as_flagged(
    data: list[Measurement], path: str, arguments: argparse.Namespace
) -> list[Measurement]:
    if data and arguments.pick is not None:
        places = np.linspace(len(data) - 1, 0, checks.count("--pick", arguments.pick))
        data = [by_wavenumber(data)[i] for i in np.unique(places.round().astype(int))]
    if arguments.equation:
        data = [_with_equation(m, arguments.equation, path) for m in data]
    if kind := {"field": "scattered"}.get(arguments.kind, arguments.kind):
        data = [
            m if m.kind == kind else Measurement(m.setup, m.values, m.noise, kind) for m in data
        ]
    return data


def _with_equation(data: Measurement, equation: str, path: str) -> Measurement:
    """Saved data that have the default one may have been made before there was a choice."""
    if data.setup.equation == equation:
        return data
    if data.setup.equation != "helmholtz":
        raise ValueError(f"{path} has the equation {data.setup.equation}, not {equation}")
    return Measurement(replace(data.setup, equation=equation), data.values, data.noise, data.kind)


def _by_content(path: str, arguments: argparse.Namespace) -> Opened:
    background = background_of(arguments)
    bath = bath_of(arguments.wave_speed, background)
    folder = Path(path).is_dir()
    if is_touchstone(path) or (folder and arguments.positions and files_in(path, is_touchstone)):
        _refuse_array_flags(path, arguments)
        return Opened(_touchstone(path, arguments), "Touchstone")
    piped = None if folder else _piped(path)
    with contextlib.ExitStack() as keep:
        if arrays := open_arrays(path, piped, keep):
            data, name, empty = read_recording(
                NamedArrays(path, arrays, arguments, keep), background
            )
            return Opened(data, f"{arrays.format} {name}", True, empty)
    refuse_folder(path)
    _refuse_array_flags(path, arguments)
    if arguments.polarization:
        raise ValueError(f"--polarization is for Touchstone files: {path} must hold its own")
    with binary(path, piped) as raw:
        if is_hdf5(raw):
            content = _load(path, piped)
            return Opened(
                [content] if isinstance(content, Measurement) else content, "kalscat HDF5"
            )
    file = TextFile(path, piped)
    if header := measurement_header(file):
        return Opened(parse_csv(file, header, bath, arguments.equation), "CSV table")
    return Opened(parse_fresnel(file, arguments.equation), "Institut Fresnel")


def _refuse_array_flags(path: str, arguments: argparse.Namespace) -> None:
    if stray := [name for name in ARRAY_FLAGS if getattr(arguments, name) is not None]:
        raise ValueError(f"{flag(stray[0])} is for files of plain arrays, and {path} is none")


def _touchstone(path: str, arguments: argparse.Namespace) -> list[Measurement]:
    if arguments.positions is None or arguments.wave_speed is not None:
        raise ValueError(f"{path} needs --positions, and takes --permittivity for --wave-speed")
    waves = {"polarization": arguments.polarization, "equation": arguments.equation}
    files: Any = path
    if Path(path).is_dir():
        antennas = len(ports_from(arguments.positions, **waves, usual="helmholtz").points)
        files = pairs_by_name(files_in(path, is_touchstone), antennas, arguments.first_port)
    return read_touchstone(files, arguments.positions, background_of(arguments), **waves)


def open_data(path: str, arguments: argparse.Namespace) -> Opened:
    found = open_any(path, arguments)
    if not isinstance(found.content, list):
        raise ValueError(f"{path} holds a {type(found.content).__name__}, not measurements")
    return found


def with_noise(data: list[Measurement], noise: tuple[float, bool]) -> list[Measurement]:
    """With that noise in place of the file's. A percentage is of each measurement's own rms."""
    level, is_percentage = noise

    def size(values: ComplexArray) -> float:
        measured = values[~np.isnan(values)]
        return level / 100 * float(np.linalg.norm(measured)) / math.sqrt(max(1, measured.size))

    return [m._with_noise(size(m.values) or None if is_percentage else level) for m in data]
