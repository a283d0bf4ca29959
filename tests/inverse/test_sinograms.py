"""Cameras: the exact model against the series, and reconstructions from sinograms."""

import pickle

import numpy as np
import pytest

import kalscat as ks
from cases import angles, complex_normal, error
from kalscat._cli.main import main
from kalscat._operators.unwrapping import unwrapped
from kalscat._physics.diffraction import DiffractionTheorem
from kalscat._physics.gridding import gridding
from kalscat._physics.one_way import one_way_images
from references.series import LayeredDisk

OPTICS = {"wavelength": 1.3, "medium_index": 1.3, "pixel": 0.4}
DISK = LayeredDisk([1.5, 4], [0.07, 0.04], (1.5, -1))
GRID = ks.Grid.square(16, 48)


def series_field(disk, turns, tilts=0.0, distance=7, pixels=64):
    """The total field over the incident one, at pixels that lie outside the disk."""
    k, rows = 2 * np.pi, []
    for turn, tilt in np.broadcast(turns, tilts):
        places = (0.4 * (np.arange(pixels) - (pixels - 1) / 2) + 1j * distance) * np.exp(1j * turn)
        heading = turn + np.arccos(tilt)
        receivers = ks.PointReceivers(np.column_stack([places.real, places.imag]))
        scattered = disk.values(ks.Setup(k, ks.PlaneWaves([heading]), receivers))[0]
        rows.append(1 + scattered * np.exp(-1j * k * (places * np.exp(-1j * heading)).real))
    return np.array(rows)


@pytest.fixture(scope="module")
def field():
    return series_field(DISK, angles(60))


@pytest.fixture(scope="module")
def data(field):
    return ks.from_sinogram(field, angles(60), distance=7, **OPTICS)


TURNS, TILTS = np.array([0, 1, 2.5, 4]), np.array([0, 0.3, -0.5, 0.1])


def tilted(distance=7):
    images = series_field(DISK, TURNS, TILTS, distance)
    return ks.from_sinogram(images, TURNS, tilts=TILTS, distance=distance, **OPTICS)


def test_simulate_matches_the_series():
    data, grid = tilted(), ks.Grid.square(9, 120, (1.5, -1))
    assert error(ks.simulate(grid.sample(DISK), grid, data.setup, tol=1e-5), data.values) < 0.005


def test_the_one_way_model_matches_the_series():
    data, grid = tilted(), ks.Grid((40, 36), 0.3, (1, -0.5))
    assert error(one_way_images(grid.sample(DISK) + 0j, grid, data.setup, 2), data.values) < 0.03


def test_a_plane_inside_the_object_shows_the_outgoing_wave():
    grid, blank = ks.Grid.square(9, 100, (1.5, -1)), np.ones((1, 512), complex)
    near, far = (
        ks.simulate(grid.sample(DISK), grid, ks.from_sinogram(blank, 1, distance=d, **OPTICS).setup)
        for d in (0, 7)
    )
    ahead = 2 * np.pi * np.sqrt(1 - np.fft.fftfreq(512, 0.4) ** 2 + 0j)
    assert error(np.fft.ifft(np.fft.fft(near) * np.exp(7j * (ahead - 2 * np.pi))), far) < 0.01


def test_the_exact_derivative_goes_through_the_camera():
    rng, grid = np.random.default_rng(0), ks.Grid.square(2, 14, (0.3, 0))
    model = ks.Model(grid, tilted().setup, tol=1e-11)
    q, change = 0.1 * complex_normal(rng, (2, 14, 14))
    linear, dual = model.linearize(q), complex_normal(rng, 256)
    difference = (model.simulate(q + 1e-4 * change) - model.simulate(q - 1e-4 * change)) / 2e-4
    assert error(linear.matrix() @ change.ravel(), difference.ravel()) < 1e-6
    assert error(linear.jacobian @ change.ravel(), difference.ravel()) < 1e-6
    assert error(linear.jacobian.H @ dual, linear.matrix().conj().T @ dual) < 1e-10


