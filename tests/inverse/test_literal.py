"""Without safeguards, each driver is the paper's equations."""

import numpy as np
import pytest

import kalscat as ks
from cases import at_centres, b1, b2, error, far_setup, measure, with_noise
from references import dense

pytestmark = pytest.mark.filterwarnings("ignore::kalscat.ResolutionWarning")
GRID = ks.Grid.square(6, 16)


def paper_case(k, level=0.02):
    setup = far_setup(k)
    data = with_noise(setup, ks.simulate(at_centres(b2, GRID), GRID, setup), level)
    return data, dense.DenseModel(GRID, setup, period=48)


@pytest.mark.parametrize("method", [ks.flm, ks.kfl])
@pytest.mark.parametrize("k", [3, 7])
@pytest.mark.parametrize(
    "options", [{"alpha": 3e4}, {"rho": 0.6}, {"rho": 0.6, "real": True}], ids=str
)
def test_levenberg_marquardt(method, k, options):
    data, model = paper_case(k)
    result = method(data, GRID, safeguards=False, max_iter=4, **options)
    assert (result.nit, result.success) == (4, True)
    assert error(result.q, dense.levenberg_marquardt(model, data, GRID, 4, **options)) < 1e-8


@pytest.mark.parametrize("k", [3, 7])
def test_extended_kalman_filter(k):
    data, model = paper_case(k)
    data = ks.Measurement(data.setup, data.values, 3)
    result = ks.ekf(data, GRID, safeguards=False, max_iter=2, alpha=40)
    assert error(result.q, dense.extended_kalman_filter(model.linearize, data, GRID, 2, 40)) < 1e-8


def by_recursion(data, grid, **options):
    result = ks.kfl(data, grid, **options)
    assert result.algorithm["step"] == "kalman"
    return result.q


def test_kfl_equals_flm_with_missing_pairs_uneven_noise_and_a_support():
    rng, (data, _) = np.random.default_rng(0), paper_case(3)
    values = np.where(rng.random((30, 30)) < 0.3, np.nan, data.values)
    values[4] = np.nan
    data = ks.Measurement(data.setup, values, data.noise * rng.uniform(1, 3, (30, 30)))
    options = {"safeguards": False, "max_iter": 3, "support": at_centres(np.hypot, GRID) < 3}
    assert error(by_recursion(data, GRID, **options), ks.flm(data, GRID, **options).q) < 1e-8


def test_a_band_limited_covariance_stays_close_to_the_exact_step():
    data, grid = measure(b1, far_setup(4, 16), 0.02), ks.Grid.square(6, 60)
    options = {"safeguards": False, "max_iter": 2, "alpha": 1e4, "tol": 1e-8}
    assert error(by_recursion(data, grid, **options), ks.flm(data, grid, **options).q) < 1e-3


@pytest.mark.parametrize("method", [ks.flm, ks.kfl])
def test_an_unsolvable_morozov_equation_ends_the_run(method):
    data, _ = paper_case(3, level=0.5)
    result = method(data, GRID, safeguards=False, rho=0.5)
    assert not result.success
    assert result.nit < 10
    assert "Morozov" in result.message


def test_a_failed_solve_ends_the_run(driver):
    with pytest.warns(ks.FitWarning, match="did not converge"):
        result = driver(paper_case(3)[0], GRID, safeguards=False, tol=1e-25)
    assert (result.nit, result.success) == (0, False)
