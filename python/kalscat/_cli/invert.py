"""kalscat invert"""

import argparse
import contextlib
import importlib
import time
from collections.abc import Iterator
from concurrent.futures import Executor
from pathlib import Path

import numpy as np

from .. import _drivers
from .._calibration import calibrate
from .._experiment import Grid, Measurement, are_sinograms, length_unit
from .._io.atomic import check_writable
from .._results.result import Result
from .._storage.store import save
from .._support import Array, axis_scale, checks, warn
from .checks import advised_cells, centre_for
from .files import background_of, open_measurements, with_noise
from .info import describe_result

_FEWEST_CELLS = 32
_UNUSABLE = 3  # the exit status


def invert(arguments: argparse.Namespace) -> int:
    _check_outputs(arguments)
    if arguments.tv and arguments.method != "flm":
        raise ValueError("--tv works with --method flm only")
    data = open_measurements(arguments.file, arguments)
    background, bounds = background_of(arguments), (arguments.min, arguments.max)
    # An unknown unit must not cost a run.
    axis_scale("m" if background else length_unit(data), arguments.unit)
    if arguments.unit and not arguments.plot:
        warn("--unit applies to the picture only, and there is no --plot", UserWarning)
    data = _calibrated(data, arguments)
    centre = centre_for(data, arguments)
    width, cells = checks.positive("--width", arguments.width), arguments.cells
    if cells is None:
        cells = max(_FEWEST_CELLS, advised_cells(data, width))
    grid = Grid._regular(len(centre), width, checks.count("--cells", cells), centre)
    start = time.perf_counter()
    with _cluster(arguments.scheduler) as executor:
        result: Result = getattr(_drivers, arguments.method)(
            data,
            grid,
            real=arguments.real,
            bounds={next(iter(background._UNITS)): bounds} if background else bounds,
            background=background,
            adaptive=not arguments.no_adaptive,
            uncertainty=arguments.uncertainty,
            max_iter=arguments.max_iter,
            checkpoint=arguments.checkpoint,
            threads=arguments.threads,
            executor=executor,
            **({"tv": True} if arguments.tv else {}),
        )
    seconds = time.perf_counter() - start
    if arguments.output:
        save(arguments.output, result)
    if arguments.plot:
        result.plot(arguments.plot, unit=arguments.unit)
    print(describe_result(result))
    print(f"took {seconds:.2f} s and {np.sum(result.history.solves)} solves")
    written = [path for path in (arguments.output, arguments.plot) if path]
    print(f"wrote {' and '.join(written)}" if written else "wrote nothing: add -o or --plot")
    if not result.success:
        warn("the image should not be used: see the summary", UserWarning)
    return _UNUSABLE if arguments.strict and not result.success else 0


def _calibrated(data: list[Measurement], arguments: argparse.Namespace) -> list[Measurement]:
    """An absolute noise is in the file's unit, and a percentage is of the scattered fields."""
    noise = arguments.noise
    if are_sinograms(data):
        flags = arguments.empty, arguments.conjugate, arguments.wavenumber, arguments.reference
        if any(flags) or arguments.amplitude != 1:
            raise ValueError("the flags that calibrate are for antennas, not for a sinogram")
        return with_noise(data, noise) if noise else data
    empty = arguments.empty and open_measurements(arguments.empty, arguments)
    if noise and not noise[1]:
        data, empty = with_noise(data, noise), empty and with_noise(empty, noise)
    data = calibrate(
        data,
        conjugate=arguments.conjugate,
        empty=empty,
        amplitude=arguments.amplitude,
        wavenumber=arguments.wavenumber,
        reference=arguments.reference and _reference(arguments, centre_for(data, arguments)),
    )
    return with_noise(data, noise) if noise and noise[1] else data


def _reference(
    arguments: argparse.Namespace, centre: tuple[float, ...]
) -> tuple[list[Measurement], Array, Grid]:
    (recording, contrast), axes = arguments.reference, len(centre)
    try:
        q = np.load(contrast, allow_pickle=False)
    except (ValueError, EOFError):
        q = None
    if not isinstance(q, np.ndarray) or q.ndim < axes or q.size == 0:
        raise ValueError(f"{contrast} must be a .npy file with the known object's contrast")
    grid = Grid(q.shape[-axes:], arguments.width / max(q.shape[-axes:]), centre)
    return open_measurements(recording, arguments), q, grid


def _check_outputs(arguments: argparse.Namespace) -> None:
    """A long run must not end in a file that cannot be written, or that is still needed."""
    inputs = arguments.file, arguments.empty, arguments.positions, *(arguments.reference or ())
    taken = {Path(path).resolve() for path in inputs if path}
    for path in filter(None, (arguments.output, arguments.plot, arguments.checkpoint)):
        if check_writable(path) in taken:
            raise ValueError(
                f"{path} is named twice, and would be overwritten; choose another name"
            )
        taken.add(Path(path).resolve())
    if arguments.plot:
        from .._results.plot import picture_format

        picture_format(arguments.plot)


@contextlib.contextmanager
def _cluster(address: str | None) -> Iterator[Executor | None]:
    if address is None:
        yield None
        return
    try:
        distributed = importlib.import_module("distributed")
    except ImportError:
        raise ValueError("--scheduler needs Dask: pip install 'kalscat[dask]'") from None
    try:
        client = distributed.Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ValueError(f"no Dask scheduler answers at {address}: {error}") from None
    with client:
        yield client.get_executor()
