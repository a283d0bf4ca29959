"""The live filter as time goes on: surprises, a drift that it learns, lost frames and threads."""

import pickle
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import kalscat as ks
from cases import complex_normal, cored_disk, error, measure, ring_setup
from live_cases import scattered_order
from parts import lump
from references.dense import gaussian_covariance

GRID, SETUP, PRIOR = ks.Grid.square(2, 24), ring_setup(7, 18, 2), ks.GaussianPrior(0.08, 0.2)
NOISE = 2e-4


def moved(shift):
    return lambda x, y: cored_disk(x + shift, y)


def frame(medium, seed, known=True, noise=NOISE):
    clean = measure(medium, SETUP, 0, known=False, cells=56, width=2).values
    values = clean + noise * complex_normal(np.random.default_rng(seed), clean.shape)
    return ks.Measurement(SETUP, values, NOISE if known else None)


def codes_of(live, data):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        live.update(data)
    assert len(caught) == bool(live.findings)
    return list(live.findings)


@pytest.mark.parametrize("prior", [PRIOR, None])
@pytest.mark.parametrize("drift", ["auto", None])
@pytest.mark.parametrize("known", [True, False])
def test_a_jump_is_named_once_and_followed(prior, drift, known):
    live = ks.ExtendedKalmanFilter(GRID, prior, True, drift)
    assert [codes_of(live, frame(moved(0), n, known)) for n in range(4)] == [[]] * 4
    before = error(live.q, GRID.sample(moved(0)))
    after = [codes_of(live, frame(moved(0.25), n, known)) for n in range(4, 8)]
    assert after == [["changed"], [], [], []]
    assert error(live.q, GRID.sample(moved(0.25))) < 1.3 * before


def test_more_noise_is_no_change_and_is_named_if_it_lasts():
    live = ks.ExtendedKalmanFilter(GRID, real=True, drift="auto")
    for seed in range(4):
        live.update(frame(cored_disk, seed))
    before = error(live.q, GRID.sample(cored_disk))
    found = [codes_of(live, frame(cored_disk, seed, noise=10 * NOISE)) for seed in range(4, 9)]
    assert {code for codes in found for code in codes} == {"noise"}
    assert error(live.q, GRID.sample(cored_disk)) < 1.1 * before


@pytest.mark.parametrize("first", ["one view", "a frame", "zeros"])
def test_an_empty_scene_first_does_not_blind_it(first):
    empty, data = frame(lambda x, y: 0 * x, 0), frame(cored_disk, 1)
    live = ks.ExtendedKalmanFilter(GRID, real=True)
    zeros = ks.Measurement(SETUP, 0 * empty.values)
    live.update({"one view": empty.select(0), "a frame": empty, "zeros": zeros}[first])
    for source in scattered_order(18):
        codes_of(live, data.select(source))
    gap = live.q - GRID.sample(cored_disk)
    assert error(live.q, GRID.sample(cored_disk)) < 0.3
    assert 0.5 < np.linalg.norm(live.std) / np.linalg.norm(gap) < 3


@pytest.mark.parametrize("antennas", [8, 16])
@pytest.mark.parametrize(
    ("faint", "noises"), [(1e-4, (2e-6, 0.02)), (0, (1e-4, 1e-4)), (0, (1e-6, 0.02))]
)
def test_a_leap_by_many_orders_is_followed_and_leaves_no_drift(antennas, faint, noises):
    grid, setup, rng = ks.Grid.square(2, 20), ring_setup(5, antennas, 2), np.random.default_rng(0)
    clean = measure(lump, setup, 0, known=False, cells=47, width=2).values

    def scaled(factor, noise):
        errors = noise * clean.std() * complex_normal(rng, clean.shape)
        return ks.Measurement(setup, factor * clean + errors)

    live, fresh = (ks.ExtendedKalmanFilter(grid, drift="auto") for _ in "ab")
    live.update(scaled(faint, noises[0]))
    frames = [scaled(1, noises[1]) for _ in range(8)]
    assert [("changed" in codes_of(live, data)) for data in frames] == [True] + [False] * 7
    for data in frames:
        codes_of(fresh, data)
    assert error(live.q, grid.sample(lump)) < 0.05 + 1.5 * error(fresh.q, grid.sample(lump))


