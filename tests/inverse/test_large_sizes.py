"""Adjoint solves, and the covariances that replace the dense one."""

import pickle

import numpy as np
import pytest
import scipy.special

import kalscat as ks
from cases import b1, complex_normal, error, far_setup, lens, measure, ring, ring_setup
from kalscat._operators import discretisation
from kalscat._operators.adjoint import Adjoint
from kalscat._operators.reciprocity import Reciprocity
from kalscat._physics.couplings import Coupling
from kalscat._physics.scatterer import Scatterer
from kalscat._physics.solver_grid import SolverGrid
from kalscat._physics.solves import Accuracy
from stand_ins import LARGE, NO_ROOM_FOR_FIELDS

GRID, PRIOR = ks.Grid.square(6, 64), ks.GaussianPrior(0.05, 0.25)
FAR, NEAR = (
    far_setup(7, 48),
    ks.Setup(7, ks.PointSources(ring(48, 4)), ks.PointReceivers(ring(48, 4))),
)


@pytest.fixture
def large(monkeypatch):
    """Calling it makes every size a large one, for which a covariance of that name serves."""

    def switch(name=None):
        for patch in (LARGE | (NO_ROOM_FOR_FIELDS if name == "diagonal" else {})).items():
            monkeypatch.setattr(*patch)

    return switch


@pytest.mark.parametrize(
    "setup", [FAR.select(slice(11)), NEAR.select(slice(11))], ids=["far", "near"]
)
@pytest.mark.parametrize("refine", [1, 2])
def test_the_two_derivatives_agree(setup, refine):
    rng, grid = np.random.default_rng(0), ks.Grid((26, 20), 0.1, (0.2, 0))
    q, change = 0.3 * complex_normal(rng, (2, *grid.shape))
    weights, dual = rng.random(setup.shape), complex_normal(rng, setup.shape)
    found = []
    for kind in (Adjoint, Reciprocity):
        operator = kind(Scatterer(setup, Coupling(setup, SolverGrid.refined(grid, refine), 2), 0))
        linearised = operator.linearize(q, Accuracy(1e-9))
        jacobian, values = linearised.jacobian(weights, False), linearised.values(slice(None))
        found.append([values, jacobian.apply(change, 2), jacobian.adjoint(dual, 2)])
    assert all(error(ours, theirs) < 1e-8 for ours, theirs in zip(*found, strict=True))

    def pull(n, modelled):
        return weights[n] ** 2 * ((values + dual / weights)[n] - modelled)

    with operator.gradients(pull, Accuracy(1e-6)) as gradient:
        assert error(gradient(np.arange(11), q).ravel(), found[1][2]) < 0.05


def test_fields_that_do_not_fit_give_way_to_adjoint_solves(small, monkeypatch):
    data, grid = small[0][1], small[1]
    stored = ks.flm(data, grid, adaptive=False)
    monkeypatch.setattr(discretisation, "room_for", lambda _: 0)
    monkeypatch.setattr(Reciprocity, "start", None)
    assert error(ks.flm(data, grid, adaptive=False).q, stored.q) < 0.02


@pytest.mark.slow
def test_many_point_antennas_match_hankel_functions():
    grid, points = ks.Grid.square(6, 200), ring(130, 5)
    q = np.zeros(grid.shape)
    q[[3, 190], [180, 17]] = 1e-7  # so faint that it scatters once
    places = np.column_stack([grid.x[[3, 190]], grid.y[[180, 17]]])
    waves = 0.25j * scipy.special.hankel1(0, 40 * np.linalg.norm(points[:, None] - places, axis=2))
    setup = ks.Setup(40, ks.PointSources(points), ks.PointReceivers(points))
    expected = 1e-7 * (40 * grid.spacing) ** 2 * waves @ waves.T
    model = ks.Model(grid, setup, tol=1e-11)
    assert error(model.simulate(q), expected) < 1e-6
    assert error(model.linearize(q).values, expected) < 1e-6


HALF, LOSSY = far_setup(7, 22), ring_setup(7 + 0.4j, 48, 4.5)


@pytest.mark.parametrize(
    ("setup", "name"),
    [(setup, "implicit") for setup in (FAR, NEAR, HALF, LOSSY)]
    + [(FAR, "diagonal"), (NEAR, "diagonal")],
)
@pytest.mark.parametrize("real", [True, False])
@pytest.mark.filterwarnings("ignore:.*too few")
def test_a_large_ekf_is_as_good_as_flm(large, setup, name, real):
    data, truth = measure(b1, setup, 0.02), GRID.sample(b1)
    steps = ks.flm(data, GRID, real=real, adaptive=False)
    large(name)
    sweeps = ks.ekf(data, GRID, real=real, adaptive=False)
    assert (sweeps.success, sweeps.algorithm["covariance"]) == (steps.success, name)
    assert error(sweeps.q, truth) < 1.2 * error(steps.q, truth)


