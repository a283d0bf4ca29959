"""Ordinary instruments pass, faults get the remedy that applies, and checks stay cheap."""

import numpy as np
import pytest

import kalscat as ks
from cases import angles, complex_normal, cored_disk, error, measure, ring_setup, with_noise
from kalscat import _core
from kalscat._diagnostics.findings.second_runs import SecondRuns
from references.series import LayeredDisk
from warning import warned

GRID = ks.Grid.square(2, 24)
TRUTH = GRID.sample(cored_disk)


def scan(k=6, known=True, medium=cored_disk, antennas=22, level=0.02):
    return measure(medium, ring_setup(k, antennas, 2), level, known, cells=56, width=2)


def with_values(data, values):
    return ks.Measurement(data.setup, values, data.noise)


@pytest.fixture
def no_search(monkeypatch):
    monkeypatch.setattr(_core, "relax", lambda **_: pytest.fail("it searched"))


@pytest.mark.parametrize("known", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_gain_errors_of_four_percent_are_ordinary(seed, known):
    gains = np.outer(*(1 + 0.04 * complex_normal(np.random.default_rng(seed), (2, 22))))
    data = scan(known=known, level=0.01)
    result = ks.flm(with_values(data, gains * data.values), GRID, real=True)
    assert (result.success, result.findings) == (True, {})
    assert error(result.q, TRUTH) < 0.15


def test_one_tiny_entry_of_the_noise_does_not_take_over(driver):
    data = scan()
    noise = np.full(data.values.shape, data.noise)
    noise[3, 7] *= 1e-8
    found = driver(ks.Measurement(data.setup, data.values, noise), GRID, real=True).q
    assert error(found, TRUTH) < 1.15 * error(driver(data, GRID, real=True).q, TRUTH)


@pytest.mark.parametrize("known", [(True, True, True), (False, False, True), (True, True, False)])
def test_each_frequency_is_fitted_down_to_its_noise(driver, known):
    data = [scan(k, stated) for k, stated in zip((2, 4, 7), known, strict=True)]
    result = driver(data, GRID, real=True, adaptive=False)
    for one in data:
        assert error(ks.simulate(result.q, GRID, one.setup), one.values) < 0.03


def test_an_object_in_the_middle_of_a_lossy_bath_is_found_by_plain_steps():
    grid, disk = ks.Grid.square(4, 40), LayeredDisk([0.7], [0.3])
    data = measure(disk, ring_setup(5 + 1.5j, 32, 3), 0.01, cells=90, width=4)
    assert error(ks.flm(data, grid, adaptive=False).q, grid.sample(disk)) < 0.35


@pytest.mark.parametrize("adaptive", [False, True])
def test_a_bath_that_hides_the_object_is_named_and_has_wide_bars(adaptive):
    grid, disk = ks.Grid.square(4, 32), LayeredDisk([0.7], [0.2])
    data = measure(disk, ring_setup(5 + 5j, 20, 3), 0.02, cells=70, width=4)
    result = warned(ks.flm, data, grid, real=True, adaptive=adaptive, uncertainty=True)
    assert (result.success, list(result.findings)) == (False, ["undetermined"])
    assert result.std[16, 16] > 0.05


@pytest.mark.slow
def test_the_inside_of_an_opaque_object_is_named_and_has_wide_bars():
    grid, disk = ks.Grid.square(4, 48), LayeredDisk([0.9], [2 + 3j])
    setup = ring_setup(5, 36, 4)
    data = with_noise(setup, disk.values(setup), 0.03)
    result = warned(ks.flm, data, grid, bounds=(0, None), uncertainty=True)
    assert (result.success, "undetermined" in result.findings) == (False, True)
    assert abs(result.q[24, 24] - (2 + 3j)) < 2 * result.std[24, 24]
    assert result.std[2, 2] < 0.1 * result.std[24, 24]


def test_a_start_that_is_wrong_outside_the_support_is_named():
    q0 = GRID.sample(lambda x, y: 0.3 * (np.hypot(x + 0.7, y + 0.7) < 0.25))
    result = warned(ks.flm, scan(), GRID, real=True, q0=q0, support=q0 == 0)
    assert (result.success, list(result.findings)) == (False, ["bounds"])
    assert "without your q0 and support" in result.findings["bounds"]


def test_a_prior_that_is_too_tight_is_named():
    result = warned(ks.flm, scan(), GRID, real=True, prior=ks.GaussianPrior(1e-4, 0.2))
    assert (result.success, list(result.findings)) == (False, ["fit"])
    assert "without your prior" in result.findings["fit"]


@pytest.mark.parametrize("bounds", [None, (0, None)])
def test_a_remedy_that_was_taken_is_not_offered(bounds):
    result = warned(ks.flm, scan(antennas=4), GRID, real=True, bounds=bounds)
    assert ("bounds" in result.findings["undetermined"]) == (bounds is None)


def test_a_medium_that_fills_the_grid_needs_no_second_run(monkeypatch):
    def hills(x, y):
        return 0.05 + 0.03 * np.sin(3 * x) * np.cos(2 * y)

    monkeypatch.setattr(SecondRuns, "begun", lambda *_, **__: pytest.fail("it ran again"))
    result = ks.flm(scan(medium=hills, antennas=30), GRID, real=True)
    assert (result.success, result.findings) == (True, {})


@pytest.mark.usefixtures("no_search")
def test_an_object_across_the_edge_starts_no_search():
    data = measure(LayeredDisk([0.6], [0.3], (0.7, 0)), ring_setup(6, 24, 3), 0.02, width=3)
    assert list(warned(ks.flm, data, GRID, real=True).findings) == ["edge"]


@pytest.mark.usefixtures("no_search")
def test_data_that_no_medium_fits_start_no_search():
    data = scan()
    order = np.random.default_rng(0).permutation(22)
    assert not warned(ks.flm, with_values(data, data.values[:, order]), GRID, real=True).success


@pytest.fixture(scope="module")
def field():
    def cell(x, y):
        return 0.04 * (np.hypot(x + 0.3, y) < 1.8) + 0.03 * (np.hypot(x - 0.6, y - 0.7) < 0.6)

    camera = ks.from_sinogram(np.ones((36, 48), complex), angles(36), wavelength=0.5, pixel=0.15)
    return 1 + measure(cell, camera.setup, 0.01, cells=90, width=5.6).values


@pytest.mark.parametrize("recorded", [np.asarray, np.angle], ids=["field", "phase"])
@pytest.mark.parametrize(
    ("offset", "turn", "codes"), [(0, 1, []), (0, -1, ["angles"]), (-0.5, 1, ["phase"])]
)
def test_the_slips_of_a_sinogram_are_named(field, recorded, offset, turn, codes):
    images = recorded(field * np.exp(1j * offset))
    data = ks.from_sinogram(images, turn * angles(36), wavelength=0.5, pixel=0.15)
    arguments = ks.flm, data, ks.Grid.square(7.2, 48)
    result = warned(*arguments, real=True) if codes else ks.flm(*arguments[1:], real=True)
    assert (result.success, list(result.findings)) == (not codes, codes)


def test_the_bars_of_a_smooth_medium_are_not_those_of_edges():
    def hill(x, y):
        return 0.2 * np.exp(-6 * ((x - 0.1) ** 2 + y * y))

    result = ks.flm(scan(medium=hill, level=0.04), GRID, real=True, uncertainty=True)
    gap = abs(result.q - GRID.sample(hill))
    assert np.linalg.norm(result.std) < 2.5 * np.linalg.norm(gap)
    assert np.mean((gap < 1.96 * result.std)[GRID.sample(hill) > 0.04]) > 0.85


def test_total_variation_does_not_wear_a_known_medium_away():
    def change(x, y):
        return 0.01 * (np.hypot(x + 0.1, y - 0.2) < 0.4)

    before, after = (
        scan(known=False, level=0),
        scan(known=False, level=0, medium=lambda x, y: cored_disk(x, y) + change(x, y)),
    )
    before, after = (
        with_noise(d.setup, d.values, 0.001, seed=i) for i, d in enumerate([before, after])
    )
    result = ks.flm(ks.calibrate(after, reference=(before, TRUTH, GRID)), GRID, q0=TRUTH, tv=True)
    assert error(result.q - TRUTH, GRID.sample(change)) < 0.45


def test_a_permittivity_given_as_q0_is_named():
    result = warned(ks.flm, scan(), GRID, real=True, q0=1)
    assert (result.success, "without your q0" in result.findings["bounds"]) == (False, True)
    assert ks.flm(scan(), GRID, real=True, q0=0.3).findings == {}


@pytest.mark.parametrize("factor", [1e-9, 1e-200])
def test_a_noise_that_is_far_too_low_makes_no_outliers(factor):
    data = scan()
    result = warned(ks.flm, ks.Measurement(data.setup, data.values, factor * data.noise), GRID)
    assert list(result.findings) == ["noise"]
    assert error(result.q, TRUTH) < 1.1 * error(ks.flm(data, GRID).q, TRUTH)
