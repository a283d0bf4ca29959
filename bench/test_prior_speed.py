"""Steps under a Gaussian prior against one simulation, and total variation against none."""

import functools
import warnings

import numpy as np
import pytest

import kalscat as ks
from cases import angles, complex_normal, error
from live_cases import STREAM_PRIOR, stream

OPTIONS = {
    "prior": {},
    "prior, bars": {"uncertainty": True},
    "prior, bounds": {"bounds": (-0.02, 0.02)},
}


@pytest.mark.parametrize("contender", ["simulate", *OPTIONS])
@pytest.mark.parametrize("kind", ["full ring", "half ring", "cube"])
def test_gaussian_prior(timed, kind, contender):
    (data, grid, truth), case = stream(kind), f"prior, {kind}"
    if contender == "simulate":
        timed(case, contender, lambda: ks.simulate(truth, grid, data.setup, tol=1e-5), 5, True)
        return
    run = functools.partial(ks.flm, data, grid, real=True, prior=STREAM_PRIOR, **OPTIONS[contender])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ks.FitWarning)  # Half a ring does not fix the image.
        result = timed(case, contender, run, 1)
    timed.notes["simulations"] = 1 / timed.notes.pop("times faster", np.nan)
    timed.notes["error"] = error(result.q, truth)


@functools.cache
def sharp_sinogram():
    def medium(x, y):
        slot = (abs(x + 4) < 2) & (abs(y - 2) < 3)
        return 0.03 * (np.hypot(x, y) < 9) + 0.03 * (np.hypot(x - 3, y) < 3) - 0.02 * slot

    fine, grid = ks.Grid.square(28.8, 180), ks.Grid.square(28.8, 72)
    optics = {"angles": angles(60), "wavelength": 1, "pixel": 0.4, "medium_index": 1}
    setup = ks.from_sinogram(np.ones((60, 72), complex), **optics).setup
    values = ks.simulate(fine.sample(medium), fine, setup, tol=1e-3)
    values += 0.01 * complex_normal(np.random.default_rng(0), values.shape)
    return ks.from_sinogram(1 + values, **optics), grid, grid.sample(medium)


@pytest.mark.parametrize(
    "options", [{"adaptive": False}, {}, {"tv": True}], ids=["plain", "default", "tv"]
)
def test_total_variation(timed, options):
    data, grid, truth = sharp_sinogram()
    run = functools.partial(ks.flm, data, grid, real=True, **options)
    result = timed("tv on a sinogram", str(options), run, 3, "adaptive" in options)
    timed.notes["error"] = error(result.q, truth)
