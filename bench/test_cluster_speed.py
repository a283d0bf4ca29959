"""The largest jobs on one Dask worker and on two, each with one thread, and an estimate for 16."""

import contextlib
import functools
import os
import time
from pathlib import Path

import dask
import distributed
import numpy as np
import pytest

import kalscat as ks
from cases import b1, far_setup
from head_phantom import Meter
from large_cases import ring_scanner
from local_cluster import start_cluster

# Dask's own monitoring takes a quarter of a core. On two cores only the second worker pays for it.
LEAN = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "1s",
    "distributed.worker.memory.monitor-interval": "1s",
}
BYTES_A_SECOND, SECONDS_A_TRIP = 1.25e8, 0.03  # over a link of 1 Gbit/s


@functools.cache
def job(name):
    if name == "ring":
        data, grid, _ = ring_scanner()
        return functools.partial(ks.flm, data, grid, real=True, adaptive=False)
    if "KALSCAT_OPTICAL_DIR" not in os.environ:
        pytest.skip("needs KALSCAT_OPTICAL_DIR")
    data = ks.from_sinogram(**np.load(Path(os.environ["KALSCAT_OPTICAL_DIR"]) / "hl60.npz"))
    return functools.partial(ks.flm, data, ks.Grid.cube(19.46, 140), real=True)


@contextlib.contextmanager
def ready_executor(workers):
    """Its workers have imported kalscat, on a problem that shares nothing with the timed one."""
    grid = ks.Grid.square(6, 16)
    with start_cluster(workers) as cluster, distributed.Client(cluster) as client:
        for address in client.nthreads():
            executor = client.get_executor(workers=[address], pure=False)
            ks.simulate(grid.sample(b1), grid, far_setup(1, 2), executor=executor)
        yield client.get_executor()


@pytest.mark.parametrize("workers", [1, 2])
@pytest.mark.parametrize("name", ["ring", "HL60"])
def test_workers(timed, name, workers):
    with dask.config.set(LEAN), ready_executor(workers) as executor:
        run = functools.partial(job(name), executor=executor, threads=2)
        assert timed(f"cluster, {name}", f"{workers} worker(s)", run, 1, workers == 1).success


@pytest.mark.parametrize("name", ["ring", "HL60"])
def test_estimate_for_sixteen(timed, name):
    meter, run = Meter(), job(name)
    start = time.perf_counter()
    timed(f"cluster, {name}", "metered", lambda: run(executor=meter, threads=2), 1)
    driver = time.perf_counter() - start - meter.seconds

    def estimate(workers):
        traffic = (workers * meter.bytes_out + meter.bytes_back) / BYTES_A_SECOND
        return driver + meter.seconds / workers + traffic + SECONDS_A_TRIP * meter.rounds

    timed.notes |= {"s in tasks": meter.seconds, "s on the driver": driver}
    timed.notes |= {"MB to each": meter.bytes_out / 1e6, "MB back": meter.bytes_back / 1e6}
    timed.notes["16 over one, estimated"] = estimate(1) / estimate(16)
