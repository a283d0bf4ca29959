"""Solves on other processes: a pool, and a Dask cluster on this machine."""

import multiprocessing
import os
import signal
import subprocess
import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

import distributed
import numpy as np
import pytest

import kalscat as ks
from cases import angles, b1, error, far_setup, measure, ring
from kalscat._cli.main import main
from kalscat._physics import executors
from kalscat._plan import assembly
from local_cluster import start_cluster


@pytest.fixture(scope="module")
def client():
    with start_cluster() as cluster, distributed.Client(cluster, set_as_default=False) as client:
        yield client


def wait_until(condition):
    while not condition():
        time.sleep(0.05)


def tasks_done(client):
    return client.run(lambda dask_worker: dask_worker.state.executed_count)


@pytest.mark.slow
def test_each_driver_gives_the_local_answer_from_both_workers(driver, small, client):
    before = tasks_done(client)
    remote = driver(*small, tol=1e-8, executor=client.get_executor())
    assert error(remote.q, driver(*small, tol=1e-8).q) < 1e-6
    assert all(count > before[worker] for worker, count in tasks_done(client).items())


@pytest.mark.slow
def test_the_default_tolerance_changes_little_too(driver, small, client):
    assert error(driver(*small, executor=client.get_executor()).q, driver(*small).q) < 5e-3


@pytest.mark.parametrize("image", [(24,), (10, 24)], ids=["plane", "volume"])
@pytest.mark.parametrize("method", [ks.flm, ks.ekf])
def test_a_sinograms_views_are_marched_by_the_workers(method, image, monkeypatch):
    optics = {"angles": angles(13), "wavelength": 1, "pixel": 0.4, "medium_index": 1}
    squares = sum(np.ix_(*((np.arange(n) - n / 2) ** 2 for n in image)))
    data = ks.from_sinogram(np.array([np.exp(-squares / 8)] * 13), **optics)
    grid = ks.Grid((24, 24, 10)[: 1 + len(image)], 0.4)
    options = {"max_iter": 3, "adaptive": False}
    with warnings.catch_warnings(), ThreadPoolExecutor(3) as pool:
        warnings.simplefilter("ignore", ks.FitWarning)  # The runs are cut short.
        local = method(data, grid, **options)
        monkeypatch.setattr("kalscat._operators.rytov.one_way_images", None)
        assert error(method(data, grid, executor=pool, **options).q, local.q) < 1e-4


@pytest.mark.parametrize("real", [True, False])
@pytest.mark.slow
def test_the_sweeps_of_a_large_ekf_leave_the_driver(client, monkeypatch, real):
    data, grid = measure(b1, far_setup(7, 48), 0.02), ks.Grid.square(6, 64)
    monkeypatch.setattr(assembly, "_MOST_DENSE_MODES", 0)
    local = ks.ekf(data, grid, real=real, adaptive=False)
    monkeypatch.setattr("kalscat._operators.antennas.Solves", None)
    remote = ks.ekf(data, grid, real=real, adaptive=False, executor=client.get_executor())
    assert error(remote.q, local.q) < 0.01


def test_a_process_pool_simulates(small):
    (data, _), grid = small
    q = grid.sample(b1)
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        remote = ks.simulate(q, grid, data.setup, executor=pool)
        fields = ks.Model(grid, data.setup, executor=pool).fields(q)
        with pytest.raises(ks.ConvergenceError):
            ks.simulate(q, grid, data.setup, tol=1e-25, executor=pool)
    assert error(remote, ks.simulate(q, grid, data.setup)) < 1e-12
    assert error(fields, ks.Model(grid, data.setup).fields(q)) < 1e-12


@pytest.mark.parametrize("sources", [2, 9], ids=["measured here", "measured on the workers"])
def test_a_linearisation_has_the_local_data(client, sources):
    grid = ks.Grid((20, 27), 0.2)
    setup = ks.Setup(2, ks.PointSources(ring(sources, 2)), ks.FarField(range(11)))
    remote = ks.Model(grid, setup, executor=client.get_executor()).linearize(grid.sample(b1))
    assert error(remote.values, ks.simulate(grid.sample(b1), grid, setup)) < 1e-7


def test_the_command_line_joins_a_scheduler(small, client, tmp_path):
    ks.save(tmp_path / "data.h5", small[0])
    before = sum(tasks_done(client).values())
    flags = ["--width", "6", "--scheduler", client.scheduler.address]
    assert main(["invert", str(tmp_path / "data.h5"), *flags]) == 0
    assert sum(tasks_done(client).values()) > before


def test_a_worker_of_another_version_is_refused_by_name(small, client):
    def pretend(version):
        import kalscat

        kalscat.__version__ = version

    address = min(tasks_done(client))
    client.run(pretend, "0.0.1", workers=[address])
    try:
        with pytest.raises(ks.ClusterError, match=f"{address}.* has kalscat 0.0.1"):
            ks.flm(*small, executor=client.get_executor())
    finally:
        client.run(pretend, ks.__version__, workers=[address])


@pytest.mark.slow
def test_a_killed_worker_changes_nothing(small):
    def kill_once(_):
        if victims:
            os.kill(victims.pop(), signal.SIGKILL)

    # Other tests count on both workers, so this has a cluster of its own.
    with start_cluster() as cluster, cluster.get_client() as client:
        expected = ks.ekf(*small, executor=client.get_executor())
        victims = [min(client.run(os.getpid).values())]
        result = ks.ekf(*small, executor=client.get_executor(), callback=kill_once)
    assert not victims
    assert error(result.q, expected.q) < 1e-12


