"""What a careful user would write without kalscat: NumPy, planned pyFFTW, SciPy and regpy."""

import itertools
import logging

import numpy as np
import pyfftw
import scipy.fft
import scipy.sparse.linalg
import scipy.special
from regpy.hilbert import L2
from regpy.operators import Operator
from regpy.solvers import Setting
from regpy.solvers.nonlinear.irgnm import LevenbergMarquardt
from regpy.stoprules import CountIterations, Discrepancy
from regpy.vecsps import NumPyVectorSpace, UniformGridFcts

from references.dense import (
    far_field_factor,
    plane_waves,
    potential_weights,
    volume_weights,
    waves_in_space,
)


class FftSolver:
    """Vainikko's method on a circulant of twice the box. Making it plans the transforms."""

    def __init__(self, grid, threads):
        self.grid, self.cells = grid, grid.shape[0]
        self.box = (slice(self.cells),) * len(grid.shape)
        self.padded, self.spectrum, self.convolved = (
            pyfftw.empty_aligned([2 * n for n in grid.shape], complex) for _ in range(3)
        )
        options = {"axes": range(len(grid.shape)), "flags": ["FFTW_MEASURE"], "threads": threads}
        self.forward = pyfftw.FFTW(self.padded, self.spectrum, **options)
        self.backward = pyfftw.FFTW(
            self.spectrum, self.convolved, direction="FFTW_BACKWARD", **options
        )
        self.padded[:] = 0

    def prepare(self, setup, tol):
        n, k = self.cells, setup.k
        period = scipy.fft.next_fast_len(int((1 + np.sqrt(2)) * n) + 5)
        self.take_weights(potential_weights(k * self.grid.spacing, n, period))
        self.incident = plane_waves(k, setup.sources.angles, self.grid)
        self.mirrored = plane_waves(k, setup.receivers.angles, self.grid).conj()
        self.factor, self.tol = far_field_factor(k, self.grid), tol

    def take_weights(self, weights):
        offsets = np.minimum(np.arange(2 * self.cells), 2 * self.cells - np.arange(2 * self.cells))
        circulant = np.pad(weights, (0, 1))[np.ix_(*[offsets] * weights.ndim)]
        self.symbol = scipy.fft.fftn(circulant) / circulant.size

    def potential(self, density):
        self.padded[self.box] = density.reshape(self.grid.shape)
        self.forward.execute()
        self.spectrum *= self.symbol
        self.backward.execute()
        return self.convolved[self.box].flatten()

    def solve(self, q, right_sides, guesses=None):
        equation = scipy.sparse.linalg.LinearOperator(
            (q.size, q.size), lambda u: u - self.potential(q * u), dtype=complex
        )
        fields = np.empty_like(right_sides)
        for n, side in enumerate(right_sides):
            guess = None if guesses is None else guesses[n]
            fields[n], failed = scipy.sparse.linalg.bicgstab(equation, side, guess, rtol=self.tol)
            assert not failed
        return fields

    def read(self, densities):
        return self.factor * densities @ self.mirrored.T

    def simulate(self, q, setup, tol):
        self.prepare(setup, tol)
        return self.read(q.ravel() * self.solve(q.ravel(), self.incident))


class VolumeSolver(FftSolver):
    def prepare(self, setup, tol):
        k, grid = setup.k, self.grid
        self.take_weights(volume_weights(k * grid.spacing, self.cells))
        self.incident = waves_in_space(k, setup.sources.directions, grid)
        self.mirrored = waves_in_space(k, -setup.receivers.directions, grid)
        self.factor, self.tol = k**2 * grid.spacing**3 / (4 * np.pi), tol


class MaxwellSolver(FftSolver):
    """Its kernel is made once, and that is not timed."""

    def __init__(self, grid, k, threads):
        super().__init__(grid, threads)
        n, self.k = self.cells, k
        offsets = np.r_[0:n, 0, 1 - n : 0]
        self.symbols = {}
        for pair in itertools.combinations_with_replacement(range(3), 2):
            circulant = maxwell_weights(k * grid.spacing, n, pair, offsets)
            self.symbols[pair] = self.symbols[pair[::-1]] = (
                scipy.fft.fftn(circulant) / circulant.size
            )
        self.spectra = np.empty((3, *circulant.shape), complex)
        self.scratch = np.empty_like(self.spectrum)

    def prepare(self, setup, tol):
        def waves(directions, vectors):
            return (
                vectors[..., None] * waves_in_space(self.k, directions, self.grid)[:, None]
            ).reshape(len(vectors), -1)

        self.incident = waves(setup.sources.directions, setup.sources.polarization)
        self.mirrored = waves(-setup.receivers.directions, setup.receivers.polarization)
        self.factor, self.tol = self.k**2 * self.grid.spacing**3 / (4 * np.pi), tol

    def potential(self, density):
        for spectrum, part in zip(self.spectra, density.reshape(3, *self.grid.shape), strict=True):
            self.padded[self.box] = part
            self.forward.execute()
            spectrum[:] = self.spectrum
        out = np.empty((3, *self.grid.shape), complex)
        for a in range(3):
            np.multiply(self.symbols[a, 0], self.spectra[0], out=self.spectrum)
            for b in (1, 2):
                self.spectrum += np.multiply(self.symbols[a, b], self.spectra[b], out=self.scratch)
            self.backward.execute()
            out[a] = self.convolved[self.box]
        return out.ravel()

    def simulate(self, q, setup, tol):
        return super().simulate(np.array([q] * 3), setup, tol)


