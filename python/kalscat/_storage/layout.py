"""Where each part of a measurement or a result stands in a file."""

from dataclasses import asdict
from typing import Any

import numpy as np

from .._covariance.dense import DenseCovariance
from .._covariance.ensemble import Ensemble
from .._experiment import (
    Camera,
    FarField,
    Grid,
    Measurement,
    PhaseMeasurement,
    PlaneWaves,
    PointReceivers,
    PointSources,
    Setup,
    Superposition,
)
from .._experiment.materials import OneContrast, material_from
from .._priors.gaussian import GaussianPrior
from .._results.result import Result, history_table
from .._solvers.state import Algorithm, Iteration
from .._support import Tree, built_from, numbered

_POSTERIORS: dict[str, type[DenseCovariance] | type[Ensemble]] = {
    "covariance": DenseCovariance,
    "ensemble": Ensemble,
}


def measurements_tree(measurements: list[Measurement]) -> Tree:
    return {
        str(index): {
            "k": m.setup.k,
            # Checkpoints digest this tree, so what was added later stands only where it is used.
            **({} if m.kind == "scattered" else {"kind": m.kind}),
            **({} if m.setup.equation == "helmholtz" else {"equation": m.setup.equation}),
            "sources": _antennas_tree(m.setup.sources),
            "receivers": _antennas_tree(m.setup.receivers),
            "values": m.values,
            **({"phase": m.phase} if isinstance(m, PhaseMeasurement) else {}),
            "noise": None if m.noise is None else np.asarray(m.noise),
        }
        for index, m in enumerate(measurements)
    }


def _antennas_tree(antennas: object) -> Tree:
    if isinstance(antennas, Superposition):
        return {"antennas": _antennas_tree(antennas.antennas), "weights": antennas.weights}
    tree = {name: value for name, value in vars(antennas).items() if value is not None}
    return {name: value for name, value in tree.items() if name != "axis" or value}


def saved_measurements_tree(measurements: list[Measurement]) -> Tree:
    """With what files said of the set-ups, which checkpoints leave out of their digests."""
    trees = measurements_tree(measurements)
    for tree, m in zip(trees.values(), measurements, strict=True):
        ohms = m.setup._impedances
        tree |= {"unit": m.setup._unit, "impedances": ohms and np.array(ohms)}
    return trees


def measurements_from(tree: Tree) -> list[Measurement]:
    return [_measurement_from(one) for one in numbered(tree)]


def _measurement_from(tree: Tree) -> Measurement:
    setup = Setup(
        tree["k"],
        _antennas_from(tree["sources"], PointSources, PlaneWaves),
        _antennas_from(tree["receivers"], PointReceivers, FarField),
        tree.get("equation", "helmholtz"),
        _impedances=tuple(tree["impedances"].tolist()) if "impedances" in tree else None,
        _unit=_unit_from(tree),
    )
    if "phase" in tree:
        return PhaseMeasurement(setup, tree["phase"], tree.get("noise"))
    return Measurement(setup, tree["values"], tree.get("noise"), tree.get("kind", "scattered"))


def _antennas_from(tree: Tree, points: type[Any], directions: type[Any]) -> Any:
    if "weights" in tree:
        return Superposition(_antennas_from(tree["antennas"], points, directions), tree["weights"])
    if "pixels" in tree:
        return built_from(tree, Camera)
    if "points" in tree:
        return points(tree["points"], tree.get("polarization"))
    return directions(
        tree.get("angles"), tree.get("polarization"), directions=tree.get("directions")
    )


def _unit_from(tree: Tree) -> str | None:
    return "m" if tree.get("unit") == "m" else None


def result_tree(result: Result) -> Tree:
    kept = result._covariance
    return {
        "q": result.q,
        "grid": result.grid._tree(),
        "std": result.std,
        "maps": result.maps or None,
        "maps_std": result.maps_std or None,
        "material": result._material.state(),
        "prior": result.prior and asdict(result.prior),
        "misfit": result.misfit,
        "success": result.success,
        "message": result.message,
        "method": result.method,
        "algorithm": result.algorithm or None,
        "restarted": result.restarted,
        "history": {name: np.array(result.history[name]) for name in Iteration._fields},
        "findings": {
            str(i): {"code": code, "text": text}
            for i, (code, text) in enumerate(result.findings.items())
        },
        **{name: kept.state() for name, kind in _POSTERIORS.items() if isinstance(kept, kind)},
        "unit": result._unit,
    }


def _in_order(maps: Tree, material: OneContrast) -> Tree:
    """A file sorts them by name."""
    return {name: maps[name] for name in material.maps(np.zeros(material.panels, complex)) if maps}


def result_from(tree: Tree) -> Result:
    grid = Grid._from_tree(tree["grid"])
    if tree["q"].shape != grid.shape:
        raise ValueError("q does not fit its grid")
    columns = [tree["history"][name] for name in Iteration._fields]
    findings, material = tree.get("findings", {}), material_from(tree.get("material"))
    ran = tree.get("algorithm", {})
    posteriors = (
        kind.restored(material.sheet(grid), tree[name])
        for name, kind in _POSTERIORS.items()
        if name in tree
    )
    return Result(
        q=tree["q"],
        grid=grid,
        std=tree.get("std"),
        maps=_in_order(tree.get("maps", {}), material),
        maps_std=_in_order(tree.get("maps_std", {}), material),
        _material=material,
        prior=GaussianPrior._from_tree(tree.get("prior")),
        misfit=tree["misfit"],
        success=bool(tree["success"]),
        message=tree["message"],
        method=tree["method"],
        algorithm={name: ran[name] for name in ("model", *Algorithm._fields) if name in ran},
        restarted=bool(tree.get("restarted", False)),
        history=history_table([Iteration(*row) for row in zip(*columns, strict=True)]),
        findings={one["code"]: one["text"] for one in numbered(findings)},
        _covariance=next(posteriors, None),
        _unit=_unit_from(tree),
    )
