"""Large, strong media at 6 cells per wavelength: against wavesim, and as they grow."""

import functools
import math

import numpy as np
import pytest
import scipy.ndimage

import kalscat as ks
from cases import error, far_setup, sphere_setup
from references.ball_series import LayeredBall
from references.series import LayeredDisk

INDICES = {"disk 1.2": 1.2, "disk 1.5": 1.5, "lossy disk": 1.5 + 0.005j, "blobs": 1.5, "ball": 1.5}
# wavesim may stop at so many times our error against the reference, or at the second number.
LENIENCY, ENOUGH = 1.2, 0.05


@functools.cache
def opaque(name, sources):
    """The medium, its grid, the set-up and the true far fields."""
    contrast = INDICES[name] ** 2 - 1
    if name == "ball":
        grid, setup, body = ks.Grid.cube(10, 60), sphere_setup(2 * np.pi, 16, 400), LayeredBall
    else:
        grid, setup, body = ks.Grid.square(50, 300), far_setup(2 * np.pi, 16, 720), LayeredDisk
    setup, whole = setup.select(np.arange(sources)), body([grid.x[-1]], [contrast])
    if name != "blobs":
        return grid.sample(whole), grid, setup, whole.values(setup)
    noise = scipy.ndimage.gaussian_filter(np.random.default_rng(0).normal(size=grid.shape), 6)
    q = contrast * np.clip(2 * noise / noise.std(), 0, 1)
    return q, grid, setup, ks.simulate(q, grid, setup, tol=1e-8)  # There is no series.


@functools.cache
def iterations_for(name):
    """Found before the clock runs, which also leaves out wavesim's compilation."""
    from wavesim_peer import Wavesim

    q, grid, setup, truth = opaque(name, 1)
    ours = error(ks.simulate(q, grid, setup, tol=1e-3), truth)
    return Wavesim(q, grid, setup).iterations_for(truth[0], max(ENOUGH, LENIENCY * ours))


@pytest.mark.parametrize("contender", ["wavesim", "kalscat", "kalscat to 1e-6"])
@pytest.mark.parametrize("sources", [1, 16])
@pytest.mark.parametrize("name", INDICES)
def test_opaque(timed, name, sources, contender):
    (q, grid, setup, truth), case = opaque(name, sources), f"opaque {name}, {sources}"
    if contender == "wavesim":
        peer = pytest.importorskip("wavesim_peer").Wavesim(q, grid, setup)
        run = functools.partial(peer.simulate, min(sources, 2), iterations_for(name))
        # Its sources share nothing, so one on each core is timed, and stands for all.
        values = timed(case, contender, run, 1, baseline=True, share=min(1, 2 / sources))
        timed.notes["iterations"] = iterations_for(name)
    else:
        tol = 1e-3 if contender == "kalscat" else 1e-6
        run = functools.partial(ks.simulate, q, grid, setup, tol=tol)
        values = timed(case, contender, run, 1 if name == "ball" else 3)
    timed.notes["error"] = error(values, truth[: len(values)])


@pytest.mark.parametrize("wavelengths", [20, 50, 100, 200])
def test_growth(timed, wavelengths):
    grid, setup = ks.Grid.square(wavelengths, 6 * wavelengths), far_setup(2 * math.pi, 1, 720)
    disk = LayeredDisk([grid.x[-1]], [1.2**2 - 1])
    run = functools.partial(ks.simulate, grid.sample(disk), grid, setup, tol=1e-3)
    values = timed("growth at index 1.2", f"{wavelengths} wavelengths", run, 2)
    timed.notes["error"] = error(values, disk.values(setup))
