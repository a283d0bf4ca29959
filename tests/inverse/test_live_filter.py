"""The filter for data that arrive over time. Its guide measures drift and ranking."""

import pickle

import numpy as np
import pytest

import kalscat as ks
from cases import angles, b1, error, far_setup, measure, with_noise
from kalscat._covariance.tiled import TiledCovariance
from references.dense import gaussian_covariance, gaussian_posterior, stacked

PRIOR, DRIFT = ks.GaussianPrior(0.05, 0.4), ks.GaussianPrior(0.005, 0.6)


def views(data):
    return [m.select(source) for m in data for source in range(len(m.values))]


@pytest.mark.parametrize("prior", [PRIOR, None])
def test_saving_and_loading_after_each_update_changes_nothing(small, tmp_path, prior):
    grid = ks.Grid.square(6, 36)
    unbroken, broken = (
        ks.ExtendedKalmanFilter(grid, prior, True, DRIFT, bounds=(-1, None)) for _ in "ab"
    )
    for view in views(small[0])[::2]:
        unbroken.update(view)
        broken.update(view)
        ks.save(tmp_path / "filter.h5", broken)
        broken = pickle.loads(pickle.dumps(ks.load(tmp_path / "filter.h5")))
    np.testing.assert_array_equal(broken.q, unbroken.q)
    np.testing.assert_array_equal(broken.std, unbroken.std)
    assert broken.updates == 10


@pytest.mark.parametrize("known", [True, False])
def test_any_order_and_no_prior_still_find_the_medium(known):
    grid = ks.Grid.square(6, 40)
    arriving = views([measure(b1, far_setup(k, 12, 30), 0.03, known) for k in (2, 5)])
    live = ks.ExtendedKalmanFilter(grid, real=True)
    assert np.isinf(live.std).all()
    for index in np.random.default_rng(0).permutation(len(arriving)):
        live.update(arriving[index])
    assert error(live.q, grid.sample(b1)) < 0.35
    assert np.isfinite(live.std).all()


def test_a_prior_chosen_from_one_view_of_a_large_target_suits_the_rest():
    grid = ks.Grid.square(6, 48)
    live = ks.ExtendedKalmanFilter(grid, real=True)
    for view in views([measure(b1, far_setup(7), 0.03)]):
        live.update(view)
    assert error(live.q, grid.sample(b1)) < 0.3
    assert 0.5 < np.linalg.norm(live.std) / np.linalg.norm(live.q - grid.sample(b1)) < 2


@pytest.mark.parametrize("drift", [DRIFT, None])
@pytest.mark.slow
def test_two_thousand_updates_stay_positive_in_the_same_memory(drift):
    grid, data = ks.Grid.square(6, 10), measure(b1, far_setup(1.4, 5, 8), 0, known=False)
    live, sizes = ks.ExtendedKalmanFilter(grid, PRIOR, True, drift), []
    for update in range(2000):
        view = data.select(update % 5)
        live.update(with_noise(view.setup, view.values, 0.01, seed=update))
        if update in (300, 1999):
            sizes.append(len(pickle.dumps(live)))
    assert sizes[0] == sizes[1]
    assert np.linalg.eigvalsh(live.covariance @ np.eye(grid.size)).min() > 0
    assert (live.std > 0).all()
    assert error(live.q, grid.sample(b1)) < 0.5


# The filter takes large errors of its linearisation for bad data.
@pytest.mark.filterwarnings("ignore:.*disagreed with the")
@pytest.mark.parametrize("failure", [KeyboardInterrupt, ks.ConvergenceError])
def test_a_failed_update_leaves_the_filter_as_it_was(small, monkeypatch, failure):
    data, grid = small
    live = ks.ExtendedKalmanFilter(grid, PRIOR, drift=DRIFT)
    live.update(data[0])
    before, update, calls = pickle.dumps(live), TiledCovariance.update, iter(range(3))

    def fail_midway(*arguments):
        if next(calls) == 2:
            raise failure
        return update(*arguments)

    monkeypatch.setattr(TiledCovariance, "update", fail_midway)
    with pytest.raises(failure):
        live.update(data[1])
    assert pickle.dumps(live) == before


def test_drift_adds_its_covariance_between_updates():
    grid, setup = ks.Grid.square(6, 14), far_setup(2, 3, 9)
    prior, drift = ks.GaussianPrior(1e-6, 0.9), ks.GaussianPrior(5e-7, 0.3)
    live = ks.ExtendedKalmanFilter(grid, prior, drift=drift)
    data = ks.Measurement(setup, np.zeros(setup.shape), 1e-7)
    live.update(ks.Measurement(setup, data.values, 1e3))  # says nothing
    live.update(data)
    jacobian = ks.Model(grid, setup).linearize(live.q).matrix()
    covariance = gaussian_covariance(prior, grid) + gaussian_covariance(drift, grid)
    assert error(live.std.ravel(), gaussian_posterior(jacobian, data, covariance, False)[1]) < 1e-3


@pytest.mark.parametrize("real", [True, False])
def test_ranking_is_the_mutual_information(real):
    grid, noise = ks.Grid((18, 9), 0.3), 0.01
    setup = ks.Setup(3, ks.PlaneWaves(angles(5)), ks.FarField([0, 0.3, 1]))
    rows = ks.Model(grid, setup).linearize(np.zeros(grid.shape)).matrix().reshape(5, 3, -1) / noise
    rows = [np.sqrt(2) * stacked(a) for a in rows] if real else rows
    signals = [a @ gaussian_covariance(PRIOR, grid) @ a.conj().T for a in rows]
    expected = np.array([np.linalg.slogdet(np.eye(len(s)) + s)[1] for s in signals]) / (1 + real)
    ranking = ks.ExtendedKalmanFilter(grid, PRIOR, real).rank_sources(setup, noise)
    np.testing.assert_allclose(ranking, expected, rtol=1e-3)


def test_a_measured_source_ranks_last(small):
    data, grid = small
    live = ks.ExtendedKalmanFilter(grid)
    assert (live.rank_sources(data[1].setup) > 0).all()
    live.update(data[1].select(3))
    assert live.rank_sources(data[1].setup).argmin() == 3
