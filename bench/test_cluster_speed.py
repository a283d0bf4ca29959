"""A multi-frequency FLM run on one Dask worker and on two, each with one thread."""

import math

import distributed
import pytest

import kalscat as ks
from cases import error
from head_phantom import head, head_data
from local_cluster import start_cluster


@pytest.fixture(scope="module", params=[(20, 6, 128), (28, 8, 168)], ids=["small", "large"])
def problem(request):
    """Solves take a growing share of the time as the wavenumber rises."""
    top, steps, cells = request.param
    case = f"head, {6 * top / (2 * math.pi):.0f} wavelengths"
    return case, head_data(top, steps, 320), ks.Grid.square(6, cells)


@pytest.mark.parametrize("workers", [1, 2, 0])
def test_workers(timed, problem, workers):
    case, data, grid = problem
    rounds = 2 if grid.size < 20_000 else 1  # A long run outweighs the workers' start.
    if workers == 0:
        result = timed(case, "no cluster, 2 threads", lambda: ks.flm(data, grid, real=True), rounds)
    else:
        with start_cluster(workers) as cluster, distributed.Client(cluster) as client:
            result = timed(
                case,
                f"{workers} worker(s)",
                lambda: ks.flm(data, grid, real=True, executor=client.get_executor()),
                rounds,
                baseline=workers == 1,
            )
    timed.notes["error"] = error(result.q, grid.sample(head))
    assert timed.notes["error"] < 0.2
