"""The drivers, the live filter and the findings in three dimensions."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import kalscat as ks
from cases import angles, complex_normal, directions, error, sphere_setup, with_noise
from kalscat._diagnostics.screening.amplitude import scattering_strength
from kalscat._operators.unwrapping import unwrapped
from kalscat._physics.diffraction import DiffractionTheorem
from kalscat._plan import assembly
from references import dense
from references.ball_series import LayeredBall

BALL, GRID = LayeredBall([0.45, 0.9], [0.3, 0.15], (0.2, -0.1, 0.1)), ks.Grid.cube(3, 22)
TRUTH, TINY = GRID.sample(BALL), ks.Grid.cube(2.4, 7)


def measured(setup, level=0.03, ball=BALL):
    return with_noise(setup, ball.values(setup), level)


FAR, NEAR = measured(sphere_setup(6, 30, 48)), measured(sphere_setup(6, 30, 48, radius=3.5))
SMALL = measured(sphere_setup(2.5, 8, 10))


@pytest.mark.parametrize("method", [ks.flm, ks.kfl])
@pytest.mark.parametrize("options", [{"alpha": 30}, {"rho": 0.6, "real": True}], ids=str)
def test_the_literal_steps_are_those_of_numpy(method, options):
    model = dense.DenseVolumeModel(TINY, SMALL.setup)
    found = method(SMALL, TINY, safeguards=False, max_iter=3, **options).q
    assert error(found, dense.levenberg_marquardt(model, SMALL, TINY, 3, **options)) < 1e-8


def test_the_literal_filter_is_that_of_numpy():
    model = dense.DenseVolumeModel(TINY, SMALL.setup)
    found = ks.ekf(SMALL, TINY, safeguards=False, max_iter=2, alpha=300).q
    assert error(found, dense.extended_kalman_filter(model.linearize, SMALL, TINY, 2, 300)) < 1e-8


@pytest.mark.parametrize("sampled", [False, True])
def test_error_bars_under_a_prior_are_those_of_numpy(sampled, monkeypatch):
    if sampled:
        monkeypatch.setattr(assembly, "_MOST_DENSE_MODES", 0)
    prior, grid = ks.GaussianPrior(0.1, 0.4), ks.Grid((7, 8, 9), 0.3)
    result = ks.flm(SMALL, grid, real=True, prior=prior, uncertainty=True)
    jacobian = ks.Model(grid, SMALL.setup).linearize(result.q).matrix()
    _, std = dense.gaussian_posterior(jacobian, SMALL, dense.gaussian_covariance(prior, grid), True)
    assert error(result.std.ravel(), std) < (0.15 if sampled else 0.01)
    assert result.sample(2, rng=0).shape == (2, *grid.shape)


@pytest.mark.parametrize("data", [FAR, NEAR], ids=["far", "near"])
@pytest.mark.slow
def test_the_defaults_find_a_ball(driver, data):
    result = driver(data, GRID, real=True)
    assert (result.success, result.findings) == (True, {})
    assert error(result.q, TRUTH) < 0.15


def test_bounds_support_and_total_variation():
    support = GRID.sample(LayeredBall([1.3], [1])) > 0
    result = ks.flm(FAR, GRID, real=True, bounds=(0, 0.28), support=support, tv=True)
    assert (result.q.min(), result.q.max(), result.q[~support].any()) == (0, 0.28, False)
    assert error(result.q, TRUTH) < 0.15


@pytest.mark.slow
def test_error_bars_without_a_prior_cover_the_ball():
    result = ks.flm(FAR, GRID, real=True, uncertainty=True)
    assert np.mean((abs(result.q - TRUTH) < 1.96 * result.std)[TRUTH > 0.03]) > 0.85
    assert np.linalg.norm(result.std) < 2.5 * np.linalg.norm(result.q - TRUTH)


@pytest.mark.parametrize("data", [measured(sphere_setup(3, 16, 24)), FAR], ids=["dense", "large"])
@pytest.mark.slow
def test_the_live_filter_learns_and_is_stored(data, tmp_path):
    live = ks.ExtendedKalmanFilter(GRID, real=True, drift=ks.GaussianPrior(1e-3, 0.5))
    live.update(data.select(slice(0, None, 2)))
    first = error(ks.simulate(live.q, GRID, data.setup, tol=1e-3), data.values)
    ks.save(tmp_path / "live.h5", live)
    again = ks.load(tmp_path / "live.h5")
    for each in (live, again):
        each.update(data.select(slice(1, None, 2)))
    assert error(ks.simulate(live.q, GRID, data.setup, tol=1e-3), data.values) < first
    assert error(live.q, TRUTH) < 0.4
    assert error(again.q, live.q) < 1e-6
    assert live.rank_sources(data.setup.select([0, 1])).min() > 0


def test_a_dielectric_in_a_bath_that_absorbs():
    bath, frequencies = ks.Dielectric(20, 0.1), (0.7e9, 1.1e9)
    data = []
    for frequency in frequencies:
        k = bath.wavenumber(frequency)
        q = (ks.Dielectric(25, 0.25).wavenumber(frequency) / k) ** 2 - 1
        data.append(measured(sphere_setup(k, 24, 30, 0.14), 0.01, LayeredBall([0.04], [q])))
    maps = ks.flm(data, ks.Grid.cube(0.12, 16), background=bath).maps
    middle = (slice(6, 10),) * 3
    assert maps["permittivity"][middle].mean() == pytest.approx(25, rel=0.03)
    assert maps["conductivity"][middle].mean() == pytest.approx(0.25, rel=0.15)


@pytest.mark.slow
def test_total_fields_and_calibration():
    gaps = np.linalg.norm(NEAR.setup.sources.points[:, None] - NEAR.setup.receivers.points, axis=2)
    gains = 2 + complex_normal(np.random.default_rng(0), (30, 1))
    incident = np.exp(6j * gaps) / (4 * np.pi * gaps)
    total, empty = (
        ks.Measurement(NEAR.setup, gains * v) for v in (incident + NEAR.values, incident)
    )
    calibrated = ks.calibrate([total], empty=[empty], amplitude="fit")[0]
    assert error(calibrated.values, NEAR.values) < 1e-9
    recorded = ks.Measurement(NEAR.setup, total.values, kind="total")
    assert error(ks.flm(recorded, GRID, real=True, bounds=(0, None)).q, TRUTH) < 0.2


@pytest.mark.slow
def test_a_checkpoint_resumes_on_an_executor(driver, tmp_path):
    def interrupt(result):
        if result.nit == 2:
            raise KeyboardInterrupt

    options = {"real": True, "adaptive": False, "checkpoint": tmp_path / "run.h5"}
    with pytest.raises(KeyboardInterrupt):
        driver(FAR, GRID, callback=interrupt, **options)
    with ThreadPoolExecutor(2) as executor:
        resumed = driver(FAR, GRID, executor=executor, **options)
    assert error(resumed.q, driver(FAR, GRID, real=True, adaptive=False).q) < 0.02


def test_a_grid_beyond_memory_is_refused():
    with pytest.raises(ks.TooLargeError, match="3000 x 3000 x 3000 cells"):
        ks.flm(FAR, ks.Grid.cube(3, 3000))


@pytest.mark.parametrize("radius", [None, 3.5])
def test_a_ball_at_resonance_scatters_as_much_as_a_medium_can(radius):
    setup = sphere_setup(3, 150, 150, radius)
    data = ks.Measurement(setup, LayeredBall([0.5], [1.5 + 0j]).values(setup))
    largest = abs(LayeredBall([0.5], [1.5])._response(3, np.arange(5))).max()
    assert 0.8 * largest < scattering_strength(data, ks.Grid.cube(1.2, 12)) <= 1.01 * largest


def reversed_antenna(values):
    return values * np.where(np.arange(30) == 7, -1, 1)[:, None]


def one_sided():
    cap = directions(200)[:25]
    return measured(ks.Setup(5, ks.PlaneWaves(cap), ks.FarField(-cap)))


FAULTS = {
    "conjugated": lambda: ks.Measurement(FAR.setup, FAR.values.conj(), FAR.noise),
    "amplitude": lambda: ks.Measurement(FAR.setup, 1000 * FAR.values),
    "antenna": lambda: ks.Measurement(FAR.setup, reversed_antenna(FAR.values)),
    "edge": lambda: measured(FAR.setup, ball=LayeredBall([0.9], [0.2], (0, 0, 1.2))),
    "undetermined": one_sided,
}


@pytest.mark.parametrize("code", FAULTS)
@pytest.mark.slow
def test_a_fault_is_named(code):
    with pytest.warns(ks.FitWarning):
        assert code in ks.flm(FAULTS[code](), GRID, real=True).findings


def blob(x, y, z):
    return 0.12 * np.exp(-(((x - 0.4) ** 2 / 3 + (y + 0.3) ** 2 / 2 + (z - 0.3) ** 2 / 2.5) ** 2))


def images(medium, fine, turns, shape, **options):
    optics = {"angles": turns, "wavelength": 1, "pixel": 0.35} | options
    setup = ks.from_sinogram(np.ones(shape, complex), **optics).setup
    return 1 + ks.simulate(fine.sample(medium), fine, setup, tol=1e-4).reshape(shape), optics


def test_the_diffraction_theorem_is_the_derivative_of_an_empty_volume():
    grid, rng = ks.Grid((24, 26, 23), 0.23, (0.2, -0.1, 0.3)), np.random.default_rng(0)
    tilts = [[0, 0], [0.2, -0.3]]
    field, optics = images(lambda *p: 1e-4 * blob(*p), grid, [0.4, 2], (2, 20, 24), tilts=tilts)
    theorem = DiffractionTheorem(ks.from_sinogram(field, **optics).setup, grid, np.zeros(2))
    q, dual = 1e-4 * grid.sample(blob) + 0j, complex_normal(rng, (2, 480))
    jacobian = theorem.jacobian(np.ones(dual.shape))
    found = jacobian.apply(q, 2)
    assert error(found, field.ravel() - 1) < 0.02
    assert np.vdot(dual, found) == pytest.approx(np.vdot(jacobian.adjoint(dual, 2), q), 1e-4)


def test_an_image_is_unwrapped_round_its_bad_pixels():
    y, x = np.mgrid[-1:1:50j, -1:1:60j]
    phase = np.array([14, -9])[:, None, None] * np.exp(-(x**2 + (y - 0.2) ** 2) / 0.15)
    good = np.random.default_rng(0).random(phase.shape) > 0.02
    found = unwrapped(np.where(good, np.exp(1j * phase), np.nan), good)
    np.testing.assert_allclose(found[good], phase[good], atol=1e-9)


@pytest.mark.parametrize("rows", [1, 8])
def test_a_fibre_is_unwrapped_from_the_empty_edges(rows):
    phase = np.tile(9 * np.maximum(0, 1 - np.linspace(-1.1, 1.1, 80) ** 2), (1, rows, 1))
    np.testing.assert_allclose(unwrapped(np.exp(1j * phase), phase > -1), phase, atol=1e-9)


def test_a_hot_pixel_is_named_by_row_and_column(sinogram):
    field = sinogram[0].copy()
    field[3, 20, 7] *= 5
    with pytest.warns(ks.FitWarning, match=r"\[view, row, column\] = .*\[3, 20, 7\]"):
        ks.flm(
            ks.from_sinogram(np.angle(field) + (abs(field) > 3), **sinogram[1]), ks.Grid.cube(7, 20)
        )


@pytest.fixture(scope="module")
def sinogram():
    return images(blob, ks.Grid.cube(6, 30), angles(16), (16, 26, 28), distance=1)


@pytest.mark.parametrize("recorded", [np.asarray, np.angle], ids=["field", "phase"])
@pytest.mark.slow
def test_a_turning_sample(driver, sinogram, recorded):
    (field, optics), grid = sinogram, ks.Grid((22, 22, 20), 0.35, (0.2, 0, 0.1))
    result = driver(ks.from_sinogram(recorded(field), **optics), grid, real=True)
    assert result.success
    assert error(result.q, grid.sample(blob)) < 0.12


@pytest.mark.slow
def test_the_camera_model_fits_a_mie_sphere(optical):
    arguments = dict(np.load(optical / "sphere.npz"))
    middle = arguments["field"][:, 61:-61, 61:-61]
    data, grid = ks.from_sinogram(**arguments | {"field": middle}), ks.Grid.cube(28.5, 116)
    q = grid.sample(LayeredBall([14], [1.006**2 - 1]))
    assert error(ks.simulate(q, grid, data.setup, tol=1e-3), data.values) < 0.02


@pytest.mark.slow
def test_steep_light_does_not_turn_the_weights_away_from_the_shadow():
    """The one-way model errs by a tenth here, also in pixels that it leaves dark."""
    bead, tilts = LayeredBall([2], [0.1], (0.3, 0.2, -0.2)), directions(80)[:20, :2]
    optics = {"angles": 0, "wavelength": 1, "pixel": 0.3, "tilts": tilts}
    blank, fine, grid = np.ones((20, 48, 48), complex), ks.Grid.cube(5, 32), ks.Grid.cube(7.2, 24)
    values = ks.simulate(fine.sample(bead), fine, ks.from_sinogram(blank, **optics).setup, tol=1e-3)
    data = ks.from_sinogram(blank + values.reshape(blank.shape), **optics)
    result = ks.flm(data, grid, real=True, bounds=(0, None))
    assert error(result.q, grid.sample(bead)) < 0.2
