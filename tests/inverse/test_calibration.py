"""From what real antennas record to the fields of unit sources."""

import warnings
from dataclasses import replace

import numpy as np
import pytest

import kalscat as ks
from cases import beams_of, complex_normal, error, incident_of, ring_setup
from references.series import LayeredDisk

DISK, GRID = LayeredDisk([0.4, 1.0], [0.3, 0.15], (0.3, -0.2)), ks.Grid.square(4, 40)
SETUP = ring_setup(2 * np.pi, 30, 12)
AMPLITUDES = 5 * np.exp(1j * np.arange(30))[:, None]


def scenes(setup, direct, echo, gains=AMPLITUDES):
    return (ks.Measurement(setup, gains * values) for values in (direct + echo, direct))


@pytest.mark.parametrize("degrees", [np.inf, 90, 40])
def test_the_amplitude_is_that_on_the_beams_axis(degrees):
    echo = DISK.values(SETUP)
    total, empty = scenes(SETUP, beams_of(SETUP, degrees) * incident_of(SETUP), echo)
    assert error(ks.calibrate(total, empty=empty, amplitude="fit").values, echo) < 0.01


@pytest.mark.parametrize("name", ["FoamDielExtTM.exp", "dielTM_dec8f.exp", "rectTM_cent.exp"])
def test_raw_fresnel_fields(fresnel, name):
    lines = [line for line in (fresnel / name).read_text("latin-1").splitlines() if line.strip()]
    rows = np.loadtxt([line for line in lines if line.split()[0].isdigit()])
    expected = ks.read_fresnel(fresnel / name)
    for frequency, wanted in zip(np.unique(rows[:, 2]), expected, strict=True):
        part = rows[rows[:, 2] == frequency]
        total, empty = np.full((2, *wanted.setup.shape), np.nan, complex)
        pairs = part[:, 0].astype(int) - 1, part[:, 1].astype(int) - 1
        total[pairs], empty[pairs] = part[:, 3:5] @ [1, 1j], part[:, 5:7] @ [1, 1j]
        total, empty = (ks.Measurement(wanted.setup, values) for values in (total, empty))
        found = ks.calibrate(total, conjugate=True, empty=empty, amplitude="fit")
        assert error(found.values[pairs], wanted.values[pairs]) < 0.15
        # Horns in air would give a k that is off by up to a fifth.
        with warnings.catch_warnings(), pytest.raises((UserWarning, ValueError), match="horns"):
            warnings.simplefilter("error")
            ks.calibrate(total, conjugate=True, empty=empty, wavenumber="fit")


@pytest.mark.parametrize(("factor", "degrees"), [(1.01, np.inf), (0.99, 60), (1 + 0.01j, np.inf)])
@pytest.mark.filterwarnings("error:the fitted k")
def test_the_wavenumber_is_found_from_the_empty_scene(factor, degrees):
    true = replace(SETUP, k=factor * SETUP.k)
    total, empty = scenes(SETUP, beams_of(true, degrees) * incident_of(true), DISK.values(true))
    data = ks.calibrate(total, empty=empty, amplitude="fit", wavenumber="fit")
    assert data.setup.k == pytest.approx(true.k, rel=1e-4)
    assert type(data.setup.k) is type(true.k)
    assert error(ks.flm(data, GRID).q, GRID.sample(DISK)) < 0.2


def test_a_reference_takes_out_the_antennas_gains():
    known, grid, ratios = LayeredDisk([0.7], [0.3]), ks.Grid.square(1.6, 48), []
    for rng in map(np.random.default_rng, range(3)):
        gains = np.outer(*(1 + 0.2 * complex_normal(rng, (2, 30))))
        echo, model = DISK.values(SETUP), known.values(SETUP)
        echo, model = [echo, model] + 0.02 * echo.std() * complex_normal(rng, (2, 30, 30))
        reference = ks.Measurement(SETUP, gains * model), grid.sample(known), grid
        data = ks.calibrate(ks.Measurement(SETUP, gains * echo), reference=reference)
        ours, clean = (ks.flm(d, GRID).q for d in (data, ks.Measurement(SETUP, echo)))
        ratios.append(error(ours, GRID.sample(DISK)) / error(clean, GRID.sample(DISK)))
    assert max(ratios) < 1.2


def test_a_small_change_of_the_reference():
    before, after = LayeredDisk([1.5], [0.1]), LayeredDisk([0.5, 1.5], [0.102, 0.1])
    gains = np.outer(*(1 + 0.2 * complex_normal(np.random.default_rng(0), (2, 30))))
    first, second = (ks.Measurement(SETUP, gains * disk.values(SETUP)) for disk in (before, after))
    q0 = GRID.sample(before)
    result = ks.flm(ks.calibrate(second, reference=(first, q0, GRID)), GRID, q0=q0, real=True)
    assert error(result.q - q0, GRID.sample(after) - q0) < 0.25


def test_intensities_are_scaled_by_the_empty_scene():
    direct, gains = incident_of(SETUP), np.random.default_rng(0).uniform(1, 9, SETUP.shape)
    total = abs(direct + DISK.values(SETUP)) ** 2
    data, empty = (
        ks.Measurement(SETUP, gains * v, kind="intensity") for v in (total, abs(direct) ** 2)
    )
    np.testing.assert_allclose(ks.calibrate(data, empty=empty).values, total)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"wavenumber": "fit", "empty": None}, "needs an empty scene"),
        ({"wavenumber": 6.0}, "belongs in the Setup"),
        ({"amplitude": "fit", "conjugate": True}, "does not look like the sources' waves"),
        ({"reference": (1, 2)}, r"must be \(measured, q, grid\)"),
    ],
)
def test_bad_input(options, cause):
    total, empty = scenes(SETUP, incident_of(SETUP), DISK.values(SETUP))
    with pytest.raises(ValueError, match=cause):
        ks.calibrate(total, **{"empty": empty} | options)


def test_total_fields_are_not_taken_for_scattered_ones_beside_a_reference():
    known = ks.Measurement(SETUP, DISK.values(SETUP))
    total = ks.Measurement(SETUP, known.values + incident_of(SETUP), kind="total")
    with pytest.raises(ValueError, match="for total ones the empty scene too"):
        ks.calibrate(total, reference=(known, GRID.sample(DISK), GRID))
