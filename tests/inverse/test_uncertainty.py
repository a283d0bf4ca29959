"""Priors and error bars against the exact Gaussian posterior, and against random media."""

import numpy as np
import pytest

import kalscat as ks
from cases import b1, complex_normal, coverage, error, far_setup, measure, random_medium, with_noise
from references.dense import gaussian_covariance, gaussian_posterior


def live(data, grid, prior, real, uncertainty):
    kalman = ks.ExtendedKalmanFilter(grid, prior, real)
    for source in range(len(data.values)):
        kalman.update(data.select(source))
    return kalman


@pytest.mark.parametrize("method", [ks.flm, ks.kfl, ks.ekf, live])
@pytest.mark.parametrize("real", [True, False])
@pytest.mark.parametrize("cells", [16, 36], ids=["all modes", "band"])
@pytest.mark.filterwarnings("ignore:.*the medium amplify")  # as a complex draw from a prior does
def test_weak_scattering_gives_the_exact_posterior(method, real, cells):
    rng, grid, setup = np.random.default_rng(0), ks.Grid.square(6, cells), far_setup(2.5, 7, 10)
    prior = ks.GaussianPrior(1e-6, 0.4)
    truth = random_medium(prior, grid, rng) + (0 if real else 1j * random_medium(prior, grid, rng))
    data = with_noise(setup, ks.simulate(truth, grid, setup), 0.05)
    jacobian = ks.Model(grid, setup).linearize(0 * truth).matrix()
    mean, std = gaussian_posterior(jacobian, data, gaussian_covariance(prior, grid), real)
    result = method(data, grid, prior=prior, real=real, uncertainty=True)
    assert error(result.q.ravel(), mean) < 2e-3
    assert error(result.std.ravel(), std) < 2e-3


@pytest.mark.parametrize("known", [True, False])
@pytest.mark.slow
def test_error_bars_cover_media_drawn_from_the_prior(driver, known):
    assert 0.92 < coverage(driver, known) < 0.98


@pytest.mark.slow
def test_a_prior_gives_the_same_result_on_a_finer_grid(driver, small):
    options = {"prior": ks.GaussianPrior(0.05, 0.4), "real": True, "uncertainty": True}
    coarse, fine = (driver(small[0], ks.Grid.square(6, n), **options) for n in (56, 168))
    assert error(fine.q[1::3, 1::3], coarse.q) < 0.01
    assert error(fine.std[1::3, 1::3], coarse.std) < 0.01


def test_a_prior_combines_with_bounds_and_support(driver, small):
    data, grid = small
    support = grid.sample(np.hypot) < 2
    options = {"prior": ks.GaussianPrior(0.05, 0.3), "real": True, "uncertainty": True}
    result = driver(data, grid, bounds=(0, None), support=support, **options)
    assert result.q.min() == 0
    assert not result.q[~support].any()
    assert not result.std[~support].any()
    assert error(result.q, grid.sample(b1)) < 0.25


def test_more_sweeps_do_not_shrink_the_error_bars(small):
    options = {"prior": ks.GaussianPrior(0.05, 0.4), "uncertainty": True, "safeguards": False}
    data = ks.Measurement(small[0][0].setup, small[0][0].values, 0.1)
    once, often = (ks.ekf(data, small[1], max_iter=n, **options).std for n in (1, 6))
    assert error(often, once) < 0.02


def test_a_chosen_prior_is_reported_and_sizes_the_error():
    grid = ks.Grid.square(6, 200)
    result = ks.flm(measure(b1, far_setup(5), 0.03, known=False), grid, real=True, uncertainty=True)
    assert isinstance(result.prior, ks.GaussianPrior)
    assert 0.5 < np.linalg.norm(result.std) / np.linalg.norm(result.q - grid.sample(b1)) < 2


@pytest.mark.parametrize("real", [True, False])
def test_samples_spread_as_the_error_bars_say(small, real):
    result = ks.flm(small[0], ks.Grid.square(6, 40), real=real, uncertainty=True)
    samples = result.sample(600, rng=0)
    assert np.iscomplexobj(samples) != real
    assert error(np.sqrt(np.mean(abs(samples - result.q) ** 2, axis=0)), result.std) < 0.05


def test_samples_need_uncertainty():
    data = ks.Measurement(far_setup(1, 2), complex_normal(np.random.default_rng(0), (2, 2)), 10)
    with pytest.warns(ks.FitWarning, match="blank"):
        result = ks.flm(data, ks.Grid.square(1, 4))
    with pytest.raises(ValueError, match="uncertainty=True"):
        result.sample()
