"""The extended Kalman filter for data that arrive over time."""

import math
import threading
from concurrent.futures import Executor
from dataclasses import asdict, replace
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import scipy.fft
from numpy.typing import ArrayLike

from .._covariance.band import Band
from .._covariance.errors import error_count
from .._covariance.interface import Covariance
from .._covariance.tiled import TiledCovariance
from .._covariance.variance_map import Bins
from .._diagnostics.findings.density import narrow_band, taken_as_uniform
from .._diagnostics.screening.screen import require_usable
from .._experiment import (
    Data,
    Grid,
    Measurement,
    PhaseMeasurement,
    Setup,
    are_sinograms,
    as_measurements,
    by_wavenumber,
)
from .._experiment.backgrounds import Background, Maps, frequency_in
from .._experiment.incident import reduced
from .._machine import serial_blas
from .._operators.discretisation import Discretisation, LiveDiscretisation
from .._operators.imaging import OneWayImaging
from .._physics.reception import Receptions
from .._physics.solver_grid import warn_if_coarse
from .._plan.assembly import discretisation_for
from .._plan.settings import Settings, checked_settings
from .._posterior.detail import unresolved_variance
from .._posterior.offered import as_operator, samples
from .._priors.bounds import Bounds
from .._priors.denoiser import Denoiser
from .._priors.gaussian import GaussianPrior
from .._solvers.state import Algorithm
from .._support import Array, FitWarning, RealArray, Tree, checks, warn
from . import stored
from .belief import Belief
from .frame import Frame
from .passes import Passes

if TYPE_CHECKING:
    from scipy.sparse.linalg import LinearOperator


