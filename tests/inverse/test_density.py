"""A fluid's density as a third map."""

import dataclasses
import functools
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import kalscat as ks
from cases import angles, complex_normal, error, far_setup, ring_setup, sphere_setup, with_noise
from kalscat._experiment.incident import incident_field
from kalscat._physics.solves import Accuracy
from kalscat._plan.assembly import plan
from kalscat._plan.settings import checked_settings
from kalscat._solvers.run import Run
from parts import DENOISER
from references.ball_series import LayeredBall
from references.dense import gaussian_covariance
from references.series import LayeredDisk
from stand_ins import LARGE, NO_ROOM_FOR_FIELDS

WATER, PRIOR = ks.Fluid(1500, density=1000), ks.GaussianPrior(0.05, 0.0012)
CONTRASTS = [(1500 / speed) ** 2 - 1 for speed in (1560, 1470)]
SMALL, GRID = LayeredDisk([0.004], [-0.07], (0.001, -0.0005), [1.08]), ks.Grid.square(0.013, 20)
DENSITY = 1000 * GRID.sample(SMALL.density)
CORE = GRID.sample(LayeredDisk([0.003], [1], SMALL.center)) > 0.99


def measured(thing, frequencies, count, bath=WATER, noise=0.01, known=True):
    setups = [ring_setup(bath.wavenumber(f), count, 0.03, equation="acoustic") for f in frequencies]
    return [with_noise(s, thing.values(s), noise, known, seed) for seed, s in enumerate(setups)]


DATA = measured(SMALL, (100e3, 180e3, 300e3), 14)


def assert_found(maps, speed=4, density=15):
    assert list(maps) == ["sound_speed", "attenuation", "density"]
    assert maps["sound_speed"][CORE].mean() == pytest.approx(1500 / np.sqrt(0.93), abs=speed)
    assert maps["density"][CORE].mean() == pytest.approx(1080, abs=density)


@pytest.mark.slow
def test_a_light_shell_round_a_dense_core():
    disk, grid = (
        LayeredDisk([0.005, 0.01], CONTRASTS, (0.001, 0), [1.06, 0.95]),
        ks.Grid.square(0.026, 56),
    )
    result = ks.flm(measured(disk, (150e3, 200e3, 300e3, 400e3), 32), grid, background=WATER)
    speed, inside = grid.sample(lambda x, y: 1500 / np.sqrt(1 + disk(x, y))), grid.sample(disk) != 0
    assert (result.success, result.findings) == (True, {})
    assert np.sqrt(np.mean((result.maps["sound_speed"] - speed)[inside] ** 2)) < 3
    assert (
        np.sqrt(np.mean((result.maps["density"] / 1000 - grid.sample(disk.density))[inside] ** 2))
        < 0.01
    )


@pytest.mark.parametrize("patches", [{}, NO_ROOM_FOR_FIELDS], ids=["fields", "adjoint solves"])
@pytest.mark.parametrize("refine", [1, 2])
def test_the_derivative_by_all_three_maps(patches, refine, monkeypatch):
    for patch in patches.items():
        monkeypatch.setattr(*patch)
    bath, rng = ks.Fluid(1500, 0.5, density=1000), np.random.default_rng(0)
    data = measured(SMALL, [2e5], 3, bath)
    settings = checked_settings(GRID, tol=1e-11, refine=refine, background=bath).for_data(data)
    (dataset,), exact = Run(plan("flm", data, settings)).fit.datasets, Accuracy(1e-11)
    x, change = 0.1 * complex_normal(rng, (2, 40, 20))
    jacobian = dataset.operator.linearize(x, exact).jacobian(np.ones((3, 3)), 0)
    ahead, behind = (dataset.operator.simulate(x + step * change, exact) for step in (1e-4, -1e-4))
    image, dual = jacobian.apply(change, 1), complex_normal(rng, 9)
    assert error(image, (ahead - behind).ravel() / 2e-4) < 1e-5
    assert np.vdot(dual, image).real == pytest.approx(
        np.vdot(jacobian.adjoint(dual, 1), change).real
    )


