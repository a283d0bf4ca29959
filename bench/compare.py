"""Builds another commit, and runs benchmarks and trials on it and on this checkout in turns.

Both run the bench/ of this checkout. A ratio above 1 means that it is slower or less accurate.
"""

import argparse
import json
import os
import shlex
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
PYTHON = sys.executable
SOUND = "sharp smooth lossy negative noisy sparse"


def built(revision):
    """The folder that holds the package of that commit."""
    commit = subprocess.check_output(["git", "rev-parse", f"{revision}^{{commit}}"], cwd=ROOT)
    place = ROOT / "build" / "compare" / commit.decode()[:12]
    if not place.exists():
        with tempfile.TemporaryDirectory() as source:
            archive = subprocess.check_output(["git", "archive", revision], cwd=ROOT)
            subprocess.run(["tar", "-x", "-C", source], input=archive, check=True)
            install = ["-m", "pip", "-q", "install", "--no-build-isolation", "--no-deps"]
            subprocess.run([PYTHON, *install, "--target", place, source], check=True)
    return place


def report_of(command, package):
    """Runs a command whose last flag takes the path of a JSON report."""
    environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(package or ROOT), "tests"])}
    with tempfile.TemporaryDirectory() as folder:
        report = Path(folder) / "report.json"
        done = subprocess.run(
            [PYTHON, *command, report], cwd=ROOT, env=environment, capture_output=True, text=True
        )
        if done.returncode:
            sys.exit(f"failed on {package or 'this checkout'}:\n{done.stdout}{done.stderr}")
        return json.loads(report.read_text())


def benchmark_figures(selection, package):
    report = report_of(["-m", "pytest", "bench", "-k", selection, "--benchmark-json"], package)
    return {(row["name"], "seconds"): row["stats"]["min"] for row in report["benchmarks"]}


def trial_figures(arguments, package):
    report = report_of(["bench/trials.py", *shlex.split(arguments), "--json"], package)
    keys = ("median error", "median s", "silent wrong")
    return {(family, key): scores[key] for family, scores in report.items() for key in keys}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("revision")
    add(
        "-k",
        default="test_inverse_speed and ((disk and None) or test_large)",
        help="chooses benchmarks as pytest does; or ''",
    )
    add("--trials", default=SOUND, help="arguments of trials.py; or ''")
    add("--turns", type=int, default=2, help="of which the best counts")
    given = parser.parse_args()
    packages, best = (built(given.revision), None), ({}, {})
    for _ in range(given.turns):
        for measure, choice in ((benchmark_figures, given.k), (trial_figures, given.trials)):
            for package, figures in zip(packages, best, strict=True) if choice else ():
                for key, value in measure(choice, package).items():
                    figures[key] = min(value, figures.get(key, value))
    print(f"{'':50}{given.revision[:10]:>10}{'here':>10}{'ratio':>8}")
    for (name, figure), theirs in best[0].items():
        ours = best[1][name, figure]
        ratio = f"{ours / theirs:8.2f}" if theirs else ""
        print(f"{name:36}{figure:14}{theirs:10.3g}{ours:10.3g}{ratio}")


if __name__ == "__main__":
    main()
