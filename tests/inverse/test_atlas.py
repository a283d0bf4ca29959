"""Known media as maps, and a head that is monitored against an atlas that is a little wrong."""

import pickle

import numpy as np
import pytest

import kalscat as ks
from cases import error, ring_setup
from live_cases import BATH, BLEED, RADII, WARD_GRID, atlas, bleed, calibrated_ward

GRID, TISSUE = ks.Grid.square(0.13, 28), ks.Dielectric(42, 0.9)
INSIDE = GRID.sample(lambda x, y: 1.0 * (np.hypot(x, y) < 0.05))
MAPS = {"permittivity": 40 + 2 * INSIDE, "conductivity": 0.4 + 0.5 * INSIDE}


def scan(frequency):
    setup = ring_setup(BATH.wavenumber(frequency), 12, 0.1)
    q = INSIDE * ((TISSUE.wavenumber(frequency) / setup.k) ** 2 - 1)
    return ks.Measurement(setup, ks.simulate(q, GRID, setup), 2e-6)


@pytest.mark.parametrize(
    ("bath", "inner", "frequency"),
    [(BATH, TISSUE, 1e9), (ks.Fluid(1500, 0.1, 1.5), ks.Fluid(1560, 0.7, 1.5), 5e5)],
)
def test_the_contrast_of_maps(bath, inner, frequency):
    maps = {name: [getattr(inner, name), getattr(bath, name)] for name in bath._UNITS}
    expected = (inner.wavenumber(frequency) / bath.wavenumber(frequency)) ** 2 - 1
    assert bath.contrast(maps, frequency) == pytest.approx([expected, 0], abs=1e-14)


def test_a_map_that_is_left_out_is_the_baths():
    assert BATH.contrast({"permittivity": 40}, 1e9) == 0


@pytest.mark.parametrize("frequencies", [(0.8e9, 1.2e9), (1.2e9, 0.8e9)])
def test_maps_suit_the_live_filter_at_every_frequency(frequencies):
    live = ks.ExtendedKalmanFilter(GRID, ks.GaussianPrior(0.03, 0.008), q0=MAPS, background=BATH)
    live = pickle.loads(pickle.dumps(live))
    for frequency in (None, *frequencies):
        if frequency:
            live.update(scan(frequency))
        assert all(abs(live.maps[name] - MAPS[name]).max() < 0.01 for name in MAPS)


def test_the_error_bar_is_that_of_q_at_the_highest_frequency():
    live = ks.ExtendedKalmanFilter(GRID, ks.GaussianPrior(0.03, 0.008), q0=MAPS, background=BATH)
    for frequency in (0.3e9, 1.2e9):
        live.update(scan(frequency))
    assert error((live.sample(600, rng=0) - live.q).std(axis=0), live.std) < 0.05
    assert (live.covariance @ np.eye(GRID.size)[0])[0] == pytest.approx(live.std[0, 0] ** 2)


@pytest.mark.filterwarnings("ignore:.*still q0", "ignore:.*stated noise")
def test_maps_suit_every_driver(driver):
    result = driver([scan(0.8e9), scan(1.2e9)], GRID, q0=MAPS, background=BATH)
    assert all(error(result.maps[name], MAPS[name]) < 1e-4 for name in MAPS)


@pytest.mark.parametrize(
    ("maps", "background", "cause"),
    [
        (MAPS, None, "need a? ?background"),
        ({"speed": 1500}, BATH, "dict of 'permittivity' and 'conductivity'"),
        ({"permittivity": np.ones((3, 3))}, BATH, r"has shape \(3, 3\), but must have \(28, 28\)"),
        ({"conductivity": np.nan}, BATH, "must be finite"),
        ({"permittivity": 40 + 1j}, BATH, "must be real"),
    ],
)
def test_bad_maps_are_refused(maps, background, cause):
    data = scan(1e9)
    with pytest.raises(ValueError, match=cause):
        ks.flm(data, GRID, q0=maps, background=background)
    with pytest.raises(ValueError, match=cause):
        ks.calibrate(data, reference=(data, maps, GRID), background=background)


@pytest.mark.slow
def test_flm_finds_the_bleed_against_a_wrong_atlas():
    result = ks.flm(calibrated_ward()[-1], WARD_GRID, q0=atlas(), background=BATH)
    change = result.maps["permittivity"] - atlas()["permittivity"]
    assert change[bleed(WARD_GRID, RADII[-1]) > 0.5].mean() == pytest.approx(BLEED, rel=0.25)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:the data moved further")
def test_the_live_filter_follows_the_bleed():
    live = ks.ExtendedKalmanFilter(WARD_GRID, drift="auto", q0=atlas(), background=BATH)
    changed = []
    for frame in calibrated_ward():
        live.update(frame)
        changed.append("changed" in live.findings)
    grown = np.diff(RADII, prepend=0) > 0
    assert np.any(changed)
    assert not np.any(changed & ~grown)
    change, share = live.maps["permittivity"] - atlas()["permittivity"], bleed(WARD_GRID, RADII[-1])
    covered = abs(change - BLEED * share) < 1.96 * live.maps_std["permittivity"]
    assert change[share > 0.5].mean() == pytest.approx(BLEED, rel=0.25)
    assert covered[share > 0.5].mean() > 0.8
    assert np.median(live.maps_std["permittivity"]) < BLEED / 10
