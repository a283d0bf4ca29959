"""`algorithm` says what ran, whichever method was called."""

import numpy as np
import pytest

import kalscat as ks
from cases import error
from kalscat import _core
from kalscat._cli.main import main
from parts import FITTED, PLANE, PRIOR, far, live
from stand_ins import LARGE, NO_ROOM_FOR_FIELDS

CONJUGATE, KALMAN = "conjugate gradients", "kalman"


@pytest.fixture
def updates(monkeypatch):
    """The calls of the core's Kalman updates, as a witness that does not rely on the report."""
    calls = []
    for name in ("kalman_update", "tiled_update"):
        update = getattr(_core, name)
        monkeypatch.setattr(_core, name, lambda *given, f=update: calls.append(1) or f(*given))
    return calls


@pytest.fixture
def large(monkeypatch):
    for name, value in LARGE.items():
        monkeypatch.setattr(name, value)


def test_small_problems_run_the_method_that_was_called(driver, updates):
    result, recursive = driver(far(), PLANE), driver is not ks.flm
    assert result.algorithm == {
        "model": "full",
        "step": KALMAN if recursive else CONJUGATE,
        "covariance": "dense" if recursive else "none",
        "prior": "adaptive",
    }
    assert bool(updates) == recursive


@pytest.mark.parametrize(
    ("options", "prior", "covariance"),
    [
        ({"adaptive": False}, "none", "none"),
        ({"alpha": 1e4}, "none", "none"),
        ({"safeguards": False, "max_iter": 1}, "none", "none"),
        ({"tv": True}, "tv", "none"),
        ({"prior": PRIOR}, "gaussian", "none"),
        ({"prior": PRIOR, "uncertainty": True}, "gaussian", "dense"),
        ({"uncertainty": True}, "adaptive", "ensemble"),
    ],
    ids=str,
)
def test_the_prior_and_the_error_bars_are_named(options, prior, covariance):
    ran = ks.flm(far(), PLANE, **options).algorithm
    assert (ran["prior"], ran["covariance"]) == (prior, covariance)


@pytest.mark.parametrize("name", ["large", "lossy bath", "two maps", "sinogram"])
def test_kfl_says_where_it_is_flm(name, updates, request):
    part = FITTED.get(name) or request.getfixturevalue("large") or FITTED["far fields"]
    ours, theirs = (driver(part.data(), part.grid, **part.options) for driver in (ks.kfl, ks.flm))
    np.testing.assert_array_equal(ours.q, theirs.q)
    assert (ours.method, ours.algorithm, updates) == ("kfl", theirs.algorithm, [])
    assert ours.algorithm["step"] == CONJUGATE
    assert ours.algorithm["model"] == ("one-way" if name == "sinogram" else "full")


def test_kfls_own_steps_end_near_flms():
    ours, theirs = (driver(far(), PLANE, adaptive=False) for driver in (ks.kfl, ks.flm))
    assert ours.algorithm["step"] == KALMAN
    assert 0 < error(ours.q, theirs.q) < 0.05  # Each solves its steps to a few per cent.


@pytest.mark.parametrize(("method", "name"), [(ks.ekf, "implicit"), (live, "tiled")])
def test_large_filters_name_their_covariance(method, name, large, updates, monkeypatch):
    ran = method(far(), PLANE).algorithm
    assert (ran["step"], ran["covariance"], bool(updates)) == (KALMAN, name, name == "tiled")
    updates.clear()
    monkeypatch.setattr(*next(iter(NO_ROOM_FOR_FIELDS.items())))
    assert (method(far(), PLANE).algorithm["covariance"], updates) == ("diagonal", [])


@pytest.mark.parametrize("method", [ks.kfl, ks.ekf, live])
def test_a_dense_covariance_can_be_forced(method, large, updates):
    ran = method(far(), PLANE, covariance="dense").algorithm
    assert (ran["step"], ran["covariance"], bool(updates)) == (KALMAN, "dense", True)
    with pytest.raises(ValueError, match="a sinogram"):
        method(FITTED["sinogram"].data(), PLANE, covariance="dense")
    with pytest.raises(ValueError, match='covariance must be "auto" or "dense"'):
        method(far(), PLANE, covariance="full")


@pytest.mark.parametrize(
    ("name", "options", "reason"),
    [
        ("lossy bath", {}, "a bath that absorbs"),
        ("two maps", {}, "a complex medium with a background"),
        ("far fields", {"prior": PRIOR, "bounds": (0, 1)}, "a prior with bounds"),
    ],
)
def test_kfl_says_why_a_dense_covariance_does_not_fit(name, options, reason):
    part = FITTED[name]
    with pytest.raises(ValueError, match=reason):
        ks.kfl(part.data(), part.grid, covariance="dense", **part.options | options)


def test_a_run_cut_off_before_the_adaptive_prior_says_so():
    plain = ks.flm(far(), PLANE, adaptive=False)
    result = ks.flm(far(), PLANE, max_iter=plain.nit)
    assert "max_iter ended the run before the adaptive prior" in result.message
    assert (result.success, result.algorithm["prior"]) == (True, "none")
    np.testing.assert_array_equal(result.q, plain.q)


@pytest.mark.parametrize("method", [ks.kfl, live])
def test_info_prints_it(method, tmp_path, capsys):
    ks.save(tmp_path / "found.h5", method(far(), PLANE))
    assert main(["info", str(tmp_path / "found.h5")]) == 0
    assert "model: full, step: kalman, covariance: dense, prior: " in capsys.readouterr().out
