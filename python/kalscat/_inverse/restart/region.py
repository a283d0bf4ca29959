"""The part of the grid that the search works in, and the media that it allows there."""

import math

import numpy as np

from ..._grid import Grid
from ..._types import Array, ComplexArray
from ..medium.knowledge import UNBOUNDED, Medium
from ..medium.materials import TwoMaps
from .outline import OUTLINE, box_round, moved, outline, presence
from .relaxed import Limits, RelaxedProblem, Rung
from .scan import Scan

MOST_PHASE = 5  # in π, that a start adds across the outline
_SURROUNDINGS = 0.5  # of the presence. It holds nearly all random objects.
_SURVEY = (Rung(2, 2, 1, 60), Rung(2, 2.5, 1, 60), Rung(1, 3, 3, 60))
_SURVEY_BAND, _SURVEY_CONTRAST, _SURVEYED = 3, 20, 0.3  # The last is a share of its peak.
_BAND_OVER_INDEX = 3  # It takes waves this short to tell a sharp object from a wider, softer one.
_UNTRUSTED = 0.3  # of the usual weight


class Region:
    def __init__(self, scan: Scan, medium: Medium, threads: int) -> None:
        self._medium, self._k, whole = medium, scan.setup.k, medium.grid
        self._known = medium.material.contrast(medium.q0, self._k) * ~medium.support
        # With a background the bounds are not those of the contrast, so the run applies them.
        low, high = UNBOUNDED if isinstance(medium.material, TwoMaps) else medium.bounds
        self._reach, self.may_be_thinner = (float(np.clip(low, -1, 0)), max(high, 0)), low < 0
        allowed = medium.support | (self._known != 0)
        survey, filled = self._survey(scan, allowed, threads)
        present = allowed * presence(scan, filled, whole, threads)
        present /= present.max() or 1
        inside = outline(present, OUTLINE) if present.any() else allowed
        self._volume = inside.sum() * whole._cell_volume
        seen = np.abs(survey) > _SURVEYED * np.abs(survey).max()
        wanted = inside | outline(present, _SURROUNDINGS) | seen | (self._known != 0)
        index = math.sqrt(1 + self.contrast_for(MOST_PHASE))
        self.grid = box_round(wanted, whole, math.pi / (_BAND_OVER_INDEX * index * abs(self._k)))
        self.problem = RelaxedProblem(scan, self.grid, threads)
        self.presence, self.survey = self.taken_in(present), self.taken_in(survey)
        self.area = self._volume / self.grid._cell_volume  # of the outline, in cells
        self._fixed = self._fixed_on(self.grid)

    def contrast_for(self, phase: float) -> float:
        """That which adds so many π across a ball as large as the outline."""
        axes = len(self._medium.grid.shape)
        diameter = (2 * axes * self._volume / math.pi) ** (1 / axes)
        return float((1 + phase * math.pi / (self._k.real * diameter)) ** 2 - 1)

    def limits(self, most: float, lossy: bool) -> Limits:
        return self._limits(self._fixed, most, lossy)

    def taken_in(self, cells: Array) -> Array:
        return moved(cells, self._medium.grid, self.grid)

    def given_back(self, q: ComplexArray) -> ComplexArray:
        return moved(q, self.grid, self._medium.grid)

    def _fixed_on(self, grid: Grid) -> tuple[Array, ComplexArray]:
        """The cells outside the support, and their contrast."""
        whole = self._medium.grid
        held = moved(~self._medium.support * 1.0, whole, grid) > 0.5
        return held, moved(self._known, whole, grid)

    def _limits(self, fixed: tuple[Array, ComplexArray], most: float, lossy: bool) -> Limits:
        """Of a medium between its background and `most`, that does not amplify."""
        medium, k = self._medium, self._k
        end = float(np.clip(most, *self._reach))
        low, high = complex(min(end, 0)), complex(max(end, 0))
        if (lossy and not medium.real) or not medium.material.keeps_real():
            low -= 1j * (1 + high.real) * (k**2).imag / (k**2).real
            high += 1j * abs(most)
        held, known = fixed
        return Limits(np.where(held, known, low), np.where(held, known, high))

    def _survey(self, scan: Scan, allowed: Array, threads: int) -> tuple[ComplexArray, Array]:
        """A medium grown from nothing, and the data with their gaps filled by its currents."""
        whole = self._medium.grid
        grid = box_round(allowed, whole, math.pi / (_SURVEY_BAND * abs(self._k)))
        problem = RelaxedProblem(scan, grid, threads)
        found, limits = problem.empty(), self._limits(self._fixed_on(grid), _SURVEY_CONTRAST, True)
        for rung in _SURVEY:
            found = problem.improve(found, rung, limits, grid.size)
        filled = np.where(scan.weights > _UNTRUSTED, scan.values, problem.values_of(found))
        return moved(found.q, grid, whole), filled
