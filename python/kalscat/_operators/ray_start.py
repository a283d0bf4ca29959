"""A start from travel times, whose outline is mended by the wave equation.

Straight rays blur an object, and make a slow one too small and a fast one too large. A run cannot
move an edge by a wavelength, so a few sources are simulated to find where it belongs.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import scipy.ndimage

from .._experiment import Measurement
from .._support import Array, ComplexArray, ConvergenceError, RealArray, depth_in, norm
from .discretisation import Discretisation
from .rays import Rays, is_delayed, over_incident, some_sources

_FEWEST_WAVELENGTHS = 6  # across the grid. Within fewer, waves do not follow rays.
_NEAR = 0.4  # a misfit, from which a run finds the edges by itself
_PAIRS = 600  # at each of two wavenumbers, by which media are compared
_APART = 1.3  # their ratio. At one alone, a medium that adds 2π less can fit better.
_BLUR = 0.05  # of the grid's width, that the rays leave, but at least a wavelength
_SHIFTS = -1, -0.5, 0, 0.5  # of an outline, in blurs
_MOVES = (
    ("shift", (-0.3, 0.3)),
    ("scale", (-0.06, 0.06)),
    # An inclusion with edges may have been read a whole turn off.
    ("detail", (1, -0.7, -1.2, -1.7, -2.4)),
    ("shift", (-0.2, 0.2)),
    ("scale", (-0.03, 0.03)),
)
_LEAST_EXCESS = -0.9


@dataclass(frozen=True)
class _Guess:
    """Values of n - 1 within an outline, which may be moved."""

    values: RealArray
    depth: RealArray  # within the outline, in blurs
    delay: tuple[Array, float]  # a core, and what the rays across it must add up to
    shift: float = 0
    scale: float = 1
    detail: float = 0  # unless zero, the factor of `_flattened`

    def contrast(self) -> ComplexArray:
        inside, (core, delay) = np.clip(0.5 + 2 * (self.depth + self.shift), 0, 1), self.delay
        excess = inside * (
            _flattened(self.values, core, self.detail) if self.detail else self.values
        )
        excess *= self.scale * delay / (_delay(inside * self.values, core) or 1)
        return np.ascontiguousarray((1 + np.maximum(excess, _LEAST_EXCESS)) ** 2 - 1, np.complex128)


def start_from_rays(
    data: list[Measurement], support: Array, waves: Discretisation
) -> ComplexArray | None:
    """A contrast, unless the data do not call for it or allow it."""
    grid, k = waves.grid, data[0].setup.k.real
    wavelength = 2 * math.pi / (k * grid.spacing)  # in cells
    if max(grid.shape) < _FEWEST_WAVELENGTHS * wavelength or not is_delayed(data[0], grid):
        return None
    rays = Rays(data, grid, support)
    other = next((m for m in rays.data if m.setup.k.real >= _APART * k), rays.data[-1])
    judges = [some_sources(m, _PAIRS, grid) for m in [data[0], other][: len(rays.data)]]
    signal = math.hypot(*(_misfit(m, np.zeros(grid.shape, np.complex128), waves) for m in judges))

    def judged(guess: _Guess) -> tuple[float, _Guess]:
        return math.hypot(*(_misfit(m, support * guess.contrast(), waves) for m in judges)), guess

    blur, images = max(wavelength, _BLUR * max(grid.shape)), rays.excess_indices()
    best = min(map(judged, map(_as_it_is, images)), key=lambda pair: pair[0])
    if best[0] < _NEAR * signal:
        return np.asarray(support * best[1].contrast())
    shadowed = rays.shadowed()
    outlined = (judged(guess) for n in images for guess in _outlined(n, shadowed, blur))
    best = min([best, *outlined], key=lambda pair: pair[0])
    for name, steps in _MOVES:
        moved = (replace(best[1], **{name: getattr(best[1], name) + step}) for step in steps)
        best = min([best, *map(judged, moved)], key=lambda pair: pair[0])
    return np.asarray(support * best[1].contrast())


def _misfit(data: Measurement, q: ComplexArray, waves: Discretisation) -> float:
    try:
        modelled = Measurement(data.setup, waves.roughly(data, q))
    except ConvergenceError:
        return math.inf
    measured = over_incident(data)
    return norm((measured != 0) * (over_incident(modelled) - measured))


def _flattened(values: RealArray, core: Array, factor: float) -> RealArray:
    """Two values: the usual one, and the main inclusion's with its contrast times that factor."""
    usual = np.median(values[core])
    rest = values - usual
    peak = rest[core][np.argmax(np.abs(rest[core]))]
    return np.asarray(usual + factor * peak * (core & (rest * peak > peak**2 / 2)))


def _as_it_is(excess: RealArray) -> _Guess:
    everywhere = np.ones(excess.shape, bool)
    return _Guess(excess, np.inf * everywhere, (everywhere, _delay(excess, everywhere)))


def _outlined(excess: RealArray, shadowed: Array, blur: float) -> Iterator[_Guess]:
    """The inside of the rays' image, carried on to its own outline or to that of the shadows."""
    sizes = np.abs(excess)
    level = np.sum(sizes**3) / (np.sum(sizes**2) or 1)
    inside = np.asarray(scipy.ndimage.binary_fill_holes(sizes > level / 2))
    if not (core := depth_in(inside) > blur).any():
        return
    nearest = scipy.ndimage.distance_transform_edt(~core, return_indices=True)[1]
    filled = scipy.ndimage.gaussian_filter(excess[tuple(nearest)], blur / 2)
    for outline in (inside, shadowed):
        depth = (depth_in(outline) - scipy.ndimage.distance_transform_edt(~outline)) / blur
        yield from (_Guess(filled, depth, (core, _delay(excess, core)), shift) for shift in _SHIFTS)


def _delay(excess: RealArray, core: Array) -> float:
    """Of the rays along the axes, which count by their way through the core."""
    return sum(float(np.sum(abs(excess.sum(axis)) * core.sum(axis) ** 2)) for axis in (0, 1))
