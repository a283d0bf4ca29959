"""A job takes about the memory that its check asks for, and its extras fit what is left."""

import json
import sys

import pytest

from kalscat._machine import control_group
from processes import output_of

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")

# With a limit, the process is told that it may grow by that many MiB.
MEASURE = """
import json, re
from kalscat._machine import memory

def status(name):
    return 1024 * int(re.search(name + r":\\s*(\\d+)", open("/proc/self/status").read())[1])

def recording(size, *words):
    asked.append(size)
    check(size, *words)

ks.flm(measure(b1, far_setup(2, 14), 0.05, cells=30), ks.Grid.square(6, 20))  # loads all code
asked, check = [], memory.require_memory
for module in list(sys.modules.values()):
    if getattr(module, "__dict__", {{}}).get("require_memory") is check:
        module.require_memory = recording
{prepare}
open("/proc/self/clear_refs", "w").write("5")
before = status("VmRSS")
if {limit}:
    memory._resident_limit = lambda: before + {limit} * 2**20
{job}
print(json.dumps([(status("VmHWM") - before) / 2**20, max(asked) / 2**20]))
"""
SIMULATE = "ks.simulate(q, grid, setup, tol=1e-5, threads=2)"
WEAK = "grid, setup = ks.Grid({}, 0.1), far_setup(2, 2); q = np.full(grid.shape, 0.001)"


def peak_and_asked(prepare, job, limit=0):
    return json.loads(output_of(MEASURE.format(prepare=prepare, job=job, limit=limit)))


@pytest.mark.parametrize("shape", [(700, 700), (4000, 16), (16, 3000)], ids=str)
@pytest.mark.slow
def test_a_solve_takes_what_was_asked_for(shape):
    peak, asked = peak_and_asked(WEAK.format(shape), SIMULATE)
    assert 0.3 * asked < peak < 1.3 * asked


@pytest.mark.slow
def test_maxwells_equations_on_an_eighth_of_128_cubed_take_an_eighth_of_4_gib():
    prepare = WEAK.format((64, 64, 64)).replace(
        "far_setup(2, 2)", "sphere_setup(2, 1, 2, 0, 'maxwell')"
    )
    peak, asked = peak_and_asked(f"from cases import sphere_setup; {prepare}", SIMULATE)
    assert 0.7 * asked < peak < 1.3 * asked < 512


@pytest.mark.slow
def test_memory_follows_the_number_of_receivers():
    prepare = """
grid, x = ks.Grid.square(2, 24), np.linspace(-3, 3, {})
places = np.stack(np.meshgrid(x, x), -1).reshape(-1, 2)
setup, q = ks.Setup(7, ks.PlaneWaves([0]), ks.PointReceivers(places)), grid.sample(b1)
"""
    (few, _), (many, asked) = (peak_and_asked(prepare.format(n), SIMULATE) for n in (70, 140))
    assert many < 5 * few
    assert many < 1.3 * asked < 300


@pytest.mark.parametrize("name", ["memory.max", "memory.high"])
def test_the_limits_of_a_control_group_count(name, tmp_path, monkeypatch):
    monkeypatch.setattr(control_group, "ROOT", tmp_path)
    monkeypatch.setattr(control_group, "MEMBERSHIP", tmp_path / "membership")
    (tmp_path / "membership").write_text("0::/job/step\n")
    (tmp_path / "job/step").mkdir(parents=True)
    (tmp_path / "job/step" / name).write_text("max\n")
    (tmp_path / "job" / name).write_text("123456789\n")
    assert control_group.memory() == [123456789]


def test_a_refined_long_grid_counts_its_maps():
    peak, asked = peak_and_asked(WEAK.format((1500, 8)), "ks.simulate(q, grid, setup, refine=2)")
    assert peak < 1.3 * asked


@pytest.mark.slow
def test_a_resonant_medium_keeps_its_krylov_space_within_the_limit():
    prepare = """
grid, setup = ks.Grid.square(6, 128), far_setup(7, 32)
q = grid.sample(lambda x, y: 2.0 * (np.hypot(x, y) < 2))
"""
    free, asked = peak_and_asked(prepare, SIMULATE)
    assert peak_and_asked(prepare, SIMULATE, limit=1.2 * free)[0] < 0.9 * free
    refused = f"try: {SIMULATE}\nexcept ks.TooLargeError as e: assert 'Krylov' in str(e)"
    assert peak_and_asked(prepare, refused, limit=1.3 * asked)[0] < 1.3 * asked


def test_the_lanczos_basis_stays_within_the_limit():
    prepare = "data, grid = measure(b1, far_setup(5, 150), 1e-4, cells=60), ks.Grid.square(6, 40)"
    job = "ks.flm(data, grid, alpha=1e3, max_iter=1)"  # It takes 330 MiB if it may.
    assert peak_and_asked(prepare, job, limit=60)[0] < 60
