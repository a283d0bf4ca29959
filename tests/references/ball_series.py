"""Scattering by a layered ball, by separation of variables."""

import numpy as np
from scipy.special import eval_legendre, spherical_jn, spherical_yn

import kalscat as ks


def hankel(n, x, derivative=False):
    return spherical_jn(n, x, derivative) + 1j * spherical_yn(n, x, derivative)


class LayeredBall:
    """Concentric layers with contrasts `contrasts[i]` out to `radii[i]`, from the inside."""

    def __init__(self, radii, contrasts, centre=(0, 0, 0)):
        self.radii, self.contrasts, self.centre = radii, contrasts, np.array(centre)

    def __call__(self, x, y, z):
        r = np.sqrt(sum((a - c) ** 2 for a, c in zip((x, y, z), self.centre, strict=True)))
        return np.select([r < radius for radius in self.radii], self.contrasts, 0.0)

    def values(self, setup):
        k = setup.k
        size = abs(k) * self.radii[-1]
        n = np.arange(int(size + 6 * size ** (1 / 3) + 12))
        (origins, sent), (ends, heard) = (
            self._waves(side, k, n) for side in (setup.sources, setup.receivers)
        )
        angular = eval_legendre(n, np.clip(origins @ ends.T, -1, 1)[..., None])
        return np.sum(angular * sent[:, None] * heard * (2 * n + 1) * self._response(k, n), axis=2)

    def _waves(self, side, k, n):
        """Each antenna's direction from the centre, and its factor for each order."""
        if isinstance(side, ks.PlaneWaves):
            shifts = np.exp(1j * k * side.directions @ self.centre)
            return -side.directions, np.outer(shifts, (-1j) ** n)
        if isinstance(side, ks.FarField):
            shifts = np.exp(-1j * k * side.directions @ self.centre)
            return side.directions, np.outer(shifts, (-1j) ** (n + 1) / k)
        places = side.points - self.centre
        distances = np.linalg.norm(places, axis=1, keepdims=True)
        scale = 1j * k / (4 * np.pi) if isinstance(side, ks.PointSources) else 1
        return places / distances, scale * hankel(n, k * distances)

    def _response(self, k, n):
        """The multiple of h_n that goes with j_n outside."""
        wavenumbers = [k * np.sqrt(1 + q + 0j) for q in self.contrasts] + [k]
        ratio = np.zeros(len(n), complex)
        for radius, inner, outer in zip(self.radii, wavenumbers, wavenumbers[1:], strict=False):
            a, b = inner * radius, outer * radius
            value = spherical_jn(n, a) + ratio * hankel(n, a)
            slope = inner * (spherical_jn(n, a, True) + ratio * hankel(n, a, True))
            ratio = (slope * spherical_jn(n, b) - value * outer * spherical_jn(n, b, True)) / (
                value * outer * hankel(n, b, True) - slope * hankel(n, b)
            )
        return ratio
