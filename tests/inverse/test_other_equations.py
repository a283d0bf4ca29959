"""Reconstructions under TE and Maxwell's equations."""

import dataclasses
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import kalscat as ks
from cases import complex_normal, error, far_setup, ring_setup, sphere_setup, with_noise
from kalscat._experiment.incident import incident_field
from parts import DENOISER
from references.ball_series import LayeredBall
from references.dense import gaussian_covariance, gaussian_posterior
from references.series import LayeredDisk
from stand_ins import LARGE, NO_ROOM_FOR_FIELDS

DISK, PLANE = LayeredDisk([0.55], [0.5], (0.2, -0.1)), ks.Grid.square(2, 24)
BALL, VOLUME = LayeredBall([0.6], [0.4], (0.15, -0.1, 0.1)), ks.Grid.cube(2, 10)
PRIOR = ks.GaussianPrior(0.2, 0.2)


def measured(thing, setup, known=True, seed=0):
    return with_noise(setup, thing.values(setup), 0.02, known, seed)


PROBLEMS = {
    "te": (measured(DISK, ring_setup(6, 16, 2, equation="te")), PLANE, DISK),
    "maxwell": (measured(BALL, sphere_setup(3.5, 6, 14, 3, "maxwell")), VOLUME, BALL),
}


@pytest.mark.parametrize(
    "patches", [{}, LARGE, LARGE | NO_ROOM_FOR_FIELDS], ids=["dense", "large", "huge"]
)
@pytest.mark.parametrize("name", PROBLEMS)
@pytest.mark.slow
def test_every_driver_at_every_size(driver, name, patches, monkeypatch):
    for patch in patches.items():
        monkeypatch.setattr(*patch)
    data, grid, thing = PROBLEMS[name]
    result = driver(data, grid, adaptive=len(patches) <= len(LARGE))
    assert result.success
    assert error(result.q, grid.sample(thing)) < (
        0.2 if result.algorithm["prior"] != "none" else 0.4
    )


@pytest.mark.parametrize("name", PROBLEMS)
def test_kfl_takes_flms_steps(name):
    data, grid, _ = PROBLEMS[name]
    options = {"safeguards": False, "alpha": 1e3, "max_iter": 2, "tol": 1e-8}
    whole, recursive = (
        driver(data.select(slice(3)), grid, **options) for driver in (ks.flm, ks.kfl)
    )
    assert recursive.algorithm["step"] == "kalman"
    assert error(recursive.q, whole.q) < 1e-6


@pytest.mark.parametrize(
    "options", [{"tv": True}, {"prior": DENOISER}, {}], ids=["tv", "denoiser", "adaptive"]
)
@pytest.mark.parametrize("name", PROBLEMS)
@pytest.mark.slow
def test_priors_and_their_error_bars(name, options):
    data, grid, thing = PROBLEMS[name]
    result, truth = ks.flm(data, grid, real=True, uncertainty=True, **options), grid.sample(thing)
    assert error(result.q, truth) < 0.35
    assert np.mean(abs(result.q - truth) < 1.96 * result.std) > 0.85


@pytest.mark.parametrize("name", PROBLEMS)
def test_the_posterior_is_that_of_plain_numpy_and_the_live_filter_comes_near_it(name):
    data, grid, _ = PROBLEMS[name]
    data = data._with_noise(3 * data.noise)  # It covers the cells' error too.
    result = ks.flm(data, grid, prior=PRIOR, real=True, uncertainty=True, refine=1)
    jacobian = ks.Model(grid, data.setup).linearize(result.q).matrix()
    _, std = gaussian_posterior(jacobian, data, gaussian_covariance(PRIOR, grid), real=True)
    assert error(result.std.ravel(), std) < 0.02
    live = ks.ExtendedKalmanFilter(grid, PRIOR, real=True)
    assert (live.rank_sources(data.setup) > 0).all()
    for source in np.random.default_rng(0).permutation(len(data.values)):
        live.update(data.select(source))
    assert np.mean(abs(live.q - result.q) < live.std) > 0.95
    assert error(live.std, result.std) < 0.2


@pytest.mark.parametrize("patches", [{}, LARGE | NO_ROOM_FOR_FIELDS], ids=["fields", "gradients"])
def test_an_executor_gives_the_same_image(patches, monkeypatch):
    for patch in patches.items():
        monkeypatch.setattr(*patch)
    data, grid, _ = PROBLEMS["maxwell"]
    options = {"adaptive": False, "max_iter": 2}
    with ThreadPoolExecutor(2) as pool:
        assert (
            error(ks.ekf(data, grid, executor=pool, **options).q, ks.ekf(data, grid, **options).q)
            < 0.02
        )


def test_te_with_tm_shows_more_than_either(driver):
    te, tm = (measured(DISK, far_setup(6, 4, 12, name)) for name in ("te", "helmholtz"))
    truth = PLANE.sample(DISK)
    both = driver([te, tm], PLANE, prior=PRIOR, uncertainty=True)
    assert both.misfit < 0.03
    assert error(both.q, truth) < 0.45


