"""kalscat info"""

import argparse
import math
from collections.abc import Sized

import numpy as np

from .._experiment import (
    Camera,
    Emitters,
    Grid,
    Measurement,
    Superposition,
    are_sinograms,
    length_unit,
)
from .._physics.solver_grid import ADVISED_CELLS_PER_WAVELENGTH
from .._results.result import Result
from .._support import Array, checks
from .checks import centre_for, describe_checks
from .files import open_any, with_noise

_NAMES = {
    "PlaneWaves": "plane waves",
    "PointSources": "point sources",
    "FarField": "far-field receivers",
    "PointReceivers": "point receivers",
    "Camera": "pixels",
}


def info(arguments: argparse.Namespace) -> None:
    content, file_format, *_ = open_any(arguments.file, arguments)
    print(f"{arguments.file}: {file_format}")
    if isinstance(content, list):
        unit = length_unit(content)
        data = with_noise(content, arguments.noise) if arguments.noise else content
        print(_describe_data(data, f" {unit}" if unit else ""))
        width = _sampled_width(data) if arguments.width is None else arguments.width
        centre = centre_for(data, arguments)
        print(describe_checks(data, checks.positive("--width", width), centre))
    elif isinstance(content, Result):
        print(describe_result(content))
    else:
        print(f"a filter after {content.updates} updates")
        print(_describe_algorithm(content.algorithm))
        print(_describe_medium(content.q, content.grid, content.std))


def describe_result(result: Result) -> str:
    ending = result.message
    for sentence in result.findings.values():
        ending = ending.replace(f"; {sentence}", "")
    return "\n".join(
        [
            f"{result.method}, {result.nit} iterations: {ending}",
            *(f"[{code}] {sentence}" for code, sentence in result.findings.items()),
            *[_describe_algorithm(result.algorithm)] * bool(result.algorithm),
            f"misfit {result.misfit:.3g}",
            _describe_medium(result.q, result.grid, result.std),
            *(f"{name} from {a.min():.4g} to {a.max():.4g}" for name, a in result.maps.items()),
        ]
    )


def _describe_algorithm(algorithm: dict[str, str]) -> str:
    return ", ".join(f"{part}: {name}" for part, name in algorithm.items())


def _describe_medium(q: Array, grid: Grid, std: Array | None) -> str:
    parts = {"Re q": q.real, "Im q": q.imag if np.iscomplexobj(q) else None, "std": std}
    ranges = [f"{n} from {p.min():.3g} to {p.max():.3g}" for n, p in parts.items() if p is not None]
    return f"{grid._cells_text} of side {grid.spacing:.4g}: {', '.join(ranges)}"


def _describe_data(data: list[Measurement], unit: str) -> str:
    lines = [
        f"{len(data)} measurement(s)",
        f"{'k':>10} {'wavelength':>11} {'values':>7} {'noise':>9}",
    ]
    for m in data:
        measured = ~np.isnan(m.values)
        noise = "unknown"
        if m.noise is not None and measured.any():
            noise = f"{np.broadcast_to(m.noise, measured.shape)[measured].mean():.3g}"
        sides = ", ".join(map(_counted, (m.setup.sources, m.setup.receivers)))
        k = m.setup.k.real
        sides += f", Im k = {m.setup.k.imag:.3g}" * (m.setup.k.imag > 0)
        sides += f", {m.setup.equation}" * (m.setup.equation != "helmholtz")
        sides += f", {m.kind}" * (m.kind != "scattered")
        lines.append(f"{k:10.5g} {2 * math.pi / k:11.4g} {measured.sum():7d} {noise:>9}  {sides}")
    wavelength = 2 * math.pi / max(m.setup.k.real for m in data)
    width = _sampled_width(data)
    if are_sinograms(data):
        lines.append(f"the camera is {width:.4g} wide; use cells of its pixels' size")
        cameras = (m.setup.receivers for m in data if isinstance(m.setup.receivers, Camera))
        lines += [f"its turning axis is at {c.axis:.4g}" for c in cameras if c.axis]
    else:
        lines += [
            f"resolves detail down to about {wavelength / 2:.3g}{unit}, half a wavelength",
            f"use cells of at most {wavelength / ADVISED_CELLS_PER_WAVELENGTH:.3g}{unit}",
            f"the antennas sample a target up to about {width:.2g}{unit} "
            "wide at that wavelength; a wider one needs more, or bounds or a prior",
        ]
    return "\n".join(lines)


def _counted(antennas: Sized) -> str:
    if isinstance(antennas, Superposition):
        return f"{len(antennas)} sums of {_counted(antennas.antennas)}"
    return f"{len(antennas)} {_NAMES[type(antennas).__name__]}"


def _sampled_width(data: list[Measurement]) -> float:
    setup = max((m.setup for m in data), key=lambda setup: setup.k.real)
    if isinstance(setup.receivers, Camera):
        return setup.receivers.pixel * max(setup.receivers._shape)
    if setup.sources._dimensions == 3:  # As many values as modes within 2k, if they lie all round.
        return float((3 * math.pi**2 / 4 * math.prod(setup.shape) / 2) ** (1 / 3) / setup.k.real)
    gap = math.sqrt(math.prod(map(_angular_step, setup._emitters)))
    return 2 * math.pi / (setup.k.real * gap)


def _angular_step(emitters: Emitters) -> float:
    """The usual angle between neighbours, seen from the origin."""
    x, y = emitters.parts[:, 1:].T
    angles = np.unique(np.round(np.arctan2(y, x), 9))
    if len(angles) == 1:
        return 2 * math.pi
    if emitters.are_sums:  # They share the arc that their parts cover.
        arc = 2 * math.pi - np.diff(angles, append=angles[0] + 2 * math.pi).max()
        return float(arc / min(len(emitters), len(angles)))
    return float(np.median(np.diff(angles)))
