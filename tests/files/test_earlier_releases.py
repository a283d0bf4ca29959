"""Checkpoints and pickles that 0.2.0 (6b2ae15) wrote."""

import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest

import kalscat as ks
from cases import error

FIXTURES = Path(__file__).parents[1] / "fixtures"
GRID, PRIOR = ks.Grid.square(2, 10), ks.GaussianPrior(0.1, 0.3)
# Name: the driver, its options, and the iterations that the checkpoint holds.
RUNS = {
    "flm": (ks.flm, {"real": True, "bounds": (0, None)}, 1),
    "flm-tv": (ks.flm, {"real": True, "tv": True}, 6),
    "kfl": (ks.kfl, {"real": True}, 4),
    "ekf": (ks.ekf, {"real": True}, 2),
    "ekf-prior": (ks.ekf, {"real": True, "prior": PRIOR}, 7),
    "ekf-literal": (ks.ekf, {"real": True, "safeguards": False, "alpha": 9, "max_iter": 2}, 1),
}


@pytest.mark.parametrize("name", RUNS)
def test_a_checkpoint_resumes(tmp_path, name):
    driver, options, done = RUNS[name]
    data = ks.load(FIXTURES / "v1-runs" / "data.h5")
    path = shutil.copy(FIXTURES / "v1-runs" / f"{name}.h5", tmp_path)
    saved = ks.load(path)
    result = driver(data, GRID, checkpoint=path, **options)
    assert result.nit > saved.nit == done
    assert result.history[:done].tolist() == saved.history.tolist()
    assert error(result.q, driver(data, GRID, **options).q) < 0.05


@pytest.mark.skipif(np.__version__.startswith("1."), reason="NumPy 1 cannot open NumPy 2's pickles")
def test_pickles_open():
    result, live = pickle.loads((FIXTURES / "v1-runs" / "result-and-filter.pickle").read_bytes())
    stored = ks.load(FIXTURES / "v1-result.h5")
    np.testing.assert_array_equal(result.sample(rng=0), stored.sample(rng=0))
    assert repr(result) == repr(stored)
    assert result.restarted is stored.restarted is False
    np.testing.assert_array_equal(live.std, ks.load(FIXTURES / "v1-filter.h5").std)
