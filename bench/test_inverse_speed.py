"""Reconstructions: against regpy, against a dense filter, on a large grid and on real data."""

import contextlib
import inspect
import io
import os
from pathlib import Path

import numpy as np
import pytest
from threadpoolctl import threadpool_limits

import kalscat as ks
from baselines import FftSolver, WarmLinearisation, regpy_levenberg_marquardt
from cases import b1, b2, error, far_setup, measure, with_noise
from kalscat._cli.main import main
from references.dense import extended_kalman_filter
from references.series import LayeredDisk
from references.targets import TARGETS

GRID, SETUP = ks.Grid.square(6, 64), far_setup(7)
# The baselines learn no prior, and nor did the commits before that option.
PLAIN = {"adaptive": False} if "adaptive" in inspect.signature(ks.flm).parameters else {}
CONTENDERS = pytest.mark.parametrize("baseline_threads", [1, 2, None])


@CONTENDERS
def test_disk(timed, baseline_threads):
    data = with_noise(SETUP, LayeredDisk([np.sqrt(1.5)], [0.1]).values(SETUP), 0.01)
    if baseline_threads:
        solver, name = FftSolver(GRID, baseline_threads), f"regpy, {baseline_threads} thread(s)"
        with threadpool_limits(1, "blas"):
            q = timed("disk", name, lambda: regpy_levenberg_marquardt(solver, data), 2, True)
    else:
        q = timed("disk", "kalscat", lambda: ks.flm(data, GRID, **PLAIN).q, rounds=20)
        assert error(q, GRID.sample(b1)) <= error(timed.baseline_answer, GRID.sample(b1))
    timed.notes["error"] = error(q, GRID.sample(b1))


def test_disk_by_default(timed):
    data = with_noise(SETUP, LayeredDisk([np.sqrt(1.5)], [0.1]).values(SETUP), 0.01)
    q = timed("disk", "kalscat, default options", lambda: ks.flm(data, GRID).q, rounds=10)
    timed.notes["error"] = error(q, GRID.sample(b1))


@CONTENDERS
def test_sweep(timed, baseline_threads):
    # The paper's r = 3 and its smaller weight, 5, in the library's units.
    data = ks.Measurement(SETUP, measure(b2, SETUP, 0.01).values, 3 * np.sqrt(2 * np.pi / 7))
    alpha, solver = 5 / (6 / 16) ** 2, FftSolver(GRID, 1)

    def dense():
        solver.prepare(SETUP, 1e-6)
        return extended_kalman_filter(WarmLinearisation(solver), data, GRID, 1, alpha)

    if baseline_threads:
        with threadpool_limits(baseline_threads):
            timed("sweep", f"NumPy, {baseline_threads} thread(s)", dense, 2, baseline=True)
        return
    options = {"alpha": alpha, "max_iter": 1, "safeguards": False, "tol": 1e-6}
    q = timed("sweep", "kalscat", lambda: ks.ekf(data, GRID, **options).q, rounds=9)
    timed.notes["difference"] = error(q, timed.baseline_answer)
    assert timed.notes["difference"] < 1e-2


@pytest.mark.parametrize("method", ["flm", "kfl", "ekf"])
def test_large(timed, method):
    grid, data = ks.Grid.square(6, 512), measure(b2, SETUP, 0.01, cells=700)
    q = timed(
        "large", method, lambda: getattr(ks, method)(data, grid, real=True, **PLAIN).q, rounds=3
    )
    timed.notes["error"] = error(q, grid.sample(b2))
    assert timed.notes["error"] < 0.4


@pytest.mark.skipif("KALSCAT_FRESNEL_DIR" not in os.environ, reason="needs KALSCAT_FRESNEL_DIR")
@pytest.mark.parametrize("method", ["flm", "kfl", "ekf"])
def test_measured_data(timed, tmp_path, method):
    name, output = "FoamDielExtTM.exp", str(tmp_path / "result.h5")
    file = str(Path(os.environ["KALSCAT_FRESNEL_DIR"]) / name)
    flags = f"--width 0.17 --cells 128 --real --min 0 --method {method}".split()
    flags += ["--no-adaptive"] * bool(PLAIN)
    with contextlib.redirect_stdout(io.StringIO()):
        timed(
            "FoamDielExt 128 x 128", method, lambda: main(["invert", file, "-o", output, *flags]), 3
        )
    result = ks.load(output)
    timed.notes["error"] = error(result.q, result.grid.sample(TARGETS[name][1]))
    assert timed.notes["error"] < 0.3
