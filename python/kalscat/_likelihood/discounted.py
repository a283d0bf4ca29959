"""Naming the values and antennas that a fit has discounted."""

from collections.abc import Sequence

import numpy as np

from .._support import Array, norm, relative
from .dataset import Dataset
from .noise import WEAK
from .robust import Excess, excess_of, unsettled

# Over the limit at which discounting starts. What is just beyond it is the tail of real noise.
_CLEAR_EXCESS = 2.5
_LEAST_ANTENNA_MISFIT = 0.1  # A smaller disagreement may be the model's.
_CONTRADICTION = 1.25  # An empty medium has the misfit 1, and a reversed source about 2.
_UNEVEN_CELLS = 2  # The error of the grid gathers in a few values.
_MOST_NAMED = 6


def discounted(datasets: Sequence[Dataset], settled: bool = True) -> dict[str, str]:
    sources: set[int] = set()
    receivers: set[int] = set()
    places, wavenumbers, axes = [], [], ", ".join(datasets[0].instrument.axes)
    for dataset in datasets:
        excess = _notable(dataset, settled)
        at = f" at k = {dataset.k:.4g}" * (len(datasets) > 1)
        rows = _bad(excess.sources, dataset.residual, dataset.values)
        columns = _bad(excess.receivers, dataset.residual.T, dataset.values.T)
        sources.update(rows)
        receivers.update(columns)
        wavenumbers += [f"{dataset.k:.4g}"] * bool(rows or columns)
        # A bad antenna's values are not named again, even where the antenna was not.
        single = (excess.values > _CLEAR_EXCESS) & (excess.sources[:, None] <= 1)
        single &= excess.receivers <= 1
        single = single.reshape(-1, *dataset.instrument.shape)
        places += [f"{place.tolist()}{at}" for place in np.argwhere(single)]
    found = {}
    if wavenumbers:
        sides = {"source": sorted(sources), "receiver": sorted(receivers)}
        names = " and ".join(f"{side} {_listed(ns)}" for side, ns in sides.items() if ns)
        at = f" at k = {_listed(wavenumbers)}" * (len(wavenumbers) < len(datasets))
        found["antenna"] = (
            f"{names} (counted from 0) disagreed with the others{at} and got less weight: "
            "check for a dead, reversed or swapped channel"
        )
    if places:
        found["outliers"] = (
            f"{len(places)} value(s) disagreed with the rest and got less weight, at "
            f"[{axes}] = {_listed(places)}: check them, or set them to NaN"
        )
    return found


def _notable(dataset: Dataset, settled: bool) -> Excess:
    """An error as large as the usual one is not worth a word, however weak its own value is."""
    whole, even = (np.broadcast_to(part, dataset.values.shape) for part in dataset.variances())
    usual = max(1.0, float(np.mean(whole / even, where=dataset.measured)))
    least = np.quantile(even[dataset.measured], WEAK)
    signal = norm(dataset.values - dataset.residual) ** 2 / dataset.count
    cells = (_UNEVEN_CELLS * dataset.least_misfit) ** 2 * signal
    whole = np.maximum(whole if settled else unsettled(dataset, whole), cells)
    return excess_of(dataset, np.maximum(whole, usual * np.maximum(even, least)))


def disagreeing(datasets: Sequence[Dataset]) -> dict[str, str]:
    """Measurements that the empty scene fits better than the image does, unlike the others.

    Their noise is read from the residual, so they have had little weight.
    """
    named = [f"{d.k:.4g}" for d in datasets if d.misfit > 1]
    if not named or min(d.misfit for d in datasets) > 0.5:
        return {}
    return {
        "frequency": f"the data at k = {_listed(named)} disagreed with the rest and got little "
        "weight: check the instrument and its calibration at that frequency"
    }


def contradicts(dataset: Dataset) -> dict[str, str]:
    """For too few sources to outvote each other: whether no medium at all would fit better."""
    beyond_noise = (
        not dataset.noise_known or norm(dataset.weights * dataset.residual) ** 2 > 4 * dataset.count
    )
    if dataset.misfit <= _CONTRADICTION or not beyond_noise:
        return {}
    return {
        "antenna": "these data contradict the earlier ones, and got little weight: check for a "
        "dead, reversed or swapped source, or for more motion than the filter's drift allows"
    }


def _bad(excess: Array, residual: Array, values: Array) -> list[int]:
    return [
        int(row)
        for row in np.flatnonzero(excess > _CLEAR_EXCESS)
        if relative(norm(residual[row]), norm(values[row])) > _LEAST_ANTENNA_MISFIT
    ]


def _listed(items: Sequence[object]) -> str:
    more = len(items) - _MOST_NAMED
    return ", ".join(map(str, items[:_MOST_NAMED])) + (f" and {more} more" if more > 0 else "")
