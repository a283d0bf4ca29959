"""A child that is forked while another thread is in the middle of a call."""

import pytest

from processes import output_of

FORK = """
import os, signal, threading, warnings
warnings.simplefilter("ignore", DeprecationWarning)
grid, setup = ks.Grid.square(6, 24), far_setup(2, 14)
q = grid.sample(b1)
expected = ks.simulate(q, grid, setup)

def child_is_right():
    if not (child := os.fork()):
        signal.alarm(120)  # It ends a child that hangs.
        os._exit(int(error(ks.simulate(q, grid, setup), expected) > 0))
    return os.waitpid(child, 0)[1] == 0
"""


def test_while_the_other_thread_prepares_a_solve():
    code = """
from kalscat._physics import scatterer
inside, leave, find_basis = threading.Event(), threading.Event(), scatterer.find_basis
def held_up(*arguments):
    scatterer.find_basis = find_basis
    inside.set()
    leave.wait()
    return find_basis(*arguments)
scatterer.find_basis = held_up
threading.Thread(target=ks.simulate, args=(q, grid, setup)).start()
inside.wait()
print(child_is_right())
leave.set()
"""
    assert output_of(FORK + code) == "True\n"


@pytest.mark.slow
def test_at_any_moment():
    code = """
def forever():
    while True:
        ks.simulate(q, grid, setup, threads=2)
threading.Thread(target=forever, daemon=True).start()
print(all(child_is_right() for _ in range(40)))
"""
    assert output_of(FORK + code) == "True\n"
