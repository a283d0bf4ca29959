"""kalscat demo"""

import argparse
import time

import numpy as np

from .._drivers.public import flm
from .._experiment import FarField, Grid, Measurement, PlaneWaves, Setup
from .._operators.model import simulate
from .._support import Array, RealArray
from .info import describe_result


def _medium(x: RealArray, y: RealArray) -> Array:
    ring = np.abs(np.hypot(x + 0.8, y - 0.5) - 1.1) < 0.3
    bar = (np.abs(x - 1.5) < 0.4) & (np.abs(y + 0.6) < 1.3)
    return 0.15 * ring + 0.1 * bar


def demo(arguments: argparse.Namespace) -> None:
    from .._results.plot import contrast_images, draw, picture_format

    picture_format(arguments.output)
    angles = np.linspace(0, 2 * np.pi, 40, endpoint=False)
    setup = Setup(7, PlaneWaves(angles), FarField(angles))
    fine, grid = Grid.square(6, 160), Grid.square(6, 64)
    values = simulate(fine.sample(_medium), fine, setup, tol=1e-5)
    noise = 0.02 * np.sqrt(np.mean(np.abs(values) ** 2))
    errors = np.random.default_rng(0).normal(size=(*values.shape, 2)) @ [1, 1j] / np.sqrt(2)
    print("simulated 40 x 40 far fields of a ring and a bar at k = 7, with 2 % noise")
    start = time.perf_counter()
    data = Measurement(setup, values + noise * errors, noise)
    result = flm(data, grid, real=True, bounds=(0, None), tv=True)
    seconds = time.perf_counter() - start
    truth = grid.sample(_medium)
    print(describe_result(result))
    error = np.linalg.norm(result.q - truth) / np.linalg.norm(truth)
    print(f"relative L2 error {error:.3f}, in {seconds:.2f} s")
    draw(contrast_images(result.q, None, truth), grid, result.history, arguments.output)
    print(f"wrote {arguments.output}")
