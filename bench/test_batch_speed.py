"""Many small media in one call, against a loop over them."""

import numpy as np
import pytest

import kalscat as ks
from cases import far_setup, random_medium, ring_setup

SETUPS = {
    "1 x 16 far": far_setup(5, 1, 16),
    "8 x 8 far": far_setup(5, 8),
    "16 x 16 near": ring_setup(5, 16, 3),
}


@pytest.mark.parametrize("contender", ["loop", "batch"])
@pytest.mark.parametrize("tol", [1e-4, 1e-8])
@pytest.mark.parametrize("name", SETUPS)
def test_a_thousand_media(timed, name, tol, contender):
    grid, rng = ks.Grid.square(2, 32), np.random.default_rng(0)
    media = np.array([random_medium(ks.GaussianPrior(0.1, 0.3), grid, rng) for _ in range(1000)])
    simulate, loop = ks.Model(grid, SETUPS[name], tol).simulate, contender == "loop"
    run = (lambda: [simulate(q) for q in media]) if loop else (lambda: simulate(media))
    timed(f"batch, {name}, {tol:g}", contender, run, 3, baseline=loop)
