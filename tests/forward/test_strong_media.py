"""Media that are too strong for plain iterations: preconditioners, and a shared Krylov space."""

import numpy as np
import pytest

import kalscat as ks
from cases import angles, error, far_setup, ring, sphere_setup
from kalscat import _core
from kalscat._machine import serial_blas
from kalscat._physics import progress
from kalscat._physics.solves import Accuracy, Batch
from references.ball_series import LayeredBall
from references.dense import DenseModel, DenseVolumeModel
from references.series import LayeredDisk

GRID = ks.Grid.square(6, 48)


def resonator(radius):
    return GRID.sample(lambda x, y: 2.0 * (np.hypot(x - 0.3, y) < radius)).astype(complex)


def batch_for(setup, grid, experience=None, threads=2):
    return Batch(setup.k, grid, setup.sources._emitters(), None, threads, experience)


def worst_residual(dense, q, fields):
    residuals = fields - (q.ravel() * fields) @ dense.potential - dense.incident
    return np.linalg.norm(residuals, axis=1).max() / np.sqrt(q.size)


@pytest.fixture(autouse=True)
def _as_the_library_calls_the_core():
    with serial_blas():
        yield


@pytest.mark.parametrize("tol", [1e-3, 1e-10])
@pytest.mark.parametrize("radius", [1.5, 2.5], ids=["cropped", "whole"])
def test_the_plane_keeps_tol_in_a_few_products(radius, tol):
    # Some sources are repeated, and some all but the same.
    directions = np.concatenate([angles(40), np.zeros(3), np.linspace(0, 0.01, 27)])
    setup = ks.Setup(7, ks.PlaneWaves(directions), ks.FarField([0]))
    q, dense, batch = resonator(radius), DenseModel(GRID, setup, period=128), batch_for(setup, GRID)
    cold = batch.solve(q, range(70), Accuracy(tol))
    warm = batch.solve(1.01 * q, range(70), Accuracy(tol), guess=cold.rows.copy())
    for medium, (fields, products, _) in ((q, cold), (1.01 * q, warm)):
        assert worst_residual(dense, medium, fields) <= tol
        assert products / 70 < 3 - 1.5 * np.log10(tol)


@pytest.mark.parametrize("tol", [1e-3, 1e-10])
@pytest.mark.parametrize("sources", [1, 70], ids=["shifted kernel", "shared space"])
def test_a_volume_keeps_tol(sources, tol):
    grid, setup = ks.Grid.cube(2, 11), sphere_setup(2.5, sources, 1)
    q = grid.sample(LayeredBall([0.95], [12])).astype(complex)
    dense, batch = DenseVolumeModel(grid, setup), batch_for(setup, grid)
    fields, products, _ = batch.solve(q, range(sources), Accuracy(tol))
    # The reference's weights are those of a longer period.
    assert worst_residual(dense, q, fields) <= max(tol, 2e-3)
    incident = batch.solve(0 * q, range(sources), Accuracy(tol)).rows
    images = [batch.kernel.double_product(q, u, 1).ravel() for u in fields]
    assert np.linalg.norm(images - incident, axis=1).max() <= tol * np.sqrt(q.size)
    if sources > 1:
        assert products / sources < batch.solve(q, range(1), Accuracy(tol)).products / 4


@pytest.mark.parametrize("index", [1.2, 1.5, 1.5 + 0.005j])
def test_a_disk_of_50_wavelengths_matches_the_series(index):
    grid, disk = ks.Grid.square(2, 500), LayeredDisk([0.99], [index**2 - 1])
    setup = far_setup(50 * np.pi, 3, 400)
    assert error(ks.simulate(grid.sample(disk), grid, setup, tol=1e-6), disk.values(setup)) < 0.1


def test_a_strong_ball_takes_a_fifth_of_the_plain_products():
    grid, ball = ks.Grid.cube(2, 36), LayeredBall([0.99], [1.25])
    batch = batch_for(sphere_setup(6 * np.pi, 1), grid)
    # BiCGSTAB alone takes over 700.
    assert batch.solve(grid.sample(ball) + 0j, range(1), Accuracy(1e-3)).products < 140


@pytest.mark.parametrize("shape", [(90, 7), (5, 70), (33, 61)])
@pytest.mark.parametrize(
    ("k", "contrast"),
    [(1, 1.2), (1 + 0.02j, 2 - 0.05j), (0.3, 200j), (0.3, -30), (0.02, 900 + 10j), (1.2, -1)],
    ids=["glass", "gain in a lossy bath", "conductor", "plasma", "water", "no index"],
)
def test_any_box_and_material_takes_few_steps(shape, k, contrast):
    grid, rng = ks.Grid(shape, 1), np.random.default_rng(0)
    q, batch = contrast * (rng.random(shape) < 0.9) + 0j, batch_for(far_setup(k, 200), grid)
    fields, products, _ = batch.solve(q, range(200), Accuracy(1e-4))
    incident = batch.solve(0 * q, range(200), Accuracy(1e-4)).rows
    for u, wave in zip(fields[::20], incident[::20], strict=True):
        assert error(batch.kernel.double_product(q, u, 1).ravel(), wave) <= 1e-4
    assert products / 200 < 25