class ExtendedKalmanFilter:
    """A medium and its error bars, updated as data arrive.

    prior
        A `GaussianPrior` with mean `q0`. Without one, the filter learns it from the data.
    drift
        A `GaussianPrior` for how much the medium changes between two calls of `update`, or
        "auto" to learn that too. A change beyond it is followed, with the finding `changed`.

    The other options are those of `ekf`. Memory does not grow with the number of updates.
    Any thread may call any method: updates take turns, and readers never wait.
    """

    def __init__(
        self,
        grid: Grid,
        prior: GaussianPrior | None = None,
        real: bool = False,
        drift: GaussianPrior | Literal["auto"] | None = None,
        *,
        q0: ArrayLike | Maps | None = None,
        bounds: Bounds | None = None,
        support: ArrayLike | None = None,
        background: Background | None = None,
        covariance: Literal["auto", "dense"] = "auto",
        tol: float | None = None,
        refine: int | None = None,
        threads: int | None = None,
        executor: Executor | None = None,
    ) -> None:
        options = {name: value for name, value in locals().items() if name not in ("self", "drift")}
        if isinstance(prior, Denoiser):
            raise ValueError(
                "a Denoiser has no covariance, which the live filter needs: give it a "
                "GaussianPrior or none, or use ekf"
            )
        settings = checked_settings(**options)
        self._learns_drift = isinstance(drift, str) and drift == "auto"
        if not (self._learns_drift or drift is None or isinstance(drift, GaussianPrior)):
            raise ValueError(f'drift must be a kalscat.GaussianPrior or "auto", not {drift!r}')
        self._drift = drift if isinstance(drift, GaussianPrior) else None
        _require_one_envelope(settings, self._drift)
        self._receptions, self._lock, known = Receptions(), threading.RLock(), settings.constraints
        with serial_blas():
            band, whole = (
                Band.empty(known.grid, known.envelope(), prior),
                covariance == "dense",
            )
            tiles = TiledCovariance.zero(
                band, settings.real, self._listens(settings), error_count(band), whole
            )
            if prior is not None:
                tiles.add(prior, settings.threads)
        q, still = known.admissible(known.q0), Bins(known.grid).uniform(0)
        self._belief = Belief(settings, q, q, tiles, {}, still, has_prior=prior is not None)
        self._findings: dict[str, str] = {}
        self._known: tuple[Belief, Covariance, RealArray] | None = None

    def _listens(self, settings: Settings) -> bool:
        """Whether it learns a prior or a drift. Neither is exact, so single precision will do."""
        return self._learns_drift or settings.prior is None

    @property
    def _settings(self) -> Settings:
        return self._belief.settings

    @property
    def grid(self) -> Grid:
        return self._settings.grid

    @property
    def q(self) -> Array:
        """A copy of the present estimate `q[ix, iy]` or `q[ix, iy, iz]`."""
        return _public(self._belief)

    @property
    def maps(self) -> dict[str, RealArray]:
        """The background's maps. Until the first update it has only those given as `q0`."""
        belief = self._belief
        if belief.settings.frequency:
            return belief.settings.constraints.material.maps(belief.q)
        return {name: part.copy() for name, part in (belief.settings.atlas or {}).items()}

    @property
    def maps_std(self) -> dict[str, RealArray]:
        """Their standard deviations."""
        belief, covariance, std = self._posterior()
        material = belief.settings.constraints.material
        known = belief.settings.frequency
        return material.deviations(belief.q, std, covariance.real_share()) if known else {}

    @property
    def std(self) -> RealArray:
        """√E|q - truth|² per cell. It is infinite while there are no prior and no data."""
        belief, covariance, std = self._posterior()
        first = belief.settings.constraints.material.first(std)
        return np.asarray(_to_contrast(belief, covariance) * first)

    @property
    def covariance(self) -> "LinearOperator":
        """E[error errorᴴ] on the flattened cells, as it is now. Its diagonal is `std`²."""
        belief, covariance = self._finite_posterior()
        material, scale = belief.settings.constraints.material, _to_contrast(belief, covariance)
        return as_operator(covariance, material, self.grid, _public(belief).dtype, scale)

    def sample(self, count: int = 1, rng: np.random.Generator | int | None = None) -> Array:
        """Media `[count, *q.shape]` drawn from the posterior, round `q`. They ignore `bounds`."""
        belief, covariance = self._finite_posterior()
        material = belief.settings.constraints.material, belief.highest or None
        return samples(covariance, _public(belief), material, self.grid, count, rng)

    def _finite_posterior(self) -> tuple[Belief, Covariance]:
        belief, covariance, _ = self._posterior()
        if not belief.has_prior:
            raise ValueError("the filter has no covariance yet: give it a prior, or data")
        return belief, covariance

    def _posterior(self) -> tuple[Belief, Covariance, RealArray]:
        belief, known = self._belief, self._known
        if known is None or known[0] is not belief:
            with serial_blas():
                covariance = _posterior_of(belief)
                std = covariance.std(belief.settings.threads)
            unknown = np.where(belief.settings.constraints.support, np.inf, 0.0)
            known = self._known = belief, covariance, std if belief.has_prior else unknown
        return known

    @property
    def updates(self) -> int:
        """How many calls of `update` have succeeded."""
        return self._belief.updates

    @property
    def findings(self) -> dict[str, str]:
        """What the last update has discounted, and whether the medium `changed`."""
        return dict(self._findings)

    @property
    def algorithm(self) -> dict[str, str]:
        """What its updates are, as in `Result.algorithm`."""
        belief = self._belief
        prior = "gaussian" if belief.has_prior else "none"
        found = Algorithm("kalman", belief.covariance.name, prior)
        kind = OneWayImaging if belief.one_way else Discretisation
        return {"model": kind.model, **found._asdict()}

    def predict(self, steps: float = 1) -> None:
        """Let time go on without data: q stays, and so many steps of the drift are added.

        Each `update` adds one step of its own.
        """
        steps = checks.not_negative("steps", steps)
        with self._lock, serial_blas():
            self._belief = self._predicted(self._belief, steps)

    def _predicted(self, belief: Belief, steps: float) -> Belief:
        """Its covariance is a copy that may be changed."""
        covariance, drift = belief.covariance.copy((belief.ticks, 0)), self._drift
        if steps and drift:
            grown = replace(drift, std=drift.std * math.sqrt(steps))
            covariance.add(grown, belief.settings.threads)
        if steps and self._learns_drift and belief.own_drift.size:
            covariance.add_map(belief.own_drift.times(steps))
        return belief._replace(covariance=covariance, ticks=belief.ticks + 1)

    def update(self, measurement: Data) -> None:
        """Take in any sources at any wavenumber. Several measurements count as simultaneous.

        Data that are all NaN are a lost frame, for which only time goes on. If an update fails
        or is interrupted, the filter stays as it was.
        """
        given = as_measurements(measurement, "measurement")
        for one in given:
            one.setup._require_like(self.grid)
        measured = by_wavenumber(m for m in given if not np.isnan(m.values).all())
        with self._lock, serial_blas(), scipy.fft.set_workers(self._settings.threads):
            belief = self._predicted(self._belief, self._belief.updates > 0)
            findings: dict[str, str] = {}
            if measured:
                data = self._checked([reduced(m) for m in measured])
                belief, findings = Frame(self._passes(data, belief)).take_in(
                    self._listens(belief.settings)
                )
                material = belief.settings.constraints.material
                findings |= narrow_band(belief.levels, material) | taken_as_uniform(data, material)
            if findings:
                warn("; ".join(findings.values()), FitWarning)
            self._belief, self._findings = belief._replace(updates=belief.updates + 1), findings

    def _checked(self, data: list[Measurement]) -> list[Measurement]:
        settings = self._settings
        if any(m.kind == "unscaled" for m in data):
            raise ValueError(
                'the live filter cannot fit the factor of kind="unscaled": use flm, kfl or ekf, or '
                "calibrate with a known object"
            )
        if not settings.real and any(m.kind == "intensity" for m in data):
            raise ValueError("the live filter takes intensities with real=True only")
        if not settings.real and any(isinstance(m, PhaseMeasurement) for m in data):
            raise ValueError("a phase shows no absorption: the live filter needs real=True for it")
        require_usable(data, self.grid, settings.refine or 1)
        return data

    def _passes(self, data: list[Measurement], belief: Belief) -> Passes:
        settings, one_way = belief.settings.for_data(data), are_sinograms(data)
        if settings is not belief.settings:
            start = settings.constraints.admissible(settings.constraints.q0)
            belief = belief._replace(q=start, lagging=start)
        discretisation = discretisation_for(settings, OneWayImaging)
        if not one_way:
            warn_if_coarse(self.grid, data[-1].setup.k.real, refine=settings.refine or 1)
            discretisation = discretisation_for(
                settings, LiveDiscretisation, receptions=self._receptions
            )
        elif settings.covariance == "dense":
            raise ValueError(
                'a sinogram has too many pixels for covariance="dense": leave it at "auto"'
            )
        if data[-1].setup.k.real > belief.highest.real:
            belief = belief._replace(highest=data[-1].setup.k, values=0)
        belief = belief._replace(settings=settings, one_way=one_way)
        return Passes(data, belief, discretisation)

    def rank_sources(self, setup: Setup, noise: ArrayLike | None = None) -> RealArray:
        """The information, in nats, that each source of a set-up is expected to bring.

        Measure the one at `argmax` next. `noise` defaults to that of the last update, or
        before any to 3 % of the signal that the prior expects.
        """
        shape = checks.instance("setup", setup, Setup).shape
        setup._require_like(self.grid)
        with self._lock, serial_blas():
            belief = self._predicted(self._belief, self._belief.updates > 0)._replace(levels={})
            noise = (belief.noise or None) if noise is None else noise
            return self._passes([Measurement(setup, np.ones(shape), noise)], belief).nats()

    def __reduce__(self) -> tuple[Any, ...]:
        return self._from_tree, (self._tree(),)

    def _tree(self) -> Tree:
        belief, drift = self._belief, self._drift and asdict(self._drift)
        own = {"q": _public(belief), "drift": drift, "learns_drift": self._learns_drift}
        return stored.belief_tree(belief) | own | {"algorithm": self.algorithm}

    @classmethod
    def _from_tree(cls, tree: Tree, threads: int | None = None) -> "ExtendedKalmanFilter":
        self = cls(**stored.options_from(tree), threads=threads)
        with serial_blas():
            self._belief = stored.belief_from(tree, self._belief)
        return self


