"""How much of a residual is noise, or an error that any instrument makes."""

import math
from typing import NamedTuple

import numpy as np

from ..._experiment import Measurement
from ..._likelihood.dataset import FINEST_AIM, Dataset
from ..._likelihood.noise import stated_variances
from ..._support import ComplexArray, RealArray, norm, relative
from ..screening.noise import NoiseGauge
from ..screening.screen import OVERSTATED

# The residual is more than noise if its structured part exceeds both that share of its noise and
# that share of the signal. Regularisation and the solver's grid leave less.
_OVER_NOISE, LEAST_STRUCTURE = 0.9, 0.04
POOR = 0.4  # Calibrated microwave measurements can be fitted to 10-35 %.
UNDERSTATED = 2  # times the stated noise, in white noise. Errors of the model may double that.
_ORDINARY_GAINS = 0.1  # of the model. A wrong medium asks for greater errors of the antennas.


class Residual(NamedTuple):
    """Shares of the data that are trusted."""

    misfit: float
    noise: float  # the most of it that can be white
    signal: float  # what q0 leaves to be explained
    stated: float  # the noise that the user gave, or infinity

    @classmethod
    def of(cls, d: Dataset, given: Measurement, gauge: NoiseGauge, q0: ComplexArray) -> "Residual":
        deviations = np.sqrt(np.broadcast_to(d.variances().even, d.values.shape))
        weights = d.measured * d.trust / deviations
        residual, data = _less_gains(d, weights), norm(weights * d.values)
        size, stated = norm(weights * residual), math.inf
        signal = min(data, norm(weights * d.residual_near(q0))) if q0.any() else data
        if given.noise is not None:  # The values that are said to be most exact decide.
            ratios = d.trust * residual / np.sqrt(stated_variances(given))
            stated = relative(size * math.sqrt(d.kept), norm(ratios)) or math.inf
        white = size
        if size > LEAST_STRUCTURE * signal or size > OVERSTATED * stated:
            white = gauge.at_most(d.trust * residual, deviations) * math.sqrt(d.count)
        if white > POOR * signal:  # Values discounted by the dozen leave holes that look white.
            white = min(
                white, OVERSTATED * gauge.at_most(d.values, deviations) * math.sqrt(d.count)
            )
        if white == math.inf or gauge.is_loose:  # Go by what is stated or usual.
            white = min(white, OVERSTATED * stated if stated < math.inf else 0.75 * POOR * signal)
        return cls(
            *(relative(part, data) for part in (size, min(white, size, data), signal, stated))
        )

    @property
    def structure(self) -> float:
        """What is not white, over the most that a sound fit leaves."""
        rest = math.sqrt(max(0.0, self.misfit**2 - self.noise**2))
        # Where q0 fits within the stated noise, the solves' own error is all that is left.
        least = self.stated if self.signal <= self.stated < math.inf else FINEST_AIM
        return rest / max(LEAST_STRUCTURE * self.signal, _OVER_NOISE * self.noise, least)

    @property
    def is_structured(self) -> bool:
        return self.structure > 1

    def is_within(self, times_stated: float) -> bool:
        return self.misfit <= times_stated * self.stated < math.inf


def against_stated(residuals: list[Residual], in_data: list[float]) -> dict[str, str]:
    """`in_data` is the most noise that each measurement holds, over what is stated."""
    for (misfit, noise, _, stated), at_most in zip(residuals, in_data, strict=True):
        found = f"the residual is {misfit / stated:.2g} times the stated noise"
        # A fit to few data leaves little of any noise, so the data alone must agree.
        if max(misfit / stated, at_most) < 1 / OVERSTATED:
            return {"noise": f"{found}, and the data hold no more: lower it, or leave it out"}
        if max(noise, misfit / 2) > UNDERSTATED * stated and misfit < 1:
            return {"noise": f"{found}: raise it to cover the model's errors too, or leave it out"}
    return {}


def _less_gains(d: Dataset, weights: RealArray) -> ComplexArray:
    """The residual after each antenna's gain is fitted, by alternating least squares."""
    few = d.count < 4 * sum(weights.shape)  # Gains would then fit anything.
    if few or not d.instrument.has_channels:
        return d.residual
    model = fitted = d.values - d.residual
    for axis in (0, 1, 0, 1):
        pull = weights**2 * fitted.conj()
        both, own = (np.sum(pull * part, axis, keepdims=True) for part in (d.values, fitted))
        fitted = fitted * both / np.where(own, own, 1)
    ordinary = norm(weights * (fitted - model)) < _ORDINARY_GAINS * norm(weights * model)
    return d.values - fitted if ordinary else d.residual
