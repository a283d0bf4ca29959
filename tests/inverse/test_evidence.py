"""`success` needs evidence for the image, and what keeps a run from it is named."""

import h5py
import numpy as np
import pytest

import kalscat as ks
from cases import (
    angles,
    complex_normal,
    cored_disk,
    error,
    far_setup,
    incident_of,
    measure,
    ring_setup,
    with_noise,
)
from kalscat._diagnostics.findings import silence
from warning import warned

GRID = ks.Grid.square(2, 24)


def faint(x, y):
    return cored_disk(x, y) / 5


def scan(k, known=False, antennas=20):
    return measure(cored_disk, ring_setup(k, antennas, 2), 0.02, known, seed=k, cells=56, width=2)


def far(medium=faint, known=False):
    return measure(medium, far_setup(7, 18), 0.01, known, cells=56, width=2)


def dead(data, loudness):
    noise = loudness * data.values.std() * complex_normal(np.random.default_rng(1), (20, 20))
    return ks.Measurement(data.setup, noise, data.noise)


@pytest.mark.parametrize("known", [False, True])
@pytest.mark.parametrize("loudness", [0, 0.02, 1])
@pytest.mark.parametrize("k", [4, 7])
def test_a_dead_frequency_is_left_out_and_named(k, loudness, known):
    sound = [scan(other, known) for other in (4, 5, 7) if other != k]
    result = warned(ks.flm, [dead(scan(k, known), loudness), *sound], GRID, real=True)
    assert (result.success, list(result.findings)) == (True, ["frequency"])
    assert f"k = {k} " in result.findings["frequency"]
    np.testing.assert_array_equal(result.q, ks.flm(sound, GRID, real=True).q)


def test_every_driver_survives_a_dead_frequency(driver):
    result = warned(driver, [dead(scan(5), 0), scan(7)], GRID, real=True)
    assert error(result.q, GRID.sample(cored_disk)) < 0.15


def test_a_frequency_with_too_few_antennas_is_not_taken_for_dead():
    data = [scan(k, antennas=12) for k in (3, 14)]
    assert "frequency" not in ks.flm(data, GRID, real=True, bounds=(0, None)).findings


def test_a_frequency_that_contradicts_the_others_is_named():
    reversed_sign = ks.Measurement(scan(7).setup, -scan(7).values)
    result = warned(ks.flm, [scan(4), scan(5), reversed_sign], GRID, real=True)
    assert "k = 7 disagreed" in result.findings["frequency"]
    assert error(result.q, GRID.sample(cored_disk)) < 0.15


@pytest.mark.parametrize("fitted_before", [False, True])
def test_a_checkpoint_with_a_dead_frequency_resumes(fitted_before, tmp_path, monkeypatch):
    def stop(result):
        if result.nit == 2:
            raise StopIteration

    data, path = [scan(4), dead(scan(5), 1), scan(7)], tmp_path / "run.h5"
    with monkeypatch.context() as patch:
        if fitted_before:  # as 0.3.0 did
            patch.setattr(silence, "silent", lambda *_: [])
        with pytest.warns(ks.FitWarning) if not fitted_before else patch.context():
            first = ks.flm(data, GRID, real=True, checkpoint=path, callback=stop)
    if fitted_before:
        with h5py.File(path, "a") as file:
            del file["run"].attrs["left_out"]
    result = warned(ks.flm, data, GRID, real=True, checkpoint=path)
    np.testing.assert_array_equal(result.history[:2], first.history)
    assert result.success
    assert error(result.q, GRID.sample(cored_disk)) < 0.15


@pytest.mark.parametrize("known", [False, True])
@pytest.mark.parametrize("bounds", [(1, None), (0, 0.01), (None, 0)])
def test_bounds_that_keep_the_medium_from_fitting_are_named(bounds, known):
    result = warned(ks.flm, far(known=known), GRID, real=True, bounds=bounds)
    assert (result.success, list(result.findings)) == (False, ["bounds"])


def test_bounds_that_the_medium_reaches_are_not_blamed():
    data = measure(cored_disk, far_setup(7, 24), 0.15, known=False, cells=56, width=2)
    result = ks.flm(data, GRID, real=True, bounds=(0, 0.25))
    assert (result.q.max(), result.findings) == (0.25, {})


def test_a_blank_image_is_no_success():
    data = scan(5)
    total = data.values + incident_of(data.setup)
    result = warned(ks.flm, ks.Measurement(data.setup, total, abs(total).max(), "total"), GRID)
    assert not result.q.any()
    assert (result.success, "empty" in result.findings) == (False, True)


def test_a_known_medium_that_has_not_changed_is_said_to_be_so():
    data = far(cored_disk)
    data, q0 = (
        ks.Measurement(data.setup, data.values, 0.03 * data.values.std()),
        GRID.sample(cored_disk),
    )
    result = warned(ks.flm, data, GRID, q0=q0, real=True, adaptive=False)
    assert result.success
    assert "still q0" in result.findings["empty"]


@pytest.mark.parametrize("known", [False, True])
@pytest.mark.parametrize("sign", [1, -1])
def test_the_other_sideband_is_named_and_a_thin_object_is_not(sign, known):
    def cell(x, y):
        return sign * (0.045 * (np.hypot(x + 0.3, y) < 2.2) + 0.03 * (np.hypot(x - 0.6, y) < 0.8))

    optics, fine = {"wavelength": 0.5, "pixel": 0.15}, ks.Grid.square(5.6, 90)
    camera = ks.from_sinogram(np.ones((36, 48), complex), angles(36), **optics).setup
    noisy = with_noise(camera, ks.simulate(fine.sample(cell), fine, camera, tol=1e-4), 0.01, known)
    field = 1 + noisy.values if sign < 0 else 1 + noisy.values.conj()
    data = ks.from_sinogram(field, angles(36), noise=noisy.noise, **optics)
    if sign < 0:
        assert ks.flm(data, ks.Grid.square(7.2, 48), real=True).findings == {}
    else:
        result = warned(ks.flm, data, ks.Grid.square(7.2, 48), real=True)
        assert (result.success, list(result.findings)) == (False, ["conjugated"])


@pytest.mark.parametrize("known", [False, True])
@pytest.mark.parametrize(
    "options", [{"real": True, "bounds": (0, None)}, {"bounds": (0, 0.25)}, {"real": True}], ids=str
)
def test_the_drivers_reach_the_same_optimum_of_a_prior(options, known):
    data, prior = scan(5, known), ks.GaussianPrior(0.1, 0.2)
    by_flm, *others = (d(data, GRID, prior=prior, **options) for d in (ks.flm, ks.kfl, ks.ekf))
    assert max(error(result.q, by_flm.q) for result in others) < 0.015
