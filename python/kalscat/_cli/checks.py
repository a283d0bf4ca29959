"""The checks that the drivers make before their first solve, in words."""

import argparse
import math
from collections.abc import Sequence

import numpy as np

from .._diagnostics.screening.coverage import WELL_COVERED
from .._diagnostics.screening.screen import OVERSTATED, screen
from .._experiment import Camera, Grid, Measurement, are_sinograms
from .._experiment.incident import reduced
from .._physics.solver_grid import cells_for

_MOST_CELLS = 4096  # A grid that needs more is checked as the command would find it: too coarse.


def advised_cells(data: list[Measurement], width: float) -> int:
    """A sinogram needs only cells of its pixels' size."""
    cameras = [m.setup.receivers for m in data if isinstance(m.setup.receivers, Camera)]
    cells = cells_for(width, max(m.setup.k.real for m in data))
    return max(1, min(cells, round(width / min(c.pixel for c in cameras)))) if cameras else cells


def centre_for(data: list[Measurement], arguments: argparse.Namespace) -> tuple[float, ...]:
    """In the dimensions of the data."""
    if data[0].setup.sources._dimensions == 3:
        return *arguments.center, arguments.center_z or 0
    if arguments.center_z is not None:
        raise ValueError("--center-z is for three dimensions, but the data are in two")
    return tuple(arguments.center)


def describe_checks(data: list[Measurement], width: float, center: Sequence[float]) -> str:
    data = [m for m in data if not np.isnan(m.values).all()]
    if not data:
        return "nothing was measured"
    cells = min(_MOST_CELLS, advised_cells(data, width))
    grid = Grid._regular(len(center), width, cells, center)
    for measurement in data:
        measurement.setup._require_like(grid)
    screening = screen([reduced(m) for m in data], grid)
    lines = [f"checks for a grid of width {width:.3g}:"]
    if screening.fatal:
        return "\n  ".join(lines + [f"[{code}] {text}" for code, text in screening.fatal.items()])
    if are_sinograms(data):
        noise = _noise(data, screening.noise_shares, screening.over_stated)
        return "\n  ".join(
            [*lines, "units and amplitude: nothing contradicts them", f"noise: {noise}"]
        )
    aperture, sampling = screening.coverage
    lines += [
        "units: nothing contradicts them",
        f"amplitude: the data show {screening.strength:.0%} of what a medium can scatter",
        f"noise: {_noise(data, screening.noise_shares, screening.over_stated)}",
        f"aperture: it shows {aperture:.0%} of a typical object"
        + ", which is too narrow" * (aperture < WELL_COVERED),
        f"sampling: the antennas fix {sampling:.0%} of it"
        + ", so they may be too few" * (sampling < WELL_COVERED <= aperture),
    ]
    return "\n  ".join(lines)


def _noise(data: list[Measurement], shares: list[float], at_most: list[float]) -> str:
    share = float(np.median(shares))
    if share == math.inf:
        return "the antennas are too few to tell"
    stated = [ratio for m, ratio in zip(data, at_most, strict=True) if m.noise is not None]
    overstated = stated and np.median(stated) < 1 / OVERSTATED
    return f"at most {min(share, 1):.1%} of the data is white noise" + (
        ", much less than is stated" if overstated else ""
    )
