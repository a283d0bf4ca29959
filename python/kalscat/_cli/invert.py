"""kalscat invert"""

import argparse
import contextlib
import importlib
import time
from collections.abc import Iterator
from concurrent.futures import Executor

import numpy as np

from .. import _drivers
from .._experiment import Grid
from .._io.tiff import is_tiff, write_tiff
from .._results.result import Result
from .._storage.store import save
from .._support import axis_scale, warn
from .files import open_data
from .info import describe_result
from .inputs import calibrated, check_outputs, grid_and_options, input_files

_UNUSABLE = 3  # the exit status


def invert(arguments: argparse.Namespace) -> int:
    files = arguments.file, *arguments.more
    if arguments.output and is_tiff(arguments.output):
        if arguments.tiff:
            raise ValueError("-o and --tiff both name a TIFF file: end -o in .h5 for the result")
        arguments.output, arguments.tiff = None, arguments.output
    outputs = arguments.output, arguments.tiff, arguments.plot, arguments.checkpoint
    check_outputs(arguments, [*files, *input_files(arguments)], outputs)
    if arguments.tv and arguments.method != "flm":
        raise ValueError("--tv works with --method flm only")
    if arguments.covariance != "auto" and arguments.method == "flm":
        raise ValueError("--covariance works with --method kfl or ekf only")
    if arguments.more and (arguments.empty or arguments.reference):
        raise ValueError(
            "--empty and --reference belong to one FILE: calibrate and save each first"
        )
    data = [m for file in files for m in calibrated(open_data(file, arguments), arguments)]
    grid, options = grid_and_options(data, arguments)
    start = time.perf_counter()
    with _cluster(arguments.scheduler) as executor:
        result: Result = getattr(_drivers, arguments.method)(
            data,
            grid,
            adaptive=not arguments.no_adaptive,
            uncertainty=arguments.uncertainty,
            max_iter=arguments.max_iter,
            checkpoint=arguments.checkpoint,
            executor=executor,
            model=arguments.model,
            **options,
            **({"tv": True} if arguments.tv else {}),
        )
    seconds = time.perf_counter() - start
    if arguments.output:
        save(arguments.output, result)
    if arguments.tiff:
        _write_tiff(arguments.tiff, result, arguments.unit)
    if arguments.plot:
        result.plot(arguments.plot, unit=arguments.unit)
    print(describe_result(result))
    print(f"took {seconds:.2f} s and {np.sum(result.history.solves)} solves")
    written = [path for path in outputs[:3] if path]
    print(f"wrote {' and '.join(written)}" if written else "wrote nothing: add -o or --plot")
    if not result.success:
        warn("the image should not be used: see the summary", UserWarning)
    return _UNUSABLE if arguments.strict and not result.success else 0


def _write_tiff(path: str, result: Result, unit: str | None) -> None:
    """Lengths in metres are given in millimetres, which viewers show with enough digits."""
    unit = unit or (result._unit and "mm")
    grid, scale = result.grid, axis_scale(result._unit, unit)
    deviations = result.maps_std if result.maps else {"q": result.std}
    channels = result.maps or {"q": result.q}
    channels = channels | {f"std of {n}": std for n, std in deviations.items() if std is not None}
    shown = Grid(grid.shape, scale * grid.spacing, [scale * c for c in grid.center])
    write_tiff(path, channels, shown, unit=unit)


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
