"""A prior that is given by what it does to a noisy image."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._support import ComplexArray, RealArray, checks


@dataclass(frozen=True)
class Denoiser:
    """A prior by plug-and-play: `function(image, sigma)` returns the image with less noise.

    The image is a real array of the grid's shape: the medium, or in turns its real and its
    imaginary part. `sigma` is the deviation of its noise, in the same unit. The drivers choose
    it from the data.
    """

    function: Callable[[RealArray, float], Any]

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise ValueError(
                f"a Denoiser needs a function(image, sigma), not {type(self.function).__name__}"
            )

    def _of_medium(self, q: ComplexArray, sigma: float, real: bool) -> ComplexArray:
        imaginary = 0 if real else self._of_image(q.imag, sigma)
        return np.asarray(self._of_image(q.real, sigma) + 1j * imaginary)

    def _of_image(self, image: RealArray, sigma: float) -> RealArray:
        found = checks.called("the denoiser", self.function, image.copy(), sigma)
        name = "what the denoiser returns"
        if found is None:
            raise ValueError("the denoiser returned None: it must return the denoised image")
        cleaned = checks.real_array(name, checks.called(f"reading {name}", np.asarray, found))
        checks.on_grid(name, cleaned.shape, image.shape)
        checks.all_finite(name, cleaned)
        return cleaned
