"""Reading a table takes no more memory than was checked for."""

import subprocess
import sys

import pytest

MEASURE = """
import re, sys
import kalscat as ks
from kalscat._io import stream, text

def status(name):
    return 1024 * int(re.search(name + r":\\s*(\\d+)", open("/proc/self/status").read())[1])

asked = []
stream.require_memory = text.require_memory = lambda size, *_: asked.append(size)
before = status("VmRSS")
ks.read_csv(sys.argv[1])
print(status("VmHWM") - before, max(asked))
"""
ANGLES = "k,source_deg,receiver_deg,re,im"
POINTS = "k,tx_r,tx_deg,rx_r,rx_deg,mag,phase_deg,noise_pct"
TABLES = {
    "short fields": (ANGLES, lambda n: f"1,{n // 400},{n % 400},1,2", 160_000),
    "long fields": (ANGLES, lambda n: f"1,{n // 400:.40e},{n % 400:.40e},{n:.40e},2", 80_000),
    "points": (POINTS, lambda n: f"1,2,{n // 400},3,{n % 400},1,2,{1 + n % 2}", 160_000),
    "one source": (POINTS, lambda n: f"1,2,0,{n + 1},0,1,2,{1 + n % 2}", 160_000),
    "one row a wavenumber": (ANGLES, lambda n: f"{n + 1},0,0,1,2", 6000),
    "few of the pairs": (ANGLES, lambda n: f"{1 + n // 500},{n},{n},1,2", 4000),
}


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
@pytest.mark.parametrize("name", TABLES)
@pytest.mark.slow
def test_the_peak_is_within_what_was_asked_for(tmp_path, name):
    header, row, count = TABLES[name]
    (tmp_path / "t").write_text("\n".join([header, *map(row, range(count)), ""]))
    command = [sys.executable, "-c", MEASURE, tmp_path / "t"]
    used, asked = map(int, subprocess.check_output(command).split())
    assert used <= 1.3 * asked
