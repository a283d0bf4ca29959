"""Opening a file of any kind by its content, or a Touchstone file by its suffix."""

import argparse
import io
import math
import tempfile
from dataclasses import fields, replace
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from .._experiment import Measurement, by_wavenumber
from .._experiment.backgrounds import Background, Dielectric, Fluid
from .._io.csv_measurement_columns import measurement_header
from .._io.csv_table import bath_of, parse_csv
from .._io.fresnel import parse_fresnel
from .._io.hdf5 import is_hdf5
from .._io.sinogram_file import ZIP_START, read_sinogram
from .._io.stream import read_bytes
from .._io.text import TextFile
from .._io.touchstone import is_touchstone, read_touchstone, refuse_folder
from .._storage.store import load
from .._support import ComplexArray, checks


class Opened(NamedTuple):
    content: Any  # a list of measurements, a Result or a filter
    format: str


def _piped(path: str) -> bytes | None:
    """All that a pipe holds, because a look at its start would take that away."""
    return None if Path(path).is_file() else read_bytes(path)


def _binary(path: str, piped: bytes | None) -> BinaryIO:
    return Path(path).open("rb") if piped is None else io.BytesIO(piped)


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
    content, name = _by_content(path, arguments)
    if not isinstance(content, list):
        return Opened(content, name)
    if arguments.pick is not None:
        places = np.linspace(len(content) - 1, 0, checks.count("--pick", arguments.pick))
        content = [by_wavenumber(content)[i] for i in np.unique(places.round().astype(int))]
    if arguments.equation:
        content = [_with_equation(m, arguments.equation, path) for m in content]
    if kind := arguments.kind:
        content = [
            m if m.kind == kind else Measurement(m.setup, m.values, m.noise, kind) for m in content
        ]
    return Opened(content, name)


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
    refuse_folder(path)
    if is_touchstone(path):
        if arguments.positions is None or arguments.wave_speed is not None:
            raise ValueError(f"{path} needs --positions, and takes --permittivity for --wave-speed")
        waves = {"polarization": arguments.polarization, "equation": arguments.equation}
        return Opened(read_touchstone(path, arguments.positions, background, **waves), "Touchstone")
    if arguments.polarization:
        raise ValueError(f"--polarization is for Touchstone files: {path} must hold its own")
    piped = _piped(path)
    with _binary(path, piped) as binary:
        zipped, saved = binary.read(len(ZIP_START)) == ZIP_START, is_hdf5(binary)
    if saved and not zipped:
        content = _load(path, piped)
        return Opened([content] if isinstance(content, Measurement) else content, "kalscat HDF5")
    if zipped:
        return Opened([read_sinogram(path, piped)], "NumPy sinogram")
    file = TextFile(path, piped)
    if header := measurement_header(file):
        return Opened(parse_csv(file, header, bath, arguments.equation), "CSV table")
    return Opened(parse_fresnel(file, arguments.equation), "Institut Fresnel")


def open_measurements(path: str, arguments: argparse.Namespace) -> list[Measurement]:
    content = open_any(path, arguments).content
    if not isinstance(content, list):
        raise ValueError(f"{path} holds a {type(content).__name__}, not measurements")
    return content


def with_noise(data: list[Measurement], noise: tuple[float, bool]) -> list[Measurement]:
    """With that noise in place of the file's. A percentage is of each measurement's own rms."""
    level, is_percentage = noise

    def size(values: ComplexArray) -> float:
        measured = values[~np.isnan(values)]
        return level / 100 * float(np.linalg.norm(measured)) / math.sqrt(max(1, measured.size))

    return [m._with_noise(size(m.values) or None if is_percentage else level) for m in data]
