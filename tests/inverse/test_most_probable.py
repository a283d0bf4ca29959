"""Preconditioned steps under a Gaussian prior."""

from unittest import mock

import numpy as np
import pytest
import scipy.optimize

import kalscat as ks
from cases import error, far_setup, random_medium, with_noise
from kalscat._covariance import information
from kalscat._likelihood.jacobian import WhitenedJacobian
from kalscat._solvers import most_probable
from references.dense import gaussian_covariance, gaussian_posterior, stacked
from stand_ins import LARGE, NO_ROOM_FOR_FIELDS

GRID, SETUP = ks.Grid.square(6, 24), far_setup(3, 14, 17)
PRIOR = ks.GaussianPrior(1e-6, 0.4)  # so faint that the problem is linear
BLOCKS = {
    "whole block": {},
    "small block": {"kalscat._covariance.information._MOST_BYTES": 2**19},
    "diagonal alone": NO_ROOM_FOR_FIELDS,
}


def linear_problem(real, level, support=True):
    rng = np.random.default_rng(0)
    truth = random_medium(PRIOR, GRID, rng) + (0 if real else 1j * random_medium(PRIOR, GRID, rng))
    data = with_noise(SETUP, ks.simulate(support * truth, GRID, SETUP), level)
    return data, ks.Model(GRID, SETUP).linearize(0 * truth).matrix()


@pytest.mark.filterwarnings("ignore::kalscat.FitWarning")  # Draws amplify, and fill the grid.
@pytest.mark.parametrize("block", BLOCKS)
@pytest.mark.parametrize("masked", [False, True])
@pytest.mark.parametrize("real", [True, False])
def test_the_optimum_is_the_posteriors_mean(real, masked, block, monkeypatch):
    for patch in BLOCKS[block].items():
        monkeypatch.setattr(*patch)
    support = GRID.sample(np.hypot) < (2.2 if masked else 9)
    data, jacobian = linear_problem(real, 0.05 if block == "diagonal alone" else 0.01, support)
    covariance = np.outer(support, support) * gaussian_covariance(PRIOR, GRID)
    mean, _ = gaussian_posterior(jacobian, data, covariance, real)
    result = ks.flm(data, GRID, prior=PRIOR, real=real, support=support, refine=1)
    assert error(result.q.ravel(), mean) < 3e-3


@pytest.mark.filterwarnings("ignore::kalscat.FitWarning")  # The bounds cut the truth off.
def test_the_optimum_within_bounds_is_that_of_bounded_least_squares():
    grid, prior = ks.Grid.square(6, 16), ks.GaussianPrior(1e-6, 0.25)
    setup, rng = far_setup(2.5, 9, 10), np.random.default_rng(1)
    truth = np.maximum(random_medium(prior, grid, rng), 0)
    data = with_noise(setup, ks.simulate(truth, grid, setup), 0.03)
    rows = np.sqrt(2) * stacked(ks.Model(grid, setup).linearize(0 * truth).matrix() / data.noise)
    values = np.sqrt(2) * stacked(data.values.ravel() / data.noise)
    whitening = np.linalg.inv(np.linalg.cholesky(gaussian_covariance(prior, grid)))
    both = prior.std * np.vstack([rows, whitening]), np.append(values, np.zeros(grid.size))
    expected = prior.std * scipy.optimize.nnls(*both, maxiter=10**4)[0]
    result = ks.flm(data, grid, prior=prior, real=True, bounds=(0, None))
    assert np.mean(expected == 0) > 0.1
    assert error(result.q.ravel(), expected) < 0.01


def test_data_that_outweigh_the_prior_take_few_products():
    data, _ = linear_problem(real=True, level=0.002)
    with mock.patch.object(
        WhitenedJacobian, "vjp", autospec=True, side_effect=WhitenedJacobian.vjp
    ) as products:
        counts = []
        ks.flm(
            data,
            GRID,
            prior=PRIOR,
            real=True,
            callback=lambda _: counts.append(products.call_count),
        )
    assert 0 < counts[-1] < 40  # Without the block, conjugate gradients take over 500.


def test_unknown_noise_ends_at_the_priors_own_weight():
    grid, setup, prior = ks.Grid.square(2, 16), far_setup(3, 32), ks.GaussianPrior(0.1, 0.2)
    fine = ks.Grid.square(2, 40)
    values = ks.simulate(fine.sample(lambda x, y: 0.1 * (np.hypot(x, y) < 0.6)), fine, setup)
    result = ks.flm(with_noise(setup, values, 0.003, known=False), grid, prior=prior, real=True)
    assert result.success
    assert result.history["alpha"][-1] == 0.5


def test_a_block_that_rounding_leaves_indefinite_is_still_factored():
    column = np.random.default_rng(0).normal(size=(50, 1))
    block = (1e9 * column @ column.T - 1e3 * np.diag(column[:, 0] ** 2)).astype(np.float32)
    factor = np.tril(information._factored(block, 1))
    assert error(factor @ factor.T, block) < 1e-4


def test_error_bars_whose_solves_do_not_converge_say_so(monkeypatch):
    for patch in LARGE.items():
        monkeypatch.setattr(*patch)
    monkeypatch.setattr(most_probable, "_MOST_STEPS", 1)
    data, _ = linear_problem(real=True, level=0.01)
    with pytest.warns(ks.FitWarning) as caught:
        ks.flm(data, GRID, prior=PRIOR, real=True, uncertainty=True, max_iter=6)
    assert any("too wide" in str(warning.message) for warning in caught)
