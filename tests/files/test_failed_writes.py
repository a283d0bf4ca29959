"""A full disk or a signal in the middle of HDF5, and the files that writers leave."""

import pytest

import kalscat as ks
from kalscat._io.atomic import remove_leftovers, replacing
from processes import output_of

STORED = """
import os, random, resource, signal, time
rng = random.Random(0)
old, new = (
    [ks.Measurement(far_setup(k, 40), np.full((40, 40), value)) for k in range(1, 9)]
    for value in (1, 2)
)
ks.save("data.h5", old)
"""


@pytest.mark.slow
def test_a_write_that_fails_at_any_size_keeps_the_old_file(tmp_path):
    code = """
size, failures = os.path.getsize("data.h5"), 0
for _ in range(100):
    resource.setrlimit(resource.RLIMIT_FSIZE, (rng.randrange(size), -1))
    try:
        ks.save("data.h5", new)
    except OSError as error:
        failures += error.filename == "data.h5"
    assert ks.load("data.h5") == old
print(failures, *os.listdir())
"""
    assert output_of(STORED + code, cwd=tmp_path).split() == ["100", "data.h5"]


@pytest.mark.parametrize("call", ['ks.save("data.h5", new)', 'ks.load("data.h5")'])
@pytest.mark.slow
def test_ctrl_c_at_any_moment_is_a_keyboard_interrupt(tmp_path, call):
    code = f"""
import queue, threading
signal.signal(signal.SIGINT, signal.default_int_handler)
go = queue.SimpleQueue()  # Unlike a Semaphore, it cannot be interrupted while it holds a lock.
def press():
    while go.get():
        time.sleep(rng.uniform(0.001, 0.04))
        os.kill(os.getpid(), signal.SIGINT)
threading.Thread(target=press, daemon=True).start()
for _ in range(100):
    try:
        go.put(True)
        for _ in range(1000):
            {call}
        print("Ctrl-C was lost")
    except KeyboardInterrupt:
        assert ks.load("data.h5") in (old, new)
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
"""
    assert output_of(STORED + code, cwd=tmp_path) == ""


def test_what_any_signal_handler_raises_comes_through(tmp_path):
    code = """
def time_out(*_):
    raise TimeoutError
signal.signal(signal.SIGALRM, time_out)
for _ in range(30):
    try:
        signal.setitimer(signal.ITIMER_REAL, rng.uniform(0.001, 0.02))
        for _ in range(1000):
            ks.save("data.h5", new)
    except TimeoutError:
        print("timed out")
"""
    assert output_of(STORED + code, cwd=tmp_path) == "timed out\n" * 30


@pytest.mark.parametrize("stem", ["run", "a" * 49, "ü" * 60, "a" * 240])
def test_leftovers_of_a_similar_name_are_left_alone(tmp_path, stem):
    with replacing(tmp_path / f"{stem}1.h5") as partial:
        partial.write_text("being written")
        remove_leftovers(tmp_path / f"{stem}2.h5")
        assert partial.exists()
        remove_leftovers(tmp_path / f"{stem}1.h5")
        assert not partial.exists()
        partial.touch()


def test_saving_works_on_another_thread_and_at_exit(tmp_path):
    code = """
import atexit, threading
threading.Thread(target=ks.save, args=("thread.h5", new)).start()
atexit.register(ks.save, "exit.h5", new)
"""
    output_of(STORED + code, cwd=tmp_path)
    assert ks.load(tmp_path / "thread.h5") == ks.load(tmp_path / "exit.h5")
