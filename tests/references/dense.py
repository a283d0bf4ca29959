"""The forward problem and the paper's three methods in plain NumPy, with dense matrices."""

import numpy as np
import scipy.linalg
import scipy.optimize
from scipy.special import erfc, hankel1, j0, j1


def potential_weights(kh, cells, period):
    """k² times Vainikko's weights for the offsets 0 ≤ i, j < cells, in units of one cell."""
    radius = np.sqrt(2) * cells + 2
    frequencies = 2 * np.pi * np.fft.fftfreq(period)
    s = np.hypot(frequencies[:, None], frequencies)
    a, b = s * radius, kh * radius
    bracket = a * j1(a) * hankel1(0, b) - b * j0(a) * hankel1(1, b)
    return np.fft.ifft2(kh**2 * (1 + 0.5j * np.pi * bracket) / (s**2 - kh**2))[:cells, :cells]


def volume_weights(kh, cells):
    """In three dimensions, those of a cube of 14 cells fade into samples of k² Φ."""
    radius, frequencies = np.sqrt(3) * 14 + 2, 2 * np.pi * np.fft.fftfreq(48)
    s = np.sqrt(sum(np.ix_(*[frequencies**2] * 3)))
    edge = np.cos(s * radius) - 1j * kh * radius * np.sinc(s * radius / np.pi)
    symbol = kh**2 * (np.exp(1j * kh * radius) * edge - 1) / (kh**2 - s**2)
    near, offsets = np.fft.ifftn(symbol), np.arange(14)
    r = np.sqrt(sum(np.ix_(*[offsets**2] * 3))).clip(1)
    samples = kh**2 * np.exp(1j * kh * r) / (4 * np.pi * r)
    x, y, z = np.ix_(*[np.where(offsets, erfc((offsets - 7.5) / 2.2) / 2, 1)] * 3)
    weights = np.pad(samples + x * y * z * (near[:14, :14, :14] - samples), (0, max(0, cells - 14)))
    r = np.sqrt(sum(np.ix_(*[np.arange(len(weights)) ** 2] * 3))).clip(1)
    beyond = kh**2 * np.exp(1j * kh * r) / (4 * np.pi * r)
    return np.where(weights == 0, beyond, weights)[:cells, :cells, :cells]


def waves_in_space(k, directions, grid):
    places = np.reshape(np.meshgrid(grid.x, grid.y, grid.z, indexing="ij"), (3, -1))
    return np.exp(1j * k * directions @ places)


def plane_waves(k, angles, grid):
    x, y = np.meshgrid(grid.x, grid.y, indexing="ij")
    return np.exp(1j * k * (np.outer(np.cos(angles), x) + np.outer(np.sin(angles), y)))


def far_field_factor(k, grid):
    return (k * grid.spacing) ** 2 * np.exp(0.25j * np.pi) / np.sqrt(8 * np.pi * k)


class DenseModel:
    """Plane waves and far fields on a square grid, by LU. It does not use reciprocity."""

    def __init__(self, grid, setup, period):
        cells = grid.shape[0]
        weights = potential_weights(setup.k * grid.spacing, cells, period)
        i, j = np.indices(grid.shape).reshape(2, -1)
        self.potential = weights[abs(i[:, None] - i), abs(j[:, None] - j)]
        self.incident = plane_waves(setup.k, setup.sources.angles, grid)
        waves = plane_waves(setup.k, setup.receivers.angles, grid)
        self.reader = far_field_factor(setup.k, grid) * waves.conj()

    def linearize(self, q, sources=slice(None)):
        """The data of some sources as a vector, and their Jacobian."""
        inverse = np.linalg.inv(np.eye(q.size) - self.potential * q)
        fields = self.incident[sources] @ inverse.T
        propagated = self.reader + (self.reader * q) @ inverse @ self.potential
        jacobian = fields[:, None, :] * propagated
        return ((fields * q) @ self.reader.T).ravel(), jacobian.reshape(-1, q.size)


class DenseVolumeModel(DenseModel):
    def __init__(self, grid, setup):
        weights = volume_weights(setup.k * grid.spacing, grid.shape[0])
        indices = np.indices(grid.shape).reshape(3, -1)
        self.potential = weights[tuple(abs(i[:, None] - i) for i in indices)]
        self.incident = waves_in_space(setup.k, setup.sources.directions, grid)
        waves = waves_in_space(setup.k, -setup.receivers.directions, grid)
        self.reader = setup.k**2 * grid.spacing**3 / (4 * np.pi) * waves


def stacked(array):
    return np.concatenate([array.real, array.imag])


def levenberg_marquardt(model, data, grid, iterations, alpha=None, rho=None, real=False):
    q, root = np.zeros(grid.size, complex), grid.spacing ** (len(grid.shape) / 2)
    for _ in range(iterations):
        values, jacobian = model.linearize(q)
        a, r = jacobian / (data.noise * root), (data.values.ravel() - values) / data.noise
        a, r = (stacked(a), stacked(r)) if real else (a, r)
        u, s, vh = np.linalg.svd(a, full_matrices=False)

        def step(weight, u=u, s=s, vh=vh, r=r):
            return vh.conj().T @ (s / (s**2 + weight) * (u.conj().T @ r))

        def excess(t, a=a, r=r):
            return np.linalg.norm(r - a @ step(np.exp(t))) - rho * np.linalg.norm(r)

        weight = alpha or np.exp(scipy.optimize.brentq(excess, -20, 40, xtol=1e-14))
        q = q + step(weight) / root
    return q.reshape(grid.shape)


def extended_kalman_filter(linearize, data, grid, sweeps, alpha):
    q = np.zeros(grid.size, complex)
    # In Fortran order BLAS updates it in place.
    volume = grid.spacing ** len(grid.shape)
    covariance = np.asfortranarray(np.eye(grid.size, dtype=complex) / (alpha * volume))
    for _ in range(sweeps):
        for n, measured in enumerate(data.values):
            values, a = linearize(q, slice(n, n + 1))
            ab = a @ covariance
            gain = np.linalg.solve(data.noise**2 * np.eye(len(a)) + ab @ a.conj().T, ab).conj().T
            q = q + gain @ (measured - values)
            covariance = scipy.linalg.blas.zgemm(-1, gain, ab, 1, covariance, overwrite_c=True)
    return q.reshape(grid.shape)


def gaussian_covariance(prior, grid):
    places = grid.spacing * np.indices(grid.shape).reshape(len(grid.shape), -1)
    squares = sum((x[:, None] - x) ** 2 for x in places)
    return prior.std**2 * np.exp(-squares / (2 * prior.length**2))


def gaussian_posterior(jacobian, data, covariance, real):
    """The mean and the standard deviation of a linear problem's unknowns."""
    a, r = jacobian / data.noise, data.values.ravel() / data.noise
    a, r = (np.sqrt(2) * stacked(a), np.sqrt(2) * stacked(r)) if real else (a, r)
    gain = np.linalg.solve(np.eye(len(a)) + a @ covariance @ a.conj().T, a @ covariance).conj().T
    return gain @ r, np.sqrt((covariance - gain @ a @ covariance).diagonal().real)
