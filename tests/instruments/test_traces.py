"""Time traces, against the series that they were made from."""

import tracemalloc

import h5py
import numpy as np
import pytest
import scipy.signal

import kalscat as ks
from cases import error, incident_of, ring
from pulses import WATER, fat, noisy, record, speed_error

PLACES, DISK, DT = ring(24, 0.02), fat(1450, scale=0.2), 2e-7


@pytest.fixture(scope="module")
def clean():
    return record(DISK, PLACES, samples=256)


def convert(traces, empty=None, dt=DT, **options):
    options = {"background": WATER, "empty": empty} | options
    return ks.from_traces(traces, dt, PLACES, PLACES, **options)


def gaps(data):
    """From the series, where a value was measured."""
    return (data.values - DISK.values(data.setup))[~np.isnan(data.values)]


def hertz(data):
    return [m.setup.k * 1500 / (2 * np.pi) for m in data]


def test_the_scattered_fields_are_the_series_whatever_the_gains_and_offsets(clean):
    rng = np.random.default_rng(0)
    gains = (
        rng.uniform(0.5, 2, (24, 1, 1))
        * rng.uniform(0.5, 2, (24, 1))
        * rng.choice([-1, 1], (24, 1))
    )
    data = convert(*(gains * clean + 3))
    assert 6e5 < min(hertz(data)) < 7e5 < 9.5e5 < max(hertz(data)) < 1.1e6
    for m in data:
        assert (m.kind, m.noise) == ("scattered", None)
        assert np.array_equal(np.isnan(m.values), np.eye(24, dtype=bool))
        assert np.linalg.norm(gaps(m)) < 1e-9 * np.linalg.norm(DISK.values(m.setup))


def test_total_fields_have_the_pulse_and_the_start_in_their_amplitude(clean):
    (whole,), (late,) = (
        convert(clean[0, ..., n:], frequencies=[8.123e5], start=n * DT) for n in (0, 10)
    )
    apart = ~np.isnan(whole.values)
    with np.errstate(invalid="ignore"):
        ratios = (whole.values / (incident_of(whole.setup) + DISK.values(whole.setup)))[apart]
    assert whole.kind == "total"
    assert ratios.std() < 0.01 * abs(ratios.mean())
    assert abs(np.angle(ratios.mean() * np.exp(-2j * np.pi * 8.123e5 * 1e-5))) < 0.01
    assert error(late.values[apart], whole.values[apart]) < 0.01


@pytest.mark.parametrize("filtered", [False, True])
def test_the_stated_noise_is_the_true_one(clean, filtered):
    noise = noisy(0 * clean, 0.003)
    if filtered:  # as by the receiver's amplifier, so that no band is left to judge it by
        noise = scipy.signal.sosfiltfilt(
            scipy.signal.butter(4, [0.2, 0.55], "band", output="sos"), noise
        )
    for m in convert(*(clean + noise)):
        ratios = gaps(m) / m.noise[~np.isnan(m.values)]
        assert np.sqrt(np.mean(abs(ratios) ** 2)) == pytest.approx(1, abs=0.2)


def test_dead_channels_are_named_and_left_out(clean):
    traces, empty = noisy(clean, 0.003)
    traces[3], traces[:, 5] = 0, noisy(0 * traces[:, 5], 0.003)
    empty[:, 7], traces[1, 2, 9] = np.nan, np.nan
    with pytest.warns(UserWarning) as caught:
        data = convert(traces, empty)
    said = sorted(str(w.message).partition(",")[0] for w in caught)
    assert said == [
        "receiver(s) 5 are dead in traces",
        "receiver(s) 7 are dead in empty",
        "source(s) 3 are dead in traces",
    ]
    missing = np.eye(24, dtype=bool)
    missing[3] = missing[:, [5, 7]] = missing[1, 2] = True
    assert np.array_equal(np.isnan(data[-1].values), missing)
    assert np.std(gaps(data[-1]) / data[-1].noise[~missing]) < 1.3


