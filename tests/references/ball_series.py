"""Scattering by a layered ball at the origin, by separation of variables."""

import numpy as np
from scipy.special import eval_legendre, spherical_jn, spherical_yn


def hankel(n, x, derivative=False):
    return spherical_jn(n, x, derivative) + 1j * spherical_yn(n, x, derivative)


class LayeredBall:
    """Concentric layers with contrasts `contrasts[i]` out to `radii[i]`, from the inside."""

    def __init__(self, radii, contrasts):
        self.radii, self.contrasts = radii, contrasts

    def __call__(self, x, y, z):
        r = np.sqrt(x**2 + y**2 + z**2)
        return np.select([r < radius for radius in self.radii], self.contrasts, 0.0)

    def far_fields(self, k, incident, observed):
        """Of plane waves, with both sets of directions as rows."""
        size = abs(k) * self.radii[-1]
        n = np.arange(int(size + 6 * size ** (1 / 3) + 8))
        angular = eval_legendre(n, (incident @ observed.T)[..., None])
        return angular @ ((2 * n + 1) * self._response(k, n)) / (1j * k)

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