def test_an_implicit_sweep_in_a_faint_medium_is_flms_step(large):
    """That is the paper's theorem, which only an exact covariance keeps."""
    data = measure(lambda x, y: 1e-4 * b1(x, y), HALF, 0.02)
    large()
    ours, theirs = (f(data, GRID, alpha=1e14, max_iter=1, tol=1e-8) for f in (ks.ekf, ks.flm))
    assert ours.algorithm["covariance"] == "implicit"
    assert error(ours.q, theirs.q) < 1e-3


@pytest.mark.parametrize("real", [True, False])
@pytest.mark.slow
def test_sampled_error_bars_are_near_the_dense_ones(large, real):
    data, grid = measure(b1, far_setup(3, 14), 0.03), ks.Grid.square(6, 32)
    dense = ks.flm(data, grid, prior=PRIOR, real=real, uncertainty=True)
    large()
    sampled = ks.ekf(data, grid, prior=PRIOR, real=real, uncertainty=True)
    assert dense.success  # Full steps swing round this optimum.
    assert error(sampled.q, dense.q) < 0.01
    assert error(sampled.std, dense.std) < 0.15


@pytest.mark.parametrize("prior", [PRIOR, None])
@pytest.mark.parametrize("known", [True, False])
@pytest.mark.parametrize("name", ["tiled", "diagonal"])
@pytest.mark.slow
def test_the_live_filter_outgrows_a_dense_covariance(large, tmp_path, prior, known, name):
    data, truth = measure(b1, FAR, 0.02, known), GRID.sample(b1)
    kalman = ks.ExtendedKalmanFilter(GRID, prior, real=True, drift=ks.GaussianPrior(1e-5, 0.5))
    kalman.update(measure(b1, far_setup(2, 4, 12), 0.02, known))
    large(name)
    for source in np.arange(48) * 19 % 48:
        kalman.update(data.select(source))
    assert kalman.algorithm["covariance"] == name
    assert error(kalman.q, truth) < 0.3
    assert 1 / 3 < np.linalg.norm(kalman.std) / np.linalg.norm(kalman.q - truth) < 3
    ks.save(tmp_path / "filter.h5", kalman)
    loaded = pickle.loads(pickle.dumps(ks.load(tmp_path / "filter.h5")))
    for one in (kalman, loaded):
        for _ in range(20):
            one.update(data.select(7))
    np.testing.assert_array_equal(loaded.q, kalman.q)
    assert kalman.rank_sources(FAR).argmin() in (7, 31)  # A real medium looks alike from behind.


@pytest.mark.parametrize("name", ["tiled", "diagonal"])
def test_a_whole_measurement_at_once_blames_only_a_bad_source(large, name):
    large(name)
    data, kalman = measure(b1, FAR, 0.02), ks.ExtendedKalmanFilter(GRID, PRIOR, real=True)
    kalman.update(data)
    assert kalman.findings == {}
    reversed_source = np.where(np.arange(48) == 5, -1, 1)[:, None]
    with pytest.warns(ks.FitWarning, match=r"^source 5 \("):
        kalman.update(ks.Measurement(FAR, reversed_source * data.values, data.noise))


def test_the_live_filter_converges_at_twenty_wavelengths():
    def medium(x, y):
        return b1(x - 0.5, y) / 4 + 0.02 * (abs(x + 1.5) < 0.4) * (abs(y) < 1.5)

    grid, data = ks.Grid.square(6, 120), measure(medium, far_setup(21, 40, 120), 0.01, cells=170)
    kalman = ks.ExtendedKalmanFilter(grid, real=True)
    for source in np.arange(40) * 17 % 40:
        kalman.update(data.select(source))
    assert error(kalman.q, grid.sample(medium)) < 0.25


@pytest.mark.slow
def test_a_large_ekf_does_not_blow_up_between_few_antennas():
    data = measure(lens(0.0125), far_setup(28, 32), 0.01, cells=300)
    with pytest.warns(ks.FitWarning):
        result = ks.ekf(data, ks.Grid.square(6, 160), adaptive=False)
    assert "undetermined" in result.findings
    assert result.misfit < 0.1