def test_clipped_traces_are_left_out(clean):
    limit = 0.6 * abs(clean).max()  # Only neighbours hear each other so loudly.
    with pytest.warns(UserWarning, match="are clipped"):
        data = convert(*np.round(1e4 * np.clip(clean, -limit, limit)).astype(np.int16))
    assert np.isnan(data[0].values[0, [1, 23]]).all()
    assert not np.isnan(data[0].values[0, 3:22]).any()


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda t: convert(*t[..., ::3], dt=3 * DT), "aliased"),
        (lambda t: convert(*t[..., ::4], dt=4 * DT), "aliased"),
        (lambda t: convert(*t, frequencies=[3e6]), "aliased"),
        (lambda t: convert(*t[..., :180]), "cut off"),
        (lambda t: convert(t[0, ..., :170]), "cut off"),
        (lambda t: convert(*t[..., :100]), "cut off"),
        (lambda t: convert(*t[..., 90:], start=90 * DT), "cut off"),
        (lambda t: convert(*t, dt=0.2), "check dt"),
        (lambda t: convert(*t, background=ks.Fluid(340)), "cut off|check dt"),
        (lambda t: convert(*t, background=None), "needs a background"),
        (lambda t: convert(t[0].T), r"\[source, receiver, sample\]"),
        (lambda t: convert(t[0], t[1, :5]), "empty has shape"),
        (lambda t: convert(1j * t[0]), "real"),
        (lambda t: convert(0 * t[0]), "blank"),
        (lambda t: convert(noisy(0 * t[0], 1)), "no pulse"),
        (lambda t: convert(*t, frequencies=[0.9]), "no pulse at 0.9 Hz"),
        (lambda t: convert(*noisy(t, 0.003), frequencies=[2e6]), "no pulse"),
    ],
)
def test_what_cannot_be_used_is_refused(clean, call, cause):
    with pytest.raises(ValueError, match=cause):
        call(clean)


def test_waves_that_come_after_the_end_are_missed(clean):
    """A short pulse leaves few traces that ring at the cut."""
    times, apart = DT * np.arange(150), np.linalg.norm(PLACES[:, None] - PLACES, axis=2)
    late = times - 1.2e-5 - apart[..., None] / 1500
    traces = noisy(np.exp(-((late / 5e-7) ** 2)) * np.cos(2e6 * np.pi * late), 0.003)
    with pytest.raises(ValueError, match="cut off"):
        convert(traces)


def test_a_drift_and_a_converters_spur_are_no_pulse(clean):
    samples = np.arange(256)
    spoiled = noisy(clean, 0.003) + 0.3 * np.exp(-samples / 60) + 0.01 * (-1) ** samples
    assert 6e5 < min(hertz(convert(*spoiled))) < max(hertz(convert(*spoiled))) < 1.1e6


def test_an_empty_scene_without_noise_leaves_that_of_the_traces(clean):
    m = convert(noisy(clean[0], 0.003), clean[1])[-1]
    assert np.std(gaps(m) / m.noise[~np.isnan(m.values)]) == pytest.approx(1, abs=0.2)


def test_a_wrong_speed_is_noticed(clean):
    with pytest.warns(UserWarning, match="about 1500 m/s"):
        convert(*clean, background=ks.Fluid(1485))


def test_datasets_and_memory_maps_are_not_read_whole(clean, tmp_path, monkeypatch):
    padded = np.pad(clean, [(0, 0)] * 3 + [(0, 256 * 31)]).astype(np.float32)
    expected = convert(*padded, frequencies=[8e5])[0]
    np.save(tmp_path / "empty.npy", padded[1])
    monkeypatch.setattr("kalscat._calibration.records._BLOCK", 2**16)
    with h5py.File(tmp_path / "traces.h5", "w") as file:
        lazy = file.create_dataset("t", data=padded[0]), np.load(tmp_path / "empty.npy", "r")
        tracemalloc.start()
        (found,), (_, peak) = convert(*lazy, frequencies=[8e5]), tracemalloc.get_traced_memory()
        tracemalloc.stop()
    np.testing.assert_allclose(found.values, expected.values, atol=1e-12)
    assert peak < padded[0].nbytes / 2


@pytest.mark.slow
@pytest.mark.parametrize("with_empty", [True, False])
def test_from_traces_to_a_map_of_the_speed(clean, with_empty):
    traces, empty = noisy(clean, 0.002)
    data = convert(traces, empty if with_empty else None)
    result = ks.flm(data, ks.Grid.square(0.012, 48), background=WATER)
    assert (result.success, result.findings) == (True, {})
    assert speed_error(result, DISK, 0.0006) < 3
