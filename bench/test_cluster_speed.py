"""A multi-frequency FLM run on one Dask worker and on two, each with one thread."""

import contextlib
import math

import dask
import distributed
import pytest

import kalscat as ks
from cases import b1, error, far_setup
from head_phantom import head, head_data
from local_cluster import start_cluster

# Dask's own monitoring takes a quarter of a core. On two cores only the second worker pays for it.
MONITORING = {
    "lean": {
        "distributed.worker.profile.enabled": False,
        "distributed.admin.tick.interval": "1s",
        "distributed.worker.memory.monitor-interval": "1s",
    },
    "stock": {},
}


@pytest.fixture(scope="module", params=[(20, 6, 128), (28, 8, 168)], ids=["small", "large"])
def problem(request):
    """Solves take a growing share of the time as the wavenumber rises."""
    top, steps, cells = request.param
    case, grid = f"head, {6 * top / (2 * math.pi):.0f} wavelengths", ks.Grid.square(6, cells)
    return case, head_data(top, steps, 320), grid, grid.sample(head)


@contextlib.contextmanager
def ready_executor(workers):
    """Its workers have imported kalscat, on a problem that shares nothing with the timed one."""
    grid = ks.Grid.square(6, 16)
    with start_cluster(workers) as cluster, distributed.Client(cluster) as client:
        for address in client.nthreads():
            executor = client.get_executor(workers=[address], pure=False)
            ks.simulate(grid.sample(b1), grid, far_setup(1, 2), executor=executor)
        yield client.get_executor()


def time_run(timed, problem, variant, contender, executor=None, baseline=False):
    case, data, grid, truth = problem
    result = timed(
        f"{case}, {variant}",
        contender,
        lambda: ks.flm(data, grid, real=True, executor=executor),
        rounds=1,
        baseline=baseline,
    )
    timed.notes["error"] = error(result.q, truth)
    return timed.notes["error"]


# Runs are long, so the contenders take turns: a machine's drift then shows between the turns.
@pytest.mark.parametrize("workers", [1, 2])
@pytest.mark.parametrize("turn", [1, 2, 3])
@pytest.mark.parametrize("monitoring", MONITORING)
def test_workers(timed, problem, monitoring, turn, workers):
    variant, name = f"{monitoring} {turn}", f"{workers} worker(s)"
    with dask.config.set(MONITORING[monitoring]), ready_executor(workers) as executor:
        assert time_run(timed, problem, variant, name, executor, baseline=workers == 1) < 0.2


def test_without_workers(timed, problem):
    assert time_run(timed, problem, "local", "no cluster") < 0.2
