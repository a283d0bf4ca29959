"""Reconstructions with transducers, beams and codes, and horns that are fitted."""

import dataclasses

import numpy as np
import pytest

import kalscat as ks
from cases import complex_normal, directions, error, measure, ring, ring_setup, square_and_disk
from horns import horns, recordings
from kalscat._cli.main import main
from kalscat._diagnostics.screening.amplitude import scattering_strength
from kalscat._experiment.incident import incident_field
from kalscat._io import fresnel as fresnel_files
from parts import FINE_PLANE, FITTED, PLANE, live, lump, scattered
from references.targets import TARGETS
from stand_ins import LARGE, NO_ROOM_FOR_FIELDS

GRID, FINE = ks.Grid.square(6, 48), ks.Grid.square(6, 110)
NOMINAL = ring_setup(5, 32, 6)
PATTERN = {"conjugate": True, "amplitude": "pattern"}


def coded():
    parts = ring_setup(5, 24, 2)
    weights = complex_normal(np.random.default_rng(0), (14, 24))
    return scattered(dataclasses.replace(parts, sources=ks.Superposition(parts.sources, weights)))


def harmonics():
    """A few of these codes show nearly all of a round medium."""
    parts = ring_setup(5, 16, 2)
    sides = (
        ks.Superposition(side, np.fft.fft(np.eye(16))) for side in (parts.sources, parts.receivers)
    )
    return scattered(ks.Setup(5, *sides))


def beams():
    """Gaussian ones, as spectra of plane waves."""
    turns = np.linspace(0, 2 * np.pi, 60, endpoint=False)
    apart = np.angle(np.exp(1j * (turns - turns[::4, None])))
    sent = ks.Superposition(ks.PlaneWaves(turns), np.exp(-((apart / 0.4) ** 2)) * (abs(apart) < 1))
    return scattered(ks.Setup(5, sent, ks.FarField(turns[::3])))


def total():
    data = FITTED["sums"].data()
    return ks.Measurement(data.setup, 2j * (data.values + incident_field(data.setup)), kind="total")


@pytest.mark.slow
@pytest.mark.parametrize("patches", [{}, LARGE, LARGE | NO_ROOM_FOR_FIELDS], ids=len)
@pytest.mark.parametrize("method", [ks.flm, ks.kfl, ks.ekf, live])
@pytest.mark.parametrize("data", [FITTED["sums"].data, coded, beams, total])
def test_every_method_at_every_size(data, method, patches, monkeypatch):
    for patch in patches.items():
        monkeypatch.setattr(*patch)
    found = method(data(), PLANE, real=True, **({} if method is live else {"adaptive": False}))
    assert found.findings == {}
    truth = PLANE.sample(lump)
    if method is live:  # One pass with a diagonal gain is rough, and its error bars must say so.
        assert error(found.q, truth) < 0.7
        assert np.linalg.norm(found.q - truth) < 2 * np.linalg.norm(found.std)
    else:
        assert error(found.q, truth) < 0.2


@pytest.mark.parametrize("patches", [{}, LARGE], ids=len)
@pytest.mark.parametrize("method", [ks.flm, ks.kfl, ks.ekf, live])
def test_the_few_codes_that_show_a_medium_are_not_taken_for_bad_ones(method, patches, monkeypatch):
    for patch in patches.items():
        monkeypatch.setattr(*patch)
    found = method(harmonics(), PLANE, real=True)
    assert error(found.q, PLANE.sample(lump)) < (0.3 if method is live else 0.05)


@pytest.mark.parametrize("data", [FITTED["sums"].data, coded, beams])
def test_the_checks_know_how_strongly_sums_can_scatter(data):
    """A dense disk nearly reaches the optical theorem's limit, and a wrong scale exceeds it."""
    setup, grid = data().setup, ks.Grid(PLANE.shape, PLANE.spacing, (0.1, -0.05))
    dense = measure(lambda x, y: 0.8 * (np.hypot(x, y) < 0.85), setup, 0.01, width=2, cells=60)
    assert 0.4 < scattering_strength(dense, grid) < 1.02
    with pytest.warns(ks.FitWarning, match="times as strong as any medium"):
        assert not ks.flm(ks.Measurement(setup, 10 * dense.values), grid).success


def with_horns(**shape):
    return dataclasses.replace(NOMINAL, sources=horns(ks.PointSources, ring(32, 6), **shape))


def error_of(data):
    return error(ks.flm(data, GRID, real=True).q, GRID.sample(square_and_disk))


