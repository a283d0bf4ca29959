"""The tables of errors in docs/defaults.md."""

import functools
import os
from pathlib import Path

import kalscat as ks
from cases import (
    annulus,
    b1,
    b2,
    coverage,
    error,
    far_setup,
    measure,
    sphere_setup,
    square_and_disk,
)
from references.ball_series import LayeredBall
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


def other_equations():
    table("Object", "Cells across", "From a function", "From cell averages")
    te, sound = (far_setup(3, 3, 16, name) for name in ("te", "acoustic"))
    cases = [
        ("TE, ka = 3, ε = 3", LayeredDisk([1], [2]), te, (24, 48, 96)),
        (
            "sound, ka = 3, density 1.8",
            LayeredDisk([1], [0.0], densities=[1.8]),
            sound,
            (24, 48, 96),
        ),
    ]
    for size, permittivity in ((3, 2.6), (1.2, 10 + 1j), (0.7, 40 + 10j)):
        ball, setup = (
            LayeredBall([1], [permittivity - 1]),
            sphere_setup(size, 1, 12, None, "maxwell"),
        )
        cases.append((f"Maxwell, ka = {size}, ε = {permittivity:g}", ball, setup, (12, 24, 48)))
    for name, thing, setup, counts in cases:
        errors = [[], []]
        for grid in (ks.Grid((n,) * setup.sources._dimensions, 2.2 / n) for n in counts):
            for found, form in zip(errors, (lambda f: f, grid.sample), strict=True):
                density = form(thing.density) if setup.equation == "acoustic" else None
                values = ks.simulate(form(thing), grid, setup, tol=1e-5, density=density)
                found.append(f"{100 * error(values, thing.values(setup)):.2g}")
        row(name, " / ".join(map(str, counts)), *(" / ".join(found) + " %" for found in errors))


if __name__ == "__main__":
    simulated()
    if "KALSCAT_FRESNEL_DIR" in os.environ:
        measured(Path(os.environ["KALSCAT_FRESNEL_DIR"]))
    error_bars()
    forward()
    other_equations()