@pytest.mark.slow
def test_a_run_without_workers_says_so_and_goes_on_with_new_ones(small, monkeypatch):
    def dismiss_once(result):
        if result.nit == 1:
            cluster.sync(cluster.workers[0].close)
            wait_until(lambda: not client.nthreads())

    def hire(message, *_):
        said.append(str(message))
        cluster.scale(2)

    monkeypatch.setattr(executors, "_SECONDS_BETWEEN_LOOKS", 0.1)
    said = []
    with start_cluster(1) as cluster, cluster.get_client() as client, warnings.catch_warnings():
        warnings.showwarning = hire
        result = ks.flm(*small, tol=1e-8, executor=client.get_executor(), callback=dismiss_once)
    assert sum("has no workers" in message for message in said) == 1
    assert error(result.q, ks.flm(*small, tol=1e-8).q) < 1e-6


@pytest.mark.slow
def test_a_lost_scheduler_is_named_and_the_checkpoint_goes_on(small, tmp_path):
    options = {"tol": 1e-8, "checkpoint": tmp_path / "run.h5"}
    with start_cluster() as cluster:
        client = distributed.Client(cluster.scheduler_address, set_as_default=False)
        client._timeout = 3  # Only the wait for the lost scheduler is cut short.
        with client, pytest.raises(ks.ClusterError, match="lost its scheduler"):
            ks.flm(
                *small,
                executor=client.get_executor(),
                callback=lambda _: cluster.close(),
                **options,
            )
    assert ks.load(tmp_path / "run.h5").nit == 1
    assert error(ks.flm(*small, **options).q, ks.flm(*small, tol=1e-8).q) < 1e-6


@pytest.mark.slow
def test_starting_a_cluster_leaves_the_driver_its_threads(monkeypatch):
    script = """if __name__ == "__main__":
        from kalscat._machine import thread_count
        from local_cluster import start_cluster
        before = thread_count(None)
        with start_cluster(1):
            assert thread_count(None) == before
    """
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)  # Dask keeps a value that is set.
    subprocess.run([sys.executable, "-c", script], cwd=Path(__file__).parents[1], check=True)


@pytest.mark.slow
def test_a_sweep_of_thirty_frequencies_fits_on_a_small_worker():
    # Each frequency has a kernel and tables of 47 MiB, so all of them would fill the worker.
    grid, points = ks.Grid.square(6, 160), ring(100, 3.05)
    q = np.zeros(grid.shape)
    q[70:90, 70:90] = 0.01
    antennas = ks.PointSources(points[:2]), ks.PointReceivers(points)
    setups = [ks.Setup(k, *antennas) for k in np.linspace(15, 20, 30)]
    with start_cluster(1, memory_limit="1GiB") as cluster, cluster.get_client() as client:
        for setup in setups:
            values = ks.simulate(q, grid, setup, executor=client.get_executor())
    assert error(values, ks.simulate(q, grid, setup)) < 1e-12


def test_a_call_can_be_repeated_after_ctrl_c(client, monkeypatch):
    def press(_):
        monkeypatch.undo()
        raise KeyboardInterrupt

    grid, setup = ks.Grid.square(6, 128), far_setup(7, 4)
    q, executor = grid.sample(b1), client.get_executor()
    for _ in range(3):
        # The tasks wait behind these until the call has been interrupted.
        free = distributed.Event(client=client)
        busy = [client.submit(free.wait, pure=False, workers=[w]) for w in client.nthreads()]
        wait_until(lambda: all(client.run(lambda dask_worker: dask_worker.active_keys).values()))
        monkeypatch.setattr(executors, "_SECONDS_BETWEEN_LOOKS", 0.1)
        monkeypatch.setattr(executors, "_dask_workers", press)
        with pytest.raises(KeyboardInterrupt):
            ks.simulate(q, grid, setup, executor=executor)
        free.set()
        again = ks.simulate(q, grid, setup, executor=executor)
        assert error(again, ks.simulate(q, grid, setup)) < 1e-12
        client.gather(busy)


@pytest.mark.slow
def test_paused_and_killed_workers_are_cluster_errors(small, monkeypatch):
    def pause(dask_worker, paused):
        dask_worker.memory_manager.memory_pause_fraction = 1e-6 if paused else 0.8

    def die_in_tasks():
        from kalscat._physics import solves

        solves.Batch.solve = lambda *_: os._exit(1)

    monkeypatch.setattr(executors, "_SECONDS_BETWEEN_LOOKS", 0.1)
    with start_cluster(1) as cluster, cluster.get_client() as client:
        cluster.scheduler.allowed_failures = 0
        client.run(pause, paused=True)
        wait_until(lambda: not cluster.scheduler.running)
        with pytest.raises(ks.ClusterError, match="every worker has paused"):
            ks.flm(*small, executor=client.get_executor())
        client.run(pause, paused=False)
        client.run(die_in_tasks)
        monkeypatch.undo()
        with pytest.raises(ks.ClusterError, match="killed each worker"):
            ks.flm(*small, executor=client.get_executor())
