"""A multi-frequency FLM run on one Dask worker and on two, each with one thread."""

import distributed
import pytest

import kalscat as ks
from cases import error
from head_phantom import head, head_data
from local_cluster import start_cluster


@pytest.fixture(scope="module")
def data():
    return head_data(20, 6, 400)


@pytest.mark.parametrize("workers", [1, 2, 0])
def test_workers(timed, data, workers):
    grid, case = ks.Grid.square(6, 128), "head, 19 wavelengths"
    if workers == 0:
        result = timed(case, "no cluster, 2 threads", lambda: ks.flm(data, grid, real=True), 2)
    else:
        with start_cluster(workers) as cluster, distributed.Client(cluster) as client:
            result = timed(
                case,
                f"{workers} worker(s)",
                lambda: ks.flm(data, grid, real=True, executor=client.get_executor()),
                rounds=2,
                baseline=workers == 1,
            )
    timed.notes["error"] = error(result.q, grid.sample(head))
    assert timed.notes["error"] < 0.2
