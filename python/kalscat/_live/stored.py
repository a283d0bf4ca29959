"""Where each part of a filter's belief stands in a file or a pickle."""

from dataclasses import asdict, replace
from typing import Any

import numpy as np

from .._covariance.band import require_fit
from .._covariance.dense import DenseCovariance
from .._covariance.diagonal import DiagonalCovariance
from .._covariance.errors import error_count
from .._covariance.tiled import TiledCovariance
from .._experiment import Grid
from .._experiment.backgrounds import Background
from .._plan.settings import Settings
from .._priors.constraints import Limits
from .._priors.gaussian import GaussianPrior
from .._support import RealArray, Tree, checks
from .belief import Belief, LiveCovariance

_NUMBERS = tuple(Belief._field_defaults)


def belief_tree(belief: Belief) -> Tree:
    settings, q0 = belief.settings, belief.settings.q0
    return {name: getattr(belief, name) for name in _NUMBERS} | {
        "unknown": belief.q if settings.background else None,
        "lagging": belief.lagging,
        "levels": np.array(list(belief.levels.items())).reshape(-1, 2),
        "drift_by_octave": belief.own_drift.by_octave,
        "drift_by_place": belief.own_drift.by_place,
        "background": settings.background and settings.background._tree(),
        "frequency": settings.frequency,
        "map_bounds": {name: _stacked(pair) for name, pair in (settings.map_bounds or {}).items()},
        "covariance": belief.covariance.state(),
        "grid": settings.grid._tree(),
        "prior": settings.prior and asdict(settings.prior),
        "real": settings.real,
        "q0": q0 if q0.imag.any() or not settings.real else q0.real,
        "atlas": settings.atlas,
        "density": settings.density,
        "bounds": _stacked(settings.bounds),
        "tol": settings.tol,
        "refine": settings.refine,
    }


def _stacked(limits: Limits) -> RealArray:
    return np.array(np.broadcast_arrays(*limits))


def options_from(tree: Tree) -> dict[str, Any]:
    """The arguments that the filter was made with."""
    background = Background._from_tree(tree.get("background"))
    stored, names = tree.get("map_bounds", {}), background._all() if background else ()
    return {
        "grid": (grid := Grid._from_tree(tree["grid"])),
        "prior": GaussianPrior._from_tree(tree.get("prior")),
        "real": tree["real"],
        "drift": "auto"
        if tree.get("learns_drift")
        else GaussianPrior._from_tree(tree.get("drift")),
        "q0": tree.get("atlas") or tree["q0"],
        "bounds": {n: stored[n] for n in names if n in stored} or tuple(tree["bounds"]),
        "background": background,
        "support": tree["covariance"]["free"][: grid.shape[0]] != 0,
        "tol": tree.get("tol"),
        "refine": tree.get("refine"),
        "covariance": "dense" if tree["covariance"].get("whole") else "auto",
    }


def belief_from(tree: Tree, fresh: Belief) -> Belief:
    settings = replace(fresh.settings, frequency=tree.get("frequency"), density=tree.get("density"))
    shape = settings.constraints.grid.shape
    q = checks.medium("q", tree["unknown" if settings.background else "q"], shape)
    covariance = _covariance_from(tree["covariance"], settings)
    if "ticks" not in tree:  # Formats 1 and 2 noted a prior of their own by its wavenumber.
        known = {"has_prior": fresh.has_prior or tree["prior_k"] > 0, "ticks": tree["updates"]}
        tree = known | {"values": settings.grid.size * tree["updates"]} | tree
    drift = fresh.own_drift
    if "drift_by_place" in tree:
        drift = drift._replace(by_octave=tree["drift_by_octave"], by_place=tree["drift_by_place"])
        require_fit(
            (len(drift.by_octave), drift.by_place.shape) == (drift.bins.octaves, drift.bins.places)
        )
    return Belief(
        settings,
        q,
        checks.medium("lagging", tree.get("lagging", q), shape),
        covariance,
        dict(np.reshape(tree.get("levels", ()), (-1, 2)).tolist()),
        drift,
        **{name: tree[name] for name in _NUMBERS if name in tree},
    )


def _covariance_from(state: Tree, settings: Settings) -> LiveCovariance:
    if "variances" in state:
        return DiagonalCovariance.restored(settings.constraints, state)
    if "tiles" in state:
        return TiledCovariance.restored(settings.constraints.grid, state)
    dense = DenseCovariance.restored(settings.grid, state)
    return TiledCovariance.from_root(dense, error_count(dense.band))
