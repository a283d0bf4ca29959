"""Scattering by a layered disk, by separation of variables."""

import numpy as np
from scipy.special import h1vp, hankel1, jv, jvp

import kalscat as ks


class LayeredDisk:
    """Concentric layers with contrasts `contrasts[i]` out to `radii[i]`, from the inside.

    `densities` count for the equation "acoustic".
    """

    def __init__(self, radii, contrasts, center=(0, 0), densities=None):
        self.radii, self.contrasts, self.center = radii, contrasts, np.array(center, float)
        self.densities = densities or [1] * len(radii)

    def density(self, x, y):
        return 1 + LayeredDisk(self.radii, np.subtract(self.densities, 1), self.center)(x, y)

    def __call__(self, x, y):
        r = np.hypot(x - self.center[0], y - self.center[1])
        return np.select([r < radius for radius in self.radii], self.contrasts, 0.0)

    def values(self, setup):
        k = setup.k
        size = abs(k) * self.radii[-1]
        top = int(size + 6 * size ** (1 / 3) + 8)
        orders = np.arange(-top, top + 1)
        incident = self._incident(k, orders, setup.sources)
        dividers = {"te": np.add(self.contrasts, 1), "acoustic": self.densities}
        response = self._response(
            k, orders, dividers.get(getattr(setup, "equation", "helmholtz"), [1] * len(self.radii))
        )
        return (incident * response) @ self._outgoing(k, orders, setup.receivers).T

    def _response(self, k, m, dividers):
        """The multiple of H_m that goes with J_m outside. Slopes over dividers are continuous."""
        wavenumbers = [k * np.sqrt(1 + q + 0j) for q in self.contrasts] + [k]
        ratio = np.zeros(len(m), complex)
        jumps = np.divide([*dividers[1:], 1], dividers)
        for radius, inner, outer, jump in zip(
            self.radii, wavenumbers, wavenumbers[1:], jumps, strict=False
        ):
            a, b = inner * radius, outer * radius
            value = jv(m, a) + ratio * hankel1(m, a)
            slope = jump * inner * (jvp(m, a) + ratio * h1vp(m, a))
            ratio = (slope * jv(m, b) - value * outer * jvp(m, b)) / (
                value * outer * h1vp(m, b) - slope * hankel1(m, b)
            )
        return ratio

    def _polar(self, points):
        x, y = (points - self.center).T
        return np.hypot(x, y)[:, None], np.arctan2(y, x)[:, None]

    def _shift(self, k, angles):
        return np.exp(1j * k * (self.center @ [np.cos(angles), np.sin(angles)]))[:, None]

    def _incident(self, k, m, sources):
        if isinstance(sources, ks.PlaneWaves):
            angles = sources.angles
            return self._shift(k, angles) * np.exp(1j * m * (np.pi / 2 - angles[:, None]))
        r, phi = self._polar(sources.points)
        return 0.25j * hankel1(m, k * r) * np.exp(-1j * m * phi)

    def _outgoing(self, k, m, receivers):
        if isinstance(receivers, ks.FarField):
            angles = receivers.angles
            waves = np.exp(1j * m * (angles[:, None] - np.pi / 2) - 0.25j * np.pi)
            return np.sqrt(2 / (np.pi * k)) * waves / self._shift(k, angles)
        r, phi = self._polar(receivers.points)
        return hankel1(m, k * r) * np.exp(1j * m * phi)
