"""The unknown factors of unscaled data, by a run of its own before the one that was asked for.

A weak object's data hold only the product of factor and medium, so a prior would shrink the medium
to nothing if the factors were still free.
"""

import functools
import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.spatial

from .._experiment import Measurement, Setup
from .._likelihood.fit import Fit
from .._likelihood.levels import ByResidual
from .._physics.waves import echo_powers
from .._priors.regularisers import Damping
from .._solvers import flm, steps, stopping, weight_rules
from .._solvers.line_search import LineSearch
from .._solvers.linear_problem import LinearProblem
from .._solvers.rescaling import rescaling
from .._solvers.run import Opening, Plan, Run, Stage
from .._solvers.state import Stop
from .._solvers.steps import Steps
from .._support import ComplexArray, RealArray, norm, relative
from .assembly import discretisation_for, plain
from .settings import Settings

_MEASUREMENTS = 4  # that the scale is sought with
_ITERATIONS, _WEAK_ITERATIONS = 20, 3
# In radians: what the first medium adds, and what one of unknown scale is given.
_FIRST_PHASE, _WEAK_PHASE = 0.7, 0.1
_ROUNDS, _REACH = 8, 0.4  # of changing the scale, and the share by which one may
_UNEXPLAINED = 0.5  # a misfit
_NEAR = 0.5  # the change from a q0, over q0
_TIE = 1.05  # a ratio of misfits
_KNOWN, _GUESSED = 0.1, 0.35  # standard errors of the scale


class Scaled(NamedTuple):
    data: list[Measurement]  # of which none is unscaled
    settings: Settings  # for the run that follows
    findings: dict[str, str]
    usable: bool = True


class _Found(NamedTuple):
    q: ComplexArray
    error: float  # of its scale
    misfit: float


def with_factors_fitted(data: list[Measurement], given: Settings) -> Scaled:
    if all(m.kind != "unscaled" for m in data):
        return Scaled(data, given, {})
    if not given.safeguards:
        raise ValueError("the paper's equations take no unscaled data: leave safeguards on")
    fitter = _Fitter([_normalised(m) for m in data], plain(given))
    q, error, _ = fitter.from_known() or fitter.strong()
    if error <= _KNOWN:
        return Scaled(fitter.divided(q), given, {})
    remedy = "add wavenumbers, give real=True, or calibrate with a known object"
    if error < 1:
        sentence = f"the data's unknown factor leaves the image's scale uncertain by {error:.0%}"
        return Scaled(
            fitter.divided(q), given, {"amplitude": f"{sentence}: {remedy}"}, error <= _GUESSED
        )
    sentence = (
        "the image shows a shape, but its scale, sign and phase are arbitrary, as only multiple "
        f"scattering could tell them from the data's unknown factor: {remedy}"
    )
    q, _, misfit = fitter.weak()
    # The adaptive prior would erase an object that explains so little of the data.
    weak = replace(given, is_weak=True, adaptive=given.adaptive and misfit <= _UNEXPLAINED)
    return Scaled(fitter.divided(q), weak, {"amplitude": sentence}, usable=False)


def _normalised(data: Measurement) -> Measurement:
    size = norm(np.nan_to_num(data.values)) if data.kind == "unscaled" else 0
    return _over(data, size, data.kind) if size else data


def _over(data: Measurement, factor: complex, kind: str) -> Measurement:
    noise = None if data.noise is None else data.noise / abs(factor)
    return Measurement(data.setup, data.values / factor, noise, kind)


def _clear_of_antennas(setup: Setup, places: RealArray) -> RealArray:
    """It fades within half a wavelength, where an antenna's own errors look like an object."""
    points = [side.parts[:, 1:] for side in setup._emitters if not side.are_planes]
    if not points:
        return np.ones(places.shape[:-1])
    distances = scipy.spatial.KDTree(np.concatenate(points)).query(places)[0]
    return np.asarray(np.minimum(1, setup.k.real * distances / math.pi) ** 2)


