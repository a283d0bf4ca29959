"""An order of the antennas in which neighbours follow each other, however they were listed."""

import numpy as np

from .._support import Array
from .camera import Camera
from .emitters import Emitters
from .grid import Grid
from .setup import Setup

_DIGITS = 9  # Places that differ only by rounding must not change the order.


def by_place(setup: Setup, grid: Grid) -> tuple[Array, Array]:
    """The numbers of the sources and of the receivers. A camera's views follow in time."""
    if isinstance(setup.receivers, Camera):
        return np.arange(setup.shape[0]), np.arange(setup.shape[1])
    sources, receivers = (_round_the_grid(emitters, grid) for emitters in setup._emitters)
    return sources, receivers


def _round_the_grid(emitters: Emitters, grid: Grid) -> Array:
    """Anticlockwise, and in a volume ring by ring from the top.

    Of antennas that share a place and differ by polarisation, all first ones come first.
    """
    places = emitters.places - (0 if emitters.are_planes else np.array(grid.center))
    places = places / (np.abs(places).max() or 1)
    turns = (np.arctan2(places[:, 1], places[:, 0]) / (2 * np.pi)).round(_DIGITS) % 1
    depths = -places[:, 2:].sum(axis=1).round(_DIGITS)
    keys = np.linalg.norm(places, axis=1), turns, depths
    if emitters.polarizations is None:
        return np.lexsort(keys)
    order = np.lexsort((*emitters.mean(np.abs(emitters.polarizations)).round(_DIGITS).T, *keys))
    numbers = np.arange(len(order))
    moved = np.abs(np.diff(places[order], axis=0, prepend=np.inf)).max(axis=1) > 10.0**-_DIGITS
    return np.asarray(
        order[np.argsort(numbers - np.maximum.accumulate(numbers * moved), kind="stable")]
    )