@pytest.mark.parametrize("kind", ["total", "intensity"])
@pytest.mark.parametrize("name", PROBLEMS)
def test_recordings_that_hold_the_incident_wave(name, kind):
    data, grid, thing = PROBLEMS[name]
    total = data.values + incident_field(data.setup)
    recorded = ks.Measurement(
        data.setup, 2j * total if kind == "total" else abs(total) ** 2, kind=kind
    )
    assert error(ks.flm(recorded, grid, real=True).q, grid.sample(thing)) < 0.3


def test_dipoles_are_calibrated_by_the_empty_scene():
    setup, rng = sphere_setup(4 + 0.1j, 14, 14, 2, "maxwell"), np.random.default_rng(0)
    setup = dataclasses.replace(setup, receivers=ks.PointReceivers(*setup.sources._arguments()))
    gains, empty, echo = 3 + complex_normal(rng, (28, 1)), incident_field(setup), BALL.values(setup)
    stated = dataclasses.replace(setup, k=3.9 + 0.1j)
    scenes = [
        ks.Measurement(stated, gains * field, kind="total") for field in (empty + echo, empty)
    ]
    found = ks.calibrate(scenes[0], empty=scenes[1], amplitude="fit", wavenumber="fit")
    heard = ~np.isnan(empty)
    assert found.setup.k == pytest.approx(setup.k, abs=1e-6)
    assert error(found.values[heard], echo[heard]) < 1e-5
    with pytest.raises(ValueError, match='no beams for the equation "maxwell"'):
        ks.calibrate(scenes[0], empty=scenes[1], amplitude="pattern")


@pytest.mark.parametrize(
    ("name", "spoil", "code"),
    [
        ("te", np.conj, "conjugated"),
        *((name, lambda values: 1e3 * values, "amplitude") for name in PROBLEMS),
        *((name, lambda v: v * (np.arange(v.shape[1]) != 5), "antenna") for name in PROBLEMS),
    ],
)
@pytest.mark.slow
def test_faults_are_named(name, spoil, code):
    data, grid, _ = PROBLEMS[name]
    with pytest.warns(ks.FitWarning):
        assert code in ks.flm(ks.Measurement(data.setup, spoil(data.values)), grid).findings


@pytest.mark.slow
def test_a_wrong_minimum_says_that_there_is_no_search():
    with pytest.warns(ks.FitWarning):
        result = ks.flm(
            measured(LayeredDisk([0.8], [1.5]), far_setup(8, 24, 24, "te")), ks.Grid.square(2, 32)
        )
    assert not result.success
    assert 'cannot use "te" data' in result.findings["minimum"]


@pytest.mark.slow
def test_a_ball_from_the_mie_series_with_unknown_noise():
    ball, grid = LayeredBall([0.6], [1], (0.2, -0.1, 0.15)), ks.Grid.cube(2, 16)
    result = ks.flm(measured(ball, sphere_setup(3, 6, 20, equation="maxwell"), known=False), grid)
    assert result.success
    assert error(result.q, grid.sample(ball)) < 0.25


@pytest.mark.slow
def test_dipoles_in_a_lossy_bath():
    bath, inside, grid = (
        ks.Dielectric(20, 0.2),
        {"permittivity": 30, "conductivity": 0.6},
        ks.Grid.cube(0.1, 16),
    )
    data, centre = [], (0.008, -0.005, 0.004)
    for frequency in (0.8e9, 1.2e9):
        ball = LayeredBall([0.028], [complex(bath.contrast(inside, frequency))], centre)
        setup = sphere_setup(bath.wavenumber(frequency), 10, 16, 0.1, "maxwell")
        data.append(measured(ball, setup, known=False, seed=len(data)))
    result = ks.flm(data, grid, background=bath)
    core = grid.sample(LayeredBall([0.022], [1], centre)) > 0.99
    assert result.success
    assert result.maps["permittivity"][core] == pytest.approx(30, rel=0.05)
    assert result.maps["conductivity"][core] == pytest.approx(0.6, rel=0.15)


@pytest.mark.parametrize(
    ("equations", "bath", "words"),
    [
        (["te", "acoustic"], None, "cannot share one medium"),
        (["te"], ks.Fluid(1500), "needs a Dielectric"),
        (["acoustic"], ks.Dielectric(), "needs a Fluid"),
        (["helmholtz"], ks.Fluid(1500, density=1000), 'equation="acoustic"'),
    ],
)
def test_equations_that_do_not_suit_each_other_or_the_bath(equations, bath, words):
    data = [measured(DISK, far_setup(3, 4, 4, name)) for name in equations]
    with pytest.raises(ValueError, match=words):
        ks.flm(data, PLANE, background=bath)
    with pytest.raises(ValueError, match=words):
        ks.ExtendedKalmanFilter(PLANE, background=bath).update(data)
