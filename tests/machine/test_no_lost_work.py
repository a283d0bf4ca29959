"""Checkpoints, signals and memory limits, with real processes."""

import random
import resource
import signal
import subprocess
import sys
import time

import pytest

import kalscat as ks
from cases import error


def stop_after(iterations):
    def callback(result):
        if result.nit >= iterations:
            raise StopIteration

    return callback


def python(code, **options):
    command = [sys.executable, "-c", f"import kalscat as ks, numpy as np\n{code}"]
    return subprocess.Popen(command, stdout=subprocess.PIPE, text=True, **options)


@pytest.mark.parametrize(
    "options",
    [
        {"real": True, "bounds": (0, None)},
        {"prior": ks.GaussianPrior(0.05, 0.4)},
        {"prior": ks.GaussianPrior(0.05, 0.4), "real": True, "bounds": (0, None)},
        {"safeguards": False, "alpha": 1e6, "max_iter": 2},
    ],
    ids=["bounded", "prior", "springs", "literal"],
)
@pytest.mark.slow
def test_a_run_stopped_at_every_iteration_ends_like_an_unbroken_one(
    driver, small, tmp_path, options
):
    data = [small[0][0], ks.Measurement(small[0][1].setup, small[0][1].values)]
    path, unbroken = tmp_path / "run.h5", driver(data, small[1], **options)
    for done in range(1, unbroken.nit + 1):
        driver(data, small[1], checkpoint=path, callback=stop_after(done), **options)
        assert ks.load(path).nit == done
    resumed = driver(data, small[1], checkpoint=path, **options)
    assert (resumed.nit, resumed.message) == (unbroken.nit, unbroken.message)
    assert error(resumed.q, unbroken.q) < 1e-7


def test_a_checkpoint_of_another_run_is_refused_and_kept(small, tmp_path):
    (data, grid), path = small, tmp_path / "run.h5"
    ks.flm(data, grid, checkpoint=path)
    content = path.read_bytes()
    for call, difference in [
        (lambda: ks.flm(data[:1], grid, checkpoint=path), "data"),
        (lambda: ks.flm(data, grid, real=True, checkpoint=path), "real"),
        (lambda: ks.flm(data, ks.Grid.square(5, 24), checkpoint=path), "grid"),
        (lambda: ks.kfl(data, grid, checkpoint=path), "method"),
    ]:
        with pytest.raises(ValueError, match=f"different: {difference}"):
            call()
    assert path.read_bytes() == content


@pytest.mark.slow
def test_sigkill_at_random_moments_and_in_mid_write(driver, small, tmp_path):
    data, grid = small
    ks.save(tmp_path / "data.h5", data)
    run = (
        f"ks.{driver.__name__}(ks.load('data.h5'), ks.{grid!r}, checkpoint='run.h5',"
        "callback=lambda _: print(flush=True))"
    )
    die_writing = "import os\nos.fsync = lambda _: os.kill(os.getpid(), 9)\n"
    for seed in range(2):
        with python(run, cwd=tmp_path) as process:
            process.stdout.readline()
            time.sleep(random.Random(seed).uniform(0, 0.03))
            process.kill()
        if seed == 0:
            with python(die_writing + run, cwd=tmp_path) as process:
                assert process.wait() in (0, -signal.SIGKILL)  # 0 if nothing was left to write
    assert error(driver(data, grid, checkpoint=tmp_path / "run.h5").q, driver(data, grid).q) < 1e-7
    assert {path.name for path in tmp_path.iterdir()} == {"data.h5", "run.h5"}


def test_ctrl_c_ends_a_solve_that_would_take_hours():
    code = (
        "grid, angles = ks.Grid.square(6, 600), np.arange(2000)\n"
        "setup = ks.Setup(60, ks.PlaneWaves(angles), ks.PointReceivers(np.outer(angles, [1, 0])))\n"
        "model, q = ks.Model(grid, setup.select(slice(300)), threads=2), np.ones(grid.shape)\n"
        "try: print(flush=True); model.fields(q)\n"
        "except KeyboardInterrupt: print('interrupted')"
    )
    with python(code, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)) as process:
        process.stdout.readline()
        time.sleep(2)
        process.send_signal(signal.SIGINT)
        try:
            assert process.communicate(timeout=600)[0] == "interrupted\n"
        finally:
            process.kill()


def test_jobs_over_a_memory_cap_are_refused_before_they_allocate(small, tmp_path):
    ks.save(tmp_path / "data.h5", small[0])
    for name, size in (("large.csv", 2**29 + 2**28), ("huge.csv", 2**33)):
        with (tmp_path / name).open("wb") as file:
            file.truncate(size)
    calls = [
        "ks.flm(data, ks.Grid.square(6, 200000))",
        "ks.ekf(data, ks.Grid.square(6, 5000))",
        "ks.Model(ks.Grid.square(6, 200000), data[0].setup)",
        "ks.ExtendedKalmanFilter(ks.Grid.square(6, 200000))",
        "ks.flm(data, ks.Grid.square(6, 16), uncertainty=True).sample(10**8)",
        "ks.read_csv('large.csv')",
        "ks.read_fresnel('huge.csv')",
    ]
    code = "data = ks.load('data.h5')\n" + "".join(
        f"try: {call}\nexcept ks.TooLargeError as error: print(error)\n" for call in calls
    )

    def cap():
        resource.setrlimit(resource.RLIMIT_AS, (2**32, 2**32))

    with python(code, cwd=tmp_path, preexec_fn=cap) as process:
        messages = process.communicate()[0].splitlines()
    assert len(messages) == len(calls)
    assert all("GiB" in message and "; " in message for message in messages)
