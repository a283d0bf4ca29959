"""What a reconstruction returns."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from .._covariance.interface import Covariance
from .._experiment import Grid
from .._experiment.materials import OneContrast
from .._posterior.offered import as_operator, samples
from .._priors.gaussian import GaussianPrior
from .._solvers.state import Iteration
from .._support import Array, PathLike, RealArray

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from scipy.sparse.linalg import LinearOperator


_HISTORY = [(name, np.int64 if name == "solves" else np.float64) for name in Iteration._fields]


def history_table(iterations: Sequence[Iteration]) -> np.recarray[Any, Any]:
    return np.array(list(iterations), dtype=_HISTORY).view(np.recarray)


@dataclass(frozen=True, eq=False, kw_only=True)
class Result:
    """A reconstruction.

    q
        The medium `q[ix, iy]` or `q[ix, iy, iz]` on `grid`: real with `real=True`, else complex.
    std, prior
        √E|q - truth|² per cell, or None without `uncertainty=True`, and the prior: the one
        that was given, or else a Gaussian one that suits the image.
    maps, maps_std
        With a `background`, its maps by name, and with `uncertainty=True` their standard
        deviations. Otherwise they are empty.
    misfit
        ‖data - model‖ / ‖data‖.
    success, message
        Whether the image can be used, and why the run ended.
    findings
        A sentence of evidence and remedy for each fault, by its code. Empty for a sound run.
    algorithm
        What ran, which may differ from the `method` that was called: its `model`, `step`,
        `covariance` and `prior`. It is empty if nothing ran, or an old file does not say.
    restarted
        Whether the run ended in a wrong minimum, and went on from a better start that it found.
    history
        A record array with a row for each of the `nit` iterations: its `misfit` on the data
        then in use, their highest wavenumber `k`, its `alpha`, `solves` and `seconds`.
    """

    q: Array = field(repr=False)
    grid: Grid
    std: RealArray | None = field(default=None, repr=False)
    prior: GaussianPrior | None = None
    misfit: float
    success: bool
    message: str
    method: str
    history: np.recarray[Any, Any] = field(repr=False)
    findings: dict[str, str] = field(default_factory=dict, repr=False)
    algorithm: dict[str, str] = field(default_factory=dict, repr=False)
    restarted: bool = field(default=False, repr=False)
    maps: dict[str, RealArray] = field(default_factory=dict, repr=False)
    maps_std: dict[str, RealArray] = field(default_factory=dict, repr=False)
    _material: OneContrast = field(default_factory=OneContrast, repr=False)
    _covariance: Covariance | None = field(default=None, repr=False)
    _unit: str | None = field(default=None, repr=False)

    def __setstate__(self, state: dict[str, Any]) -> None:
        lacking = {
            "findings": {},
            "algorithm": {},
            "maps": {},
            "maps_std": {},
            "_material": OneContrast(),
        }
        self.__dict__.update(lacking | state)  # in older pickles

    @property
    def nit(self) -> int:
        """The number of iterations."""
        return len(self.history)

    def sample(self, count: int = 1, *, rng: np.random.Generator | int | None = None) -> Array:
        """Media `[count, *q.shape]` drawn from the posterior, round `q`. They ignore `bounds`."""
        if self._covariance is None:
            remedy = "reconstruct with uncertainty=True" if self.std is None else "see the message"
            raise ValueError(f"samples need the posterior: {remedy}")
        return samples(self._covariance, self.q, (self._material, None), self.grid, count, rng)

    @property
    def covariance(self) -> "LinearOperator | None":
        """E[error errorᴴ] on the flattened cells, or None where `sample` has no posterior."""
        kept = self._covariance
        return None if kept is None else as_operator(kept, self._material, self.grid, self.q.dtype)

    def plot(self, path: PathLike | None = None, *, unit: str | None = None) -> "Figure":
        """Draw the medium, its uncertainty and the misfit history, under any findings.

        With a `path` the picture is written there, and no window is made. The axes are
        converted to `unit` if the data's file gave their unit, and else only labelled with it.
        """
        from .plot import Notice, draw, images_of

        notice = Notice(self.success, self.findings, self.message)
        images = images_of(self, self._material)
        return draw(images, self.grid, self.history, path, unit, self._unit, notice)
