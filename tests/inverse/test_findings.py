"""Faulty data are survived or named, and sound data are left alone."""

import pickle
import warnings

import numpy as np
import pytest

import kalscat as ks
from cases import angles, complex_normal, error, far_setup, lens, measure, ring, with_noise
from kalscat._multistart import search
from references.series import LayeredDisk
from warning import warned

GRID = ks.Grid.square(4, 40)
DISK = LayeredDisk([0.5, 1], [0.3, 0.15], (0.3, -0.2))
RING = ks.Setup(5, ks.PointSources(ring(24, 5)), ks.PointReceivers(ring(24, 5, 0.13)))
SOUND = with_noise(RING, DISK.values(RING), 0.03)


def changed(change, noise=SOUND.noise):
    values = SOUND.values.copy()
    change(values)
    return ks.Measurement(RING, values, noise)


def spikes(values):
    values[[2, 9, 20], [5, 17, 3]] += np.array([4, -6j, 1e5]) * values.std()


def reversed_antenna(values):
    values[7] *= -1
    values[:, 7] *= -1


def dead_receiver(values):
    values[:, 3] = 0


def swapped_receivers(values):
    values[:, [10, 11]] = values[:, [11, 10]]


def test_the_forward_ridge_of_a_large_weak_object_is_no_outlier():
    data = measure(lens(0.05), far_setup(7, 44), 0.01)
    assert ks.flm(data, ks.Grid.square(6, 64)).findings == {}
    sparse = measure(lens(0.025), far_setup(14, 32), 0.01)
    assert warned(ks.flm, sparse, ks.Grid.square(6, 96), adaptive=False).misfit < 0.05


def test_the_antennas_own_reflections_are_outliers(sound_error):
    def reflect(values):
        values += 5 * values.std() * np.eye(24)

    result = warned(ks.flm, changed(reflect), GRID)
    assert list(result.findings) == ["outliers"]
    assert error(result.q, GRID.sample(DISK)) < 1.3 * sound_error


@pytest.fixture(scope="module")
def sound_error():
    return error(ks.flm(SOUND, GRID).q, GRID.sample(DISK))


@pytest.mark.parametrize("adaptive", [True, False])
@pytest.mark.parametrize("noise", [SOUND.noise, None])
def test_sound_data_give_no_finding(driver, noise, adaptive):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        result = driver(ks.Measurement(RING, SOUND.values, noise), GRID, adaptive=adaptive)
    assert (result.success, result.findings) == (True, {})


@pytest.mark.parametrize(
    ("change", "code", "named"),
    [
        (spikes, "outliers", "[2, 5], [9, 17], [20, 3]"),
        (reversed_antenna, "antenna", "source 7 and receiver 7 ("),
        (dead_receiver, "antenna", "receiver 3 ("),
        (swapped_receivers, "antenna", "receiver 10, 11 ("),
    ],
)
def test_bad_values_are_discounted_and_named(driver, sound_error, change, code, named):
    result = warned(driver, changed(change), GRID)
    assert result.success
    assert list(result.findings) == [code]
    assert named in result.findings[code]
    assert error(result.q, GRID.sample(DISK)) < 1.3 * sound_error


@pytest.mark.parametrize("factor", [0.1, 10])
def test_a_wrong_stated_noise_is_survived_and_named(driver, sound_error, factor):
    result = warned(driver, ks.Measurement(RING, SOUND.values, factor * SOUND.noise), GRID)
    assert (result.success, list(result.findings)) == (True, ["noise"])
    assert error(result.q, GRID.sample(DISK)) < 1.3 * sound_error


def test_the_live_filter_discounts_and_names_bad_values():
    def run(data):
        live, codes = ks.ExtendedKalmanFilter(GRID, ks.GaussianPrior(0.1, 0.2), real=True), {}
        for source in np.arange(24) * 5 % 24:
            live.update(data.select(source))
            codes |= {source: " ".join(live.findings)} if live.findings else {}
        return error(live.q, GRID.sample(DISK)), codes

    def spoil(values):
        spikes(values)
        values[7] *= -1

    (clean, none), (spoiled, codes) = run(SOUND), warned(run, changed(spoil))
    assert none == {}
    assert codes == {2: "outliers", 9: "outliers", 20: "outliers", 7: "antenna"}
    assert spoiled < 1.15 * clean


def test_the_live_filter_outvotes_a_bad_antenna_and_refuses_impossible_data():
    live = ks.ExtendedKalmanFilter(GRID, ks.GaussianPrior(0.1, 0.2), real=True)
    with pytest.raises(ValueError, match="times as strong"):
        live.update(ks.Measurement(RING, 1e3 * SOUND.values))
    warned(live.update, changed(reversed_antenna))
    assert "source 7 and receiver 7" in live.findings["antenna"]
    assert error(live.q, GRID.sample(DISK)) < 0.25


FAR_AWAY = ks.Setup(5, ks.PointSources(ring(24, 5e3)), ks.PointReceivers(ring(24, 5e3, 0.13)))