@pytest.mark.slow
@pytest.mark.parametrize("shape", [{}, {"curvature": 1, "squint": 1}], ids=["plain", "bent"])
def test_fitted_patterns_recover_what_horns_have_measured(shape):
    true = with_horns(width=3, **shape)
    at_object = ks.PointReceivers([(0, -2.2), (0, 0), (0, 2.2)])
    beam = abs(incident_field(dataclasses.replace(true, receivers=at_object))[0])
    assert beam.min() < 0.55 * beam.max()

    ideal, empty = recordings(NOMINAL, NOMINAL, square_and_disk, FINE, 0.02)
    with_points = error_of(ks.calibrate(ideal, empty=empty, conjugate=True, amplitude="fit"))
    data, empty = recordings(true, NOMINAL, square_and_disk, FINE, 0.02)
    assert error_of(ks.calibrate(data, empty=empty, **PATTERN)) < 1.2 * with_points
    with pytest.warns(ks.FitWarning):
        as_points = error_of(ks.calibrate(data, empty=empty, conjugate=True, amplitude="fit"))
    assert as_points > 2 * with_points


@pytest.mark.parametrize("axes", [2, 3])
def test_a_fitted_beam_is_the_true_one_at_the_object(axes):
    places = (ring(6, 5), ring(30, 5, 0.1)) if axes == 2 else (5 * directions(n) for n in (3, 150))
    sent, heard = places
    nominal = ks.Setup(5 + 0.05j, ks.PointSources(sent), ks.PointReceivers(heard))
    true = dataclasses.replace(nominal, sources=horns(ks.PointSources, sent, 2, 0.5, 1, count=5))
    grid = FINE_PLANE if axes == 2 else ks.Grid.cube(2, 12)
    data, empty = recordings(true, nominal, lump, grid, 0.001)
    found = ks.calibrate(data, empty=empty, **PATTERN)
    assert error(ks.simulate(grid.sample(lump), grid, found.setup), found.values) < 0.02


def test_point_sources_stay_single_points():
    data, empty = recordings(NOMINAL, NOMINAL, lump, FINE_PLANE, 0.05)
    found = ks.calibrate(data, empty=empty, **PATTERN)
    assert found.setup.sources.antennas == NOMINAL.sources
    fitted = ks.calibrate(data, empty=empty, conjugate=True, amplitude="fit")
    assert error(found.values, fitted.values) < 0.002


def test_amplitudes_are_fitted_to_horns_that_the_set_up_describes():
    true = with_horns(width=3)
    data, empty = recordings(true, true, lump, FINE_PLANE, 0.001)
    found = ks.calibrate(data, empty=empty, conjugate=True, amplitude="fit")
    assert error(found.values, ks.simulate(FINE_PLANE.sample(lump), FINE_PLANE, true)) < 0.002
    for options, message in [
        (PATTERN, "needs PointSources at the places of the horns, not Superposition"),
        ({"wavenumber": "fit"}, "a Superposition has many"),
    ]:
        with pytest.raises(ValueError, match=message):
            ks.calibrate(data, empty=empty, **options)


def test_what_a_pattern_needs_is_named():
    data, empty = recordings(with_horns(width=2), NOMINAL, lump, FINE_PLANE, 0.01)
    silent = ks.Measurement(NOMINAL, empty.values * np.r_[1, np.nan, np.ones(30)][:, None])
    for options, message in [
        (PATTERN, 'amplitude="pattern" needs an empty scene'),
        (PATTERN | {"empty": silent}, "no value of source 1"),
        ({"empty": empty, "amplitude": "pattern"}, "check conjugate"),
    ]:
        with pytest.raises(ValueError, match=message):
            ks.calibrate(data, **options)


def test_patterns_on_the_command_line(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    recorded = recordings(with_horns(width=3), NOMINAL, lump, FINE_PLANE, 0.01)
    for name, one in zip(("data.csv", "empty.csv"), recorded, strict=True):
        ks.write_csv(name, one)
    flags = "--width 2 --real --conjugate --empty empty.csv --amplitude pattern -o result.h5"
    assert main(["invert", "data.csv", *flags.split()]) == 0
    result = ks.load("result.h5")
    assert error(result.q, result.grid.sample(lump)) < 0.1


@pytest.mark.slow
def test_the_horns_of_institut_fresnel_fit_better_with_their_beams(fresnel, monkeypatch):
    scenes, calibrated, name = [], fresnel_files._calibrated, "FoamDielIntTM.exp"

    def keeping(*arguments):
        found = calibrated(*arguments)
        scenes.append([ks.Measurement(found.setup, values) for values in arguments[-2:]])
        return found

    monkeypatch.setattr(fresnel_files, "_calibrated", keeping)
    as_points, (width, medium) = ks.read_fresnel(fresnel / name), TARGETS[name]
    total, empty = zip(*scenes, strict=True)
    grid, with_beams = (
        ks.Grid.square(width, 48),
        ks.calibrate(total, empty=empty, amplitude="pattern"),
    )
    first, second = (ks.flm(d, grid, real=True, bounds=(0, None)) for d in (as_points, with_beams))
    assert second.misfit < 0.8 * first.misfit
    assert error(second.q, grid.sample(medium)) < 0.11
