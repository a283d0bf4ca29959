"""A scanner's two-port Touchstone files, one for each pair of antennas."""

import numbers
import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from .._support import Array, PathLike
from .touchstone_network import Network

Pairs = Mapping[tuple[int, int], PathLike]


def merged(pairs: Pairs, antennas: int, read: Callable[[PathLike], Network]) -> Network:
    """Port 1 is the sender. S12 stands for the opposite pair, unless that has a file too."""
    if not pairs:
        raise ValueError("the dict of pairs is empty")
    networks = {_checked(pair, antennas): read(path) for pair, path in pairs.items()}
    (first_pair, first), *_ = networks.items()
    frequencies = np.sort(first.frequencies)
    matrices = np.full((len(frequencies), antennas, antennas), np.nan, np.complex128)
    for (sender, receiver), network in networks.items():
        path, order = pairs[sender, receiver], np.argsort(network.frequencies)
        if (ports := network.matrices.shape[1]) != 2:
            raise ValueError(f"{path} has {ports} ports, but the file of a pair must have two")
        ours = network.frequencies[order]
        if ours.shape != frequencies.shape or not np.allclose(ours, frequencies, 1e-7, 0):
            raise ValueError(f"{path} has other frequencies than {pairs[first_pair]}")
        if not np.allclose([network.impedances[n] for n in order], first.impedances[0][0], 1e-6):
            raise ValueError(
                f"{path} and {pairs[first_pair]} must have one reference impedance at all ports"
            )
        matrices[:, receiver, sender] = network.matrices[order, 1, 0]
        if (receiver, sender) not in networks:
            matrices[:, sender, receiver] = network.matrices[order, 0, 1]
    return Network(frequencies, matrices, [first.impedances[0][:1] * antennas] * len(frequencies))


def _checked(pair: Any, antennas: int) -> tuple[int, int]:
    whole = isinstance(pair, tuple) and all(isinstance(n, numbers.Integral) for n in pair)
    if (
        not whole
        or len(pair) != 2
        or pair[0] == pair[1]
        or not 0 <= min(pair) <= max(pair) < antennas
    ):
        raise ValueError(
            f"each key must be (sender, receiver), two different antennas from 0 to {antennas - 1} "
            f"as the positions list them, not {pair!r}"
        )
    return int(pair[0]), int(pair[1])


def pairs_by_name(paths: list[Path], antennas: int, first: int | None) -> Pairs:
    """The last two numbers of a name are its sender and its receiver."""
    found = [[int(n) for n in re.findall("[0-9]+", path.stem)[-2:]] for path in paths]
    for path, pair in zip(paths, found, strict=True):
        if len(pair) < 2 or pair[0] == pair[1]:
            raise ValueError(f"{path} must name two antennas, as tx1_rx12{path.suffix} does")
        if (other := paths[found.index(pair)]) != path:
            raise ValueError(f"{other} and {path} name the same pair of antennas")
    counted = from_zero(np.array(found), antennas, first).tolist()
    return {
        (sender, receiver): path for (sender, receiver), path in zip(counted, paths, strict=True)
    }


def from_zero(pairs: Array, antennas: int, first: int | None) -> Array:
    """`first` is the number of the first antenna, unless the pairs are to tell."""
    fitting = [n for n in (0, 1) if n <= pairs.min() and pairs.max() < antennas + n]
    if not (fitting := [n for n in fitting if first in (None, n)]):
        raise ValueError(
            f"the pairs number their antennas from {pairs.min():g} to {pairs.max():g}, but there "
            f"are {antennas} positions" + f", which count from {first}" * (first is not None)
        )
    if len(fitting) > 1:
        raise ValueError("the pairs may count their antennas from 0 or from 1: give --first-port")
    return np.asarray(pairs - fitting[0])
