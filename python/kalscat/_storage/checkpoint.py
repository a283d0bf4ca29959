"""A run's state on disk: a saved Result, and what it takes to go on from it."""

import dataclasses
import hashlib
from collections.abc import Callable
from pathlib import Path

import numpy as np

from .._covariance.dense import DenseCovariance
from .._covariance.tiled import TiledCovariance
from .._experiment import Measurement
from .._experiment.backgrounds import Background
from .._io.atomic import remove_leftovers
from .._io.hdf5 import naming_damage, read_tree, write_tree
from .._likelihood.fit import Fit
from .._multistart.record import SearchRecord
from .._plan.settings import Settings
from .._results.result import Result
from .._solvers.most_probable import Start
from .._solvers.run import Plan, Run
from .._solvers.state import Iteration, State, Stop
from .._support import PathLike, RealArray, Tree, checks, norm
from . import layout

# Fields of the state, by their names in the file.
_SCALARS = {name: name for name in ("stage", "phase", "phase_start", "steps", "rho", "freedom")}
_SCALARS["exposure"] = "pseudo_time"
# These do not change the iterations, so a run may go on with other values.
_FREE_TO_CHANGE = ("uncertainty", "threads", "executor")
_SAME_DENOISER = 1e-4  # It allows for single precision on another machine.


class Checkpoint:
    def __init__(
        self, path: PathLike, method: str, measurements: list[Measurement], settings: Settings
    ) -> None:
        remove_leftovers(path)
        self._path, self._left_out = Path(path), 0
        names = [f.name for f in dataclasses.fields(settings) if f.name not in _FREE_TO_CHANGE]
        inputs = {name: getattr(settings, name) for name in names}
        inputs |= {"method": method, "data": layout.measurements_tree(measurements)}
        self._digests = {name: _digest(value) for name, value in inputs.items()}
        self._alpha, self._denoiser = settings.alpha, settings.denoiser

    def save(self, result: Result, state: State, fit: Fit, search: SearchRecord | None) -> None:
        run = {key: getattr(state, name) for key, name in _SCALARS.items()} | {
            "inputs": self._digests,
            "denoised": self._denoised(result) if state.stop else None,
            "left_out": self._left_out,
            "opened": state.opened,
            "unknown": state.q if result.maps else None,
            "last_change": state.last_change,
            "stop": state.stop and state.stop.name,
            "covariance": state.covariance and state.covariance.state(),
            "optimum": state.optimum and state.optimum.state(),
            "search": search and search.state(),
            "datasets": {str(i): dataset.state() for i, dataset in enumerate(fit.datasets)},
        }
        write_tree(self._path, {"kind": "result", **layout.result_tree(result), "run": run})

    def resume(
        self, plan_for: Callable[[str | None], Plan], left_out: int
    ) -> tuple[Run, SearchRecord | None]:
        """The saved run, or a new one. The plans, by model, lack `left_out` of the measurements."""
        self._left_out = left_out
        # An empty file is what a tool that makes temporary files hands over.
        if not self._path.exists() or self._path.stat().st_size == 0:
            return Run(plan_for(None)), None
        tree = read_tree(self._path)
        self._refuse_strangers(tree)
        plan = plan_for(tree.get("algorithm", {}).get("model"))
        with naming_damage(self._path):
            run, result = tree["run"], layout.result_from(tree)
            run.setdefault("phase", run.get("swept"))  # as 0.2.0 called it
            run.setdefault("phase_start", 0)
            state = State(
                np.array(run.get("unknown", result.q), dtype=np.complex128),
                [Iteration(*row) for row in result.history.tolist()],
                stop=Stop[run["stop"]] if "stop" in run else None,
                last_change=run.get("last_change"),
                opened=bool(run.get("opened", False)),
                **{name: run[key] for key, name in _SCALARS.items()},
            )
            if run.get("left_out", 0) != left_out:  # Its stages are others: only q can go on.
                fresh = Run(plan)
                fresh.restart(state.q, 0, fresh.fit)
                fresh.state.history = state.history
                return fresh, None
            if "covariance" in run:
                kind = TiledCovariance if "tiles" in run["covariance"] else DenseCovariance
                state.covariance = kind.restored(plan.constraints.grid, run["covariance"])
            if "optimum" in run:
                state.optimum = Start.restored(run["optimum"])
            search = SearchRecord.restored(run["search"]) if "search" in run else None
            fit = Fit(plan.stages[state.stage].measurements, plan.discretisation)
            for i, dataset in enumerate(fit.datasets):
                dataset.restore(run["datasets"][str(i)])
        return Run(plan, (state, fit)), search

    def _refuse_strangers(self, tree: Tree) -> None:
        if "data" not in tree.get("run", {}).get("inputs", {}):
            raise ValueError(f"{self._path} exists but is not a checkpoint; choose another path")
        run = tree["run"]
        saved = dict.fromkeys(["background", "denoiser"], _digest(None)) | run["inputs"]
        # An option that came after the checkpoint cannot make it a stranger's.
        others = [name for name, ours in self._digests.items() if saved.get(name, ours) != ours]
        others = others or self._other_functions(tree)
        if others:
            raise ValueError(
                f"the checkpoint {self._path} comes from a run with other data or settings "
                f"(different: {', '.join(others)}); delete it or choose another path"
            )

    def _other_functions(self, tree: Tree) -> list[str]:
        """They are compared by what they have done, so one that has failed may be mended."""
        if not (callable(self._alpha) or self._denoiser):
            return []
        with naming_damage(self._path):
            result, saved = layout.result_from(tree), tree["run"].get("denoised")
        if callable(self._alpha):
            weights = [checks.called(f"alpha({n})", self._alpha, n) for n in range(result.nit)]
            return ["alpha"] * (not np.allclose(weights, result.history.alpha, atol=0))
        found = None if saved is None else self._denoised(result)
        alike = found is None or norm(found - saved) <= _SAME_DENOISER * norm(saved)
        return ["denoiser"] * (not alike)

    def _denoised(self, result: Result) -> RealArray | None:
        """What the denoiser does to a noisy copy of the image, if it has made that image."""
        if self._denoiser is None or result.algorithm.get("prior") != "denoiser":
            return None
        sigma = float(np.abs(result.q).max()) / 10 or 1.0
        noisy = result.q.real + np.random.default_rng(0).normal(0, sigma, result.q.shape)
        return self._denoiser._of_image(noisy, sigma)


def _digest(value: object) -> str:
    if callable(value):
        value = "a function"
    if isinstance(value, tuple) and any(isinstance(part, np.ndarray) for part in value):
        value = dict(enumerate(value))
    if isinstance(value, Background):
        value = value._tree()
    if dataclasses.is_dataclass(value):
        value = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    if isinstance(value, dict):
        content = repr([(name, _digest(part)) for name, part in sorted(value.items())]).encode()
    elif isinstance(value, np.ndarray):
        content = repr(value.shape).encode() + value.tobytes()
    else:
        content = repr(value).encode()
    return hashlib.sha256(content).hexdigest()
