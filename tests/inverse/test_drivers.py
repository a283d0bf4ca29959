"""The drivers as they run by default, and their options."""

import numpy as np
import pytest

import kalscat as ks
from cases import (
    annulus,
    at_centres,
    b1,
    b2,
    complex_normal,
    error,
    far_setup,
    measure,
    ring,
    square_and_disk,
    with_noise,
)
from references.series import LayeredDisk


@pytest.mark.parametrize("medium", [b1, b2, annulus])
@pytest.mark.parametrize("known", [True, False])
@pytest.mark.slow
def test_defaults_recover_shapes(driver, medium, known):
    grid = ks.Grid.square(6, 48)
    result = driver(measure(medium, far_setup(7), 0.03, known), grid, real=True)
    assert result.success
    assert result.q.dtype == float
    assert error(result.q, grid.sample(medium)) < 0.30


@pytest.mark.filterwarnings("ignore::kalscat.ResolutionWarning", "ignore::kalscat.FitWarning")
@pytest.mark.parametrize("medium", [b1, b2])
@pytest.mark.parametrize("k", [3, 7])
@pytest.mark.parametrize("sigma", [0.01, 0.1])
@pytest.mark.slow
def test_no_options_never_make_the_papers_cases_worse(driver, medium, k, sigma):
    grid, setup, noise = ks.Grid.square(6, 16), far_setup(k), sigma * np.sqrt(4 * np.pi / k)
    truth = at_centres(medium, grid)
    values = ks.simulate(truth, grid, setup) + noise * complex_normal(
        np.random.default_rng(1), (30, 30)
    )
    for given in (noise, None):
        assert error(driver(ks.Measurement(setup, values, given), grid).q, truth) < 1


@pytest.mark.parametrize("medium", [b1, b2, annulus, square_and_disk])
@pytest.mark.slow
def test_total_variation_gives_sharp_images(medium):
    grid, data = ks.Grid.square(6, 64), measure(medium, far_setup(7), 0.01, cells=200)
    result = ks.flm(data, grid, real=True, bounds=(0, None), tv=True)
    assert error(result.q, grid.sample(medium)) < 0.06


def test_a_heavier_tv_weight_gives_less_variation(small):
    images = [ks.flm(*small, real=True, tv=weight).q for weight in (10, 3000)]
    light, heavy = (np.hypot(*np.gradient(q)).sum() for q in images)
    assert heavy < 0.8 * light


@pytest.mark.slow
def test_continuation_finds_a_strong_absorbing_target_with_point_antennas(driver):
    disk, grid = LayeredDisk([1], [1 + 0.3j], (0.3, 0)), ks.Grid.square(4, 36)
    antennas = ks.PointSources(ring(10, 5)), ks.PointReceivers(ring(24, 6))
    setups = [ks.Setup(k, *antennas) for k in (5, 1, 3)]
    result = driver([with_noise(s, disk.values(s), 0.03, known=False) for s in setups], grid)
    assert list(result.history.k) == sorted(result.history.k)
    assert error(result.q, grid.sample(disk)) < 0.25


@pytest.mark.slow
def test_a_large_grid_needs_no_large_covariance():
    grid = ks.Grid.square(6, 512)
    result = ks.ekf(measure(b2, far_setup(7), 0.01), grid, real=True)
    assert error(result.q, grid.sample(b2)) < 0.40


@pytest.mark.filterwarnings("ignore::kalscat.FitWarning")  # The truth breaks these bounds.
def test_bounds_support_and_q0_hold(driver, small):
    data, grid = small
    support = at_centres(np.hypot, grid) < 2
    q0 = np.where(support, 0, 0.001)
    q = driver(data, grid, real=True, bounds=(0.01, 0.08), support=support, q0=q0).q
    assert (q[support].min(), q[support].max()) == (0.01, 0.08)
    np.testing.assert_array_equal(q[~support], q0[~support])