def test_gridding_gives_the_plain_sums():
    rng = np.random.default_rng(0)
    for cells in (1, 9, 14):
        q, xi = complex_normal(rng, cells), rng.uniform(-3, 3, 50)
        found, offsets = gridding(cells, xi), np.arange(cells) - cells // 2
        bins = found.first_bins[:, None] + np.arange(4)
        spectrum = np.exp(-2j * np.pi * bins[..., None] * offsets / found.padded) @ (
            found.taper * q
        )
        sums = np.exp(1j * found.phases) * np.sum(found.windows * spectrum, axis=1)
        assert (
            error(sums, np.exp(-1j * np.outer(xi, np.arange(cells) - (cells - 1) / 2)) @ q) < 5e-3
        )


@pytest.mark.parametrize("phase_only", [False, True])
@pytest.mark.parametrize("unit", [1, 1e-9])
@pytest.mark.parametrize(
    ("shape", "image"),
    [((9, 37), (19,)), ((40, 3), (1,)), ((7, 20, 5), (33, 6)), ((18, 9, 1), (1, 17))],
)
def test_the_diffraction_theorem_has_its_adjoint_at_any_shape(shape, image, unit, phase_only):
    rng, grid, views = np.random.default_rng(0), ks.Grid(shape, 0.3 * unit), 19
    optics = {"angles": angles(views), "wavelength": unit, "pixel": 0.45 * unit, "medium_index": 1}
    setup = ks.from_sinogram(np.ones((views, *image), complex), **optics).setup
    weights = 1e20 * rng.random(setup.shape)
    jacobian = DiffractionTheorem(setup, grid, np.zeros(views)).jacobian(weights, phase_only)
    q, dual = 1e-50 * complex_normal(rng, shape), complex_normal(rng, weights.size)
    image, back = jacobian.apply(q, 2), jacobian.adjoint(dual, 2)
    assert np.vdot(dual, image).real == pytest.approx(np.vdot(back, q).real, rel=1e-4, abs=0)
    assert image.imag.any() and image.real.any() != phase_only
    np.testing.assert_array_equal(jacobian.apply(q, 1), image)
    parts = jacobian.apply(q.real + 0j, 2) + jacobian.apply(1j * q.imag, 2)
    assert error(parts, image) < 1e-5


def test_the_rytov_derivative_is_the_empty_mediums():
    setup, grid = tilted(3).setup, ks.Grid.square(8, 64, (1, 0.5))
    q = grid.sample(lambda x, y: 1e-4 * np.exp(-((x - 2) ** 2) - 2 * y**2)) + 0j
    theorem = DiffractionTheorem(setup, grid, np.full(4, 3.0))
    images = theorem.jacobian(np.ones(setup.shape)).apply(q, 1)
    assert error(images, ks.simulate(q, grid, setup).ravel()) < 0.02


def test_unwrapping_mends_a_slip_and_bridges_bad_pixels():
    phase = np.array([[0, 0, 3.5, 5, 6, 6, 5, 3, 1, 0], [7, 6, 5, 4, 3, 2, 1, 0, 0, 0]], float)
    measured = np.ones(phase.shape, bool)
    measured[0, 5] = False
    found = unwrapped(np.where(measured, np.exp(1j * phase), np.nan), measured)
    np.testing.assert_allclose(found[measured], phase[measured], atol=1e-12)


def test_the_drivers_recover_a_layered_disk(driver, data):
    result = driver(data, GRID, real=True)
    assert (result.success, result.findings) == (True, {})
    assert error(result.q, GRID.sample(DISK)) < 0.09


def test_a_phase_alone_will_do(field):
    phase = np.unwrap(np.angle(field))
    phase[:, 20] = np.nan
    result = ks.flm(ks.from_sinogram(phase, angles(60), distance=7, **OPTICS), GRID)
    assert result.q.dtype == float
    assert error(result.q, GRID.sample(DISK)) < 0.15


@pytest.mark.slow
def test_a_smooth_object_that_adds_four_pi():
    def medium(x, y):
        index = 0.112 * np.exp(-((x / 8) ** 2 + (y / 10) ** 2))
        return (1 + index + 0.03 * np.exp(-((x - 3) ** 2 + (y + 2) ** 2) / 6)) ** 2 - 1

    fine, grid = ks.Grid.square(48, 260), ks.Grid.square(48, 96)
    setup = ks.from_sinogram(np.ones((48, 140), complex), angles(48), **OPTICS).setup
    assert 2 * np.pi * 0.5 * (np.sqrt(1 + grid.sample(medium)) - 1).sum(axis=1).max() > 4 * np.pi
    values = ks.simulate(fine.sample(medium), fine, setup, tol=1e-3)
    result = ks.ekf(ks.from_sinogram(1 + values, angles(48), **OPTICS), grid, real=True)
    assert error(result.q, grid.sample(medium)) < 0.05


