"""Every bad argument gets a ValueError that names it."""

import pickle

import numpy as np
import pytest

import kalscat as ks
from cases import far_setup

GRID, SETUP = ks.Grid((6, 8), 0.1), far_setup(2, 3, 4)
DATA = ks.Measurement(SETUP, np.ones((3, 4)))
Q = np.zeros(GRID.shape)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: far_setup(0), "k must be positive"),
        (lambda: far_setup(np.nan), "k must be a finite"),
        (lambda: ks.Grid((0, 3), 1), "shape"),
        (lambda: ks.Grid((3, 3), -1), "spacing"),
        (lambda: ks.PlaneWaves([]), "angles"),
        (lambda: ks.PointSources([[1, 2, 3, 4]]), r"\(n, 2\)"),
        (lambda: ks.Setup(1, SETUP.receivers, SETUP.sources), "sources must be"),
        (lambda: ks.Measurement(SETUP, np.ones((4, 3))), r"\[source, receiver\]"),
        (lambda: ks.Measurement(SETUP, np.full((3, 4), np.inf)), "infinite"),
        (lambda: ks.Measurement(SETUP, DATA.values, 0), "noise must be positive"),
        (lambda: ks.Measurement(SETUP, DATA.values, np.ones(3)), "broadcast"),
        (lambda: ks.simulate(Q + np.nan, GRID, SETUP), "q must be finite.*NaN"),
        (lambda: ks.simulate(Q.T, GRID, SETUP), r"\[ix, iy\]"),
        (lambda: ks.simulate(Q, GRID, SETUP, tol=0), "tol"),
        (lambda: ks.simulate(Q, GRID, SETUP, refine=1.5), "refine"),
        (lambda: ks.simulate(Q, GRID, SETUP, threads=0), "threads"),
        (lambda: ks.simulate(Q, GRID, SETUP, executor="dask"), "executor"),
        (lambda: ks.GaussianPrior(0, 1), "std"),
        (lambda: ks.flm([], GRID), "no data"),
        (lambda: ks.flm(ks.Measurement(SETUP, np.full((3, 4), np.nan)), GRID), "no data"),
        (lambda: ks.flm(DATA.values, GRID), "Measurement"),
        (lambda: ks.flm(DATA, (6, 8)), "grid must be"),
        (lambda: ks.ExtendedKalmanFilter(GRID, drift=0.1), "drift"),
    ],
)
def test_the_cause_is_named(call, cause):
    with pytest.raises(ValueError, match=cause):
        call()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"alpha": -1}, "alpha"),
        ({"rho": 1}, "rho"),
        ({"alpha": 1, "rho": 0.5}, "only one"),
        ({"max_iter": -1}, "max_iter"),
        ({"bounds": (1, 0)}, "low < high"),
        ({"bounds": 0}, "pair"),
        ({"support": Q}, "empty"),
        ({"support": Q + 0.5}, "boolean"),
        ({"q0": Q + 1j, "real": True}, "imaginary"),
        ({"q0": Q.T}, "q0 has shape"),
        ({"tv": -1}, "tv"),
        ({"real": "yes"}, "real"),
        ({"safeguards": False, "bounds": (0, 1)}, "safeguards"),
        ({"callback": 3}, "callback"),
        ({"checkpoint": "no/such/folder/run.h5"}, "does not exist"),
    ],
)
def test_a_bad_option_is_named(options, cause):
    with pytest.raises(ValueError, match=cause):
        ks.flm(DATA, GRID, **options)


def test_descriptions_are_immutable_also_after_pickling():
    copy = pickle.loads(pickle.dumps(DATA))
    assert copy == DATA
    with pytest.raises(AttributeError):
        copy.setup.k = 1
    for array in (copy.values, copy.setup.sources.angles):
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 0
