"""What the set-up cannot see, found by pushing test media through the linearised problem.

A prior that is learnt from the image is blind to it: what left no trace looks empty.
"""

import math

import numpy as np
import scipy.fft
from scipy.ndimage import gaussian_filter

from .._priors.precision import Precision
from .._solvers.normal_equations import NormalEquations
from .._support import ComplexArray, RealArray, norm

_REACH = 0.4  # in wavelengths: how far from what is seen an unseen part may lie
_ANYWHERE = 0.01  # of the largest variance, for the rest of the grid
_OUTLINE = 0.15  # of the image's greatest local power, where a test body ends
_BAND = 1.3  # times k. A ring of antennas sees well up to here, and the learnt prior adds the rest.
_ITERATIONS = 25  # With fewer, weakly seen directions would count as unseen.
_REST = 0.01  # far less than regularisation loses of any medium


class Probe:
    """Test media that lie where the image does, and scatter as strongly as the data."""

    def __init__(
        self, problem: NormalEquations, weight: float, image: RealArray, data: ComplexArray
    ) -> None:
        self._problem, self._rng, cells = problem, np.random.default_rng(0), problem.cells
        self._weight, self._signal, self._parts = weight, max(norm(data), 1), image.shape
        self._axes = tuple(range(-len(cells.shape), 0))
        power = gaussian_filter(np.sum(image**2, axis=0), _REACH * cells.wavelength, mode="nearest")
        self._place = power / power.max() if power.any() else np.ones(cells.shape)
        self._envelope = cells.support * np.sqrt(self._place + _ANYWHERE)
        # In a bath that absorbs, a trace of them near the antennas would outshine the rest.
        usual = np.average(
            problem.curvature, weights=np.sum(image**2, axis=0) if power.any() else None
        )
        self._faint = cells.support * np.sqrt(usual / np.maximum(problem.curvature, usual or 1))
        self._squares = cells.squared_wavenumbers
        area = self._place.sum() ** 2 / np.sum(self._place**2)
        self._size = area ** (1 / len(cells.shape)) / 4

    def _random(self, count: int, amplitudes: RealArray) -> RealArray:
        modes = amplitudes * self._rng.normal(size=(count, *self._parts))
        return np.asarray(scipy.fft.idctn(modes, axes=self._axes, norm="ortho"))

    def textures(self, count: int) -> RealArray:
        """With the spectrum of a medium that has edges."""
        spectrum = (1 + self._squares * self._size**2) ** (-(len(self._axes) + 1) / 4)
        return self._as_strong(self._envelope * self._random(count, spectrum))

    def bodies(self, count: int) -> RealArray:
        """Uniform, so that only their outlines scatter backwards."""
        wobble = self._random(count, np.exp(-self._squares * self._size**2 / 2))[:, :1]
        inside = self._place * np.exp(wobble / (2 * wobble.std() or 1)) > _OUTLINE
        contrasts = self._rng.choice([-1.0, 1.0], (count, self._parts[0], *(1 for _ in self._axes)))
        return self._as_strong(self._problem.cells.support * inside * contrasts)

    def _as_strong(self, media: RealArray) -> RealArray:
        """Scaled by all that they scatter, and then cut to the band."""
        echo = math.sqrt(np.mean([norm(self._problem.apply(x)) ** 2 for x in self._faint * media]))
        band = self._squares <= (_BAND * 2 * math.pi / self._problem.cells.wavelength) ** 2
        modes = band * scipy.fft.dctn(media, axes=self._axes, norm="ortho")
        cut = self._faint * scipy.fft.idctn(modes, axes=self._axes, norm="ortho")
        return np.asarray(cut * (self._signal / echo if echo > 0 else 0))

    def errors(self, media: RealArray, iterations: int = _ITERATIONS) -> RealArray:
        """What a regularised step loses of each."""
        if not media.any():
            return media
        problem, shape = self._problem, self._place + _ANYWHERE
        # Of independent cells that add up, over a resolved spot, to the media's variance.
        spot = (problem.cells.wavelength / 2) ** len(self._axes)
        precisions = 0.5 * shape.mean() / (shape * np.mean(media**2) * spot)
        prior = Precision(np.full(self._parts, precisions))
        slopes = (self._weight * problem.adjoint(problem.apply(medium)) for medium in media)
        free = self._envelope**2
        found = [problem.descend(self._weight, prior, s, free, iterations, _REST) for s in slopes]
        return np.asarray(media - found)
