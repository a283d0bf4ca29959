"""The last stage, and the error bars that rest on it."""

import numpy as np
import pytest
import scipy.ndimage

import kalscat as ks
from cases import b1, error, far_setup, measure, square_and_disk
from kalscat import _core
from kalscat._priors.adaptive import edges_of, learnt_precision
from kalscat._priors.precision import Precision

GRID = ks.Grid.square(6, 56)


def bumps(x, y):
    return 0.15 * np.exp(-2 * ((x - 1) ** 2 + y**2)) + 0.1 * np.exp(-((x + 1) ** 2 + (y - 1) ** 2))


@pytest.fixture(scope="module")
def sharp():
    return measure(square_and_disk, far_setup(5, 32), 0.03, known=False)


@pytest.mark.slow
def test_edges_get_about_as_sharp_as_with_total_variation(driver, sharp):
    learnt, plain, tv = (
        error(result.q, GRID.sample(square_and_disk))
        for result in (
            driver(sharp, GRID),
            driver(sharp, GRID, adaptive=False),
            ks.flm(sharp, GRID, tv=True),
        )
    )
    assert learnt < min(0.6 * plain, 1.3 * tv)


def test_a_smooth_medium_stays_smooth():
    data = measure(bumps, far_setup(5, 32), 0.03)
    learnt, plain = (ks.flm(data, GRID, adaptive=flag).q for flag in (True, False))
    assert error(learnt, GRID.sample(bumps)) < error(plain, GRID.sample(bumps))


@pytest.mark.slow
def test_a_fine_grid_keeps_support_bounds_and_q0(sharp):
    grid = ks.Grid((260, 240), 0.024)
    support = grid.sample(np.hypot) < 2.7
    q0 = np.where(support, 0, 1e-4)
    result = ks.flm(
        sharp, grid, real=True, bounds=(0, 0.2), support=support, q0=q0, uncertainty=True
    )
    np.testing.assert_array_equal(result.q[~support], q0[~support])
    assert not result.std[~support].any()
    assert (result.q.min(), result.q.max()) == (0, 0.2)
    assert error(result.q, grid.sample(square_and_disk)) < 0.17
    spread = np.sqrt(np.mean((result.sample(300, rng=0) - result.q) ** 2, axis=0))
    assert error(spread, result.std) < 0.08


def test_it_gives_way_to_a_chosen_weight_or_penalty(small):
    for options in ({"alpha": 1e5}, {"tv": True}, {"prior": ks.GaussianPrior(0.05, 0.4)}):
        first, second = (ks.flm(*small, adaptive=flag, **options).q for flag in (True, False))
        np.testing.assert_array_equal(first, second)


@pytest.mark.parametrize("shape", [(1, 5, 1), (2, 1, 6), (2, 4, 3, 5), (1, 30, 40, 35)])
def test_the_cores_stencils_match_numpy(shape):
    rng, axes = np.random.default_rng(0), range(1, len(shape))
    x, values, weights = rng.normal(size=shape), rng.random(shape), rng.random(9)
    jumps = [rng.random(np.diff(x, axis=axis).shape) for axis in axes]
    expected = values * x
    for axis, faces in zip(axes, jumps, strict=True):
        expected -= np.diff(faces * np.diff(x, axis=axis), axis=axis, prepend=0, append=0)
        for mode in ("nearest", "wrap"):
            filtered = scipy.ndimage.correlate1d(x, weights, axis, mode=mode)
            assert error(_core.correlate(x, weights, axis, mode == "wrap", 2), filtered) < 1e-14
    assert error(Precision(values, jumps).apply(x, 2), expected) < 1e-14


def test_the_forcing_has_the_priors_covariance():
    rng = np.random.default_rng(0)
    image = rng.normal(size=(1, 3, 4))
    prior = learnt_precision(image, 10, edges_of(image, 10, 1), 1)
    matrix = np.array([prior.apply(unit.reshape(1, 3, 4), 1).ravel() for unit in np.eye(12)])
    np.testing.assert_allclose(matrix, matrix.T)
    np.testing.assert_allclose(matrix.diagonal(), prior.diagonal().ravel())
    assert (
        error(2 * np.cov([prior.forcing(rng).ravel() for _ in range(8000)], rowvar=False), matrix)
        < 0.06
    )


@pytest.mark.parametrize(
    "options", [{}, {"adaptive": False}, {"tv": True, "real": True, "bounds": (0, None)}], ids=str
)
def test_error_bars_hold_inside_the_object(sharp, options):
    result, truth = ks.flm(sharp, GRID, uncertainty=True, **options), GRID.sample(square_and_disk)
    gap = abs(result.q - truth)
    assert np.mean((gap < 1.96 * result.std)[truth > 0.04]) > 0.85
    # Total variation happens to suit this medium exactly, which the bars cannot know.
    assert np.linalg.norm(result.std) < (4 if "tv" in options else 2.5) * np.linalg.norm(gap)


def test_error_bars_hold_where_the_aperture_shows_nothing():
    arc = np.radians(np.linspace(-50, 50, 30))
    data = measure(b1, ks.Setup(4, ks.PlaneWaves(arc), ks.FarField(arc + np.pi)), 0.03)
    with pytest.warns(ks.FitWarning, match="aperture"):
        result = ks.flm(data, GRID, uncertainty=True)
    truth = GRID.sample(b1)
    assert np.mean((abs(result.q - truth) < 1.96 * result.std)[truth > 0.02]) > 0.6