@pytest.mark.parametrize("patches", [{}, LARGE], ids=["dense", "large"])
@pytest.mark.parametrize("real", [True, False])
@pytest.mark.slow
def test_every_driver(driver, patches, real, monkeypatch):
    for patch in patches.items():
        monkeypatch.setattr(*patch)
    result = driver(DATA, GRID, background=WATER, real=real)
    assert result.q.shape == GRID.shape
    assert_found(result.maps)


@pytest.mark.filterwarnings("ignore::kalscat.FitWarning")  # It is cut short.
@pytest.mark.slow
def test_sweeps_that_keep_no_field_run_on_workers_too(monkeypatch):
    for patch in (LARGE | NO_ROOM_FOR_FIELDS).items():
        monkeypatch.setattr(*patch)
    run = functools.partial(
        ks.ekf, DATA, GRID, background=WATER, real=True, adaptive=False, max_iter=8
    )
    with ThreadPoolExecutor(2) as pool:
        here, there = run(), run(executor=pool)
    assert here.algorithm["covariance"] == "diagonal"
    assert here.misfit < 0.1
    assert error(there.maps["density"] - 1000, here.maps["density"] - 1000) < 0.05


@pytest.mark.parametrize(
    "options",
    [{}, {"tv": True}, {"prior": PRIOR}, {"prior": DENOISER}],
    ids=["adaptive", "tv", "gaussian", "denoiser"],
)
@pytest.mark.parametrize("real", [True, False])
@pytest.mark.slow
def test_priors_and_error_bars(options, real, tmp_path):
    result = ks.flm(DATA, GRID, background=WATER, real=real, uncertainty=True, **options)
    assert_found(result.maps)
    assert np.mean(abs(result.maps["density"] - DENSITY) < 1.96 * result.maps_std["density"]) > 0.8
    ks.save(tmp_path / "result.h5", result)
    for copy in (ks.load(tmp_path / "result.h5"), pickle.loads(pickle.dumps(result))):
        np.testing.assert_array_equal(copy.maps_std["density"], result.maps_std["density"])
        assert error(copy.sample(2, rng=0), result.sample(2, rng=0)) < 1e-6
        cell = np.eye(GRID.size)[210]
        assert cell @ (copy.covariance @ cell) == pytest.approx(result.std.flat[210] ** 2, rel=1e-4)
    result.plot(tmp_path / "result.png")


def test_the_posterior_is_that_of_plain_numpy():
    """The derivatives are differences of `simulate`, and the prior ties no map to another."""
    grid, prior = ks.Grid.square(0.012, 6), ks.GaussianPrior(0.05, 0.003)
    q, density = grid.sample(SMALL), grid.sample(SMALL.density)  # so that the noise is as stated
    setups = [m.setup for m in measured(SMALL, (80e3, 150e3), 5)]
    data = [with_noise(s, ks.simulate(q, grid, s, density=density), 0.03) for s in setups]
    result = ks.flm(
        data, grid, background=WATER, prior=prior, real=True, uncertainty=True, refine=1
    )

    def whitened(x):
        q, density = x[:36].reshape(6, 6), np.exp(x[36:]).reshape(6, 6)
        values = [ks.simulate(q, grid, m.setup, tol=1e-11, density=density) / m.noise for m in data]
        return np.sqrt(2) * np.ravel(values).view(float)

    x = np.r_[result.q.ravel(), np.log(result.maps["density"] / 1000).ravel()]
    a = np.array([whitened(x + 1e-6 * e) - whitened(x) for e in np.eye(72)]).T / 1e-6
    b = np.kron(np.eye(2), gaussian_covariance(prior, grid))
    std = np.sqrt(np.diag(b - b @ a.T @ np.linalg.solve(a @ b @ a.T + np.eye(len(a)), a @ b)))
    assert error(result.std.ravel(), std[:36]) < 0.02
    assert error((result.maps_std["density"] / result.maps["density"]).ravel(), std[36:]) < 0.02


def test_a_density_that_is_given_is_held_and_one_frequency_will_do(driver, tmp_path):
    result = driver(
        DATA[-1], GRID, background=WATER, bounds={"density": (DENSITY, DENSITY)}, uncertainty=True
    )
    assert_found(result.maps, speed=2)
    ks.save(tmp_path / "result.h5", result)
    for copy in (result, ks.load(tmp_path / "result.h5")):
        np.testing.assert_allclose(copy.maps["density"], DENSITY)
        assert not copy.maps_std["density"].any()


