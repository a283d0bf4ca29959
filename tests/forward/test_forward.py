"""The forward problem against series solutions, physical laws and plain NumPy."""

import numpy as np
import pytest
from scipy.integrate import dblquad
from scipy.special import hankel1

import kalscat as ks
from cases import angles, at_centres, complex_normal, error, far_setup, lens, ring
from references.dense import DenseModel
from references.series import LayeredDisk

DISK = LayeredDisk([0.7, 1.5], [0.5 + 0.2j, 0.2 + 0.05j], center=(0.6, -0.4))
SOURCES = [ks.PlaneWaves(angles(5) + 0.1), ks.PointSources(ring(5, 6, 0.1))]
RECEIVERS = [ks.FarField(angles(17)), ks.PointReceivers(ring(17, 5))]


def gaussian(x, y):
    return 0.5 * np.exp(-(x**2 + y**2) / 0.3)


@pytest.mark.parametrize("sources", SOURCES)
@pytest.mark.parametrize("receivers", RECEIVERS)
def test_second_order_against_the_series(sources, receivers):
    setup = ks.Setup(7, sources, receivers)
    grids = [ks.Grid.square(6, cells) for cells in (48, 96, 192)]
    errors = [error(ks.simulate(g.sample(DISK), g, setup), DISK.values(setup)) for g in grids]
    assert errors[-1] < 1e-3
    assert np.log2(errors[0] / errors[-1]) / 2 > 1.8


def test_a_smooth_medium_converges_to_rounding():
    grids = [ks.Grid.square(6, cells) for cells in (56, 100)]
    coarse, fine = (
        ks.simulate(at_centres(gaussian, g), g, far_setup(7, 6), tol=1e-13) for g in grids
    )
    assert error(coarse, fine) < 1e-10


def test_an_offset_rectangle_and_refinement_match_the_series():
    grid = ks.Grid((67, 83), 0.05, center=(0.65, -0.3))
    setup = ks.Setup(5, SOURCES[1], RECEIVERS[0])
    q = grid.sample(DISK)
    assert error(ks.simulate(q, grid, setup), DISK.values(setup)) < 2e-3
    split = ks.Grid((134, 166), 0.025, grid.center)
    expected = ks.simulate(np.kron(q, np.ones((2, 2))), split, setup)
    assert error(ks.simulate(q, grid, setup, refine=2), expected) < 1e-7


@pytest.mark.parametrize("refine", [1, 2])
def test_fields_outside_the_disk_match_the_series(refine):
    grid = ks.Grid.square(6, 80)
    setup = ks.Setup(4, SOURCES[0], ks.PointReceivers([(grid.x[5], y) for y in grid.y]))
    fields = ks.Model(grid, setup, refine=refine).fields(grid.sample(DISK))
    directions = np.column_stack([np.cos(setup.sources.angles), np.sin(setup.sources.angles)])
    incident = np.exp(4j * directions @ setup.receivers.points.T)
    assert error(fields[:, 5] - incident, DISK.values(setup)) < 1e-2


def test_values_and_jacobian_match_dense_numpy():
    grid, setup = ks.Grid.square(6, 16), far_setup(3, 5, 7)
    q = 0.2 * complex_normal(np.random.default_rng(0), grid.shape)
    values, jacobian = DenseModel(grid, setup, period=48).linearize(q.ravel())
    linear = ks.Model(grid, setup, tol=1e-12).linearize(q)
    assert error(linear.values.ravel(), values) < 1e-10
    assert error(linear.matrix(), jacobian) < 1e-10


def test_reciprocity():
    grid = ks.Grid.square(6, 40)
    q, there, back = grid.sample(DISK), ring(4, 2.1), ring(4, 4.5, 0.3)
    forward = ks.simulate(q, grid, ks.Setup(5, ks.PointSources(there), ks.PointReceivers(back)))
    reverse = ks.simulate(q, grid, ks.Setup(5, ks.PointSources(back), ks.PointReceivers(there)))
    assert error(forward, reverse.T) < 1e-7
    far = ks.simulate(q, grid, far_setup(5, 8))
    assert error(far, np.roll(far.T, (4, 4), axis=(0, 1))) < 1e-7


