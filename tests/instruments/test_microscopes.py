"""Apertures, intensities, the turning axis, wide samples and the choice of model."""

import pickle

import numpy as np
import pytest

import kalscat as ks
from cases import angles, complex_normal, error
from kalscat._cli.main import main
from references.series import LayeredDisk

OPTICS = {"wavelength": 0.6, "pixel": 0.15, "medium_index": 1.335}
CELL, GRID = LayeredDisk([0.6, 1.8], [0.07, 0.04], (0.6, -0.3)), ks.Grid.square(6, 40)
TILTS = np.linspace(-1, 1, 21) * 0.5 / 1.335


def images_of(medium, fine, shape, turns=0, **optics):
    setup = ks.from_sinogram(np.ones(shape, complex), turns, **OPTICS | optics).setup
    return 1 + ks.simulate(fine.sample(medium), fine, setup, tol=1e-4).reshape(shape)


def noisy(images, level=0.003):
    return images + level * complex_normal(np.random.default_rng(0), images.shape)


@pytest.mark.parametrize(("model", "limit"), [("full", 0.01), ("one-way", 0.03)])
@pytest.mark.parametrize("axes", [2, 3])
def test_the_aperture_is_a_filter_and_the_axis_a_shift(axes, model, limit):
    """Against NumPy's filter of a wide image, whose tails have faded."""
    grid, wide = ks.Grid((16,) * axes, 0.09), {2: 1024, 3: 160}[axes]
    q = grid.sample(lambda *x: 0.05 * np.exp(-np.sum(np.square(x), 0) / 0.05 + 2 * x[0]))
    tilt, k = [0.2, -0.1][: axes - 1], 2 * np.pi * 1.335 / 0.6
    optics = OPTICS | {"angles": 0.4, "tilts": tilt, "distance": 0.3}
    bare, lens = (
        ks.from_sinogram(np.ones((1, *[n] * (axes - 1)), complex), **optics | more).setup
        for n, more in ((wide, {}), (20, {"aperture": 0.8, "axis": 0.45}))
    )
    image = ks.simulate(q, grid, bare, tol=1e-4).reshape([wide] * (axes - 1))
    across = np.ix_(*(2 * np.pi * np.fft.fftfreq(4 * wide, 0.15) + k * t for t in tilt[::-1]))
    passed = sum(a**2 for a in across) < (2 * np.pi * 0.8 / 0.6) ** 2
    whole = np.fft.ifftn(np.fft.fftn(image, passed.shape, range(axes - 1)) * passed)
    first = wide // 2 - 10
    expected = whole[(*[slice(first, first + 20)] * (axes - 2), slice(first - 3, first + 17))]
    found = ks.simulate(q, grid, lens, tol=1e-4, model=model)
    assert error(found, expected.reshape(1, -1)) < limit * (1 + (model == "one-way") * 2)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*views are too few")
@pytest.mark.parametrize(("kind", "limit"), [("field", 0.1), ("intensity", 0.2)])
def test_a_bead_under_tilted_light(kind, limit):
    def bead(x, y, z):
        return ((1.375 / 1.335) ** 2 - 1) * (x**2 + y**2 + z**2 < 0.8**2)

    lights = np.append(0, np.outer([0.5, 0.25], np.exp(1j * angles(12))) / 1.335)
    optics = {"tilts": np.column_stack([lights.real, lights.imag]), "aperture": 0.8}
    field = noisy(images_of(bead, ks.Grid.cube(1.7, 24), (25, 40, 40), **optics))
    data = ks.from_sinogram(
        field if kind == "field" else abs(field) ** 2, 0, kind=kind, **OPTICS | optics
    )
    grid = ks.Grid.cube(4.8, 32)
    result, truth = ks.flm(data, grid, real=True), grid.sample(bead)
    assert result.q[truth > 0.99 * truth.max()].mean() == pytest.approx(truth.max(), rel=limit)


@pytest.fixture(scope="module")
def turning():
    """In wide images, of which the tests cut parts off centre."""
    return noisy(images_of(CELL, ks.Grid.square(5.2, 70), (40, 72), angles(40), distance=2))