def test_a_right_atlas_is_no_reason_for_doubt():
    atlas = {"sound_speed": 1500 / np.sqrt(1 + GRID.sample(SMALL)), "density": DENSITY}
    assert ks.flm(DATA, GRID, background=WATER, real=True, q0=atlas).success


@pytest.mark.slow
def test_second_runs_hold_the_density_too():
    run = functools.partial(ks.flm, grid=GRID, background=WATER, bounds={"density": (DENSITY,) * 2})
    # The start is the prior's mean too, and is 105 m/s off. Less than a tenth of that may stay.
    assert_found(run(DATA, q0={"sound_speed": np.where(CORE, 1450, 1500)}).maps, speed=10)
    gains = 1 + 0.2 * np.cos(3 * angles(14))[:, None]
    with pytest.warns(ks.FitWarning):
        assert run(ks.Measurement(DATA[-1].setup, gains * DATA[-1].values)).findings
    with pytest.warns(ks.FitWarning, match="only without your density"):
        run(DATA, bounds={"density": (1000, 1000)})


def test_a_reference_object_has_its_density_too():
    fine, known = ks.Grid.square(0.01, 32), LayeredDisk([0.004], [-0.02], densities=[1.05])
    maps = {
        "sound_speed": 1500 / np.sqrt(1 + fine.sample(known)),
        "density": 1000 * fine.sample(known.density),
    }
    (data,), (reference,) = (measured(thing, [3e5], 12, noise=1e-4) for thing in (SMALL, known))
    found = ks.calibrate(data, reference=(reference, maps, fine), background=WATER)
    assert error(found.values, data.values) < 0.02


def test_a_density_in_the_wrong_unit_brings_a_warning():
    with pytest.warns(UserWarning, match="relative to the bath's, not in kg/m³"):
        ks.Model(GRID, DATA[0].setup, density=DENSITY)
    for options in ({"q0": {"density": 1.05}}, {"bounds": {"density": (DENSITY / 1000,) * 2}}):
        with pytest.warns(UserWarning, match="give it in kg/m³"):
            ks.ExtendedKalmanFilter(GRID, background=WATER, **options)


def test_an_atlas_bounds_and_a_support_hold_for_the_density_too():
    support, atlas = (
        GRID.sample(SMALL) != 0,
        {"density": np.where(GRID.x[:, None] + 0 * GRID.y < -0.005, 1001, 1000)},
    )
    result = ks.flm(
        DATA,
        GRID,
        background=WATER,
        real=True,
        q0=atlas,
        support=support,
        bounds={"density": (995, 1082)},
    )
    assert_found(result.maps)
    density = result.maps["density"]
    np.testing.assert_allclose(density[~support], atlas["density"][~support])
    assert 995 - 1e-9 < density.min() < density.max() < 1082 + 1e-9


@pytest.mark.parametrize("frequencies", [[300e3], [295e3, 300e3]], ids=["one", "a narrow band"])
def test_a_density_that_the_data_cannot_tell_from_the_speed(frequencies):
    with pytest.warns(ks.FitWarning, match="cannot tell the density from the sound speed"):
        result = ks.flm(measured(SMALL, frequencies, 16, noise=0.03), GRID, background=WATER)
    assert (result.success, list(result.findings)) == (False, ["undetermined"])
    with pytest.warns(ks.FitWarning, match="cannot tell the density from the sound speed"):
        ks.ExtendedKalmanFilter(GRID, PRIOR, background=WATER).update(
            measured(SMALL, frequencies, 6)
        )


@pytest.mark.parametrize("bath", [None, ks.Fluid(1500)])
def test_a_density_that_is_taken_to_be_uniform_is_named(bath):
    with pytest.warns(ks.FitWarning, match="density was taken to be uniform"):
        assert "density" in ks.flm(DATA[-1], GRID, background=bath).findings


