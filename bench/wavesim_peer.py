"""Far fields by wavesim, the convergent Born series, as it does best: in a periodic box with a
quadratic absorbing layer, in single precision, and solving for the scattered field."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import scipy.fft
from wavesim.engine import NumpyArray
from wavesim.helmholtzdomain import Helmholtz
from wavesim.iteration import preconditioned_richardson

from cases import error

LAYERS = {2: (10, 0.3), 3: (3, 0.8)}  # by dimension: the width in wavelengths, and the strength
_LOOK_EVERY, _MOST_ITERATIONS = 10, 2000


class Wavesim:
    def __init__(self, q, grid, setup):
        self.q, self.grid, self.setup, self.k = q, grid, setup, setup.k.real
        width, strength = LAYERS[q.ndim]
        cells = round(width * 2 * np.pi / (self.k * grid.spacing))
        shape = [scipy.fft.next_fast_len(n + 2 * cells) for n in q.shape]
        self.inside = tuple(slice(cells, cells + n) for n in q.shape)
        self.permittivity = np.ones(shape, np.complex64)
        self.permittivity[self.inside] += q
        for axis, (n, padded) in enumerate(zip(q.shape, shape, strict=True)):
            beyond = np.abs(np.arange(padded) - cells - (n - 1) / 2) - n / 2
            loss = strength * np.clip(beyond / cells, 0, 1) ** 2
            np.moveaxis(self.permittivity, axis, -1)[...] += 1j * loss

    def _waves(self, emitter):
        return [
            np.exp(1j * self.k * d * x) for d, x in zip(emitter[1:], self.grid._axes, strict=True)
        ]

    def _incident(self, source):
        waves = self._waves(self.setup.sources._emitters().parts[source])
        return np.einsum(*(item for axis, wave in enumerate(waves) for item in (wave, [axis])))

    def _far_field(self, source, scattered):
        density = self.q * (
            self._incident(source) + scattered.reshape(self.permittivity.shape)[self.inside]
        )
        first, *others = zip(*map(self._waves, self.setup._emitters[1].parts), strict=True)
        sums = np.tensordot(first, density, 1)
        for waves in others:
            sums = np.einsum("ri,ri...->r...", waves, sums)
        return self.setup._gain * self.k**2 * self.grid._cell_volume * sums

    def solve(self, source, iterations, callback=None):
        def as_volume(array):
            return NumpyArray(array.reshape((*array.shape, 1)[:3]).copy())

        domain = Helmholtz(
            permittivity=as_volume(self.permittivity),
            pixel_size=self.grid.spacing,
            wavelength=2 * np.pi / self.k,
            periodic=(True, True, True),
        )
        forcing = np.zeros_like(self.permittivity)
        forcing[self.inside] = self.k**2 * self.q * self._incident(source)
        field, _, _ = preconditioned_richardson(
            domain, as_volume(forcing), max_iterations=iterations, threshold=0, callback=callback
        )
        return self._far_field(source, np.asarray(field))

    def iterations_for(self, reference, accuracy):
        """The fewest that bring the first source that close, or else as close as it gets."""
        errors = {}

        def look(_domain, iteration, field, **_):
            if iteration % _LOOK_EVERY:
                return True
            errors[iteration] = error(self._far_field(0, np.asarray(field.gather())), reference)
            return errors[iteration] > accuracy

        with scipy.fft.set_workers(2):
            self.solve(0, _MOST_ITERATIONS, look)
        good = max(accuracy, 1.1 * min(errors.values()))
        return min(iteration for iteration, found in errors.items() if found <= good)

    def simulate(self, sources, iterations):
        """On two cores: one source shares its transforms, and several take a core each."""
        if sources == 1:
            with scipy.fft.set_workers(2):
                return np.array([self.solve(0, iterations)])
        with ThreadPoolExecutor(2) as pool:
            return np.array(list(pool.map(lambda n: self.solve(n, iterations), range(sources))))
