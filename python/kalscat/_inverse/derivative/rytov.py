"""Sinograms: one-way images, with the Rytov derivative of their logarithm.

That derivative is the empty medium's. The residual is the full model's, so the approximation
slows the steps down but hardly moves the medium that they end at.
"""

import contextlib
import functools
import math
from collections.abc import Callable, Iterator

import numpy as np
import scipy.fft

from ... import _core
from ..._experiment import Camera, Measurement, Setup
from ..._forward.camera import one_way_images, tilt_angles
from ..._forward.solver_grid import SolverGrid
from ..._forward.solves import Accuracy
from ..._grid import Grid
from ..._machine import require_memory
from ..._types import Array, ComplexArray, RealArray
from ..covariance import Covariance
from ..data.logarithms import Logarithms
from .fourier_samples import FourierSamples
from .interface import Gradient, Pull, Rows

_STEEPEST = 0.3  # the cosine of the steepest wave that is kept, as the one-way model has few beyond
_BYTES_PER_PIXEL = 1200


class DiffractionTheorem:
    """View by view, the spectrum of log(field) is i k²/(2 k_z) times that of q on an arc."""

    def __init__(self, setup: Setup, grid: Grid, distances: RealArray) -> None:
        camera, k, self._grid = setup.receivers, setup.k.real, grid
        assert isinstance(camera, Camera)
        columns, tilts = np.exp(1j * camera.angles)[:, None], tilt_angles(setup)[:, None]
        centre = complex(*grid.center) / columns  # in each camera's frame
        defocus = distances[:, None] - centre.imag
        shadow = (
            grid.spacing * math.hypot(*grid.shape) / 2 + np.abs(defocus).max() + abs(centre[0, 0])
        )
        shadow /= np.cos(tilts).min()
        self._pixels = len(camera)
        # The period keeps the images of a medium's copies off the camera.
        period = scipy.fft.next_fast_len(
            max(len(camera), math.ceil(len(camera) / 2 + shadow / camera.pixel))
        )
        across = 2 * math.pi * scipy.fft.fftfreq(period, camera.pixel)
        ahead = np.sqrt(np.maximum(k**2 - (across + k * np.sin(tilts)) ** 2, 0))
        rise = ahead - k * np.cos(tilts)
        xi = (across + 1j * rise) * columns
        resolved = np.maximum(np.abs(xi.real), np.abs(xi.imag)) < math.pi / grid.spacing
        self.kept = resolved & (ahead > _STEEPEST * k)
        phases = across * (camera._places()[0] - centre.real) + rise * defocus
        size = (k * grid.spacing) ** 2 / (2 * ahead[self.kept] * period * camera.pixel)
        self._factors = (1j * size * np.exp(1j * phases[self.kept])).astype(np.complex64)
        self.frequencies = xi[self.kept].view(np.float64).reshape(-1, 2)
        self.energies = period * size**2

    @functools.cached_property
    def _samples(self) -> FourierSamples:
        return FourierSamples(self._grid, self.frequencies)

    def apply(self, change: ComplexArray) -> Array:
        spectra = np.zeros(self.kept.shape, dtype=np.complex64)
        spectra[self.kept] = self._factors * self._samples.apply(change)
        return np.asarray(scipy.fft.ifft(spectra, norm="forward")[:, : self._pixels])

    def adjoint(self, images: Array) -> ComplexArray:
        spectra = scipy.fft.fft(images.astype(np.complex64), self.kept.shape[1])
        return self._samples.adjoint(self._factors.conj() * spectra[self.kept])


class Rytov:
    guess: ComplexArray | None = None
    field_bytes = 0

    def __init__(self, data: Measurement, grids: SolverGrid, threads: int) -> None:
        require_memory(
            _BYTES_PER_PIXEL * data.values.size, "A sinogram", "use fewer views or pixels"
        )
        self.grids, self._grid, self._setup, self._threads = (
            grids,
            grids.medium,
            data.setup,
            threads,
        )
        self._logarithms = Logarithms(data, self._grid)
        self.rank = data.setup.shape[1]
        self.data = self._logarithms.residual(np.zeros_like(data.values), slice(None))
        self._values: ComplexArray

    @functools.cached_property
    def _theorem(self) -> DiffractionTheorem:
        return DiffractionTheorem(self._setup, self._grid, self._logarithms.distances)

    def _residual(self, q: ComplexArray, views: Array) -> ComplexArray:
        if not q.any():
            return self.data[views]
        images = one_way_images(q, self._grid, self._setup.select(views), self._threads)
        return self._logarithms.residual(images, views)

    def start(self, q: ComplexArray, accuracy: Accuracy, for_all_data: bool) -> Callable[[], int]:
        def finish() -> int:
            self._values = self.data - self._residual(q, np.arange(len(self.data)))
            return len(self.data) if q.any() else 0

        return finish

    def values(self, sources: slice) -> ComplexArray:
        return self._values[sources]

    def _measured_part(self, logarithms: Array) -> Array:
        return logarithms if self._logarithms.phase is None else 1j * logarithms.imag

    def jacobian(self, weights: RealArray, single: bool) -> _core.Jacobian:
        theorem, part = self._theorem, self._measured_part
        return _core.Jacobian.from_products(
            weights.size,
            self._grid.size,
            lambda change: np.asarray(weights * part(theorem.apply(change)), dtype=np.complex128),
            lambda data: theorem.adjoint(weights * part(data.reshape(weights.shape))),
        )

    def rows(
        self, source: int, weights: RealArray, data: ComplexArray, covariance: Covariance
    ) -> tuple[ComplexArray, ComplexArray]:
        raise ValueError("a sinogram has too many values for a dense covariance")

    def waves(self, sources: Array, weights: RealArray) -> list[Rows]:
        theorem = self._theorem
        views = np.nonzero(theorem.kept)[0]
        chosen = np.isin(views, sources)
        energies = theorem.energies * np.mean(weights**2, axis=1)[views]
        share = 1 if self._logarithms.phase is None else 0.5
        return [Rows(theorem.frequencies[chosen], share * energies[chosen])]

    @contextlib.contextmanager
    def gradients(self, pull: Pull, accuracy: Accuracy) -> Iterator[Gradient]:
        def gradient(views: Array, q: ComplexArray) -> ComplexArray:
            distances = self._logarithms.distances[views]
            theorem = DiffractionTheorem(self._setup.select(views), self._grid, distances)
            return theorem.adjoint(pull(views, self.data[views] - self._residual(q, views)))

        yield gradient
