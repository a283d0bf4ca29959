"""Scores the drivers' defaults on random problems, sound and faulty.

right           runs with an error below 0.35
silent wrong    runs with an error above 0.5, `success` and no FitWarning; hangs and crashes too
false alarms    right runs of a sound family that fail or warn
unexplained     runs of a faulty family that are not right and lack its code in `result.findings`
covered inside  the share of the object's cells whose error is below 1.96 std
std / error     the norm of std over that of the error, so that wide bars cannot pass
verdict / fit   the time that the checks take, over that of the run, in the median
"""

import argparse
import ast
import contextlib
import inspect
import json
import multiprocessing
import time
import warnings
import zlib
from pathlib import Path
from unittest import mock

import numpy as np

import kalscat as ks
from stand_ins import LARGE, NO_ROOM_FOR_FIELDS, non_local_means
from trial_families import FAMILIES, problem_of
from trial_problems import WIDTH

WRONG, RIGHT = 0.5, 0.35  # relative L2 errors of q
NO_ANSWER = {"error": np.inf, "flagged": False, "findings": []}
NO_ANSWER |= dict.fromkeys(["inside", "width", "verdict"], np.nan)


def drawn(rng, truth):
    """A driver, options that suit the medium, and patches that make the problem count as large."""
    prior = ks.GaussianPrior(np.sqrt(np.mean(abs(truth) ** 2)), 0.2)
    options = rng.choice([{}, {}, {"adaptive": False}, {"tv": True}, {"prior": prior}])
    patches = rng.choice([{}, {}, LARGE, LARGE | NO_ROOM_FOR_FIELDS])
    if patches and options.keys() & {"tv", "prior"}:  # Their many products would each take solves.
        patches = LARGE
    return rng.choice([ks.flm] if "tv" in options else [ks.flm, ks.kfl, ks.ekf]), options, patches


@contextlib.contextmanager
def timed(method):
    """Gives the seconds of each call of a method of the drivers. An older commit may lack it."""
    seconds = []
    try:
        from kalscat._drivers.inversion import _Call
    except ImportError:
        yield [np.nan]
        return

    def timing(call, inner=getattr(_Call, method)):  # noqa: B008
        start, found = time.process_time(), inner(call)
        seconds.append(time.process_time() - start)
        return found

    with mock.patch.object(_Call, method, timing):
        yield seconds


def attempt(problem, driver, options, rng):
    grid = ks.Grid((problem.cells,) * problem.axes, WIDTH / problem.cells)
    truth = grid.sample(problem.medium)
    driver, more, patches = (driver, {}, {}) if driver else drawn(rng, truth)
    with warnings.catch_warnings(record=True) as caught, contextlib.ExitStack() as stack:
        warnings.simplefilter("always")
        for patch in patches.items():
            stack.enter_context(mock.patch(*patch))
        fit, verdict = map(stack.enter_context, map(timed, ("iterate", "examine")))
        start = time.process_time()
        result = driver(problem.data, grid, **problem.options, **more | options)
    found = result.q - problem.options.get("q0", 0)
    gap, inside = abs(found - truth), abs(truth) > 0.2 * abs(truth).max()
    row = NO_ANSWER | {
        "seconds": time.process_time() - start,
        "error": np.linalg.norm(gap) / np.linalg.norm(truth),
        "flagged": not result.success or any(w.category is ks.FitWarning for w in caught),
        "findings": list(getattr(result, "findings", ())),
        "message": " ".join([driver.__name__, *more, *["large"] * bool(patches), result.message]),
        "verdict": verdict[0] / fit[0] if fit else np.nan,
    }
    if result.std is not None:
        row["inside"] = np.mean((gap < 1.96 * result.std)[inside])
        row["width"] = np.linalg.norm(result.std) / np.linalg.norm(gap)
    return row


def trial(family, seed, driver, options, seconds):
    """One problem, in a process of its own. A hang or a crash counts as silently wrong."""
    context = multiprocessing.get_context("fork")
    ours, theirs = context.Pipe(duplex=False)
    rng = np.random.default_rng([seed, zlib.crc32(family.encode()), 1])
    child = context.Process(
        target=lambda: theirs.send(attempt(problem_of(family, seed), driver, options, rng))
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
    error, flagged, inside, width, seconds, verdict = (
        np.array([row[key] for row in rows])
        for key in ("error", "flagged", "inside", "width", "seconds", "verdict")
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
        "verdict / fit": np.median(verdict),
    }


def arguments():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("families", nargs="*", default=list(FAMILIES))
    add("--seed", type=int, default=0, help="the first one")
    add("--count", type=int, default=10, help="of seeds")
    add("--method", default="flm", help="or drawn, for a random driver, options and size")
    add("--option", action="append", default=[], help="NAME=VALUE, if the driver has that option")
    add("--denoise", action="store_true", help="with non-local means as the prior")
    add("--bars", action="store_true", help="also score the error bars")
    add("--seconds", type=int, default=180, help="after which a run counts as hung")
    add("--json", type=Path, help="also write the scores there")
    add("--verbose", action="store_true")
    return parser.parse_args()


def main():
    given, scores = arguments(), {}
    driver = None if given.method == "drawn" else getattr(ks, given.method)
    options = {"uncertainty": given.bars} | {
        name: ast.literal_eval(value)
        for name, value in (option.split("=") for option in given.option)
        if name in inspect.signature(driver or ks.flm).parameters  # An older commit may lack it.
    }
    options |= {"prior": ks.Denoiser(non_local_means)} if given.denoise else {}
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
