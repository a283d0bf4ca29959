"""Baths in the user's units, and the maps that are found in them."""

import numpy as np
import pytest

import kalscat as ks
from cases import complex_normal, ring_setup
from references.series import LayeredDisk

GRID, RADIUS = ks.Grid.square(0.12, 40), 0.03
CORE = np.hypot(GRID.x[:, None], GRID.y) < 0.8 * RADIUS
LOSSY, LOSSLESS = ks.Dielectric(20, 0.2), ks.Dielectric(20)
BAND = [0.5e9, 1e9, 1.5e9, 2e9]


def disk_in(bath, material, frequencies, level=0.01):
    data, rng = [], np.random.default_rng(0)
    for f in frequencies:
        setup = ring_setup(bath.wavenumber(f), 24, 0.12, between=False)
        values = LayeredDisk([RADIUS], [(material.wavenumber(f) / setup.k) ** 2 - 1]).values(setup)
        noise = level * np.sqrt(np.mean(abs(values) ** 2)) * complex_normal(rng, values.shape)
        data.append(ks.Measurement(setup, values + noise))
    return data


def assert_maps(estimate, material):
    for (name, found), limit in zip(estimate.maps.items(), (0.05, 0.15), strict=True):
        assert found[CORE].mean() == pytest.approx(getattr(material, name), rel=limit)


def test_wavenumbers():
    assert ks.Dielectric(4).wavenumber(299_792_458) == pytest.approx(4 * np.pi)
    assert LOSSY.wavenumber(1e9) == pytest.approx(94.104 + 8.390j, rel=1e-4)
    k = ks.Fluid(1500, 0.5, 2).wavenumber(2e6)
    assert k.real == pytest.approx(2 * np.pi * 2e6 / 1500)
    assert 20 * np.log10(np.exp(0.01 * k.imag)) == pytest.approx(2)


def test_a_complex_k_alone_gives_the_contrast(driver):
    result = driver(disk_in(LOSSY, ks.Dielectric(30, 0.5), [1e9]), GRID)
    assert result.q[CORE].mean() == pytest.approx(0.53 + 0.17j, abs=0.04)
    assert result.maps == {}


@pytest.mark.slow
def test_a_disk_in_a_lossy_bath(driver):
    disk = ks.Dielectric(30, 0.5)
    result = driver(disk_in(LOSSY, disk, [1e9]), GRID, background=LOSSY, uncertainty=True)
    assert_maps(result, disk)
    assert result.maps["conductivity"].min() >= 0
    for name, found in result.maps.items():
        assert (
            np.mean((abs(found - getattr(disk, name)) < 1.96 * result.maps_std[name])[CORE]) > 0.8
        )
        assert result.maps_std[name][CORE].mean() < 0.3 * getattr(disk, name)
    assert result.sample(2, rng=0).shape == (2, *GRID.shape)


@pytest.mark.slow
def test_a_conductor_over_a_wide_band(driver):
    disk = ks.Dielectric(26, 0.4)
    data = disk_in(LOSSLESS, disk, BAND)
    result = driver(data, GRID, background=LOSSLESS)
    assert_maps(result, disk)
    assert result.misfit < 0.02
    expected = (disk.wavenumber(BAND[-1]) / data[-1].setup.k) ** 2 - 1
    assert result.q[CORE].mean() == pytest.approx(expected, rel=0.1)


def test_without_the_background_it_is_named_as_dispersion():
    with pytest.warns(ks.FitWarning, match="give a background"):
        result = ks.flm(disk_in(LOSSLESS, ks.Dielectric(26, 0.4), BAND), GRID)
    assert (result.success, list(result.findings)) == (False, ["dispersion"])


@pytest.mark.slow
def test_an_absorbing_disk_in_a_fluid(driver):
    water, disk = ks.Fluid(1480, 0.2), ks.Fluid(1560, 8)
    result = driver(disk_in(water, disk, [20e3, 35e3, 50e3]), GRID, background=water)
    assert_maps(result, disk)
    assert result.maps["sound_speed"][CORE].mean() == pytest.approx(1560, abs=4)


def test_bounds_by_map():
    bounds = {"permittivity": (20, 27), "conductivity": (0.2, 0.45)}
    data = disk_in(LOSSY, ks.Dielectric(27, 0.45), [1e9])
    maps = ks.flm(data, GRID, background=LOSSY, bounds=bounds).maps
    for name, limits in bounds.items():
        assert (maps[name].min(), maps[name].max()) == pytest.approx(limits)


def test_the_live_filter_has_maps(tmp_path):
    disk, live = ks.Dielectric(26, 0.4), ks.ExtendedKalmanFilter(GRID, background=LOSSY)
    first, second = disk_in(LOSSY, disk, [0.7e9, 1e9])
    live.update(first)
    ks.save(tmp_path / "filter.h5", live)
    loaded = ks.load(tmp_path / "filter.h5")
    for one in (live, loaded):
        one.update(second)
    assert_maps(live, disk)
    np.testing.assert_allclose(loaded.maps["conductivity"], live.maps["conductivity"], atol=1e-9)
    assert list(live.maps_std) == list(live.maps)


@pytest.mark.slow
def test_results_and_checkpoints_keep_the_maps(driver, tmp_path):
    data = disk_in(LOSSY, ks.Dielectric(26, 0.4), [0.7e9, 1e9])
    options = {"background": LOSSY, "uncertainty": True}

    def stop(result):
        if result.nit == 2:
            raise StopIteration

    driver(data, GRID, checkpoint=tmp_path / "run.h5", callback=stop, **options)
    resumed = driver(data, GRID, checkpoint=tmp_path / "run.h5", **options)
    np.testing.assert_allclose(resumed.q, driver(data, GRID, **options).q, atol=0.02)
    ks.save(tmp_path / "result.h5", resumed)
    loaded = ks.load(tmp_path / "result.h5")
    np.testing.assert_equal([loaded.maps, loaded.maps_std], [resumed.maps, resumed.maps_std])
    np.testing.assert_array_equal(loaded.sample(rng=1), resumed.sample(rng=1))
    labels = [ax.get_title() or ax.get_ylabel() for ax in loaded.plot(tmp_path / "p.png").axes]
    assert {"permittivity", "conductivity", "S/m"} <= set(labels)
    with pytest.raises(ValueError, match=r"different: .*background"):
        driver(data, GRID, checkpoint=tmp_path / "run.h5")


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"background": LOSSLESS}, "does not belong to"),
        ({"background": 20}, "must be a kalscat.Dielectric"),
        ({"bounds": {"permittivity": (1, 80)}}, "need a background"),
        ({"background": LOSSY, "bounds": {"sound_speed": (1, 2)}}, "the maps are"),
        ({"background": LOSSY, "safeguards": False}, "leave safeguards on"),
    ],
)
def test_bad_options(options, cause):
    with pytest.raises(ValueError, match=cause):
        ks.flm(disk_in(LOSSY, ks.Dielectric(30), [1e9]), GRID, **options)
