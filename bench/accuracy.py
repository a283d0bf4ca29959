"""The tables of errors in docs/defaults.md."""

import functools
import os
from pathlib import Path

import kalscat as ks
from cases import annulus, b1, b2, coverage, error, far_setup, measure, square_and_disk
from references.series import LayeredDisk
from references.targets import TARGETS

DRIVERS = ks.flm, ks.kfl, ks.ekf
PLAIN = functools.partial(ks.flm, adaptive=False)
SHAPES = {"B1": b1, "B2": b2, "annulus": annulus, "square and disk": square_and_disk}
POSITIVE = {"real": True, "bounds": (0, None)}


def row(*cells):
    print("| " + " | ".join(cells) + " |", flush=True)


def table(*titles):
    print()
    row(*titles)
    print("|---" * len(titles) + "|")


def error_of(driver, data, grid, medium, **options):
    return error(driver(data, grid, **options).q, grid.sample(medium))


def simulated():
    table("Shape", "FLM", "KFL", "EKF", "FLM, plain", "FLM with TV")
    for name, medium in SHAPES.items():
        both = [measure(medium, far_setup(7), 0.03, known) for known in (True, False)]
        grid = ks.Grid.square(6, 48)
        cells = [
            " / ".join(f"{error_of(driver, data, grid, medium, real=True):.2f}" for data in both)
            for driver in (*DRIVERS, PLAIN)
        ]
        data, grid = measure(medium, far_setup(7), 0.01, cells=200), ks.Grid.square(6, 64)
        row(name, *cells, f"{error_of(ks.flm, data, grid, medium, tv=True, **POSITIVE):.3f}")


def measured(folder):
    table("File", "FLM", "KFL", "EKF", "FLM, plain", "FLM with TV")
    for name, (width, medium) in TARGETS.items():
        case = ks.read_fresnel(folder / name), ks.Grid.square(width, 48), medium
        errors = [error_of(driver, *case, **POSITIVE) for driver in (*DRIVERS, PLAIN)]
        row(name, *(f"{e:.2f}" for e in [*errors, error_of(ks.flm, *case, tv=True, **POSITIVE)]))


def error_bars():
    table("Noise level", "FLM", "KFL", "EKF")
    for name, known in (("given", True), ("unknown", False)):
        row(name, *(f"{100 * coverage(driver, known):.1f} %" for driver in DRIVERS))


def forward():
    disk, setup = LayeredDisk([0.7, 1.5], [0.5 + 0.2j, 0.2 + 0.05j], (0.6, -0.4)), far_setup(7)
    grids = [ks.Grid.square(6, cells) for cells in (32, 64, 128, 256, 512)]
    table("Cells", *(f"{grid.shape[0]}²" for grid in grids))
    errors = [error(ks.simulate(g.sample(disk), g, setup), disk.values(setup)) for g in grids]
    row("Error", *(f"{e:.1e}" for e in errors))


if __name__ == "__main__":
    simulated()
    if "KALSCAT_FRESNEL_DIR" in os.environ:
        measured(Path(os.environ["KALSCAT_FRESNEL_DIR"]))
    error_bars()
    forward()