def test_far_fields_match_a_direct_solve():
    q, setup = resonator(1.5), far_setup(7, 12, 13)
    dense = DenseModel(GRID, setup, period=128)
    inside = np.flatnonzero(q)
    equation = np.eye(len(inside)) - dense.potential[np.ix_(inside, inside)] * q.flat[inside]
    fields = np.linalg.solve(equation, dense.incident[:, inside].T).T
    expected = (fields * q.flat[inside]) @ dense.reader[:, inside].T
    assert error(ks.simulate(q, GRID, setup, tol=1e-10), expected) < 1e-8


def test_point_antennas_are_reciprocal_on_any_number_of_threads():
    points = ring(40, 4)
    setup = ks.Setup(7, ks.PointSources(points), ks.PointReceivers(points))
    values, again = (ks.simulate(resonator(2), GRID, setup, threads=3) for _ in range(2))
    assert error(values, values.T) < 1e-6
    np.testing.assert_array_equal(values, again)
    assert error(ks.simulate(resonator(2), GRID, setup, threads=1), values) < 1e-13


def test_factors_serve_nearby_media_and_go_when_they_no_longer_do():
    experience, accuracy = _core.Experience(), Accuracy(1e-3)
    batch, q = batch_for(far_setup(7, 1), GRID, experience), resonator(2.8)
    first = batch.solve(q, range(1), accuracy).products
    assert experience.bytes > 0
    assert batch.solve(1.001 * q, range(1), accuracy).products < min(10, first / 10)
    for _ in range(10):
        batch.solve(1e-3 * q, range(1), accuracy)
    assert experience.bytes == 0


def test_single_sources_pay_for_factors_together():
    experience, accuracy = _core.Experience(), Accuracy(1e-3)
    batch, q = batch_for(far_setup(7, 1), GRID, experience), 0.3 * resonator(2.8)
    products = [batch.solve(q, range(1), accuracy).products for _ in range(30)]
    assert products[1] == products[0] > 5 * products[-1]


def test_a_weak_medium_makes_no_factors():
    experience = _core.Experience()
    batch_for(far_setup(7, 64), GRID, experience).solve(
        0.01 * resonator(2.8), range(64), Accuracy(1e-6)
    )
    assert experience.bytes == 0


def test_sources_without_a_wave_do_not_hide_a_strong_medium():
    batch, q = batch_for(far_setup(7, 12), GRID), resonator(2.8)
    incident = batch.solve(0 * q, range(12), Accuracy(1e-6)).rows
    expected = batch.solve_for(q, incident, Accuracy(1e-8))
    incident[:2] = expected[:2] = 0
    fields = np.empty_like(incident)
    _, products = batch._scatter(q, range(12), Accuracy(1e-8), fields, False, incident)
    assert error(fields, expected) < 1e-6
    assert products < 2000  # Plainly, each source takes more.


def test_a_model_gives_the_same_bits_whatever_it_solved_before():
    model = ks.Model(GRID, far_setup(7, 3))
    first = model.simulate(resonator(2.8))
    model.simulate(1.001 * resonator(2.8))
    np.testing.assert_array_equal(model.simulate(resonator(2.8)), first)


def test_an_unresolved_medium_gives_up_early_with_the_remedy():
    grid, shares = ks.Grid.square(2, 200), []
    q = 14 * np.random.default_rng(0).random(grid.shape)
    token = progress.WATCHER.set(shares.append)
    with pytest.raises(ks.ConvergenceError, match=r"only 1.5 cells per wavelength.*refine=2"):
        batch_for(far_setup(200 * np.pi / 6, 1), grid).solve(q + 0j, range(1), Accuracy(1e-6))
    progress.WATCHER.reset(token)
    assert 0 <= min(shares) <= max(shares) < 0.5


@pytest.mark.parametrize("shown", [True, False])
def test_a_long_simulation_shows_its_progress(shown, monkeypatch, capsys):
    monkeypatch.setattr(progress, "_QUIET_SECONDS", 1e-3)
    grid = ks.Grid.cube(2, 48)
    q = grid.sample(LayeredBall([0.99], [1]))
    ks.simulate(q, grid, sphere_setup(8 * np.pi, 2), tol=1e-5, progress=shown, threads=1)
    lines = [line for line in capsys.readouterr().err.split("\r") if "solving" in line]
    assert (len({line.split("%")[0] for line in lines}) > 1) == shown