def cut(images, shift, width=56, views=slice(None), **options):
    """The axis is then `shift` pixels along the columns."""
    first = 36 - width // 2 - shift
    return ks.from_sinogram(
        images[views, first : first + width], angles(40)[views], distance=2, **OPTICS | options
    )


@pytest.mark.parametrize("shift", [-6, 1, 4])
@pytest.mark.parametrize(
    ("form", "options"),
    [
        (np.asarray, {}),
        (np.asarray, {"views": slice(21)}),
        (np.asarray, {"width": 37}),
        (np.angle, {}),
        (lambda field: abs(field) ** 2, {"kind": "intensity"}),
    ],
    ids=["field", "half a turn", "narrow", "phase", "intensity"],
)
def test_the_axis_is_found(turning, form, options, shift):
    half = options.get("width", 56) % 2 / 2  # An odd width has its middle half a pixel on.
    found = cut(form(turning), shift, axis="fit", **options).setup.receivers.axis
    assert found / 0.15 == pytest.approx(shift - half, abs=0.2)


def test_a_wrong_axis_is_a_finding(turning):
    with pytest.warns(ks.FitWarning, match=r"give axis=0\.1[45]"):
        wrong = ks.flm(cut(turning, 1), GRID, real=True)
    right = ks.flm(cut(turning, 1, axis="fit"), GRID, real=True)
    assert (wrong.success, list(wrong.findings), right.findings) == (False, ["axis"], {})
    assert error(right.q, GRID.sample(CELL)) < 0.1


def test_each_driver_takes_intensities(driver, turning):
    def absorbing(x, y):
        return 0.02j * (np.hypot(x - 0.5, y) < 1.2)

    field = images_of(absorbing, ks.Grid.square(4, 54), (40, 48), angles(40), aperture=0.9)
    data = ks.from_sinogram(
        noisy(abs(field) ** 2).real,
        angles(40),
        kind="intensity",
        aperture=0.9,
        noise=0.003 / np.sqrt(2),
        **OPTICS,
    )
    assert error(driver(data, GRID).q, GRID.sample(absorbing)) < 0.25


@pytest.mark.parametrize("counts", [1, 3000])
def test_intensities_are_not_taken_for_phases(turning, counts):
    with pytest.warns(UserWarning, match='kind="intensity"'):
        data = cut(counts * abs(turning) ** 2, 0)
    with pytest.warns(ks.FitWarning, match="look like intensities"):
        assert not ks.flm(data, GRID).success


def test_raw_counts_are_a_finding(turning):
    with pytest.warns(ks.FitWarning, match="image without the sample"):
        assert not ks.flm(cut(2 * abs(turning) ** 2, 0, kind="intensity"), GRID).success


@pytest.mark.filterwarnings("ignore:.*views are too few")
@pytest.mark.parametrize("width", [64, 84])
def test_a_sample_that_is_wider_than_the_image(width):
    def beads(x, y):
        return 0.05 * (np.hypot((x + 0.2) % 1.6 - 0.8, y) < 0.5) * (abs(x) < 8)

    tilts = np.linspace(-0.6, 0.6, 25)
    field = noisy(images_of(beads, ks.Grid((230, 16), 0.07), (25, 64), tilts=tilts, aperture=1))
    grid = ks.Grid((width, 24), 0.15)
    data = ks.from_sinogram(field, 0, tilts=tilts, aperture=1, **OPTICS)
    result, seen = ks.flm(data, grid, real=True, bounds=(0, None)), abs(grid.x) < 4
    assert result.findings.keys() <= {"undetermined"}
    assert error(result.q[seen], grid.sample(beads)[seen]) < 0.3


@pytest.fixture(scope="module")
def walled():
    """A thin, dense wall, which the one-way model cannot fit."""
    wall, optics = LayeredDisk([1.9, 2.2], [0.04, 0.2], (0.2, -0.1)), {"aperture": 1.2}
    field = images_of(wall, ks.Grid.square(5, 140), (36, 80), angles(36), **optics)
    data = ks.from_sinogram(noisy(field), angles(36), **OPTICS | optics)
    return wall, (data, ks.Grid.square(5.4, 54)), {"real": True, "bounds": (0, None)}