@pytest.mark.parametrize("absorption", [0, 0.3j])
def test_energy_balance(absorption):
    grid, k = ks.Grid.square(6, 64), 5
    q = (1 + absorption) * at_centres(gaussian, grid)
    model = ks.Model(grid, far_setup(k, 1, 90), tol=1e-11)
    far, field = model.simulate(q)[0], model.fields(q)[0]
    scattered = 2 * np.pi * np.mean(abs(far) ** 2)
    absorbed = k * grid.spacing**2 * np.sum(q.imag * abs(field) ** 2)
    extinguished = np.sqrt(8 * np.pi / k) * (np.exp(-0.25j * np.pi) * far[0]).imag
    assert scattered + absorbed == pytest.approx(extinguished, rel=1e-8)


@pytest.mark.parametrize("refine", [1, 2])
@pytest.mark.parametrize(
    "setup", [ks.Setup(3, SOURCES[1], RECEIVERS[0]), far_setup(2, 90)], ids=["mixed", "many"]
)
def test_adjoint_and_taylor_remainder(setup, refine):
    rng, grid = np.random.default_rng(1), ks.Grid((21, 26), 0.2)
    model = ks.Model(grid, setup, tol=1e-11, refine=refine)
    q, change = grid.sample(DISK), complex_normal(rng, grid.shape)
    linear = model.linearize(q)
    image, dual = linear.jacobian @ change.ravel(), complex_normal(rng, linear.values.size)
    assert np.vdot(dual, image) == pytest.approx(
        np.vdot(linear.jacobian.H @ dual, change), rel=1e-11
    )
    assert error(linear.matrix() @ change.ravel(), image) < 1e-12
    remainders = [
        np.linalg.norm((model.simulate(q + t * change) - linear.values).ravel() - t * image)
        for t in (1e-2, 1e-3)
    ]
    assert remainders[0] / remainders[1] == pytest.approx(100, rel=0.05)


@pytest.mark.parametrize("tol", [1e-2, 1e-4, 1e-6, 1e-8, 1e-10])
@pytest.mark.parametrize(
    ("k", "medium", "sources"),
    [(1, lens(0.5), 60), (4, lens(2), 3), (3, lambda x, y: 3.0 * (np.hypot(x - 1, y) < 0.8), 3)],
    ids=["basis and two grids", "strong", "cropped"],
)
def test_tol_bounds_the_residual_on_every_path(tol, k, medium, sources):
    grid, setup = ks.Grid.square(6, 40), far_setup(k, sources)
    q, dense = at_centres(medium, grid), DenseModel(grid, setup, period=128)
    fields = ks.Model(grid, setup, tol=tol).fields(q).reshape(sources, -1)
    residuals = fields - (q.ravel() * fields) @ dense.potential - dense.incident
    assert np.linalg.norm(residuals, axis=1).max() <= tol * np.sqrt(grid.size)


def test_a_source_in_the_grid_takes_the_cell_average():
    grid, point = ks.Grid.square(1, 8), (0.1, 0.03)
    setup = ks.Setup(3, ks.PointSources([point]), RECEIVERS[0])
    field = ks.Model(grid, setup).fields(np.zeros(grid.shape))[0]

    def average(part):
        def green(y, x):
            return part(0.25j * hankel1(0, 3 * np.hypot(x - point[0], y - point[1])))

        return 64 * dblquad(green, 0, 0.125, 0, 0.125, epsabs=1e-7)[0]

    expected = complex(*map(average, (np.real, np.imag)))
    assert field[4, 4] == pytest.approx(expected, rel=1e-4)


def test_one_source_on_many_threads_gives_the_same_bits():
    grid, setup = ks.Grid.square(6, 150), far_setup(7, 1, 9)
    q = at_centres(lens(0.4), grid)
    alone, together = (ks.simulate(q, grid, setup, threads=n) for n in (1, 3))
    np.testing.assert_array_equal(alone, together)


def test_a_solve_that_misses_tol_raises():
    grid = ks.Grid.square(6, 20)
    with pytest.raises(ks.ConvergenceError, match="raise tol"):
        ks.simulate(grid.sample(DISK), grid, far_setup(2, 3), tol=1e-25)


def test_a_coarse_grid_is_warned_of_with_the_cells_to_use():
    grid = ks.Grid.square(6, 16)
    with pytest.warns(ks.ResolutionWarning, match="at least 54 x 54 cells"):
        ks.simulate(np.zeros(grid.shape), grid, far_setup(7, 2))
