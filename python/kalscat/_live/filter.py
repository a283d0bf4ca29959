"""The extended Kalman filter for data that arrive over time."""

from concurrent.futures import Executor
from dataclasses import asdict, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._covariance.dense import DenseCovariance, modes_within_band
from .._covariance.diagonal import DiagonalCovariance
from .._diagnostics.screening.screen import impossible
from .._experiment import Data, Grid, Measurement, Setup, as_measurements, by_wavenumber
from .._experiment.backgrounds import Background
from .._experiment.incident import reduced
from .._machine import serial_blas
from .._operators.discretisation import Discretisation
from .._physics.solver_grid import warn_if_coarse
from .._plan.settings import Settings, checked_settings
from .._priors.bounds import Bounds
from .._priors.gaussian import GaussianPrior
from .._solvers.state import Algorithm
from .._support import Array, FitWarning, RealArray, Tree, checks, warn
from .belief import Belief, Updates
from .dense_updates import DenseUpdates
from .diagonal_updates import DiagonalUpdates

# The dense covariance gives each cell its own error bar. Beyond this an update takes seconds.
_MOST_DENSE_MODES = 4000
_NUMBERS = Belief._fields[3:]


class ExtendedKalmanFilter:
    """A medium and its error bars, updated as data arrive.

    prior
        A `GaussianPrior` with mean `q0`. Without one, the filter chooses it from the first
        data, and adds finer detail to it as the wavenumber rises.
    drift
        A `GaussianPrior` for how much the medium changes between two calls of `update`.

    The other options are those of `ekf`. Memory does not grow with the number of updates.
    """

    def __init__(
        self,
        grid: Grid,
        prior: GaussianPrior | None = None,
        real: bool = False,
        drift: GaussianPrior | None = None,
        *,
        q0: ArrayLike | None = None,
        bounds: Bounds | None = None,
        support: ArrayLike | None = None,
        background: Background | None = None,
        tol: float | None = None,
        refine: int | None = None,
        threads: int | None = None,
        executor: Executor | None = None,
    ) -> None:
        options = {name: value for name, value in locals().items() if name not in ("self", "drift")}
        settings = checked_settings(**options)
        self._drift = None if drift is None else checks.instance("drift", drift, GaussianPrior)
        with serial_blas():
            covariance = DenseCovariance.zero(grid, settings.support, settings.real, False, prior)
            if prior is not None:
                covariance.add(prior, settings.threads)
        self._findings: dict[str, str] = {}
        self._belief = Belief(settings, settings.constraints.admissible(settings.q0), covariance)

    @property
    def _settings(self) -> Settings:
        return self._belief.settings

    @property
    def grid(self) -> Grid:
        return self._settings.grid

    @property
    def q(self) -> Array:
        """A copy of the present estimate `q[ix, iy]` or `q[ix, iy, iz]`."""
        return self._settings.constraints.public(self._belief.q, self._belief.highest or None)

    @property
    def maps(self) -> dict[str, RealArray]:
        """The background's two maps. It is empty without one, and until the first update."""
        return self._settings.constraints.material.maps(self._belief.q)

    @property
    def maps_std(self) -> dict[str, RealArray]:
        """Their standard deviations."""
        share = self._belief.covariance.real_share()
        return self._settings.constraints.material.deviations(self._belief.q, self.std, share)

    @property
    def std(self) -> RealArray:
        """√E|q - truth|² per cell. It is infinite while there are no prior and no data."""
        if not self._has_prior(self._belief):
            return np.where(self._settings.support, np.inf, 0.0)
        with serial_blas():
            return self._belief.covariance.std(self._settings.threads)

    @property
    def updates(self) -> int:
        """How many calls of `update` have succeeded."""
        return self._belief.updates

    @property
    def findings(self) -> dict[str, str]:
        """The values and antennas that the last update has discounted."""
        return dict(self._findings)

    @property
    def algorithm(self) -> dict[str, str]:
        """What its updates are, as in `Result.algorithm`."""
        prior = "gaussian" if self._has_prior(self._belief) else "none"
        found = Algorithm("kalman", self._belief.covariance.name, prior)
        return {"model": Discretisation.model, **found._asdict()}

    def _has_prior(self, belief: Belief) -> bool:
        return self._settings.prior is not None or belief.prior_k > 0

    @serial_blas()
    def update(self, measurement: Data) -> None:
        """Take in any sources at any wavenumber. Several measurements count as simultaneous.

        If it fails or is interrupted, the filter stays as it was.
        """
        given = as_measurements(measurement, "measurement", need_values=True)
        for one in given:
            one.setup._require_like(self.grid)
        measurements = [reduced(m) for m in by_wavenumber(given)]
        if not self._settings.real and any(m.kind == "intensity" for m in measurements):
            raise ValueError("the live filter takes intensities with real=True only")
        if fatal := impossible(measurements, self.grid, self._settings.refine or 1)[0]:
            raise ValueError("; ".join(fatal.values()))
        belief = self._ready_for(measurements)
        findings: dict[str, str] = {}
        if self._drift is not None and belief.updates > 0:
            belief.covariance.add(self._drift, self._settings.threads)
        for one in measurements:
            warn_if_coarse(self.grid, one.setup.k.real, refine=self._settings.refine or 1)
            belief, found = _updates_for(belief, one.setup.k.real).take_in(one, belief)
            findings |= found
        if findings:
            warn("; ".join(findings.values()), FitWarning)
        self._belief, self._findings = belief._replace(updates=belief.updates + 1), findings

    def _ready_for(self, measurements: list[Measurement]) -> Belief:
        """A copy of the belief that may be changed."""
        belief, settings = self._belief, self._settings.for_data(measurements)
        if settings is not belief.settings:
            belief = belief._replace(q=settings.constraints.admissible(settings.constraints.q0))
        highest = max(belief.highest, measurements[-1].setup.k, key=lambda k: k.real)
        covariance = belief.covariance.copy()
        return belief._replace(settings=settings, covariance=covariance, highest=highest)

    @serial_blas()
    def rank_sources(self, setup: Setup, noise: ArrayLike | None = None) -> RealArray:
        """The information, in nats, that each source of a set-up is expected to bring.

        Measure the one at `argmax` next. `noise` defaults to that of the last update, or
        before any to 3 % of the signal that the prior expects.
        """
        shape, k = checks.instance("setup", setup, Setup).shape, setup.k.real
        setup._require_like(self.grid)
        candidates = Measurement(setup, np.ones(shape), noise)
        belief = self._ready_for([candidates])
        updates = _updates_for(belief, k)
        if not self._has_prior(belief):
            updates.covariance.add(GaussianPrior(0.1, 1 / k), self._settings.threads)
        elif self._drift is not None and belief.updates > 0:
            updates.covariance.add(self._drift, self._settings.threads)
        return updates.rank(candidates, belief)

    def __reduce__(self) -> tuple[Any, ...]:
        return self._from_tree, (self._tree(),)

    def _tree(self) -> Tree:
        settings, belief = self._settings, self._belief
        return {name: getattr(belief, name) for name in _NUMBERS} | {
            "q": self.q,
            "unknown": belief.q if settings.background else None,
            "background": settings.background and asdict(settings.background),
            "frequency": settings.frequency,
            "map_bounds": {
                name: np.array(pair) for name, pair in (settings.map_bounds or {}).items()
            },
            "covariance": belief.covariance.state(),
            "grid": self.grid._tree(),
            "prior": settings.prior and asdict(settings.prior),
            "drift": self._drift and asdict(self._drift),
            "real": settings.real,
            "q0": settings.q0 if settings.q0.imag.any() or not settings.real else settings.q0.real,
            "bounds": np.array(settings.bounds),
            "algorithm": self.algorithm,
            "tol": settings.tol,
            "refine": settings.refine,
        }

    @classmethod
    def _from_tree(cls, tree: Tree) -> "ExtendedKalmanFilter":
        grid = Grid._from_tree(tree["grid"])
        background = Background._from_tree(tree.get("background"))
        stored, names = tree.get("map_bounds", {}), background._UNITS if background else ()
        self = cls(
            grid,
            GaussianPrior._from_tree(tree.get("prior")),
            tree["real"],
            GaussianPrior._from_tree(tree.get("drift")),
            q0=tree["q0"],
            bounds={n: stored[n] for n in names if n in stored} or tuple(tree["bounds"]),
            background=background,
            support=tree["covariance"]["free"],
            tol=tree.get("tol"),
            refine=tree.get("refine"),
        )
        state, settings = (
            tree["covariance"],
            replace(self._settings, frequency=tree.get("frequency")),
        )
        covariance = (
            DiagonalCovariance.restored(settings.constraints, state)
            if "variances" in state
            else DenseCovariance.restored(grid, state)
        )
        q = checks.medium("q", tree["unknown" if settings.background else "q"], grid.shape)
        numbers: Tree = {"highest": 0.0} | tree  # Format 1 lacks it.
        self._belief = Belief(settings, q, covariance, *(numbers[name] for name in _NUMBERS))
        return self


def _updates_for(belief: Belief, k: float) -> Updates:
    covariance, settings = belief.covariance, belief.settings
    if isinstance(covariance, DiagonalCovariance):
        return DiagonalUpdates(covariance)
    assert isinstance(covariance, DenseCovariance)
    if modes_within_band(k, settings.grid) > _MOST_DENSE_MODES:
        return DiagonalUpdates(DiagonalCovariance.like(covariance, settings.constraints))
    return DenseUpdates(covariance)
