"""How many threads run, and how they get on with BLAS, FFTW and the interpreter's exit."""

import os
import re
from pathlib import Path

import pytest
import threadpoolctl

from kalscat._machine import control_group, thread_count, threads
from processes import output_of


@pytest.mark.parametrize("seconds", [0.05, 0.3])
@pytest.mark.parametrize(
    "work", ["ks.simulate(np.full(grid.shape, 0.5), grid, data.setup)", "ks.ekf(data, grid)"]
)
@pytest.mark.slow
def test_the_process_exits_beside_a_daemon_thread(work, seconds):
    code = f"""
    import threading, time
    grid, data = ks.Grid.square(6, 192), measure(b1, far_setup(4, 28), 0.02, cells=50)
    def forever():
        while True:
            {work}
    threading.Thread(target=forever, daemon=True).start()
    time.sleep({seconds})
    """
    output_of(code)


@pytest.mark.slow
def test_more_threads_than_blas_has_room_for():
    code = """
    import os
    os.sched_getaffinity = lambda _: range(256)
    grid, setup = ks.Grid.square(3, 400), far_setup(60, 120)
    q = np.full(grid.shape, 0.003)
    linear = ks.Model(grid, setup, 1e-3, threads=sys.maxsize).linearize(q)
    images = [linear.jacobian.rmatvec(linear.values.ravel()) for _ in range(5)]
    print(max(error(image, images[0]) for image in images))
    """
    assert float(output_of(code)) == 0


@pytest.fixture
def server(monkeypatch, tmp_path):
    """A machine with 64 cores, whose control groups are in the folder that is returned."""
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    monkeypatch.setattr(control_group, "ROOT", tmp_path)
    monkeypatch.setattr(control_group, "MEMBERSHIP", tmp_path / "membership")
    monkeypatch.setattr(threads, "_ASKED_AT_IMPORT", "")
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    threads._quotas.cache_clear()
    yield tmp_path
    threads._quotas.cache_clear()


@pytest.mark.parametrize(
    ("asked", "count"),
    [("2,1", 2), (" 3 ", 3), ("0", 64), ("many", 64), ("²", 64), ("9" * 30, 64), ("", 64)],
)
def test_omp_num_threads(server, monkeypatch, asked, count):
    monkeypatch.setenv("OMP_NUM_THREADS", asked)
    monkeypatch.setattr(threads, "_ASKED_AT_IMPORT", asked)
    assert thread_count(None) == count


@pytest.mark.parametrize(
    ("files", "count"),
    [
        ({"cpu.max": "max 100000"}, 64),
        ({"cpu.max": "250000 100000"}, 3),
        ({"membership": "0::/a/b", "a/cpu.max": "50000 100000", "a/b/cpu.max": "max 100000"}, 1),
        ({"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, 64),
        (
            {
                "membership": "4:cpu,cpuacct:/job",
                "cpu/job/cpu.cfs_quota_us": "400000",
                "cpu/job/cpu.cfs_period_us": "100000",
            },
            4,
        ),
    ],
)
def test_a_quota_of_processor_time_counts(server, files, count):
    for name, content in files.items():
        (server / name).parent.mkdir(parents=True, exist_ok=True)
        (server / name).write_text(content + "\n")
    assert thread_count(None) == count


def test_blas_is_serial_in_every_thread_and_comes_back():
    code = """
    import threading, threadpoolctl
    from kalscat._machine import serial_blas
    blas = threadpoolctl.ThreadpoolController().select(user_api="blas")
    def counts():
        print(*{pool["num_threads"] for pool in blas.info()})
    def other():
        with serial_blas():
            counts()
            inside.set()
            leave.wait()
    with serial_blas():
        counts()
    for overlapping in (False, True):
        inside, leave, thread = threading.Event(), threading.Event(), threading.Thread(target=other)
        with serial_blas() if overlapping else open(__import__("os").devnull):
            thread.start()
            inside.wait()
        leave.set()
        thread.join()
        counts()
    """
    if os.cpu_count() < 2:
        pytest.skip("BLAS has only one thread here")
    two = dict.fromkeys([f"{name}_NUM_THREADS" for name in ("OMP", "OPENBLAS", "MKL")], "2")
    assert output_of(code, env=os.environ | two).split() == list("11212")


def test_mkl_is_serial_in_threads_that_never_enter_and_comes_back_in_all():
    if not any(pool["internal_api"] == "mkl" for pool in threadpoolctl.threadpool_info()):
        pytest.skip("NumPy and SciPy do not use MKL here")
    code = """
    import threadpoolctl
    from concurrent.futures import ThreadPoolExecutor
    from kalscat._machine import serial_blas
    mkl = threadpoolctl.ThreadpoolController().select(internal_api="mkl").lib_controllers[0].dynlib
    mkl.MKL_Set_Dynamic(0)
    mkl.MKL_Set_Num_Threads(4)
    mkl.MKL_Set_Num_Threads_Local(3)
    caller, bystander, later = ThreadPoolExecutor(1), ThreadPoolExecutor(1), serial_blas()
    def counts():
        others = (pool.submit(mkl.MKL_Get_Max_Threads).result() for pool in (caller, bystander))
        print(mkl.MKL_Get_Max_Threads(), *others, sep="")
    with serial_blas():
        counts()
        caller.submit(later.__enter__).result()
    counts()
    caller.submit(later.__exit__, None, None, None).result()
    counts()
    """
    assert output_of(code).split() == ["111", "311", "344"]


def test_another_user_of_a_shared_fftw_may_plan_meanwhile():
    maps = Path("/proc/self/maps")
    found = maps.exists() and re.search(r"/\S*/libfftw3\.so\S*", maps.read_text())
    if not found:
        pytest.skip("this build has an FFTW of its own")
    code = f"""
    import ctypes, threading
    from kalscat import _core
    fftw, memory = ctypes.CDLL({found[0]!r}), np.zeros(2**16, complex).ctypes
    fftw.fftw_plan_dft_1d.restype = ctypes.c_void_p
    def plan():
        for n in range(2, 3000):
            made = fftw.fftw_plan_dft_1d(n, memory, memory, 1, 64)
            fftw.fftw_destroy_plan(ctypes.c_void_p(made))
    others = [threading.Thread(target=plan) for _ in range(2)]
    for other in others:
        other.start()
    for n in range(1, 400, 7):
        _core.Kernel(0.3, (n, 3), 1)
    """
    output_of(code)