def _require_one_envelope(settings: Settings, drift: GaussianPrior | None) -> None:
    """The covariance is that of one medium which is alike everywhere, times one envelope."""
    if drift is None:
        return
    prior, grid = settings.prior, settings.grid
    found = drift._relative_std(grid, "drift"), prior._relative_std(grid) if prior else None
    ours, priors = (settings.support * (1 if std is None else std) for std in found)
    if not np.allclose(ours, priors):
        raise ValueError(
            "the live filter needs a drift whose std is one multiple of the prior's in every "
            'cell: scale the same array for both, or use drift="auto"'
        )


def _public(belief: Belief) -> Array:
    return belief.settings.constraints.public(belief.q, belief.highest or None)


def _to_contrast(belief: Belief, covariance: Covariance) -> RealArray | float:
    """A background's unknown changes like q only at the frequency of the first update."""
    bath, k = belief.settings.background, belief.highest
    if not (bath and k) or frequency_in(bath, k) == belief.settings.frequency:
        return 1.0
    material = belief.settings.constraints.material
    real, imag = (np.abs(s) ** 2 for s in material.slopes(belief.q, k))
    return material.first(np.sqrt(imag + covariance.real_share() * (real - imag)))


def _posterior_of(belief: Belief) -> Covariance:
    """One tile is exact under what the user has stated. Else the error vectors tell the error."""
    covariance, known, k = belief.covariance, belief.settings.constraints, belief.highest.real
    as_stated = covariance.name == "dense" and not belief.adapted
    if as_stated and isinstance(covariance, TiledCovariance):
        return covariance.as_dense()
    limit = min(
        belief.reach(k) or math.inf, math.pi / known.grid.spacing
    )  # Format 1 does not say k.
    if belief.adapted and len(covariance.band):
        return covariance.ensemble(
            limit, unresolved_variance(belief.q - known.q0, covariance.band, limit)
        )
    return covariance.ensemble(limit, None)
