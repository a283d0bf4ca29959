"""Scattering by a layered ball, by separation of variables."""

import numpy as np
from numpy.polynomial.legendre import legder, legval
from scipy.special import eval_legendre, spherical_jn, spherical_yn

import kalscat as ks


def hankel(n, x, derivative=False):
    return spherical_jn(n, x, derivative) + 1j * spherical_yn(n, x, derivative)


class LayeredBall:
    """Concentric layers with contrasts `contrasts[i]` out to `radii[i]`, from the inside.

    `densities` count for the equation "acoustic".
    """

    def __init__(self, radii, contrasts, centre=(0, 0, 0), densities=None):
        self.radii, self.contrasts, self.centre = radii, contrasts, np.array(centre)
        self.densities = densities or [1] * len(radii)

    def density(self, x, y, z):
        return 1 + LayeredBall(self.radii, np.subtract(self.densities, 1), self.centre)(x, y, z)

    def __call__(self, x, y, z):
        r = np.sqrt(sum((a - c) ** 2 for a, c in zip((x, y, z), self.centre, strict=True)))
        return np.select([r < radius for radius in self.radii], self.contrasts, 0.0)

    def values(self, setup):
        k = setup.k
        size = abs(k) * self.radii[-1]
        n = np.arange(int(size + 6 * size ** (1 / 3) + 12))
        if getattr(setup, "equation", "helmholtz") == "maxwell":
            return self._mie(setup, n[1:])
        response = self._response(
            k, n, self.densities if getattr(setup, "equation", "helmholtz") == "acoustic" else None
        )
        (origins, sent), (ends, heard) = (
            self._waves(side, k, n) for side in (setup.sources, setup.receivers)
        )
        angular = eval_legendre(n, np.clip(origins @ ends.T, -1, 1)[..., None])
        return np.sum(angular * sent[:, None] * heard * (2 * n + 1) * response, axis=2)

    def _mie(self, setup, n):
        """Sums over the vector harmonics of one order are derivatives of Legendre's polynomial."""
        k, dot = setup.k, lambda a, b: (a @ b.T)[..., None]
        (a, p, (sm, sr, st)), (b, r, (hm, hr, ht)) = (
            self._vector_waves(side, k, n) for side in (setup.sources, setup.receivers)
        )
        sm, sr, st = (part[:, None] for part in (sm, sr, st))
        cosines, series = np.clip(a @ b.T, -1, 1), np.eye(n[-1] + 1)[:, 1:]
        plain, slope, bend = (
            np.moveaxis(legval(cosines, legder(series, order)), 0, -1) for order in range(3)
        )

        def across(s, t):
            return (bend * dot(s, b) * dot(a, t) + slope * dot(s, t)) / (n * (n + 1))

        magnetic = sm * hm * across(np.cross(p, a), np.cross(r, b))
        electric = st * ht * across(p, r) + sr * hr * n * (n + 1) * plain
        electric += slope * (sr * ht * dot(a, r) + st * hr * dot(p, b))
        responses = self._response(k, n), self._response(k, n, np.add(self.contrasts, 1), lag=1)
        return np.sum((2 * n + 1) * (responses[0] * magnetic + responses[1] * electric), axis=2)

    def _vector_waves(self, side, k, n):
        """The direction, the polarisation across it, and the factors of M, and of N's two parts."""
        ways, waves = self._waves(side, k, n)
        along = np.sum(ways * side.polarization, axis=1, keepdims=True)
        factors = waves, 0 * waves, 1j * waves
        if isinstance(side, ks.PointSources | ks.PointReceivers):
            x = k * np.linalg.norm(side.points - self.centre, axis=1, keepdims=True)
            factors = waves, along * waves / x, waves * (1 / x + hankel(n, x, True) / hankel(n, x))
        return ways, side.polarization - along * ways, factors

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

    def _response(self, k, n, dividers=None, lag=0):
        """The multiple of h_n that goes with j_n outside.

        The slope of r^lag times the wave, over the divider, is continuous.
        """
        wavenumbers = [k * np.sqrt(1 + q + 0j) for q in self.contrasts] + [k]
        dividers = [1] * len(wavenumbers) if dividers is None else [*dividers, 1]

        def at(wave, layer, radius):
            x = wavenumbers[layer] * radius
            return np.array(
                [wave(n, x), (x * wave(n, x, True) + lag * wave(n, x)) / dividers[layer]]
            )

        ratio = np.zeros(len(n), complex)
        for layer, radius in enumerate(self.radii):
            value, slope = at(spherical_jn, layer, radius) + ratio * at(hankel, layer, radius)
            regular, outgoing = at(spherical_jn, layer + 1, radius), at(hankel, layer + 1, radius)
            ratio = (slope * regular[0] - value * regular[1]) / (
                value * outgoing[1] - slope * outgoing[0]
            )
        return ratio
