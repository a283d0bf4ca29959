"""Saving and loading measurements, results and filters."""

from collections.abc import Iterable
from typing import Any

from .._experiment import Data, Measurement, as_measurements
from .._io.hdf5 import naming_damage, read_tree, write_tree
from .._live.filter import ExtendedKalmanFilter
from .._results.result import Result
from .._support import PathLike
from . import layout


def save(path: PathLike, obj: Data | Result | ExtendedKalmanFilter) -> None:
    """Write a measurement, a sequence of them, a `Result` or a filter as HDF5.

    An existing file is replaced only when the new one is complete.
    """
    if isinstance(obj, Result):
        tree = {"kind": "result", **layout.result_tree(obj)}
    elif isinstance(obj, ExtendedKalmanFilter):
        tree = {"kind": "filter", **obj._tree()}
    elif isinstance(obj, Measurement | Iterable):
        tree = {
            "kind": "measurement" if isinstance(obj, Measurement) else "measurements",
            "measurements": layout.saved_measurements_tree(as_measurements(obj, "obj")),
        }
    else:
        raise ValueError(f"save takes measurements, a Result or a filter, not {type(obj).__name__}")
    write_tree(path, tree)


def load(path: PathLike) -> Any:
    """What `save` wrote, as the type that it was. A checkpoint loads as its `Result` so far."""
    tree = read_tree(path)
    with naming_damage(path):
        if tree["kind"] == "result":
            return layout.result_from(tree)
        if tree["kind"] == "filter":
            return ExtendedKalmanFilter._from_tree(tree)
        measurements = layout.measurements_from(tree["measurements"])
        return measurements[0] if tree["kind"] == "measurement" else measurements
