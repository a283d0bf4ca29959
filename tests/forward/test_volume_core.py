"""The core's solver on volumes, against the series for a ball."""

import numpy as np
import pytest

from cases import error
from kalscat import _core
from references.ball_series import LayeredBall

BALL, NO_POINTS = LayeredBall([0.5, 0.9], [0.6 + 0.1j, 0.3]), np.empty((0, 3))
DIRECTIONS = np.random.default_rng(0).normal(size=(9, 3))
DIRECTIONS /= np.linalg.norm(DIRECTIONS, axis=1, keepdims=True)


def far_fields(k, cells, in_double):
    shape, spacing = (cells, cells + 1, cells + 3), 2 / cells
    parts = [(np.arange(4 * n) - (4 * n - 1) / 2) * spacing / 4 for n in shape]
    q = BALL(*np.ix_(*parts)).reshape(shape[0], 4, shape[1], 4, shape[2], 4).mean(axis=(1, 3, 5))
    first = tuple((1 - n) / 2 * spacing for n in shape)
    sources, receivers = (
        _core.Antennas(k, shape, spacing, first, sign * DIRECTIONS, NO_POINTS, False, 1)
        for sign in (1, -1)
    )
    sums, _ = _core.Kernel(k * spacing, shape, 2).scatter(
        q, sources, 0, len(DIRECTIONS), None, False, receivers, 1e-6, in_double, 2**28, 2
    )
    return k**2 * spacing**3 / (4 * np.pi) * sums


@pytest.mark.parametrize("in_double", [False, True])
@pytest.mark.parametrize("k", [3, 3 + 0.4j])
def test_a_layered_ball_converges_at_second_order(k, in_double):
    exact = BALL.far_fields(k, DIRECTIONS, DIRECTIONS)
    coarse, fine = (error(far_fields(k, cells, in_double), exact) for cells in (12, 24))
    assert fine < 0.01
    assert coarse > 3 * fine
