"""From the flags that `invert` and `watch` share to calibrated data, a grid and options."""

import argparse
import zipfile
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from .._calibration import calibrate
from .._experiment import Grid, Measurement, are_sinograms, length_unit
from .._io.atomic import check_writable
from .._priors.gaussian import GaussianPrior
from .._support import Array, axis_scale, checks, warn
from .checks import advised_cells, centre_for
from .files import Opened, background_of, open_data, with_noise
from .named_arrays import MAIN_ARRAYS, OPTICS, OTHER_ARRAYS, file_of

_FEWEST_CELLS = 32


def calibrated(opened: Opened, arguments: argparse.Namespace) -> list[Measurement]:
    """An absolute noise is in the file's unit, and a percentage is of the scattered fields."""
    data: list[Measurement] = opened.content
    noise, background = arguments.noise, background_of(arguments)
    # An unknown unit must not cost a run.
    axis_scale("m" if background else length_unit(data), arguments.unit)
    if are_sinograms(data):
        unread = not opened.from_arrays and (arguments.empty or arguments.conjugate)
        if unread or arguments.wavenumber or arguments.reference or arguments.amplitude != 1:
            raise ValueError("the flags that calibrate are for antennas, not for a sinogram")
        return with_noise(data, noise) if noise else data
    empty = opened.empty
    if arguments.empty and not opened.from_arrays:
        empty = open_data(arguments.empty, arguments).content
    if noise and not noise[1]:
        data, empty = with_noise(data, noise), empty and with_noise(empty, noise)
    data = calibrate(
        data,
        conjugate=arguments.conjugate,
        empty=empty,
        amplitude=arguments.amplitude,
        wavenumber=arguments.wavenumber,
        reference=arguments.reference and _reference(arguments, centre_for(data, arguments)),
        background=background,
    )
    return with_noise(data, noise) if noise and noise[1] else data


def _reference(
    arguments: argparse.Namespace, centre: tuple[float, ...]
) -> tuple[list[Measurement], Array | dict[str, Array], Grid]:
    medium, grid = _medium(arguments.reference[1], arguments.width, centre)
    return open_data(arguments.reference[0], arguments).content, medium, grid


def _medium(path: str, width: float, centre: tuple[float, ...]) -> tuple[Any, Grid]:
    """A contrast from a .npy file or maps from a .npz file, with their grid."""
    medium: Any
    try:
        with Path(path).open("rb") as file:
            medium = np.load(file, allow_pickle=False)
            medium = medium if isinstance(medium, np.ndarray) else dict(medium)
    except (ValueError, EOFError, zipfile.BadZipFile):
        medium = {}
    arrays = medium.values() if isinstance(medium, dict) else [medium]
    shape = max((array.shape[-len(centre) :] for array in arrays), key=len, default=())
    if len(shape) < len(centre) or 0 in shape:
        raise ValueError(f"{path} must be a .npy file with a contrast, or a .npz file with maps")
    return medium, Grid(shape, checks.positive("--width", width) / max(shape), centre)


def _by_cell(value: float | str | None) -> Any:
    return _medium(value, 1, (0, 0))[0] if isinstance(value, str) else value


def _files_by_cell(arguments: argparse.Namespace) -> list[str]:
    priors = arguments.prior or (), getattr(arguments, "drift", None) or ()
    bounds = arguments.min, arguments.max, *(arguments.density_bounds or ())
    return [v for v in (*bounds, *priors[0], *priors[1]) if isinstance(v, str)]


def gaussian_prior(pair: list[Any] | None) -> GaussianPrior | None:
    return GaussianPrior(_by_cell(pair[0]), pair[1]) if pair else None


def grid_and_options(
    data: list[Measurement], arguments: argparse.Namespace
) -> tuple[Grid, dict[str, Any]]:
    background, bounds = (
        background_of(arguments),
        tuple(map(_by_cell, (arguments.min, arguments.max))),
    )
    by_map = {}
    if arguments.density_bounds:
        if arguments.density is None:
            raise ValueError("--density-bounds needs the bath's own --density")
        by_map["density"] = tuple(map(_by_cell, arguments.density_bounds))
    options = {
        "real": arguments.real,
        "bounds": {next(iter(background._UNITS)): bounds} | by_map if background else bounds,
        "background": background,
        "prior": gaussian_prior(arguments.prior),
        "threads": arguments.threads,
    } | ({} if arguments.covariance == "auto" else {"covariance": arguments.covariance})
    centre, cells = centre_for(data, arguments), arguments.cells
    width = checks.positive("--width", arguments.width)
    for path in filter(None, [arguments.q0, *_files_by_cell(arguments)]):
        medium, grid = _medium(path, width, centre)
        options |= {"q0": medium} if arguments.q0 else {}
        if any(_sides(arguments, centre).values()):
            raise ValueError(f"{path} sets the grid's shape, so leave --depth and --height out")
        if cells not in (None, max(grid.shape)):
            raise ValueError(f"--cells is {cells}, but {path} has {grid._cells_text}")
        return grid, options
    if cells is None:
        cells = max(_FEWEST_CELLS, advised_cells(data, width))
    spacing = width / checks.count("--cells", cells)
    shape = [cells] * len(centre)
    for axis, (name, side) in enumerate(_sides(arguments, centre).items(), 1):
        shape[axis] = (
            cells if side is None else max(1, round(checks.positive(name, side) / spacing))
        )
    return Grid(shape, spacing, centre), options


def _sides(arguments: argparse.Namespace, centre: tuple[float, ...]) -> dict[str, float | None]:
    if len(centre) == 2 and arguments.height is not None:
        raise ValueError("--height is along z, but the data are in two dimensions: use --depth")
    return {"--depth": arguments.depth} | ({"--height": arguments.height} if centre[2:] else {})


def input_files(arguments: argparse.Namespace) -> list[str]:
    """Beside the data."""
    given = arguments.empty, arguments.positions, arguments.q0, *(arguments.reference or ())
    named = (getattr(arguments, name) for name in ("empty", *MAIN_ARRAYS, *OPTICS, *OTHER_ARRAYS))
    others = [found[0] for text in named if text and (found := file_of(text))]
    return [path for path in given if path] + others + _files_by_cell(arguments)


def check_outputs(
    arguments: argparse.Namespace, inputs: Iterable[str], outputs: Iterable[str | None]
) -> None:
    """A long run must not end in a file that cannot be written, or that is still needed."""
    taken = {Path(path).resolve() for path in inputs}
    for path in filter(None, outputs):
        if check_writable(path) in taken:
            raise ValueError(
                f"{path} is named twice, and would be overwritten; choose another name"
            )
        taken.add(Path(path).resolve())
    if arguments.plot:
        from .._results.plot import picture_format

        picture_format(arguments.plot)
    elif arguments.unit and not getattr(arguments, "tiff", None):
        warn("--unit applies to the picture only, and there is no --plot", UserWarning)
