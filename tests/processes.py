"""Running test code in a process of its own, where a crash or a limit harms nothing else."""

import subprocess
import sys
import textwrap
from pathlib import Path

START = f"""
import sys
sys.path.insert(0, {str(Path(__file__).parent)!r})
import numpy as np
import kalscat as ks
from cases import *
"""


def output_of(code, **options):
    """What the code prints. It must end with status 0 and say nothing on stderr."""
    command = [sys.executable, "-c", START + textwrap.dedent(code)]
    run = subprocess.run(command, capture_output=True, text=True, timeout=600, **options)
    assert (run.returncode, run.stderr) == (0, ""), f"status {run.returncode}: {run.stderr}"
    return run.stdout