@pytest.mark.parametrize(
    ("data", "grid", "code"),
    [
        (ks.Measurement(RING, 1e3 * SOUND.values), GRID, "amplitude"),
        (ks.Measurement(FAR_AWAY, SOUND.values), GRID, "units"),
        (SOUND, ks.Grid.square(4e3, 40), "units"),
        (SOUND, ks.Grid.square(4e-3, 40), "units"),
    ],
)
@pytest.mark.filterwarnings("ignore::kalscat.ResolutionWarning")
def test_impossible_data_are_answered_without_a_solve(driver, data, grid, code):
    result = warned(driver, data, grid, uncertainty=True)
    assert (result.success, result.nit, next(iter(result.findings))) == (False, 0, code)
    assert np.isinf(result.std).all()


@pytest.mark.parametrize("q", [0.01, 1, 5, -0.9, 30j])
@pytest.mark.parametrize("setup", [RING, far_setup(5, 7), far_setup(0.3, 40), far_setup(12, 90)])
def test_no_real_medium_is_called_impossible(setup, q):
    data = ks.Measurement(setup, LayeredDisk([1.9], [q]).values(setup))
    assert ks.flm(data, GRID, max_iter=0).findings == {}


def probe():
    arc = np.radians(np.linspace(-45, 45, 24))
    return ks.Setup(5, ks.PlaneWaves(arc), ks.FarField(arc + np.pi))


def of(medium, setup, factor=1):
    return with_noise(setup, factor * medium.values(setup), 0.02, known=False)


def conducting():
    setups = [ks.Setup(k, RING.sources, RING.receivers) for k in (1.5, 3, 5)]
    return [of(LayeredDisk([1], [0.1 + 1j / setup.k**2]), setup) for setup in setups]


@pytest.mark.parametrize(
    ("data", "options", "code"),
    [
        (of(DISK, far_setup(5, 6)), {}, "undetermined"),
        (of(DISK, probe()), {}, "undetermined"),
        (of(DISK, RING, np.exp(0.7j)), {}, "phase"),
        (of(DISK, RING, np.exp(-0.7j)), {"real": True}, "phase"),
        (of(LayeredDisk([1], [0.15], (1.4, 0)), far_setup(5)), {}, "edge"),
        (conducting(), {}, "dispersion"),
        (
            ks.Measurement(
                far_setup(5, 12), 0.01 * complex_normal(np.random.default_rng(0), (12, 12))
            ),
            {},
            "empty",
        ),
    ],
)
@pytest.mark.slow
def test_a_wrong_image_names_its_cause(data, options, code):
    result = warned(ks.flm, data, GRID, **options)
    assert (result.success, list(result.findings)) == (False, [code])
    assert result.findings[code] in result.message


@pytest.mark.parametrize("real", [False, True])
@pytest.mark.slow
def test_a_wrong_minimum_is_named_where_no_search_is_possible(monkeypatch, real):
    monkeypatch.setattr(search, "_LARGEST", 0)
    result = warned(ks.flm, of(LayeredDisk([1], [1.8]), far_setup(7, 48)), GRID, real=real)
    assert (result.success, result.restarted, list(result.findings)) == (False, False, ["minimum"])
    assert result.findings["minimum"] in result.message


def test_an_absorbing_medium_is_not_taken_for_a_wrong_phase():
    assert ks.flm(of(LayeredDisk([1], [0.2 * np.exp(0.7j)]), RING), GRID).findings == {}


def test_errors_of_the_instrument_get_no_cause():
    rng, setup = np.random.default_rng(0), far_setup(5, 40)
    waves = np.exp(1j * np.outer(range(-2, 3), angles(40)))
    beams = 1 + 0.08 * complex_normal(rng, (40, 5)) @ waves
    result = warned(ks.flm, of(DISK, setup, beams), GRID)
    assert (result.success, list(result.findings)) == (True, ["fit"])


@pytest.mark.slow
def test_findings_are_saved_and_drawn(tmp_path):
    def title(result):
        return "".join(text.get_text() for text in result.plot(tmp_path / "picture.png").texts)

    wrong, mended = (warned(ks.flm, d, GRID) for d in (of(DISK, probe()), changed(dead_receiver)))
    ks.save(tmp_path / "result.h5", wrong)
    assert ks.load(tmp_path / "result.h5").findings == wrong.findings
    assert pickle.loads(pickle.dumps(wrong)).findings == wrong.findings
    assert title(wrong).startswith("DO NOT TRUST THIS IMAGE\nundetermined:")
    assert title(mended).startswith("antenna:")
    assert title(ks.flm(SOUND, GRID)) == ""


def test_noise_free_data_stop_at_the_error_of_the_grid():
    data = ks.Measurement(RING, DISK.values(RING))
    result = ks.flm(data, GRID, adaptive=False)
    assert result.message == "the misfit reached the error of the grid"
    assert result.nit < ks.flm(data, GRID, adaptive=False, tol=1e-4).nit


@pytest.mark.parametrize("known", [True, False])
def test_a_poor_fit_is_named_with_too_few_antennas_to_gauge_the_noise(known):
    setups = [far_setup(k, 11) for k in (1.5, 2, 2.5)]
    data = [with_noise(s, DISK.values(s).conj(), 0.02, known) for s in setups]
    result = warned(ks.flm, data, GRID, real=True)
    assert (result.success, next(iter(result.findings))) == (False, "conjugated")


def test_zero_data_beside_a_start_have_finite_error_bars():
    data = ks.Measurement(far_setup(2, 8), np.zeros((8, 8)))
    result = warned(ks.flm, data, ks.Grid.square(2, 8), bounds=(0.1, 1), uncertainty=True)
    assert np.isfinite(result.std).all()