@pytest.mark.parametrize("patches", [{}, LARGE], ids=["dense", "tiles"])
@pytest.mark.parametrize("options", [{"prior": PRIOR, "real": True}, {}], ids=["prior", "none"])
@pytest.mark.slow
def test_the_live_filter(options, patches, monkeypatch, tmp_path):
    for patch in patches.items():
        monkeypatch.setattr(*patch)
    live = ks.ExtendedKalmanFilter(GRID, background=WATER, q0={"density": 1001}, **options)
    assert live.q.shape == live.std.shape == GRID.shape
    with pytest.warns(ks.FitWarning, match="at one frequency"):
        live.update(DATA[0])
    ks.save(tmp_path / "live.h5", live)
    copies = live, ks.load(tmp_path / "live.h5"), pickle.loads(pickle.dumps(live))
    for copy in copies:
        copy.update(DATA[1:])
        assert error(copy.maps["density"] - 1000, live.maps["density"] - 1000) < 1e-4
    assert_found(live.maps, 6, 30)
    assert np.mean(abs(live.maps["density"] - DENSITY) < 1.96 * live.maps_std["density"]) > 0.8
    assert live.sample(2).shape == (2, *GRID.shape)
    assert live.covariance.shape == (GRID.size,) * 2


def test_a_run_resumes_from_its_checkpoint(tmp_path):
    def stop(result):
        if result.nit == 5:
            raise StopIteration

    run = functools.partial(ks.ekf, DATA, GRID, real=True, background=WATER)
    run(checkpoint=tmp_path / "run.h5", callback=stop)
    with pytest.raises(ValueError, match="different: background"):
        run(checkpoint=tmp_path / "run.h5", background=dataclasses.replace(WATER, density=990))
    resumed = run(checkpoint=tmp_path / "run.h5")
    assert error(resumed.maps["density"] - 1000, run().maps["density"] - 1000) < 1e-4


@pytest.mark.slow
def test_total_fields_in_a_bath_that_absorbs_less_than_the_object():
    bath, data = ks.Fluid(1500, 1, density=1000), []
    for frequency in (100e3, 180e3, 300e3):
        q = complex(bath.contrast({"sound_speed": 1555.4, "attenuation": 6}, frequency))
        (m,) = measured(LayeredDisk(SMALL.radii, [q], SMALL.center, [1.08]), [frequency], 16, bath)
        data.append(
            ks.Measurement(m.setup, 3j * (m.values + incident_field(m.setup)), kind="total")
        )
    maps = ks.flm(data, GRID, background=bath).maps
    assert_found(maps)
    assert maps["attenuation"][CORE].mean() == pytest.approx(6, rel=0.15)


@pytest.mark.slow
def test_a_volume():
    ball, grid = LayeredBall([0.004], [-0.07], (0.001, 0, 0), [1.08]), ks.Grid.cube(0.012, 12)
    setups = [sphere_setup(WATER.wavenumber(f), 12, 20, equation="acoustic") for f in (1e5, 2.2e5)]
    result = ks.flm(
        [with_noise(s, ball.values(s), 0.01) for s in setups], grid, background=WATER, real=True
    )
    assert error(result.q, grid.sample(ball)) < 0.25
    assert error(result.maps["density"] / 1000 - 1, grid.sample(ball.density) - 1) < 0.25


@pytest.mark.slow
def test_a_grid_that_cuts_the_object_off_is_named():
    with pytest.warns(ks.FitWarning):
        result = ks.flm(DATA, ks.Grid.square(0.013, 20, (-0.004, 0)), background=WATER, real=True)
    assert "edge" in result.findings


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"q0": {"density": 0}}, "must be positive"),
        ({"bounds": {"density": (1100, 900)}}, "low < high"),
        ({"bounds": {"density": (-2, -1)}}, "must allow a positive one"),
        ({"background": ks.Fluid(1500), "q0": {"density": 1000}}, "must be a dict of"),
    ],
)
def test_a_density_that_cannot_be_is_refused(options, words):
    data = ks.Measurement(far_setup(1000, 2, 2, "acoustic"), np.ones((2, 2)))
    with pytest.raises(ValueError, match=words):
        ks.flm(data, GRID, **{"background": WATER} | options)
