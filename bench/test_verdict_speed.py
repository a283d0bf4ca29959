"""What the checks add to a run on sound data, where the medium touches the grid's edge."""

import functools
from unittest import mock

import numpy as np
import pytest

import kalscat as ks
from cases import error, random_medium, ring, with_noise
from kalscat._diagnostics.findings.review import Verdict
from kalscat._drivers.inversion import _Call


@functools.cache
def stream():
    grid, fine, antennas = ks.Grid.square(6, 120), ks.Grid.square(6, 240), ring(96, 4.5)
    setup = ks.Setup(24, ks.PointSources(antennas[::2]), ks.PointReceivers(antennas))
    truth = random_medium(ks.GaussianPrior(0.01, 0.15), fine, np.random.default_rng(0))
    data = with_noise(setup, ks.simulate(truth, fine, setup, tol=1e-5), 0.02)
    return data, grid, truth.reshape(120, 2, 120, 2).mean(axis=(1, 3))


@pytest.mark.parametrize("checked", [False, True])
def test_stream(timed, checked):
    data, grid, truth = stream()
    examine = _Call.examine if checked else lambda _: Verdict(True, {})
    run = functools.partial(ks.flm, data, grid, real=True)
    with mock.patch.object(_Call, "examine", examine):
        result = timed("verdict", "with checks" if checked else "fit alone", run, 3, not checked)
    timed.notes["error"] = error(result.q, truth)
    assert result.success
