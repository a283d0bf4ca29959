"""The forward problem in three dimensions."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy.special import roots_legendre

import kalscat as ks
from cases import angles, complex_normal, directions, error, far_setup, sphere_setup
from kalscat._physics.one_way import one_way_images
from references.ball_series import LayeredBall

BALL = LayeredBall([0.45, 0.8], [0.6 + 0.1j, 0.3 + 0.02j], (0.12, -0.08, 0.1))
GRID = ks.Grid((11, 12, 13), 0.17, (0.1, 0, 0.05))
Q = GRID.sample(BALL)
FAR, NEAR = sphere_setup(3, 7, 9), sphere_setup(3, 7, 9, radius=2)
SETUPS = {
    "far": FAR,
    "near": NEAR,
    "plane waves to points": ks.Setup(3, FAR.sources, NEAR.receivers),
    "points to far fields": ks.Setup(3, NEAR.sources, FAR.receivers),
    "lossy far": sphere_setup(3 + 0.4j, 7, 9),
    "lossy near": sphere_setup(3 + 0.4j, 7, 9, radius=2),
}


def camera(turns, shape, wavelength=2.1, pixel=0.4, **options):
    blank = np.ones((len(turns), *shape), complex)
    return ks.from_sinogram(blank, turns, wavelength=wavelength, pixel=pixel, **options).setup


CAMERA = camera([0.3, 2], (3, 4), distance=0.5, tilts=[[0.2, -0.3], [0, 0.1]])


@pytest.mark.parametrize("name", SETUPS)
def test_a_layered_ball_converges_at_second_order(name):
    setup = SETUPS[name]
    grids = [ks.Grid((n, n + 1, n + 3), 2 / n, (0.05, 0, 0)) for n in (12, 24)]
    coarse, fine = (
        error(ks.simulate(grid.sample(BALL), grid, setup, tol=1e-6), BALL.values(setup))
        for grid in grids
    )
    assert fine < 0.01
    assert coarse > 3.3 * fine


def test_sources_and_receivers_can_swap():
    points, ways = 2 * directions(5), directions(6, 1)
    there = ks.simulate(Q, GRID, ks.Setup(3, ks.PlaneWaves(ways), ks.PointReceivers(points)))
    # The solver would use reciprocity itself, so the far fields are summed here.
    fields = ks.Model(GRID, ks.Setup(3, ks.PointSources(points), ks.FarField(-ways))).fields(Q)
    places = np.reshape(np.meshgrid(GRID.x, GRID.y, GRID.z, indexing="ij"), (3, -1))
    back = (Q * fields).reshape(5, -1) @ np.exp(3j * ways @ places).T * 9 * GRID.spacing**3
    forth = ks.Model(GRID, ks.Setup(3, ks.PlaneWaves(ways), ks.FarField(ways))).fields(Q)
    gaps = np.linalg.norm(points[:, :, None] - places, axis=1)
    heard = (Q * forth).reshape(6, -1) @ (np.exp(3j * gaps) / (4 * np.pi * gaps)).T
    assert error(9 * GRID.spacing**3 * heard, back.T) < 1e-6
    assert error(there, back.T) < 1e-6


def test_a_lossless_medium_obeys_the_optical_theorem():
    heights, weights = roots_legendre(12)
    level = np.outer(np.sqrt(1 - heights**2), np.exp(1j * angles(24))).ravel()
    ways = np.column_stack([level.real, level.imag, np.repeat(heights, 24)])
    far = ks.simulate(Q.real, GRID, ks.Setup(3, ks.PlaneWaves(ways[100:101]), ks.FarField(ways)))[0]
    power = np.repeat(weights, 24) @ abs(far) ** 2 * 2 * np.pi / 24
    assert power == pytest.approx(4 * np.pi / 3 * far[100].imag, rel=1e-4)


@pytest.mark.parametrize("refine", [1, 2])
@pytest.mark.parametrize(
    "setup", [FAR, SETUPS["lossy near"], CAMERA], ids=["far", "near", "camera"]
)
def test_the_derivative_and_its_adjoint(setup, refine):
    rng, model = np.random.default_rng(0), ks.Model(GRID, setup, tol=1e-11, refine=refine)
    linear, change = model.linearize(Q), complex_normal(rng, GRID.shape)
    data, image = complex_normal(rng, linear.values.size), linear.jacobian @ change.ravel()
    assert np.vdot(data, image) == pytest.approx(np.vdot(linear.jacobian.H @ data, change), 1e-8)
    long, short = (
        np.linalg.norm((model.simulate(Q + t * change) - linear.values).ravel() - t * image)
        for t in (0.02, 0.01)
    )
    assert long / short == pytest.approx(4, rel=0.05)
    assert refine > 1 or error(linear.matrix() @ change.ravel(), image) < 1e-8


def test_many_antennas_share_a_basis_without_losing_accuracy():
    many = sphere_setup(3, 200, 200, radius=6)
    few = ks.simulate(Q, GRID, many.select([3, 150]), tol=1e-8)
    assert error(ks.simulate(Q, GRID, many, tol=1e-3)[[3, 150]], few) < 1e-3


def test_refined_fields_are_given_at_the_cells_centres():
    coarse, fine = (ks.Model(GRID, FAR, refine=n).fields(Q) for n in (1, 2))
    assert fine.shape == (7, *GRID.shape)
    assert 1e-4 < error(coarse, fine) < 0.01


@pytest.mark.parametrize("setup", [NEAR, CAMERA], ids=["antennas", "camera"])
def test_an_executor_gives_the_same_values(setup):
    with ThreadPoolExecutor(2) as executor:
        there = ks.simulate(Q, GRID, pickle.loads(pickle.dumps(setup)), executor=executor)
    assert error(there, ks.simulate(Q, GRID, setup)) < 1e-7


def blob(x, y, z):
    """Too smooth to scatter sideways, so a camera misses nothing."""
    return 0.1 * np.exp(-((x - 0.4) ** 2 + 1.3 * (y + 0.3) ** 2 + (z - 0.3) ** 2) / 0.8)


def test_a_camera_sees_the_field_at_its_pixels():
    turn, tilt, distance, grid = 0.7, np.array([0.2, -0.3]), 5, ks.Grid.cube(6, 32)
    across, ahead = np.array([[np.cos(turn), np.sin(turn), 0], [-np.sin(turn), np.cos(turn), 0]])
    light = tilt[0] * across + [0, 0, tilt[1]] + np.sqrt(1 - tilt @ tilt) * ahead
    rows, columns = np.mgrid[-1:2, -1.5:2].reshape(2, -1, 1)
    points = distance * ahead + columns * across + rows * [0, 0, 1]
    setup = camera([turn], (3, 4), 1, 1, distance=distance, tilts=tilt)
    direct, q = (
        ks.Setup(setup.k, ks.PlaneWaves([light]), ks.PointReceivers(points)),
        grid.sample(blob),
    )
    expected = ks.simulate(q, grid, direct) * np.exp(-1j * setup.k * points @ light)
    assert error(ks.simulate(q, grid, setup), expected) < 1e-3


@pytest.mark.parametrize("cells", [22, 48])
@pytest.mark.parametrize("tilts", [(0, 0), (0.3, -0.4)])
@pytest.mark.slow
def test_one_way_images_follow_the_full_equation(tilts, cells):
    centre = 0.3, 0, 0.2
    setup = camera([0, 1, 4], (20, 24), 1, 0.35, distance=1, tilts=tilts)
    fine, grid = ks.Grid.cube(5, 40, centre), ks.Grid.cube(6, cells, centre)
    exact = ks.simulate(fine.sample(blob), fine, setup, tol=1e-4)
    assert error(one_way_images(grid.sample(blob) + 0j, grid, setup, 2), exact) < 0.03


def test_cell_averages_of_a_polynomial():
    x, y, z = np.meshgrid(GRID.x, GRID.y, GRID.z, indexing="ij")
    expected = x * y + z**2 + GRID.spacing**2 / 12
    np.testing.assert_allclose(GRID.sample(lambda x, y, z: x * y + z**2), expected, atol=1e-13)
    assert ks.Grid.cube(2, 4, (0, 0, 1)).extent == (-1, 1, -1, 1, 0, 2)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ks.Setup(3, FAR.sources, ks.FarField([0, 1])), "sources are in 3 dimensions"),
        (lambda: ks.simulate(Q, GRID, far_setup(3)), "in 2 dimensions, but the grid has 3"),
        (lambda: ks.flm(ks.Measurement(FAR, np.ones((7, 9))), ks.Grid.square(2, 9)), "grid has 2"),
        (lambda: ks.ExtendedKalmanFilter(GRID).rank_sources(far_setup(3)), "grid has 3"),
        (lambda: ks.PlaneWaves([[1, 0, 0], [1, 1, 0]]), "row 1 has length 1.414"),
        (lambda: ks.FarField(directions=[[1, 0]]), r"shape \(n, 3\)"),
        (lambda: ks.Grid((4, 4, 4), 1, (0, 0)), r"center must be \(x, y, z\)"),
        (lambda: ks.simulate(Q.T, GRID, FAR), r"\[ix, iy, iz\]"),
        (lambda: camera([0, 1, 2], (3, 4), tilts=[0.1, 0.2, 0.3]), r"shape \(3, 2\)"),
        (lambda: camera([0], (3, 4), tilts=[0.8, 0.8]), "cosines"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