class _Fitter:
    def __init__(self, data: list[Measurement], given: Settings) -> None:
        self.data, self._given = data, given
        self._known = given.constraints.unbounded(given.real)
        self._discretisation = discretisation_for(given)

    def settled(self, data: list[Measurement], start: ComplexArray | None, most: int) -> Run:
        rule = weight_rules.Floored(None, weight_rules.FINAL_SHARE)
        propose = Steps(flm.step, self._known, Damping(), rule, steps.ROUGH)
        aim = stopping.LowMisfit(stopping.FINAL_GAIN, over_noise=0)
        phase = LineSearch(propose, most, aim, ByResidual(absolute=False), self._known)
        opening = None if start is None else Opening(lambda: start, "")
        run = Run(Plan([Stage(data, [phase])], self._known, self._discretisation, None, opening))
        for _ in run.iterations():
            pass
        return run

    def from_known(self) -> _Found | None:
        """A q0 sets the scale if it holds most of the object, unless the data ask for another."""
        q0 = self._known.q0
        if not q0.any():
            return None
        run = self.settled(self.data, None, _ITERATIONS)
        if norm(run.state.q - q0) > _NEAR * norm(q0) or run.misfit > _UNEXPLAINED:
            return None
        asked = self._rescaled(self._picks, run.state.q)
        moved = relative(norm(asked.q - run.state.q), norm(asked.q))
        return asked if moved > max(_KNOWN, 2 * asked.error) else _Found(run.state.q, 0, run.misfit)

    @property
    def _picks(self) -> list[Measurement]:
        picks = np.unique(np.linspace(0, len(self.data) - 1, _MEASUREMENTS).round().astype(int))
        return [self.data[n] for n in picks]

    def strong(self) -> _Found:
        """A medium whose scale multiple scattering has set, from low wavenumbers to high."""
        data, ends = self._picks, []
        start = self._at_phase(self._backprojected(data[:1]), data[0], _FIRST_PHASE)
        for q in (start, -start):  # The scale cannot pass through zero.
            for count in range(len(data)):
                q = (found := self._rescaled(data[: count + 1], q)).q
                if found.misfit > _UNEXPLAINED:
                    break
            ends.append(found)
        best, rival = sorted(ends, key=lambda one: one.misfit)
        doubt = (rival.misfit < _TIE * best.misfit) * relative(norm(rival.q - best.q), norm(best.q))
        return best._replace(error=max(best.error, doubt / 2))

    def _rescaled(self, data: list[Measurement], q: ComplexArray) -> _Found:
        """Its error is at least the change that is still asked for."""
        reach, last, alpha = _REACH, 0j, 0.0
        for _ in range(_ROUNDS):
            run = self.settled(data, q, _ITERATIONS)
            alpha = run.state.history[-1].alpha if run.state.history else alpha
            if not alpha or run.state.stop is Stop.FAILED_SOLVE:
                return _Found(run.state.q, math.inf, math.inf)
            if run.misfit > _UNEXPLAINED:  # Clutter would pass for multiple scattering.
                return _Found(run.state.q, math.inf, run.misfit)
            run.fit.evaluate(run.state.q)
            problem = LinearProblem(run.fit, run.state.q, self._known, Damping(), steps.ROUGH)
            scale = rescaling(problem, alpha)
            if abs(scale.change) < max(scale.error, _KNOWN / 10):
                break
            reach /= 2 if (scale.change * last.conjugate()).real < 0 else 1
            last = scale.change * min(1, reach / abs(scale.change))
            q = scale.applied(last)
        return _Found(run.state.q, max(scale.error, abs(scale.change)), run.misfit)

    def weak(self) -> _Found:
        at_phase = functools.partial(self._at_phase, data=self.data[-1], phase=_WEAK_PHASE)
        start = at_phase(self._backprojected(self.data))
        run = self.settled(self.data, start, _WEAK_ITERATIONS)
        return _Found(at_phase(run.state.q), math.inf, run.misfit)

    def _backprojected(self, data: list[Measurement]) -> ComplexArray:
        """The sum of the measurements' images, in phase where their powers add up to the most."""
        images = np.array([self._image(m).ravel() for m in data])
        # Media mostly lie near the middle of their grid, and mirror images of them further out.
        windows = np.ix_(
            *(np.sin(np.pi * (np.arange(n) + 0.5) / n) for n in self._given.grid.shape)
        )
        likely = self._known.material.repeated(np.sqrt(functools.reduce(np.multiply, windows)))
        turns = images[:, np.argmax(likely.ravel() * np.sum(np.abs(images) ** 2, axis=0))].conj()
        return np.asarray((turns @ images).reshape(self._known.grid.shape))

    def _image(self, data: Measurement) -> ComplexArray:
        """How like the data each cell's echo is. A loud one counts for no more."""
        fit, blank = Fit([data], self._discretisation), np.zeros_like(self._known.q0)
        fit.prepare(blank, 1)
        (dataset,), cells = fit.datasets, self._given.grid
        jacobian = dataset.linearised.jacobian(dataset.weights, steps.ROUGH.slack)
        image = jacobian.adjoint(fit.residual, fit.threads).reshape(blank.shape)
        places = np.stack(np.meshgrid(*cells._axes, indexing="ij"), axis=-1)[..., None, :]
        echoes = np.array([echo_powers(data.setup, dataset.weights, slab) for slab in places])
        gains = _clear_of_antennas(data.setup, places[..., 0, :]) / np.sqrt(echoes + 1e-300)
        image *= self._known.support * self._known.material.repeated(gains)
        return np.asarray(image / (fit.size or 1))

    def _at_phase(self, q: ComplexArray, data: Measurement, phase: float) -> ComplexArray:
        """As nearly real as it can be, and mostly dense unless the bounds rule that out."""
        q = q * np.exp(-0.5j * np.angle(np.sum(q**2 * np.abs(q) ** 2)))
        q = q.real + 0j if self._known.real else q
        dense = np.max(self._given.constraints.bounds[1]) > 0
        most = max(np.abs(q).sum(axis).max() for axis in range(q.ndim)) * self._given.grid.spacing
        sign = 1 if (np.sum(q.real**3) >= 0) == dense else -1
        return np.asarray(q * (sign * 2 * phase / (data.setup.k.real * (most or 1))))

    def divided(self, q: ComplexArray) -> list[Measurement]:
        return [self._divided(m, q) if m.kind == "unscaled" else m for m in self.data]

    def _divided(self, data: Measurement, q: ComplexArray) -> Measurement:
        fit = Fit([replace(data, kind="scattered")], self._discretisation)
        fit.prepare(q, 0.02)
        model = fit.data - fit.residual
        return _over(
            data, complex(np.vdot(model, fit.data) / (norm(model) ** 2 or 1)) or 1, "scattered"
        )
