"""A prior's deviation and the bounds cell by cell, and a step's weight as a function."""

import dataclasses
import pickle

import numpy as np
import pytest

import kalscat as ks
from cases import error, far_setup
from kalscat._cli.main import main
from parts import BATH, FITTED, PLANE, UNEVEN, far, live, lump, scattered, sinogram
from references.dense import gaussian_covariance
from stand_ins import LARGE

TRUTH = PLANE.sample(lump)
LEFT = np.broadcast_to(PLANE.x[:, None] < 0.2, PLANE.shape)


def weak():
    """So weak that the problem is linear."""
    data = scattered(far_setup(5, 12))
    return ks.Measurement(data.setup, 1e-3 * data.values, 5e-3 * data.noise)


def posterior_in_numpy(data, prior, real):
    rows = ks.Model(PLANE, data.setup).linearize(0 * TRUTH).matrix() / data.noise
    values = data.values.ravel() / data.noise
    if real:
        rows, values = (np.sqrt(2) * np.concatenate([a.real, a.imag]) for a in (rows, values))
    b = gaussian_covariance(ks.GaussianPrior(1, prior.length), PLANE)
    b = b * np.outer(prior.std, prior.std)
    gain = b @ rows.conj().T @ np.linalg.inv(rows @ b @ rows.conj().T + np.eye(len(rows)))
    variances = np.diagonal(b - gain @ rows @ b).real
    return (gain @ values).reshape(PLANE.shape), np.sqrt(variances).reshape(PLANE.shape)


@pytest.mark.parametrize("real", [False, True])
@pytest.mark.parametrize("large", [False, True])
@pytest.mark.parametrize("method", [ks.flm, ks.kfl, ks.ekf, live])
def test_an_uneven_prior_gives_the_posterior_of_numpy(method, large, real, monkeypatch):
    for patch in LARGE.items() if large else ():
        monkeypatch.setattr(*patch)
    data, prior = weak(), dataclasses.replace(UNEVEN, std=1e-3 * UNEVEN.std)
    mean, std = posterior_in_numpy(data, prior, real)
    options = {} if method is live else {"uncertainty": True}
    found = method(data, PLANE, prior=prior, real=real, **options)
    assert error(found.q, mean) < (0.25 if method is live and large else 0.02)
    assert error(found.std, std) < (0.35 if large else 0.02)
    assert not found.q[prior.std == 0].any() and not found.std[prior.std == 0].any()


def test_an_even_array_is_that_number(driver):
    number, array = (ks.GaussianPrior(std, 0.3) for std in (0.1, np.full(PLANE.shape, 0.1)))
    first, second = (driver(far(), PLANE, prior=p, uncertainty=True) for p in (number, array))
    assert error(second.q, first.q) < 1e-4 and error(second.std, first.std) < 1e-4
    assert pickle.loads(pickle.dumps(array)) == array != number


def test_a_drift_shares_the_priors_envelope():
    drift = dataclasses.replace(UNEVEN, std=0.5 * UNEVEN.std)
    kalman = ks.ExtendedKalmanFilter(PLANE, UNEVEN, drift=drift)
    kalman.predict(4)
    np.testing.assert_allclose(kalman.std, np.sqrt(2) * UNEVEN.std, atol=1e-6)
    for prior, other in ((UNEVEN, ks.GaussianPrior(0.01, 0.2)), (None, drift)):
        with pytest.raises(ValueError, match="one multiple of the prior's"):
            ks.ExtendedKalmanFilter(PLANE, prior, drift=other)
    with pytest.raises(ValueError, match="does not fit the live filter's diagonal"):
        live(sinogram(32), PLANE, prior=UNEVEN)


OPTIONS = {
    "adaptive": {},
    "plain": {"adaptive": False},
    "prior": {"prior": UNEVEN},
    "real prior": {"prior": UNEVEN, "real": True, "uncertainty": True},
    "bars": {"real": True, "uncertainty": True},
}


@pytest.mark.filterwarnings("ignore::kalscat.FitWarning")
@pytest.mark.parametrize("options", OPTIONS.values(), ids=OPTIONS)
def test_bounds_hold_in_their_own_cells(driver, options):
    high = np.where(LEFT, 0.12, np.inf)
    q = driver(far(), PLANE, bounds=(np.zeros(PLANE.shape), high), **options).q.real
    assert q.min() >= 0 and q[LEFT].max() == pytest.approx(0.12, abs=1e-3)
    assert q[LEFT].max() <= 0.12 and q[~LEFT].max() > 0.17


@pytest.mark.parametrize("grid", [PLANE, ks.Grid.square(2, 90)], ids=["own cells", "coarser ones"])
@pytest.mark.parametrize("options", [{}, {"tv": True}], ids=["adaptive", "tv"])
def test_even_arrays_are_those_bounds(grid, options):
    arrays = np.zeros(grid.shape), np.full(grid.shape, np.inf)
    first, second = (ks.flm(far(), grid, bounds=b, **options).q for b in ((0, None), arrays))
    np.testing.assert_array_equal(first, second)