def test_data_too_faint_for_single_precision_teach_nothing():
    live = ks.ExtendedKalmanFilter(GRID)
    live.update(ks.Measurement(SETUP, 1e-20 * frame(cored_disk, 0).values))
    assert np.isinf(live.std).all()


def test_a_prior_that_is_far_too_narrow_gives_way_and_says_so():
    live = ks.ExtendedKalmanFilter(GRID, ks.GaussianPrior(1e-4, 0.2), real=True)
    assert codes_of(live, frame(cored_disk, 0)) == ["changed"]
    assert error(live.q, GRID.sample(cored_disk)) < 0.3


def test_the_learnt_drift_rises_and_falls():
    live = ks.ExtendedKalmanFilter(GRID, real=True, drift="auto")

    def growth():
        later = pickle.loads(pickle.dumps(live))
        later.predict(1000)
        return np.sum(later.std**2 - live.std**2) / 1000

    for step in range(6):
        codes_of(live, frame(moved(0.03 * step), step))
    moving, step = growth(), GRID.sample(moved(0.03)) - GRID.sample(moved(0))
    assert 0.1 < moving / np.sum(step**2) < 10
    for seed in range(6, 20):
        assert codes_of(live, frame(moved(0.15), seed)) == []
    assert growth() < moving / 10


def test_predict_adds_the_drift_and_a_lost_frame_does_the_same():
    drift, grid = ks.GaussianPrior(0.01, 0.3), ks.Grid.square(2, 16)
    live = ks.ExtendedKalmanFilter(grid, PRIOR, True, drift)
    live.update(frame(cored_disk, 0).select(0))
    q, other, cells = live.q, pickle.loads(pickle.dumps(live)), np.eye(grid.size)
    before = live.covariance @ cells
    live.predict(0.25)
    assert error(live.covariance @ cells - before, 0.25 * gaussian_covariance(drift, grid)) < 1e-6
    live.predict(0.75)
    other.update(ks.Measurement(SETUP, np.full(SETUP.shape, np.nan)))
    assert error(other.std, live.std) < 1e-9
    assert np.array_equal(live.q, q)
    assert np.array_equal(other.q, q)
    assert (live.updates, other.updates) == (1, 2)
    with pytest.raises(ValueError, match="steps"):
        live.predict(-1)


def test_there_are_no_samples_before_a_prior():
    with pytest.raises(ValueError, match="no covariance yet"):
        ks.ExtendedKalmanFilter(GRID).sample()


def test_a_saved_filter_goes_on_learning_as_an_unbroken_one(tmp_path):
    unbroken, broken = (ks.ExtendedKalmanFilter(GRID, drift="auto") for _ in "ab")
    for step in range(5):
        data = frame(moved(0.1 * step), step, known=False)
        assert codes_of(unbroken, data) == codes_of(broken, data)
        ks.save(tmp_path / "filter.h5", broken)
        broken = ks.load(tmp_path / "filter.h5")
    np.testing.assert_array_equal(broken.q, unbroken.q)
    np.testing.assert_array_equal(broken.std, unbroken.std)


def test_threads_lose_no_update():
    data, live = frame(cored_disk, 0), ks.ExtendedKalmanFilter(GRID, PRIOR, real=True)

    def update_and_look(source):
        live.update(data.select(source))
        return np.isfinite(live.std).all()

    with ThreadPoolExecutor(4) as pool:
        assert all(pool.map(update_and_look, scattered_order(18)))
    assert live.updates == 18
    assert error(live.q, GRID.sample(cored_disk)) < 0.3
