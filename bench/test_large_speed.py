"""The sizes of real scanners: wide far fields, a ring of antennas and optical sinograms."""

import functools
import os
from pathlib import Path

import numpy as np
import pytest

import kalscat as ks
from cases import angles, error, far_setup
from large_cases import RING_WAVENUMBERS, WIDE, ring_scanner, ring_setup, wide

PLAIN = {"real": True, "adaptive": False}
wide, ring_scanner = functools.cache(wide), functools.cache(ring_scanner)


@pytest.mark.parametrize("method", ["flm", "kfl", "ekf", "default"])
@pytest.mark.parametrize("name", WIDE)
def test_wide(timed, name, method):
    data, grid, medium = wide(name)
    options = {"real": True} if method == "default" else PLAIN
    run = functools.partial(getattr(ks, method, ks.flm), data, grid, **options)
    result = timed(f"wide, {name}", method, run, 2, baseline=method == "flm")
    timed.notes["error"] = error(result.q, grid.sample(medium))


@pytest.mark.parametrize("bars", [False, True])
def test_wide_error_bars(timed, bars):
    data, grid, medium = wide("31 wavelengths")
    run = functools.partial(ks.flm, data, grid, real=True, uncertainty=bars)
    result = timed("wide, defaults", "with error bars" if bars else "flm", run, 2, not bars)
    timed.notes["error"] = error(result.q, grid.sample(medium))


@pytest.mark.parametrize("contender", ["plane waves", "point antennas", "flm", "default", "ekf"])
def test_ring(timed, contender):
    data, grid, medium = ring_scanner()
    truth = grid.sample(medium)
    if contender == "default" or hasattr(ks, contender):
        options = {"real": True} if contender == "default" else PLAIN
        run = functools.partial(getattr(ks, contender, ks.flm), data, grid, **options)
        result = timed("ring", contender, run, 1)
        timed.notes["error"] = error(result.q, truth)
        return
    planes = contender == "plane waves"
    setups = [far_setup(k, 256) if planes else ring_setup(k) for k in RING_WAVENUMBERS]

    def simulate():
        return [ks.simulate(truth, grid, setup, tol=1e-3) for setup in setups]

    timed("ring", f"simulate, {contender}", simulate, 1, baseline=planes)


def mie_cylinder():
    if "KALSCAT_OPTICAL_DIR" not in os.environ:
        pytest.skip("needs KALSCAT_OPTICAL_DIR")
    grid = ks.Grid.square(125, 250)
    truth = grid.sample(lambda x, y: ((1.339 / 1.333) ** 2 - 1) * (np.hypot(x, y - 10) < 30))
    return dict(np.load(Path(os.environ["KALSCAT_OPTICAL_DIR"]) / "cylinder.npz")), grid, truth


@functools.cache
def four_pi():
    """A smooth object that adds 4π, in focus at its centre."""

    def medium(x, y):
        index = 0.112 * np.exp(-((x / 8) ** 2 + (y / 10) ** 2))
        return (1 + index + 0.03 * np.exp(-((x - 3) ** 2 + (y + 2) ** 2) / 6)) ** 2 - 1

    fine, grid = ks.Grid.square(48, 300), ks.Grid.square(48, 120)
    optics = {
        "angles": angles(100),
        "wavelength": 1,
        "pixel": 0.4,
        "medium_index": 1,
        "distance": 0,
    }
    setup = ks.from_sinogram(np.ones((100, 120), complex), **optics).setup
    field = 1 + ks.simulate(fine.sample(medium), fine, setup, tol=1e-3)
    return optics | {"field": field}, grid, grid.sample(medium)


def backpropagated(field, angles, wavelength, pixel, medium_index, distance):
    import odtbrain

    optics = wavelength / pixel, medium_index
    rytov = odtbrain.sinogram_as_rytov(field)
    potential = odtbrain.backpropagate_2d(rytov, angles, *optics, distance / pixel)
    return np.maximum((odtbrain.odt_to_ri(potential, *optics).real.T / medium_index) ** 2 - 1, 0)


@pytest.mark.parametrize("contender", ["ODTbrain", "flm", "ekf"])
@pytest.mark.parametrize("case", [mie_cylinder, four_pi])
def test_sinogram(timed, case, contender):
    arguments, grid, truth = case()

    def run():
        if contender == "ODTbrain":
            return backpropagated(**arguments)
        data = ks.from_sinogram(**arguments)
        return getattr(ks, contender)(data, grid, real=True, bounds=(0, None)).q

    q = timed(case.__name__, contender, run, 1, baseline=contender == "ODTbrain")
    timed.notes["error"] = error(q, truth)
