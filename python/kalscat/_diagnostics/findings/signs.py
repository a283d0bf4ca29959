"""What the residual and the image show without another run."""

import math
from typing import NamedTuple

import numpy as np
import scipy.ndimage

from ..._likelihood.dataset import Dataset
from ..._likelihood.fit import Fit
from ..._solvers.run import Run
from ..._support import ComplexArray, RealArray, norm, relative
from ..screening.noise import NoiseGauge

# The residual is more than noise if its structured part exceeds both that share of its noise and
# that share of the data. Regularisation and the solver's grid leave less.
_OVER_NOISE, LEAST_STRUCTURE = 0.9, 0.04
_OVER_STATED, _USUAL_NOISE = 1.5, 0.3  # With these, twice the stated noise or 40 % is too much.

_MOAT_SHARE, _MOAT_DEPTH = 0.08, -0.35  # of the power of Re q, and in q. Ripples stay within both.
_THIN_SHARE, _THIN_DEPTH = 0.015, -0.2  # the same, in a dark medium, where ripples are fainter
_ON_BORDER = 0.4  # of the peak. Ghosts of few antennas reach a third, a cut target over 0.7.
_DARK = 0.5  # nepers, along the darkest row of cells


class Residual(NamedTuple):
    """Shares of the data that are trusted. Of several measurements, the median counts."""

    misfit: float
    noise: float  # the most of it that can be white

    @classmethod
    def of(cls, fit: Fit, gauges: list[NoiseGauge]) -> "Residual":
        parts = [_parts(*pair) for pair in zip(fit.datasets, gauges, strict=True)]
        return cls(*map(float, np.median(parts, axis=0)))

    @property
    def structure(self) -> float:
        """What is not white, over the most that a sound fit leaves."""
        rest = math.sqrt(max(0.0, self.misfit**2 - self.noise**2))
        return rest / max(LEAST_STRUCTURE, _OVER_NOISE * self.noise)

    @property
    def is_structured(self) -> bool:
        return self.structure > 1


def _parts(dataset: Dataset, gauge: NoiseGauge) -> tuple[float, float]:
    weights = np.where(dataset.measured, dataset.plain_weights, 1)
    size, data = (norm(dataset.weights * part) for part in (dataset.residual, dataset.values))
    if size <= LEAST_STRUCTURE * data:
        return relative(size, data), relative(size, data)
    white = gauge.at_most(dataset.trust * dataset.residual, 1 / weights) * math.sqrt(dataset.count)
    if white == math.inf or gauge.is_loose:  # Go by what is stated or usual.
        stated = _OVER_STATED * math.sqrt(dataset.kept) / dataset.level
        white = min(white, stated if dataset.noise_known else _USUAL_NOISE * data)
    return relative(size, data), relative(min(white, size, data), data)


def misfit_as_stated(fit: Fit) -> float:
    """Without the weights read from the residual, which excuse whatever is left unfitted."""
    misfits = []
    for d in fit.datasets:
        noise = 1.0 if d.measurement.noise is None else d.measurement.noise
        weights = d.trust / np.where(d.measured, noise, 1)
        misfits.append(relative(norm(weights * d.residual), norm(weights * d.values)))
    return float(np.median(misfits))


def amplifying_share(run: Run) -> float:
    """Of the medium's power, that of Im k²(1 + q) < 0. No real object has any."""
    q, k = (
        run.plan.constraints.material.contrast(run.state.q),
        run.fit.datasets[-1].measurement.setup.k,
    )
    return relative(norm(np.minimum(((k / abs(k)) ** 2 * (1 + q)).imag, 0)), norm(q)) ** 2


def has_moat(change: ComplexArray) -> bool:
    """Dense parts beside far thinner ones, by which a faint medium mimics a phase of 2π more."""
    real = change.real
    lesser = min(norm(np.minimum(real, 0)), norm(np.maximum(real, 0)))
    return lesser**2 > _MOAT_SHARE * norm(real) ** 2 and bool(real.min() < _MOAT_DEPTH)


def is_thin_and_dark(run: Run) -> bool:
    """A dense object that absorbs shows only its surface, which a thin one can reflect like."""
    constraints, k = run.plan.constraints, run.fit.datasets[-1].measurement.setup.k
    q, q0 = (constraints.material.contrast(unknown) for unknown in (run.state.q, constraints.q0))
    thin = np.minimum((q - q0).real, 0)
    if thin.min() > _THIN_DEPTH or norm(thin) ** 2 < _THIN_SHARE * norm((q - q0).real) ** 2:
        return False
    decay = _decay(q, k) - _decay(q0, k)
    return bool(
        max(decay.sum(axis).max() for axis in range(q.ndim)) * constraints.grid.spacing > _DARK
    )


def _decay(q: ComplexArray, k: complex) -> RealArray:
    """Per length, and none where the medium amplifies."""
    square = k**2 * (1 + q)
    return np.asarray(np.sqrt(square.real + 1j * np.maximum(square.imag, 0)).imag)


def is_opaque(q: ComplexArray) -> bool:
    """Whether a wave dies out within an eighth of a wavelength, as in a metal."""
    return bool(np.sqrt(1 + q).imag.max() > 4 / math.pi)


def border_share(change: ComplexArray) -> float:
    """The strongest stretch of the grid's border, over the image's peak."""
    sizes = np.abs(change)
    # An axis of one or two cells is all border, and says nothing.
    axes = [axis for axis, n in enumerate(sizes.shape) if n > 2] or [0]
    borders = [np.take(sizes, end, axis) for axis in axes for end in (0, -1)]
    stretch = max(3, max(sizes.shape) // 12)
    strongest = max(scipy.ndimage.uniform_filter(border, stretch).max() for border in borders)
    return relative(float(strongest), float(sizes.max()))


def is_on_border(change: ComplexArray) -> bool:
    return border_share(change) > _ON_BORDER


def phase_of(change: ComplexArray) -> float:
    """The angle, within ±π/2, of the line in the complex plane that the values lie along."""
    return float(np.angle(np.sum(change**2))) / 2
