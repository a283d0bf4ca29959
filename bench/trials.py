"""Scores the drivers' defaults on random problems, sound and faulty.

right           runs with an error below 0.35
silent wrong    runs with an error above 0.5, `success` and no FitWarning; hangs and crashes too
false alarms    right runs of a sound family that fail or warn
unexplained     runs of a faulty family that are not right and lack its code in `result.findings`
covered inside  the share of the object's cells whose error is below 1.96 std
std / error     the norm of std over that of the error, so that wide bars cannot pass
"""

import argparse
import ast
import inspect
import json
import multiprocessing
import time
import warnings
from pathlib import Path

import numpy as np

import kalscat as ks
from trial_problems import FAMILIES, WIDTH, problem_of

WRONG, RIGHT = 0.5, 0.35  # relative L2 errors of q
NO_ANSWER = {"error": np.inf, "flagged": False, "findings": [], "inside": np.nan, "width": np.nan}


def attempt(problem, driver, options):
    grid = ks.Grid((problem.cells,) * problem.axes, WIDTH / problem.cells)
    truth, start = grid.sample(problem.medium), time.process_time()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = driver(problem.data, grid, **problem.options, **options)
    found = result.q - problem.options.get("q0", 0)
    gap, inside = abs(found - truth), abs(truth) > 0.2 * abs(truth).max()
    row = NO_ANSWER | {
        "seconds": time.process_time() - start,
        "error": np.linalg.norm(gap) / np.linalg.norm(truth),
        "flagged": not result.success or any(w.category is ks.FitWarning for w in caught),
        "findings": list(getattr(result, "findings", ())),
        "message": result.message,
    }
    if result.std is not None:
        row["inside"] = np.mean((gap < 1.96 * result.std)[inside])
        row["width"] = np.linalg.norm(result.std) / np.linalg.norm(gap)
    return row


def trial(family, seed, driver, options, seconds):
    """One problem, in a process of its own. A hang or a crash counts as silently wrong."""
    context = multiprocessing.get_context("fork")
    ours, theirs = context.Pipe(duplex=False)
    child = context.Process(
        target=lambda: theirs.send(attempt(problem_of(family, seed), driver, options))
    )
    child.start()
    theirs.close()
    try:
        if ours.poll(seconds):
            return ours.recv()
        message = f"no answer in {seconds} s"
    except EOFError:
        message = "crashed"
    finally:
        child.kill()
        child.join()
    return NO_ANSWER | {"seconds": seconds, "message": message}


def score(rows, cause):
    error, flagged, inside, width, seconds = (
        np.array([row[key] for row in rows])
        for key in ("error", "flagged", "inside", "width", "seconds")
    )
    return {
        "runs": len(rows),
        "median error": np.median(error),
        "right": np.sum(error < RIGHT),
        "silent wrong": np.sum((error > WRONG) & ~flagged),
        "false alarms": np.sum((error < RIGHT) & flagged) if cause is None else 0,
        "unexplained": sum(
            row["error"] >= RIGHT and cause not in (None, *row["findings"]) for row in rows
        ),
        "covered inside": np.mean(inside),
        "std / error": np.median(width),
        "median s": np.median(seconds),
    }


def arguments():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("families", nargs="*", default=list(FAMILIES))
    add("--seed", type=int, default=0, help="the first one")
    add("--count", type=int, default=10, help="of seeds")
    add("--method", default="flm")
    add("--option", action="append", default=[], help="NAME=VALUE, if the driver has that option")
    add("--bars", action="store_true", help="also score the error bars")
    add("--seconds", type=int, default=180, help="after which a run counts as hung")
    add("--json", type=Path, help="also write the scores there")
    add("--verbose", action="store_true")
    return parser.parse_args()


def main():
    given, scores = arguments(), {}
    driver = getattr(ks, given.method)
    options = {"uncertainty": given.bars} | {
        name: ast.literal_eval(value)
        for name, value in (option.split("=") for option in given.option)
        if name in inspect.signature(driver).parameters  # An older commit may lack it.
    }
    for family in given.families:
        seeds = range(given.seed, given.seed + given.count)
        rows = [trial(family, seed, driver, options, given.seconds) for seed in seeds]
        line = score(rows, FAMILIES[family][1])
        if not scores:
            print(" " * 17, *(f"{key:>14}" for key in line))
        for seed, row in zip(seeds, rows, strict=True) if given.verbose else ():
            print(f"  {seed}: {row['error']:.2f}, {row['seconds']:.2f} s, {row['message'][:150]}")
        print(f"{family:17}", *(f"{value:14.3g}" for value in line.values()), flush=True)
        scores[family] = {key: float(value) for key, value in line.items()}
    if given.json:
        given.json.write_text(json.dumps(scores))


if __name__ == "__main__":
    main()
