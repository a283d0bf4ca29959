"""What the image shows without another run."""

import functools
import math

import numpy as np
import scipy.ndimage

from ..._posterior.hidden import decay
from ..._solvers.run import Run
from ..._support import ComplexArray, RealArray, norm, relative

AMPLIFYING = 0.06  # of the medium's power. Noise and ghosts give less.
_MOAT_SHARE, _MOAT_DEPTH = 0.08, -0.35  # of the power of Re q, and in q. Ripples stay within both.
_THIN_SHARE, _THIN_DEPTH = 0.015, -0.2  # the same, in a dark medium, where ripples are fainter
_ON_BORDER = 0.4  # of the peak. Ghosts of few antennas reach a third, a cut target over 0.7.
_PILED = 1.25  # the border over the cells further in. A medium that just fills the grid has one.
DARK = 0.5  # nepers


def change_of(run: Run) -> ComplexArray:
    return run.state.q - run.plan.constraints.q0


def _sizes(run: Run) -> RealArray:
    """Of the change in each of the medium's own cells."""
    panels = np.split(change_of(run), run.plan.constraints.material.panels)
    return np.asarray(functools.reduce(np.hypot, map(np.abs, panels)))


def amplifying_share(run: Run) -> float:
    """Of the medium's power, that of Im k²(1 + q) < 0. No real object has any."""
    q, k = run.plan.constraints.material.contrast(run.state.q), _wavenumber(run)
    return relative(norm(np.minimum(((k / abs(k)) ** 2 * (1 + q)).imag, 0)), norm(q)) ** 2


def has_moat(run: Run) -> bool:
    """Dense parts beside far thinner ones, by which a faint medium mimics a phase of 2π more."""
    real = run.plan.constraints.material.first(change_of(run)).real
    lesser = min(norm(np.minimum(real, 0)), norm(np.maximum(real, 0)))
    return lesser**2 > _MOAT_SHARE * norm(real) ** 2 and bool(real.min() < _MOAT_DEPTH)


def is_thin_and_dark(run: Run) -> bool:
    """A dense object that absorbs shows only its surface, which a thin one can reflect like."""
    known = run.plan.constraints
    change = (known.material.contrast(run.state.q) - known.material.contrast(known.q0)).real
    thin = np.minimum(change, 0)
    if thin.min() > _THIN_DEPTH or norm(thin) ** 2 < _THIN_SHARE * norm(change) ** 2:
        return False
    return darkness(run, beyond=decay(known.q0, known, _wavenumber(run))) > DARK


def darkness(run: Run, beyond: RealArray | float = 0) -> float:
    """The nepers that a wave loses along the darkest row of cells."""
    losses = decay(run.state.q, run.plan.constraints, _wavenumber(run)) - beyond
    return float(max(losses.sum(axis).max() for axis in range(losses.ndim)))


def _wavenumber(run: Run) -> complex:
    return run.fit.datasets[-1].measurement.setup.k


def is_metal(run: Run) -> bool:
    """Whether a wave dies out within an eighth of a wavelength."""
    return bool(np.sqrt(1 + run.state.q).imag.max() > 4 / math.pi)


def _shell(sizes: RealArray, depth: int) -> list[RealArray]:
    # An axis of one or two cells is all border, and says nothing.
    axes = [axis for axis, n in enumerate(sizes.shape) if n > 2] or [0]
    return [np.take(sizes, end, axis, mode="wrap") for axis in axes for end in (depth, ~depth)]


def is_on_border(run: Run) -> bool:
    sizes = _sizes(run)
    stretch = max(3, max(sizes.shape) // 12)
    strongest = max(scipy.ndimage.uniform_filter(side, stretch).max() for side in _shell(sizes, 0))
    return bool(strongest > _ON_BORDER * sizes.max())


def piles_up(run: Run) -> bool:
    """Whether the medium is crowded against the border, to stand in for a part beyond it."""
    sizes = _sizes(run)
    quarter_wave = math.ceil(math.pi / (2 * run.fit.k * run.plan.constraints.grid.spacing))
    outer, inner = (math.hypot(*map(norm, _shell(sizes, depth))) for depth in (0, quarter_wave))
    return outer > _PILED * inner and is_on_border(run)


def phases_of(run: Run) -> list[float]:
    """The angle that the values lie along, and its opposite if that makes them a dense object."""
    phase = float(np.angle(np.sum(change_of(run) ** 2))) / 2
    return [phase] + [phase + math.pi] * bool((change_of(run) * np.exp(-1j * phase)).real.sum() < 0)
