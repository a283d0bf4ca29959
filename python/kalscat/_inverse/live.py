"""The extended Kalman filter for data that arrive over time."""

import math
from concurrent.futures import Executor
from dataclasses import asdict, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._backgrounds import Background
from .._errors import FitWarning, warn
from .._experiment import Data, Measurement, Setup, as_measurements, by_wavenumber
from .._forward.solver_grid import warn_if_coarse
from .._grid import Grid
from .._incident import reduced
from .._machine import serial_blas
from .._prior import GaussianPrior
from .._screening import impossible
from .._types import Array, ComplexArray, RealArray, Tree
from .assembly import guarded_solvers
from .control.robust_sweep import robust_sweep
from .control.spectral_updates import spectral_ranking, spectral_sweep
from .covariance import Covariance
from .covariance.band import modes_within_band
from .covariance.evidence import missing_priors
from .covariance.kalman import BAYESIAN, Kalman
from .covariance.spectral import Spectral
from .data.dataset import Dataset
from .data.discounted import contradicts, discounted
from .data.fit import Fit
from .medium.bounds import Bounds
from .settings import Settings, checked_settings

_LIKELY_NOISE = 0.03  # of the signal, until the data say more
_SURE_AFTER = 5  # updates. Until then, a source that contradicts the filter may be right.
# The dense covariance gives each cell its own error bar. Beyond this an update takes seconds.
_MOST_DENSE_MODES = 4000
_NEW_BAND = 1.2  # A wavenumber must rise by this factor to show detail that the prior lacks.


class _Belief(NamedTuple):
    """All that an update changes. It is replaced as a whole, and only when the update is done."""

    settings: Settings  # The first data fix the frequency that a background's maps are scaled for.
    q: ComplexArray
    covariance: Covariance | Spectral
    updates: int = 0
    prior_k: float = 0.0  # the wavenumber that a prior was last chosen for
    beyond: float = 0.0  # the variance that this prior leaves for higher wavenumbers
    noise: float = 0.0  # of the last update
    highest: complex = 0.0  # of all wavenumbers so far


