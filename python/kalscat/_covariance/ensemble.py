"""A posterior that is held as a few random errors, so that its size follows the grid alone."""

import math
from dataclasses import dataclass

import numpy as np
import scipy.ndimage

from .._experiment import Grid
from .._support import Array, RealArray, Tree, cached_property, refined
from .interface import Covariance


@dataclass(frozen=True, eq=False)
class Ensemble(Covariance):
    """The members give the correlations. They may have coarser cells than the deviations."""

    name = "ensemble"
    members: Array  # [member, cells...], real or complex like the medium
    deviations: RealArray

    def std(self, threads: int) -> RealArray:
        return self.deviations

    def real_share(self) -> RealArray:
        """It is blurred, since the members are few."""
        real, both = (
            self._refined(scipy.ndimage.gaussian_filter(np.sum(np.abs(part) ** 2, axis=0), 2))
            for part in (self.members.real, self.members)
        )
        return np.asarray(np.divide(real, both, out=np.ones_like(both), where=both > 0).clip(0, 1))

    def draw(self, rng: np.random.Generator) -> Array:
        mixture = np.tensordot(rng.standard_normal(len(self.members)), self.members, 1)
        return np.asarray(self._refined(mixture) * self._scale)

    def apply(self, medium: Array) -> Array:
        scaled, product = self._scale * medium, np.zeros((), self.members.dtype)
        for member in map(self._refined, self.members):
            product = product + np.vdot(member, scaled) * member
        return np.asarray(self._scale * product)

    @cached_property
    def _scale(self) -> RealArray:
        spread = np.sqrt(sum(np.abs(self._refined(member)) ** 2 for member in self.members))
        return np.asarray(self.deviations / np.where(spread > 0, spread, math.inf))

    def _refined(self, cells: Array) -> Array:
        return refined(cells, self.deviations.shape)

    def state(self) -> Tree:
        return {"members": self.members, "deviations": self.deviations}

    @classmethod
    def restored(cls, grid: Grid, state: Tree) -> "Ensemble":
        members, deviations = state["members"], state["deviations"]
        if deviations.shape != grid.shape or members.ndim != deviations.ndim + 1:
            raise ValueError("the covariance does not fit its grid")
        return cls(members, deviations)
