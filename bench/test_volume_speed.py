"""Three dimensions: solves against NumPy with pyFFTW, and sinograms against ODTbrain."""

import functools
import os
from pathlib import Path

import numpy as np
import pytest
from threadpoolctl import threadpool_limits

import kalscat as ks
from baselines import VolumeSolver
from cases import angles, directions, error, sphere_setup
from references.ball_series import LayeredBall


@pytest.mark.parametrize(
    ("contender", "threads"), [("NumPy", 1), ("NumPy", 2), ("kalscat", 1), ("kalscat", 2)]
)
@pytest.mark.parametrize("index", [1.05, 1.4])
def test_ball(timed, index, contender, threads):
    grid, ball = ks.Grid.cube(8 / 3, 64), LayeredBall([1], [index**2 - 1])
    q, setup = grid.sample(ball), sphere_setup(10, 16)
    case, name = f"ball, index {index}", f"{contender}, {threads} thread(s)"
    if contender == "NumPy":
        solver = VolumeSolver(grid, threads)
        with threadpool_limits(1, "blas"):
            timed(case, name, lambda: solver.simulate(q, setup, 1e-5), rounds=1, baseline=True)
        return
    values = timed(case, name, lambda: ks.simulate(q, grid, setup, tol=1e-5, threads=threads), 3)
    timed.notes["difference"] = error(values, timed.baseline_answer)
    timed.notes["error"] = error(values, ball.values(setup))
    assert timed.notes["difference"] < 1e-3


def test_one_solve_on_17_million_cells(timed):
    grid, setup = ks.Grid.cube(2, 256), sphere_setup(100, 1, 50)
    x, y, z = np.ix_(grid.x, grid.y, grid.z)
    q = 0.02 * np.clip(0.5 + (0.99 - np.sqrt(x**2 + y**2 + z**2)) / grid.spacing, 0, 1)
    values = timed("256³", "kalscat", lambda: ks.simulate(q, grid, setup, tol=1e-5), 1)
    timed.notes["error"] = error(values, LayeredBall([0.99], [0.02]).values(setup))


def optical(name):
    if "KALSCAT_OPTICAL_DIR" not in os.environ:
        pytest.skip("needs KALSCAT_OPTICAL_DIR")
    return dict(np.load(Path(os.environ["KALSCAT_OPTICAL_DIR"]) / name))


def backpropagated(grid, field, angles, wavelength, pixel, medium_index, distance):
    """ODTbrain's medium in the middle of its volume. Clipping it at zero helps it."""
    import odtbrain

    optics = wavelength / pixel, medium_index
    rytov = odtbrain.sinogram_as_rytov(field) if np.iscomplexobj(field) else 1j * field
    potential = odtbrain.backpropagate_3d(rytov, angles, *optics, distance / pixel, num_cores=2)
    margins = (np.array(potential.shape) - grid.shape) // 2
    middle = potential[tuple(slice(m, m + n) for m, n in zip(margins, grid.shape, strict=True))]
    index = odtbrain.odt_to_ri(middle, *optics).real.transpose(2, 0, 1)
    return np.maximum((index / medium_index) ** 2 - 1, 0)


def reconstructed(contender, arguments, grid, **options):
    if contender == "ODTbrain":
        return backpropagated(grid, **arguments)
    return getattr(ks, contender)(ks.from_sinogram(**arguments), grid, real=True, **options).q


def mie_sphere():
    arguments = optical("sphere.npz")
    arguments |= {"field": np.repeat(arguments["field"], 40, axis=0), "angles": angles(40)}
    grid = ks.Grid.cube(110 * arguments["pixel"], 110)
    return arguments, grid, grid.sample(LayeredBall([14], [1.006**2 - 1]))


def through_camera(medium, fine, shape, **optics):
    setup = ks.from_sinogram(np.ones(shape, complex), **optics).setup
    values = ks.simulate(fine.sample(medium), fine, setup, tol=1e-3)
    return optics | {"field": 1 + values.reshape(shape)}


@functools.cache
def two_pi():
    """A cell of 12 wavelengths with a nucleus, a dense body and a vacuole, that adds 2π."""
    parts = [(6, 0.17, (0, 0, 0)), (2.5, -0.05, (1.5, 1, 0.5)), (1.2, 0.08, (-3, -1, 1))]
    parts += [(1, -0.12, (0, -3, -2.5))]

    def medium(x, y, z):
        return sum(LayeredBall([radius], [q], centre)(x, y, z) for radius, q, centre in parts)

    optics = {"wavelength": 1, "pixel": 0.35, "medium_index": 1, "distance": 0}
    arguments = through_camera(
        medium, ks.Grid.cube(12.2, 64), (60, 64, 64), angles=angles(60), **optics
    )
    grid = ks.Grid.cube(44 * 0.35, 44)
    return arguments, grid, grid.sample(medium)


@pytest.mark.parametrize("contender", ["ODTbrain", "flm", "ekf"])
@pytest.mark.parametrize("case", [mie_sphere, two_pi])
def test_known_object(timed, case, contender):
    arguments, grid, truth = case()
    run = functools.partial(reconstructed, contender, arguments, grid)
    q = timed(case.__name__, contender, run, 1, baseline=contender == "ODTbrain")
    timed.notes["error"] = error(q, truth)


@pytest.mark.parametrize("contender", ["ODTbrain", "flm", "ekf", "flm, plain"])
def test_cell(timed, contender):
    """Every tenth view is held out, and then predicted."""
    from kalscat._physics.one_way import one_way_images  # `make compare` runs commits without it.

    arguments, held = optical("hl60.npz"), np.arange(140) % 10 == 5
    grid, seen = ks.Grid.cube(140 * arguments["pixel"], 140), arguments.copy()
    for key in ("field", "angles"):
        seen[key], arguments[key] = arguments[key][~held], arguments[key][held]
    options = {"adaptive": False} if contender == "flm, plain" else {}
    run = functools.partial(reconstructed, contender.split(",")[0], seen, grid, **options)
    q = timed("cell", contender, run, 1, baseline=contender == "ODTbrain")
    setup, index = ks.from_sinogram(**arguments).setup, ks.refractive_index_from_q(q, 1.335)
    predicted = 1 + one_way_images(np.ascontiguousarray(q, complex), grid, setup, 2)
    missed = np.angle(predicted * np.exp(-1j * arguments["field"].reshape(predicted.shape)))
    timed.notes.update(index=index[index > 1.34].mean(), radians=np.sqrt(np.mean(missed**2)))


@functools.cache
def bead():
    """It adds 1.2 radians, and is lit from one side at up to 60°."""
    ball, tilts = LayeredBall([2], [0.1], (0.3, 0.2, -0.2)), directions(160)[:40, :2]
    optics = {"angles": 0, "wavelength": 1, "pixel": 0.25, "tilts": tilts}
    grid = ks.Grid.cube(8, 32)
    return (
        through_camera(ball, ks.Grid.cube(5, 40), (40, 64, 64), **optics),
        grid,
        grid.sample(ball),
    )


@pytest.mark.filterwarnings("ignore:.*steep light:kalscat.FitWarning")
@pytest.mark.parametrize("contender", ["linear", "flm", "ekf"])
def test_tilted_light(timed, contender):
    arguments, grid, truth = bead()
    if contender == "linear":
        run = functools.partial(reconstructed, "flm", arguments, grid, max_iter=1, rho=0.1)
    else:
        run = functools.partial(reconstructed, contender, arguments, grid, bounds=(0, None))
    timed.notes["error"] = error(timed("bead", contender, run, 1), truth)
