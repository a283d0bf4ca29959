"""kalscat watch"""

import argparse
import hashlib
import time
from pathlib import Path

import numpy as np

from .._experiment import Measurement
from .._io.atomic import remove_leftovers
from .._io.hdf5 import naming_damage, read_tree, write_tree
from .._live.filter import ExtendedKalmanFilter
from .._support import ConvergenceError, checks, warn
from .arrivals import Arrival, Folder
from .files import background_of, open_data
from .inputs import calibrated, check_outputs, gaussian_prior, grid_and_options, input_files
from .named_arrays import MAIN_ARRAYS
from .plot import draw_filter

# Times --settle. A table that was cut off between two rows reads well, but has too few values.
_PATIENCE = 30
_POLLS = 4  # within --settle
# These do not change the filter, so it may go on with other values.
_FREE_TO_CHANGE = {"folder", "output", "plot", "unit", "threads", "settle", "once", "pattern"}


def watch(arguments: argparse.Namespace) -> None:
    settle = checks.positive("--settle", arguments.settle)
    arguments.output = arguments.output or str(Path(arguments.folder, "filter.h5"))
    outputs = arguments.output, arguments.plot
    folder = Folder(
        arguments.folder, arguments.pattern, [*input_files(arguments), *filter(None, outputs)]
    )
    check_outputs(arguments, input_files(arguments), outputs)
    follower = _Follower(arguments, folder)
    while True:
        waiting = follower.take_what_is_ready(settle)
        if arguments.once and not waiting:
            break
        time.sleep(settle / _POLLS)
    follower.close()


def _flags(arguments: argparse.Namespace) -> dict[str, str]:
    """Those that shape the filter, with files by content. No frame may get the blame for them."""
    background_of(arguments)
    checks.positive("--width", arguments.width)
    checks.optional(checks.count, "--cells", arguments.cells)
    for pair in (arguments.drift, arguments.prior):
        gaussian_prior(pair)
    flags = {k: v for k, v in vars(arguments).items() if k not in _FREE_TO_CHANGE}
    of_arrays = any(flags[name] for name in MAIN_ARRAYS)  # Then --empty may name an array.
    for name in ["empty"] * (not of_arrays) + ["positions", "q0", "reference"]:
        paths = filter(None, np.atleast_1d(flags[name]))
        flags[name] = list(map(_by_content, paths))
    for name in ("min", "max", "density_bounds", "prior", "drift"):
        value = flags[name]
        flags[name] = (
            list(map(_by_content, value)) if isinstance(value, list) else _by_content(value)
        )
    return {name: repr(value) for name, value in flags.items()}


def _by_content(value: object) -> object:
    return hashlib.sha256(Path(value).read_bytes()).hexdigest() if isinstance(value, str) else value


class _Follower:
    """The filter and the files that it has taken are saved together, so a kill loses neither."""

    def __init__(self, arguments: argparse.Namespace, folder: Folder) -> None:
        self._arguments, self._folder = arguments, folder
        self._flags = _flags(arguments)
        self._live: ExtendedKalmanFilter | None = None
        self._taken: set[int] = set()
        self._values = 0  # in the last frame
        self._refused: dict[int, str] = {}
        remove_leftovers(arguments.output)
        if Path(arguments.output).exists():
            self._resume(arguments.output)

    def _resume(self, path: str) -> None:
        tree = read_tree(path)
        if "watched" not in tree:
            raise ValueError(f"{path} exists but is not from kalscat watch; choose another with -o")
        with naming_damage(path):
            watched = tree["watched"]
            others = [k for k, ours in self._flags.items() if watched["flags"].get(k, ours) != ours]
            self._live = ExtendedKalmanFilter._from_tree(tree, threads=self._arguments.threads)
            self._taken, self._values = set(watched["files"].tolist()), watched["values"]
        if others:
            names = ", ".join(f"--{name.replace('_', '-')}" for name in others)
            raise ValueError(f"{path} comes from a run with other {names}; delete it or use -o")
        print(f"going on from {path}, after {self._live.updates} frames", flush=True)

    def take_what_is_ready(self, settle: float) -> bool:
        """Says whether a file has yet to rest."""
        pending = [one for one in self._folder.arrivals() if one.digest not in self._taken]
        lost: list[Arrival] = []
        for arrival in pending:
            if arrival.rested < settle:
                return True
            if arrival.digest in self._refused:
                lost.append(arrival)
                continue
            try:
                opened = open_data(str(arrival.path), self._arguments)
                if (now := self._folder.look(arrival.path)) is None or now.digest != arrival.digest:
                    return True
                values = sum(int(np.count_nonzero(~np.isnan(m.values))) for m in opened.content)
                newest = all(other.modified <= arrival.modified for other in pending)
                if newest and values < self._values and arrival.rested < _PATIENCE * settle:
                    if self._arguments.once:
                        warn(f"{arrival.path.name} is left, as it may be cut off", UserWarning)
                    return False
                self._take(calibrated(opened, self._arguments), [*lost, arrival])
            except (ValueError, ConvergenceError, FileNotFoundError, PermissionError) as error:
                self._refused[arrival.digest] = str(error)
                warn(f"{arrival.path.name} is left until it changes: {error}", UserWarning)
                lost.append(arrival)
            else:
                self._values, lost = values, []
                self._report(arrival)
        return False

    def _take(self, data: list[Measurement], arrivals: list[Arrival]) -> None:
        """Files that could not be used before this one are lost frames."""
        live, arguments = self._live, self._arguments
        if live is None:
            grid, options = grid_and_options(data, arguments)
            stated = gaussian_prior(arguments.drift)
            live = ExtendedKalmanFilter(
                grid, drift=stated or (None if arguments.still else "auto"), **options
            )
        elif len(arrivals) > 1:
            live = ExtendedKalmanFilter._from_tree(live._tree(), threads=arguments.threads)
            live.predict(len(arrivals) - 1)
        live.update(data)
        self._live = live
        self._taken.update(arrival.digest for arrival in arrivals)

    def _report(self, arrival: Arrival) -> None:
        live, arguments = self._live, self._arguments
        assert live is not None
        files = np.array(sorted(self._taken))
        watched = {"files": files, "flags": self._flags, "values": self._values}
        write_tree(arguments.output, {"kind": "filter", **live._tree(), "watched": watched})
        if arguments.plot:
            draw_filter(live, arguments.plot, arguments.unit)
        print(f"{arrival.path.name}: frame {live.updates}, {_greatest_change(live)}")
        for code, sentence in live.findings.items():
            print(f"[{code}] {sentence}")
        print(end="", flush=True)

    def close(self) -> None:
        if self._live is None:
            reasons = list(self._refused.values()) or [f"{self._arguments.folder} holds no frames"]
            raise ValueError(reasons[0])
        print(f"wrote {self._arguments.output}")


def _greatest_change(live: ExtendedKalmanFilter) -> str:
    """From q0, in the bath's first map or else in q."""
    known = live._settings.constraints
    name, change, std = "q", np.abs(live.q - known.material.first(known.q0)), live.std
    if start := known.material.maps(known.q0):
        name = next(iter(start))
        change, std = live.maps[name] - start[name], live.maps_std[name]
    cell = np.unravel_index(np.abs(change).argmax(), change.shape)
    place = ", ".join(f"{axis[i]:.3g}" for axis, i in zip(live.grid._axes, cell, strict=True))
    return f"greatest change of {name}: {change[cell]:.3g} +- {std[cell]:.2g} at ({place})"
