"""The EKF against FLM, with a dense covariance and with an implicit one."""

import functools

import pytest

import kalscat as ks
from cases import b1, error, far_setup, measure, ring_setup, square_and_disk
from large_cases import soft_head

# The medium, the set-up, the cells and whether the medium is known to be real.
CASES = {
    "dense, the paper's disk": (b1, far_setup(7, 30), 48, True),
    "dense, 44 antennas": (square_and_disk, far_setup(7, 44), 48, True),
    "dense, half as many": (square_and_disk, far_setup(7, 22), 48, True),
    "44 antennas, complex": (square_and_disk, far_setup(7, 44), 48, False),
    "13 wavelengths": (soft_head(1), far_setup(14, 82), 80, True),
    "13, half the antennas": (soft_head(1), far_setup(14, 41), 80, True),
    "13, complex": (soft_head(1), far_setup(14, 82), 80, False),
    "13, lossy bath": (soft_head(1), ring_setup(14 + 0.3j, 96, 4.5), 80, True),
    "31 wavelengths": (soft_head(0.5), far_setup(32, 180), 176, True),
    "31, half the antennas": (soft_head(0.5), far_setup(32, 90), 176, True),
}


@functools.cache
def data_of(name):
    medium, setup, cells, real = CASES[name]
    return measure(medium, setup, 0.01, known=real, cells=int(1.7 * cells))


@pytest.mark.filterwarnings("ignore::kalscat.FitWarning")
@pytest.mark.parametrize("method", ["flm", "ekf"])
@pytest.mark.parametrize("name", CASES)
def test_ekf_against_flm(timed, name, method):
    medium, _, cells, real = CASES[name]
    grid = ks.Grid.square(6, cells)
    run = functools.partial(getattr(ks, method), data_of(name), grid, real=real, adaptive=False)
    result = timed(f"ekf: {name}", method, run, 2, baseline=method == "flm")
    timed.notes["error"] = error(result.q, grid.sample(medium))
