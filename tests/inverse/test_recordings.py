"""Total fields of unknown amplitudes, and intensities."""

import numpy as np
import pytest

import kalscat as ks
from cases import complex_normal, error, far_setup, incident_of, ring_setup
from references.series import LayeredDisk

DISK, GRID = LayeredDisk([0.4, 1.0], [0.3, 0.15], (0.3, -0.2)), ks.Grid.square(4, 40)
SETUP, KNOWN = ring_setup(5, 28, 5), {"real": True, "bounds": (0, None)}


def recorded(kind):
    rng, echo = np.random.default_rng(0), DISK.values(SETUP)
    total = incident_of(SETUP) + echo + 0.02 * echo.std() * complex_normal(rng, echo.shape)
    if kind == "intensity":
        return ks.Measurement(SETUP, abs(total) ** 2, kind=kind)
    return ks.Measurement(SETUP, 100 * complex_normal(rng, (28, 1)) * total, kind=kind)


@pytest.fixture(params=["total", "intensity"])
def data(request):
    return recorded(request.param)


@pytest.mark.slow
def test_the_drivers_recover_a_disk(driver, data):
    result = driver(data, GRID, uncertainty=True, **KNOWN)
    truth = GRID.sample(DISK)
    assert error(result.q, truth) < 0.2
    assert np.mean((abs(result.q - truth) < 1.96 * result.std)[truth > 0.1]) > 0.8


@pytest.mark.slow
def test_a_complex_medium(driver, data):
    assert error(driver(data, GRID).q, GRID.sample(DISK)) < 0.3


# The filter takes large errors of its linearisation for bad data.
@pytest.mark.filterwarnings("ignore:.*disagreed with the")
def test_the_live_filter(data):
    live = ks.ExtendedKalmanFilter(GRID, **KNOWN)
    for first in range(4):
        live.update(data.select(slice(first, None, 4)))
    assert error(live.q, GRID.sample(DISK)) < 0.35


def test_they_survive_files_and_checkpoints(data, tmp_path):
    ks.save(tmp_path / "data.h5", data)
    assert ks.load(tmp_path / "data.h5") == data != ks.Measurement(SETUP, data.values)

    def stop(_):
        raise StopIteration

    ks.flm(data, GRID, checkpoint=tmp_path / "run.h5", callback=stop, **KNOWN)
    resumed = ks.flm(data, GRID, checkpoint=tmp_path / "run.h5", **KNOWN)
    assert error(resumed.q, ks.flm(data, GRID, **KNOWN).q) < 0.02
    with pytest.raises(ValueError, match=data.kind):
        ks.write_csv(tmp_path / "data.csv", data)


@pytest.mark.parametrize(
    ("values", "kind", "code"),
    [
        (recorded("total").values.conj(), "total", "conjugated"),
        (DISK.values(SETUP), "total", "total"),
        (50 * recorded("intensity").values, "intensity", "amplitude"),
    ],
)
def test_data_of_another_kind_are_named(values, kind, code):
    with pytest.warns(ks.FitWarning):
        result = ks.flm(ks.Measurement(SETUP, values, kind=kind), GRID)
    assert (result.success, list(result.findings)) == (False, [code])


@pytest.mark.parametrize(
    ("setup", "value", "kind", "cause"),
    [
        (SETUP, 1, "phase", "kind must be one of"),
        (SETUP, 1j, "intensity", "must be real"),
        (far_setup(5, 28), 1, "total", "need PointReceivers"),
    ],
)
def test_bad_input(setup, value, kind, cause):
    with pytest.raises(ValueError, match=cause):
        ks.Measurement(setup, np.full(setup.shape, value), kind=kind)
