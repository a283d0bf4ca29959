"""Wherever a solve fails, a driver returns its last good medium."""

import itertools

import numpy as np
import pytest

import kalscat as ks
from cases import b1, error, far_setup, measure, with_noise
from kalscat._physics.solves import Batch
from references.series import LayeredDisk


@pytest.fixture
def failing(monkeypatch):
    """Makes the solves fail for which a function of their batch is true."""
    solve = Batch.solve

    def failing(when):
        def attempt(batch, *arguments):
            if when(batch):
                raise ks.ConvergenceError("it stalled")
            return solve(batch, *arguments)

        monkeypatch.setattr(Batch, "solve", attempt)

    return failing


@pytest.mark.parametrize("options", [{}, {"uncertainty": True}, {"safeguards": False, "alpha": 9}])
def test_the_very_first_solve(driver, small, options):
    with pytest.warns(ks.FitWarning, match="did not converge"):
        result = driver(*small, q0=0.01, tol=1e-25, **options)
    assert (result.success, result.nit) == (False, 0)
    assert (result.q == 0.01).all()
    assert result.std is None or np.isinf(result.std).all()


def test_the_first_solve_of_a_later_wavenumber(driver, small, failing, tmp_path):
    seen, path, unbroken = [], tmp_path / "run.h5", driver(*small)
    failing(lambda batch: batch.k == 3)
    for _ in range(2):  # The second time it resumes.
        with pytest.warns(ks.FitWarning, match="did not converge; it stalled"):
            result = driver(*small, callback=seen.append, checkpoint=path)
        assert not result.success
        assert (result.nit, result.misfit) == (len(seen), seen[-1].misfit)
        np.testing.assert_array_equal(result.q, seen[-1].q)
    failing(lambda _: False)
    assert error(driver(*small, checkpoint=path).q, unbroken.q) < 1e-7


@pytest.mark.filterwarnings("ignore::kalscat.FitWarning")
@pytest.mark.parametrize("phase", [1, np.exp(0.5j)], ids=["sound", "turned"])
@pytest.mark.slow
def test_any_solve_of_the_run_its_checks_or_its_error_bars(failing, phase, tmp_path):
    sound, grid = measure(b1, far_setup(2, 10, 14), 0.02, cells=40), ks.Grid.square(6, 16)
    data, solves = ks.Measurement(sound.setup, phase * sound.values), itertools.count()
    failing(lambda _: next(solves) < 0)
    unbroken = ks.flm(data, grid, uncertainty=True, checkpoint=tmp_path / "run.h5")
    for good in range(next(solves)):
        failing(lambda _, good=good, solves=itertools.count(): next(solves) >= good)  # noqa: B008
        result = ks.flm(data, grid, uncertainty=True)
        assert not result.success or error(result.q, unbroken.q) == 0
        assert np.isfinite(result.q).all()
    failing(lambda _: True)
    resumed = ks.flm(data, grid, checkpoint=tmp_path / "run.h5")
    assert not resumed.success
    np.testing.assert_array_equal(resumed.q, unbroken.q)


@pytest.mark.slow
def test_a_solve_after_a_restart_with_an_overstated_noise(failing):
    disk, seen = LayeredDisk([0.6], [2.2], (0.1, -0.15)), []
    setups = [far_setup(k, 32, 48) for k in (6, 6.3, 6.6)]
    noisy = [with_noise(setup, disk.values(setup), 0.02) for setup in setups]
    data = [ks.Measurement(m.setup, m.values, 10 * m.noise) for m in noisy]
    failing(lambda batch: batch.k == 6.3 and any(result.restarted for result in seen))
    with pytest.warns(ks.FitWarning):
        result = ks.flm(
            data, ks.Grid.square(2, 32), real=True, bounds=(0, None), callback=seen.append
        )
    assert any(interim.restarted for interim in seen)
    assert not result.success