@pytest.mark.filterwarnings("ignore::kalscat.FitWarning")
@pytest.mark.parametrize("method", [ks.flm, live])
def test_bounds_by_map_and_cell_are_kept_and_saved(method, tmp_path):
    data, high = FITTED["two maps"].data(), np.where(LEFT, 22, 30)
    bounds = {"permittivity": (20, high), "conductivity": (np.where(LEFT, 0.011, 0), None)}
    ks.save(tmp_path / "found.h5", method(data, PLANE, background=BATH, bounds=bounds))
    found = ks.load(tmp_path / "found.h5")
    if method is live:
        found.update(data)
    first, loss = found.maps.values()
    assert first[LEFT].max() == pytest.approx(22) and first[~LEFT].max() > 23
    assert loss[LEFT].min() == pytest.approx(0.011)


def test_bounds_that_spoil_the_fit_are_blamed():
    with pytest.warns(ks.FitWarning, match="only without your bounds"):
        ks.flm(far(), PLANE, real=True, bounds=(0, np.where(LEFT, 0, 0.02)))


def test_a_checkpoint_tells_arrays_apart(tmp_path):
    grid, path = ks.Grid.square(2, 40), tmp_path / "run.h5"
    high = np.ones(grid.shape)
    ks.flm(far(), grid, bounds=(0, high), checkpoint=path)
    high[20, 20] = 0.5
    with pytest.raises(ValueError, match="different: bounds"):
        ks.flm(far(), grid, bounds=(0, high), checkpoint=path)


def test_arrays_on_the_command_line(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    ks.save("data.h5", far())
    np.save("std.npy", UNEVEN.std)
    np.save("high.npy", high := np.where(LEFT, 0.25, 1))
    flags = "--width 2 --real --min 0 --max high.npy --prior std.npy 0.3 -o result.h5"
    assert main(["invert", "data.h5", *flags.split()]) == 0
    expected = ks.flm(far(), PLANE, real=True, bounds=(0, high), prior=UNEVEN)
    assert ks.load("result.h5").prior == UNEVEN
    assert error(ks.load("result.h5").q, expected.q) < 1e-6


@pytest.mark.parametrize("safeguards", [True, False])
@pytest.mark.parametrize("method", [ks.flm, ks.kfl])
def test_alpha_follows_its_function(method, safeguards, tmp_path):
    data, options = [scattered(far_setup(k, 12)) for k in (3, 5)], {"safeguards": safeguards}

    def alpha(iteration):
        return 3e3 + 1e5 * 0.5**iteration

    result = method(data, PLANE, alpha=alpha, checkpoint=tmp_path / "run.h5", **options)
    assert list(result.history.alpha) == [alpha(n) for n in range(result.nit)]
    assert error(result.q, TRUTH) < 0.15 or not safeguards  # The paper's steps go on into noise.
    steady, fixed = (method(data, PLANE, alpha=a, **options).q for a in (lambda _: 1e4, 1e4))
    np.testing.assert_array_equal(steady, fixed)
    again = method(data, PLANE, alpha=alpha, checkpoint=tmp_path / "run.h5", **options)
    np.testing.assert_array_equal(again.q, result.q)
    with pytest.raises(ValueError, match="different: alpha"):
        method(data, PLANE, alpha=lambda n: 2 * alpha(n), checkpoint=tmp_path / "run.h5", **options)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ks.GaussianPrior(-UNEVEN.std, 1), "nowhere negative"),
        (lambda: ks.GaussianPrior(0 * UNEVEN.std, 1), "somewhere positive"),
        (lambda: ks.GaussianPrior(np.nan * UNEVEN.std, 1), "std must be finite"),
        (lambda: ks.flm(far(), ks.Grid.square(2, 21), prior=UNEVEN), "prior's std has shape"),
        (lambda: ks.flm(far(), PLANE, prior=UNEVEN, support=UNEVEN.std == 0), "zero all over"),
        (lambda: ks.flm(far(), PLANE, bounds=(np.zeros(20), 1)), "array in bounds has shape"),
        (lambda: ks.flm(far(), PLANE, bounds=(np.nan * TRUTH, 1)), "bounds must be finite"),
        (lambda: ks.flm(far(), PLANE, bounds=(TRUTH, 0.1)), r"not \(0.19.*, 0.1\) in cell \(1"),
        (lambda: ks.flm(far(), PLANE, alpha=lambda n: -1), r"alpha\(0\) must be positive"),
        (lambda: ks.flm(far(), PLANE, alpha=lambda: 1), r"alpha\(0\) raised TypeError"),
        (lambda: ks.ekf(far(), PLANE, alpha=lambda n: 1), "ekf has only an initial weight"),
        (lambda: ks.ekf(sinogram(32), PLANE, alpha=lambda n: 1), "ekf has only an initial weight"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