def maxwell_weights(kh, cells, pair, offsets):
    """One entry of (k² + ∇∇)Φ behind a smooth low-pass filter, at those offsets along each axis."""
    radius = np.sqrt(3) * cells + 14
    step = 2 * np.pi / (cells + radius + 14)
    xi = np.arange(0, 5, step)
    s = np.sqrt(sum(np.ix_(*[xi**2] * 3)))
    cut = np.exp(1j * kh * radius) * (
        np.cos(s * radius) - 1j * kh * radius * np.sinc(s * radius / np.pi)
    )
    weight = np.where(xi > 0, 1, 0.5) * step / np.pi * scipy.special.erfc(2 * (xi - np.pi)) / 2

    def derivative(orders):
        found = (1 - cut) / (s**2 - kh**2)
        for order in orders:
            waves = weight * xi**order * np.cos(np.outer(offsets, xi) + order * np.pi / 2)
            found = np.tensordot(found, waves, (0, 1))
        return found

    second = derivative([pair.count(axis) for axis in range(3)])
    return second + kh**2 * derivative([0] * 3) if pair[0] == pair[1] else second


def pruned_transforms(cells, dtype):
    """The row transforms of one pruned product and nothing else, all in cache."""
    rows, spectra = (pyfftw.empty_aligned((32, 2 * cells), dtype) for _ in range(2))
    forward = pyfftw.FFTW(rows, spectra, flags=["FFTW_MEASURE"])
    backward = pyfftw.FFTW(spectra, rows, flags=["FFTW_MEASURE"], direction="FFTW_BACKWARD")
    rows[:] = 0

    def run(times):
        for _ in range(times * 3 * cells // len(rows)):
            forward.execute()
            backward.execute()

    return run


class WarmLinearisation:
    """One source's data and Jacobian by reciprocity, for receivers that mirror the sources."""

    def __init__(self, solver):
        self.solver, self.fields = solver, None
        self.mirror = abs(solver.mirrored.conj() @ solver.incident.T).argmax(axis=1)

    def __call__(self, q, source):
        self.fields = self.solver.solve(q, self.solver.incident, self.fields)
        field = self.fields[source]
        return self.solver.read(q * field)[0], self.solver.factor * field * self.fields[self.mirror]


class FarFieldOperator(Operator):
    """Its derivative and the adjoint each take one solve per source, as in regpy's own examples."""

    def __init__(self, solver, shape):
        self.solver, self.fields = solver, None
        domain = UniformGridFcts(solver.grid.x, solver.grid.y, dtype=complex)
        super().__init__(domain, NumPyVectorSpace(shape, dtype=complex))

    def _eval(self, x, differentiate=False):
        self.q = x.flatten()
        self.fields = self.solver.solve(self.q, self.solver.incident, self.fields)
        return self.solver.read(self.q * self.fields)

    def _derivative(self, h):
        densities = h.ravel() * self.fields
        sides = np.array([self.solver.potential(density) for density in densities])
        return self.solver.read(densities + self.q * self.solver.solve(self.q, sides))

    def _adjoint(self, y):
        adjoint_fields = self.solver.solve(self.q, y.conj() @ self.solver.mirrored)
        gradient = self.solver.factor * (adjoint_fields * self.fields).sum(axis=0)
        return gradient.conj().reshape(self.domain.shape)


def regpy_levenberg_marquardt(solver, data):
    logging.disable(logging.WARNING)
    solver.prepare(data.setup, tol=1e-4)  # Two digits below the noise are enough.
    operator = FarFieldOperator(solver, data.values.shape)
    setting = Setting(operator, L2, L2, data=np.array(data.values))
    method = LevenbergMarquardt(
        setting, regpar=1000.0, regpar_step=0.25, init=operator.domain.zeros()
    )
    noise = float(data.noise * np.sqrt(data.values.size))
    return method.run(CountIterations(30) + Discrepancy(noise, setting=setting, tau=1.1))[0]