def test_error_bars_and_checkpoints(field, tmp_path):
    noisy = field + 0.02 * complex_normal(np.random.default_rng(0), field.shape)
    data = ks.from_sinogram(noisy, angles(60), distance=7, noise=0.02, **OPTICS)

    def stop(result):
        if result.nit == 2:
            raise StopIteration

    ks.ekf(data, GRID, real=True, checkpoint=tmp_path / "run.h5", callback=stop)
    result = ks.ekf(data, GRID, real=True, checkpoint=tmp_path / "run.h5", uncertainty=True)
    assert error(result.q, ks.ekf(data, GRID, real=True).q) < 1e-7
    truth = GRID.sample(DISK)
    assert np.mean((abs(result.q - truth) < 1.96 * result.std)[truth > 0.01]) > 0.85


@pytest.mark.parametrize("kind", [complex, float])
def test_sinograms_are_saved_selected_and_pickled(tmp_path, kind):
    images = np.arange(24).reshape(4, 6).astype(kind)
    data = ks.from_sinogram(images, TURNS, tilts=TILTS, noise=0.1, **OPTICS)
    ks.save(tmp_path / "data.h5", data)
    assert ks.load(tmp_path / "data.h5") == pickle.loads(pickle.dumps(data)) == data
    part = ks.from_sinogram(images[1:3], TURNS[1:3], tilts=TILTS[1:3], noise=0.1, **OPTICS)
    assert data.select(slice(1, 3)) == part


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda _: ks.from_sinogram(np.ones(5), 0, **OPTICS), r"\[view, column\]"),
        (lambda _: ks.from_sinogram(np.ones((3, 5)), [0, 1], **OPTICS), "2 entries"),
        (lambda _: ks.from_sinogram(np.ones((3, 5)), [0, 120, 240], **OPTICS), "radians"),
        (lambda _: ks.from_sinogram(np.ones((3, 5)), 0, tilts=30, **OPTICS), "cosines"),
        (lambda data: ks.flm(data, GRID, safeguards=False), "sinogram"),
        (lambda data: ks.calibrate(data), "sinogram"),
        (lambda data: ks.write_csv("unwritten.csv", data), "sinogram"),
    ],
)
def test_what_cannot_work_is_refused(data, call, cause):
    with pytest.raises(ValueError, match=cause):
        call(data)


def test_a_wrong_unit_or_amplitude_is_named(field, data):
    raw = ks.from_sinogram(300 * field, angles(60), **OPTICS)
    for arguments, code in [
        ((raw, GRID), "amplitude"),
        ((data, ks.Grid.square(0.016, 48)), "units"),
    ]:
        with pytest.warns(ks.FitWarning):
            assert list(ks.flm(*arguments).findings) == [code]


def test_the_command_line_takes_npz(field, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    np.savez("s.npz", field=field, angles=angles(60), distance=7, **OPTICS)
    np.savez("other.npz", field=field, angles=angles(60), lD=7, **OPTICS)
    assert main(["info", "s.npz"]) == 0
    assert main(["invert", "s.npz", "--width", "16", "--real", "-o", "r.h5"]) == 0
    result = ks.load("r.h5")
    assert error(result.q, result.grid.sample(DISK)) < 0.1
    assert main(["info", "other.npz"]) == 2
    assert "unknown key(s) lD" in capsys.readouterr().err


@pytest.mark.slow
def test_the_mie_cylinder(optical):
    grid = ks.Grid.square(125, 250)
    truth = grid.sample(lambda x, y: ((1.339 / 1.333) ** 2 - 1) * (np.hypot(x, y - 10) < 30))
    result = ks.ekf(ks.from_sinogram(**np.load(optical / "cylinder.npz")), grid, real=True)
    assert result.success
    assert error(result.q, truth) < 0.08


@pytest.mark.parametrize("kind", [np.real, lambda noise: 1 + noise])
def test_a_sinogram_of_noise_is_empty(kind):
    noise = 0.01 * complex_normal(np.random.default_rng(0), (60, 64))
    with pytest.warns(ks.FitWarning):
        result = ks.flm(ks.from_sinogram(kind(noise), angles(60), **OPTICS), GRID)
    assert list(result.findings) == ["empty"]