_NUMBERS = _Belief._fields[3:]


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
        self._drift = None if drift is None else _checks.instance("drift", drift, GaussianPrior)
        with serial_blas():
            covariance = Covariance.zero(grid, settings.support, settings.real, False, prior)
            if prior is not None:
                covariance.add(prior, settings.threads)
        self._findings: dict[str, str] = {}
        self._belief = _Belief(settings, settings.medium.admissible(settings.q0), covariance)

    @property
    def _settings(self) -> Settings:
        return self._belief.settings

    @property
    def grid(self) -> Grid:
        return self._settings.grid

    @property
    def q(self) -> Array:
        """A copy of the present estimate `q[ix, iy]` or `q[ix, iy, iz]`."""
        return self._settings.medium.public(self._belief.q, self._belief.highest or None)

    @property
    def maps(self) -> dict[str, RealArray]:
        """The background's two maps. It is empty without one, and until the first update."""
        return self._settings.medium.material.maps(self._belief.q)

    @property
    def maps_std(self) -> dict[str, RealArray]:
        """Their standard deviations."""
        share = 1 if self._settings.real else 0.5
        return self._settings.medium.material.deviations(self._belief.q, self.std, share)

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

    def _has_prior(self, belief: _Belief) -> bool:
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
            belief, found = self._take_in(one, belief)
            findings |= found
        if findings:
            warn("; ".join(findings.values()), FitWarning)
        self._belief, self._findings = belief._replace(updates=belief.updates + 1), findings

    def _ready_for(self, measurements: list[Measurement]) -> _Belief:
        """A copy of the belief that may be changed."""
        belief, settings = self._belief, self._settings.for_data(measurements)
        if settings is not belief.settings:
            belief = belief._replace(q=settings.medium.admissible(settings.medium.q0))
        highest = max(belief.highest, measurements[-1].setup.k, key=lambda k: k.real)
        covariance = belief.covariance.copy()
        if isinstance(covariance, Spectral):
            covariance.medium = settings.medium
        return belief._replace(settings=settings, covariance=covariance, highest=highest)

    def _fit(self, measurement: Measurement, belief: _Belief) -> Fit:
        warn_if_coarse(self.grid, measurement.setup.k.real, refine=self._settings.refine or 1)
        fit = Fit([measurement], guarded_solvers(belief.settings))
        fit.prepare(belief.q, misfit=0 if fit.noise_known else _LIKELY_NOISE)
        return fit

    def _scaled(self, belief: _Belief, k: float) -> Covariance | Spectral:
        covariance = belief.covariance
        if (
            isinstance(covariance, Covariance)
            and modes_within_band(k, self.grid) > _MOST_DENSE_MODES
        ):
            return Spectral.like(covariance, belief.settings.medium)
        return covariance

    def _take_in_spectral(
        self, measurement: Measurement, belief: _Belief, covariance: Spectral
    ) -> tuple[_Belief, dict[str, str]]:
        settings, k = belief.settings, measurement.setup.k.real
        warn_if_coarse(self.grid, k, refine=settings.refine or 1)
        # A chosen spectrum reaches to every frequency, so it is chosen once.
        chosen = settings.prior is not None or belief.prior_k == math.inf
        detail_from = None if chosen else 2 * belief.prior_k
        q, dataset, found = spectral_sweep(
            measurement, belief.q, covariance, guarded_solvers(settings), detail_from
        )
        if not (chosen or dataset.residual.any()):
            return belief, {}
        belief = belief._replace(q=q, covariance=covariance, prior_k=math.inf)
        return belief._replace(noise=_noise_of(dataset, dataset.residual)), found

    def _take_in(self, measurement: Measurement, belief: _Belief) -> tuple[_Belief, dict[str, str]]:
        settings, k = belief.settings, measurement.setup.k.real
        covariance = self._scaled(belief, k)
        if isinstance(covariance, Spectral):
            return self._take_in_spectral(measurement, belief, covariance)
        kalman = Kalman(covariance, BAYESIAN, settings.threads)
        fit = self._fit(measurement, belief)
        if settings.prior is None and k > _NEW_BAND * belief.prior_k:
            if fit.size == 0:
                return belief, {}  # There is nothing to scale a prior by, or to learn.
            beyond = belief.beyond * belief.prior_k / k  # Edges' variance beyond k falls as 1 / k.
            priors = missing_priors(fit, belief.q, settings.medium, kalman, belief.beyond - beyond)
            for prior in priors:
                belief.covariance.add(prior, settings.threads)
            belief = belief._replace(prior_k=k, beyond=beyond or 2 * priors[0].std ** 2)
        kalman.widen(k, belief.q)
        dataset, innovation = fit.datasets[0], fit.datasets[0].residual
        q, covariance = robust_sweep(fit, belief.q, kalman, settings.medium)
        found = discounted([dataset]) or (
            contradicts(dataset) if belief.updates >= _SURE_AFTER else {}
        )
        noise = _noise_of(dataset, innovation)
        return belief._replace(q=q, covariance=covariance, noise=noise), found

    @serial_blas()
    def rank_sources(self, setup: Setup, noise: ArrayLike | None = None) -> RealArray:
        """The information, in nats, that each source of a set-up is expected to bring.

        Measure the one at `argmax` next. `noise` defaults to that of the last update, or
        before any to 3 % of the signal that the prior expects.
        """
        shape, k = _checks.instance("setup", setup, Setup).shape, setup.k.real
        setup._require_like(self.grid)
        candidates = Measurement(setup, np.ones(shape), noise)
        belief = self._ready_for([candidates])
        settings, covariance = belief.settings, self._scaled(belief, k)
        if not self._has_prior(belief):
            covariance.add(GaussianPrior(0.1, 1 / k), settings.threads)
        elif self._drift is not None and belief.updates > 0:
            covariance.add(self._drift, settings.threads)
        if isinstance(covariance, Spectral):
            dataset = Dataset(candidates, guarded_solvers(settings))
            return spectral_ranking(dataset, covariance, belief.noise, _LIKELY_NOISE)
        fit, kalman = (
            self._fit(candidates, belief),
            Kalman(covariance, BAYESIAN, settings.threads),
        )
        kalman.widen(k, belief.q)
        sources = fit.sources(fit.residual)
        signals = [covariance.signal_variances(kalman.equations(source)[0]) for source in sources]
        variance, unit = 1.0, settings.medium.unit_weight
        if noise is None:
            expected = unit * sum(map(np.sum, signals)) / math.prod(shape)
            variance = belief.noise**2 or _LIKELY_NOISE**2 * expected
        return np.array([unit * np.log1p(s / variance).sum() for s in signals])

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
            Spectral.restored(settings.medium, state)
            if "variances" in state
            else Covariance.restored(grid, state)
        )
        q = _checks.medium("q", tree["unknown" if settings.background else "q"], grid.shape)
        numbers: Tree = {"highest": 0.0} | tree  # Format 1 lacks it.
        self._belief = _Belief(settings, q, covariance, *(numbers[name] for name in _NUMBERS))
        return self


def _noise_of(dataset: Dataset, innovation: ComplexArray) -> float:
    stated = dataset.measurement.noise
    noise = dataset.trust * (np.abs(innovation) if stated is None else stated)
    return float(np.linalg.norm(np.where(dataset.measured, noise, 0))) / math.sqrt(dataset.count)
