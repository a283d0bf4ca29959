"""The part of the grid that the search works in, and the media that it allows there."""

import math

import numpy as np

from .._experiment import Grid
from .._priors.constraints import UNBOUNDED, Constraints, widest
from .._support import Array, ComplexArray
from .contrast_source import ContrastSourceProblem, Corners, Relaxation
from .linear_sampling import OUTLINE, box_round, moved, outline, presence
from .scan import Scan

MOST_PHASE = 5  # in π, that a start adds across the outline
_SURROUNDINGS = 0.5  # of the presence. It holds nearly all random objects.
_SURVEY = (Relaxation(2, 2, 1, 60), Relaxation(2, 2.5, 1, 60), Relaxation(1, 3, 3, 60))
_SURVEY_BAND, _SURVEY_CONTRAST, _SURVEYED = 3, 20, 0.3  # The last is a share of its peak.
_BAND_OVER_INDEX = 3  # It takes waves this short to tell a sharp object from a wider, softer one.
_UNTRUSTED = 0.3  # of the usual weight


class Region:
    def __init__(self, scan: Scan, constraints: Constraints, threads: int) -> None:
        self._constraints, self._k, whole = constraints, scan.setup.k, constraints.grid
        self._known = constraints.material.contrast(constraints.q0, self._k) * ~constraints.support
        # With a background the bounds are not those of the contrast, so the run applies them.
        # It also applies those that differ from cell to cell, of which the widest count here.
        low, high = widest(constraints.bounds) if constraints.material.is_contrast else UNBOUNDED
        self._reach, self.may_be_thinner = (float(np.clip(low, -1, 0)), max(high, 0)), low < 0
        allowed = constraints.support | (self._known != 0)
        survey, filled = self._survey(scan, allowed, threads)
        present = allowed * presence(scan, filled, whole, threads)
        present /= present.max() or 1
        inside = outline(present, OUTLINE) if present.any() else allowed
        self._volume = inside.sum() * whole._cell_volume
        seen = np.abs(survey) > _SURVEYED * np.abs(survey).max()
        wanted = inside | outline(present, _SURROUNDINGS) | seen | (self._known != 0)
        index = math.sqrt(1 + self.contrast_for(MOST_PHASE))
        self.grid = box_round(wanted, whole, math.pi / (_BAND_OVER_INDEX * index * abs(self._k)))
        self.problem = ContrastSourceProblem(scan, self.grid, threads)
        self.presence, self.survey = self.taken_in(present), self.taken_in(survey)
        self.area = self._volume / self.grid._cell_volume  # of the outline, in cells
        self._fixed = self._fixed_on(self.grid)

    def contrast_for(self, phase: float) -> float:
        """That which adds so many π across a ball as large as the outline."""
        axes = len(self._constraints.grid.shape)
        diameter = (2 * axes * self._volume / math.pi) ** (1 / axes)
        return float((1 + phase * math.pi / (self._k.real * diameter)) ** 2 - 1)

    def limits(self, most: float, lossy: bool) -> Corners:
        return self._limits(self._fixed, most, lossy)

    def taken_in(self, cells: Array) -> Array:
        return moved(cells, self._constraints.grid, self.grid)

    def given_back(self, q: ComplexArray) -> ComplexArray:
        return moved(q, self.grid, self._constraints.grid)

    def _fixed_on(self, grid: Grid) -> tuple[Array, ComplexArray]:
        """The cells outside the support, and their contrast."""
        whole = self._constraints.grid
        held = moved(~self._constraints.support * 1.0, whole, grid) > 0.5
        return held, moved(self._known, whole, grid)

    def _limits(self, fixed: tuple[Array, ComplexArray], most: float, lossy: bool) -> Corners:
        """Of a medium between its background and `most`, that does not amplify."""
        constraints, k = self._constraints, self._k
        end = float(np.clip(most, *self._reach))
        low, high = complex(min(end, 0)), complex(max(end, 0))
        if (lossy and not constraints.real) or not constraints.material.keeps_real():
            low -= 1j * (1 + high.real) * (k**2).imag / (k**2).real
            high += 1j * abs(most)
        held, known = fixed
        return Corners(np.where(held, known, low), np.where(held, known, high))

    def _survey(self, scan: Scan, allowed: Array, threads: int) -> tuple[ComplexArray, Array]:
        """A medium grown from nothing, and the data with their gaps filled by its currents."""
        whole = self._constraints.grid
        grid = box_round(allowed, whole, math.pi / (_SURVEY_BAND * abs(self._k)))
        problem = ContrastSourceProblem(scan, grid, threads)
        found, limits = problem.empty(), self._limits(self._fixed_on(grid), _SURVEY_CONTRAST, True)
        for relaxation in _SURVEY:
            found = problem.improve(found, relaxation, limits, grid.size)
        filled = np.where(scan.weights > _UNTRUSTED, scan.values, problem.values_of(found))
        return moved(found.q, grid, whole), filled