@pytest.mark.slow
def test_auto_goes_on_to_the_full_equation_and_resumes_there(walled, tmp_path):
    wall, problem, known = walled

    def stop(result):
        if result.algorithm["model"] == "full":
            raise StopIteration

    with pytest.warns(ks.FitWarning):
        poor = ks.flm(*problem, model="one-way", **known)
    ks.flm(*problem, checkpoint=tmp_path / "run.h5", callback=stop, **known)
    result, truth = (
        ks.flm(*problem, checkpoint=tmp_path / "run.h5", **known),
        poor.grid.sample(wall),
    )
    assert (poor.algorithm["model"], result.algorithm["model"]) == ("one-way", "full")
    assert (result.success, result.findings) == (True, {})
    assert error(result.q, truth) < 0.16 < error(poor.q, truth) / 1.5


@pytest.mark.slow
def test_each_driver_takes_the_full_equation(driver, walled):
    wall, problem, known = walled
    result = driver(*problem, model="full", uncertainty=True, **known)
    truth = result.grid.sample(wall)
    assert error(result.q, truth) < 0.16
    assert np.mean((abs(result.q - truth) < 1.96 * result.std)[truth > 0.01]) > 0.8


def test_a_weak_sample_keeps_the_one_way_model(turning):
    assert ks.flm(cut(turning, 0), GRID, real=True).algorithm["model"] == "one-way"


def test_a_lens_is_saved_selected_and_pickled(turning, tmp_path):
    options = {"kind": "intensity", "aperture": 0.8, "axis": 0.2, "noise": 0.1}
    data = cut(abs(turning) ** 2, 0, **options)
    ks.save(tmp_path / "data.h5", data)
    assert ks.load(tmp_path / "data.h5") == pickle.loads(pickle.dumps(data)) == data
    assert data.select(slice(3)) == cut(abs(turning) ** 2, 0, views=slice(3), **options)
    assert data != cut(abs(turning) ** 2, 0, **options | {"aperture": 0.9})


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda t: cut(t, 0, kind="intensity"), "must be real"),
        (lambda t: cut(t, 0, kind="phase"), '"field" or "intensity"'),
        (lambda t: cut(t, 0, aperture=-1), "aperture must be positive"),
        (lambda t: cut(t, 0, aperture=0.3, tilts=0.4), "dark-field"),
        (lambda t: cut(t, 0, axis="auto"), 'number or "fit"'),
        (lambda t: cut(t, 0, axis="fit", views=slice(8)), "third of a turn"),
        (lambda t: cut(t, 0, axis="fit", tilts=0.1), "tilted"),
        (lambda t: cut(t, 0, axis="fit", views=slice(21), width=20), "whole turn"),
        (lambda t: ks.flm(cut(t, 0), GRID, model="born"), "model must be"),
        (lambda t: ks.Measurement(cut(t, 0).setup, t[:, :56], kind="unscaled"), "camera"),
    ],
)
def test_what_cannot_work_is_refused(turning, call, cause):
    with pytest.raises(ValueError, match=cause):
        call(turning)


def test_antennas_have_no_one_way_model(small):
    data, grid = small
    with pytest.raises(ValueError, match="for sinograms"):
        ks.flm(data, grid, model="one-way")
    with pytest.raises(ValueError, match="for sinograms"):
        ks.simulate(np.zeros(grid.shape), grid, data[0].setup, model="one-way")


@pytest.mark.slow
def test_measured_algae_predict_the_images_that_were_held_out(optical, tmp_path):
    whole, held = dict(np.load(optical / "algae.npz")), np.arange(57) % 8 == 4
    np.savez(tmp_path / "50.npz", **whole | {key: whole[key][~held] for key in ("field", "tilts")})
    flags = f"--width 82.62 --depth 40 --no-adaptive -o {tmp_path}/r.h5"
    assert main(["invert", str(tmp_path / "50.npz"), *flags.split()]) == 0
    result, rest = ks.load(tmp_path / "r.h5"), ks.from_sinogram(**whole).select(held)
    predicted = abs(1 + ks.simulate(result.q, result.grid, rest.setup, model="one-way")) ** 2
    assert result.grid.shape == (128, 62, 128)
    assert error(predicted - 1, rest.values - 1) < 0.5
