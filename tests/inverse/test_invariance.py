"""The image does not depend on things that do not matter."""

import numpy as np
import pytest

import kalscat as ks
from cases import complex_normal, cored_disk, error, measure, ring, ring_setup, with_noise
from stand_ins import LARGE

GRID, FINE = ks.Grid.square(2, 24), ks.Grid.square(2, 56)


def scan(k, known=False):
    return measure(cored_disk, ring_setup(k, 22, 2), 0.03, known, cells=56, width=2)


def listed(data, rows, columns):
    setup = data.setup
    sources, receivers = setup.sources.points[rows], setup.receivers.points[columns]
    setup = ks.Setup(setup.k, ks.PointSources(sources), ks.PointReceivers(receivers))
    return ks.Measurement(setup, data.values[np.ix_(rows, columns)], data.noise)


@pytest.fixture(params=["small", "large"])
def size(request, monkeypatch):
    for name, value in LARGE.items() if request.param == "large" else ():
        monkeypatch.setattr(name, value)


@pytest.mark.parametrize("k", [6, 6 + 1j])
def test_the_order_of_the_antennas(driver, size, k):
    data, rng = scan(k), np.random.default_rng(3)
    shuffled = listed(data, rng.permutation(22), rng.permutation(22))
    assert error(*(driver(d, GRID, real=True).q for d in (shuffled, data))) < 2e-3


def test_a_bad_antenna_is_named_by_the_users_number():
    order = np.random.default_rng(4).permutation(22)
    data = listed(scan(6), order, order[::-1])
    values = data.values.copy()
    values[:, 5] *= -1
    values[9, 14] = 1e3
    with pytest.warns(ks.FitWarning):
        findings = ks.flm(ks.Measurement(data.setup, values), GRID, real=True).findings
    assert findings["antenna"].startswith("receiver 5 (")
    assert "= [9, 14]:" in findings["outliers"]


@pytest.mark.parametrize("known", [False, True])
def test_a_trace_of_loss(driver, size, known):
    lossless, lossy = (driver(scan(k, known), GRID, real=True).q for k in (6, 6 + 1e-9j))
    assert error(lossy, lossless) < 2e-3


def test_noise_in_proportion_to_the_signal_has_no_outliers():
    setup, fine = ring_setup(14, 44, 2), ks.Grid.square(2, 70)
    clean = ks.simulate(fine.sample(lambda x, y: 0.05 * np.exp(-5 * (x * x + y * y))), fine, setup)
    noisy = clean * (1 + 0.1 * complex_normal(np.random.default_rng(0), clean.shape))
    assert ks.flm(ks.Measurement(setup, noisy), ks.Grid.square(2, 40), real=True).findings == {}


def test_a_change_far_below_the_data_is_found_in_a_known_medium(driver):
    def change(x, y):
        return 0.002 * (np.hypot(x + 0.1, y - 0.2) < 0.2)

    antennas = ring(22, 1.6)
    setup = ks.Setup(6 + 1j, ks.PointSources(antennas), ks.PointReceivers(antennas))
    before, after, alone = (
        ks.simulate(known * FINE.sample(cored_disk) + share * FINE.sample(change), FINE, setup)
        for known, share in ((1, 0), (1, 1), (0, 1))
    )
    in_bath, q0 = with_noise(setup, alone, 0.05), GRID.sample(cored_disk)
    data = ks.Measurement(setup, after + in_bath.values - alone, in_bath.noise)
    data = ks.calibrate(data, reference=(ks.Measurement(setup, before), q0, GRID))
    assert np.linalg.norm(after - before) < 0.003 * np.linalg.norm(before)
    found, best = driver(data, GRID, q0=q0, real=True).q - q0, driver(in_bath, GRID, real=True).q
    assert error(found, GRID.sample(change)) < 1.3 * error(best, GRID.sample(change)) < 0.5