def test_the_result_reports_its_own_misfit_and_history(driver, small):
    data, grid = small
    seen = []
    result = driver(data, grid, callback=seen.append)
    residuals = [m.values - ks.simulate(result.q, grid, m.setup) for m in data]
    misfit = np.linalg.norm(residuals) / np.linalg.norm([m.values for m in data])
    assert result.misfit == pytest.approx(misfit, rel=0.05)
    assert [r.nit for r in seen] == list(range(1, result.nit + 1))
    assert [r.misfit for r in seen] == list(result.history.misfit)
    assert all(min(step.alpha, step.solves, step.seconds) > 0 for step in result.history)


def test_a_callback_or_max_iter_ends_the_run_without_success(driver, small):
    def stop(_):
        raise StopIteration

    stopped, capped = driver(*small, callback=stop), driver(small[0][1], small[1], max_iter=1)
    assert (stopped.nit, stopped.success, capped.nit) == (1, False, 1)
    assert "callback" in stopped.message


@pytest.mark.parametrize("options", [{"real": True, "bounds": (0, None)}, {"uncertainty": True}])
@pytest.mark.slow
def test_threads_do_not_change_the_result(driver, small, options):
    grid = ks.Grid.square(6, 72)
    alone, together = (driver(small[0], grid, threads=n, **options) for n in (1, 3))
    assert error(together.q, alone.q) < 1e-9
    assert alone.std is None or error(together.std, alone.std) < 1e-9


def test_alpha_means_the_same_on_every_grid(small):
    coarse, fine = (
        ks.flm(small[0][1], ks.Grid.square(6, n), alpha=1e6, max_iter=1).q for n in (40, 80)
    )
    assert error(fine.reshape(40, 2, 40, 2).mean(axis=(1, 3)), coarse) < 0.02


@pytest.mark.parametrize("known", [True, False])
def test_units_do_not_matter(driver, known):
    disk = LayeredDisk([1], [0.3])
    setup = ks.Setup(3, ks.PointSources(ring(8, 5)), ks.FarField(np.arange(12) / 2))
    data = with_noise(setup, disk.values(setup), 0.02, known)
    expected = driver(data, ks.Grid.square(4, 20), real=True, bounds=(0, None)).q
    # A far field grows with the square root of the unit, and the recorder has its own.
    millimetres = ks.Setup(3e-3, ks.PointSources(ring(8, 5e3)), setup.receivers)
    amplitude = 2e-6 * np.exp(1j)
    factor = amplitude * np.sqrt(1e3)
    recorded = ks.Measurement(
        millimetres, factor * data.values, abs(factor) * data.noise if known else None
    )
    calibrated = ks.calibrate(recorded, amplitude=amplitude)
    q = driver(calibrated, ks.Grid.square(4e3, 20), real=True, bounds=(0, None)).q
    assert error(q, expected) < 1e-4


@pytest.mark.parametrize("noise", [None, 1])
def test_an_empty_scene_gives_an_empty_medium(driver, noise):
    data = ks.Measurement(far_setup(2, 4), np.zeros((4, 4)), noise)
    with pytest.warns(ks.FitWarning, match="all values are zero"):
        result = driver(data, ks.Grid.square(2, 8), uncertainty=True)
    assert not result.q.any()
    assert np.isfinite(result.std).all()


def test_a_failed_solve_is_reported(driver, small):
    with pytest.warns(ks.FitWarning, match="did not converge"):
        assert not driver(*small, tol=1e-25).success


def test_progress_shows_only_when_asked(small, capsys):
    ks.flm(*small)
    assert capsys.readouterr().err == ""
    ks.flm(*small, progress=True)
    assert "misfit" in capsys.readouterr().err
    ks.ekf(*small, progress=True)
    assert "sweep=50%" in capsys.readouterr().err


def test_the_plot_has_each_panel(small):
    figure = ks.flm(*small, uncertainty=True).plot(unit="mm")
    titles = " ".join(ax.get_title() for ax in figure.axes)
    assert all(word in titles for word in ("Re q", "Im q", "standard deviation", "misfit"))
    assert figure.axes[0].get_xlabel() == "x (mm)"
