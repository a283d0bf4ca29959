"""An install in a conda environment that has FFTW, as `make check-conda` makes one."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

PREFIX = Path(sys.base_prefix).resolve()


@pytest.mark.skipif(
    sys.platform != "linux" or not any(PREFIX.glob("conda-meta/fftw-*")),
    reason="this is no conda environment with fftw on Linux",
)
def test_the_transforms_are_those_of_the_environments_fftw():
    """FFTW remembers what it has planned, as its wisdom."""
    code = f"""
import ctypes, kalscat as ks
print(open("/proc/self/maps").read())
wisdom = ctypes.CDLL("{PREFIX}/lib/libfftw3.so.3").fftw_export_wisdom_to_string
wisdom.restype = ctypes.c_char_p
ks.simulate([[0.1]], ks.Grid.square(0.1, 1), ks.Setup(1, ks.PlaneWaves(0), ks.FarField(0)))
print(wisdom())
"""
    printed = subprocess.check_output([sys.executable, "-c", code], text=True)
    assert {Path(name).parent for name in re.findall(r"/\S*/libfftw3\S*", printed)} == {
        PREFIX / "lib"
    }
    assert "fftw_codelet" in printed
