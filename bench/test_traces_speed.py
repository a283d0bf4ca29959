"""From the traces of 44 mm of fat to its speed, against the same run from a good start."""

import functools

import numpy as np
import pytest
import scipy.ndimage

import kalscat as ks
from pulses import RING, WATER, fat, noisy, record, speed_error

GRID = ks.Grid.square(0.052, 160)


@pytest.fixture(scope="module", params=[1430, 1355], ids=["fat", "four pi"])
def case(request):
    disk = fat(request.param)
    traces, empty = noisy(record(disk, RING), 0.005)
    return disk, ks.from_traces(traces, 2e-7, RING, RING, background=WATER, empty=empty)


@pytest.mark.parametrize("start", ["good start", "travel times"])
def test_fat(timed, case, start):
    """The good start is smooth, and 10 m/s too fast. At 4π it needs the core too."""
    disk, data = case
    speed = 1500 / np.sqrt(1 + GRID.sample(disk))
    if speed.min() > 1400:
        speed = np.where(GRID.sample(disk) != 0, speed.min(), 1500)
    speed = scipy.ndimage.gaussian_filter(speed + 10 * (speed < 1490), 0.001 / GRID.spacing)
    q0 = {"sound_speed": speed} if start == "good start" else None
    name = f"traces at {1500 / np.sqrt(1 + disk.contrasts[1]):.0f} m/s"
    run = functools.partial(ks.flm, data, GRID, background=WATER, q0=q0)
    result = timed(name, start, run, 1, baseline=q0 is not None)
    timed.notes["m/s"] = speed_error(result, disk)
    assert result.success
    assert speed_error(result, disk) < 5
