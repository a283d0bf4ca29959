"""The cases at the size of real scanners."""

import numpy as np

import kalscat as ks
from cases import far_setup, measure, ring
from head_phantom import head

RING_WAVENUMBERS = 20, 26, 35, 46, 60
# Wavenumber, antennas, cells and contrast.
WIDE = {"13 wavelengths": (14, 82, 80, 1), "31 wavelengths": (32, 180, 176, 0.5)}


def soft_head(contrast):
    """The head phantom with the skull at 0.1."""

    def medium(x, y):
        q = head(x, y)
        return contrast * np.where(q == 0.3, 0.1, q)

    return medium


def wide(name):
    k, antennas, cells, contrast = WIDE[name]
    medium = soft_head(contrast)
    data = measure(medium, far_setup(k, antennas), 0.01, cells=int(1.7 * cells))
    return data, ks.Grid.square(6, cells), medium


def ring_setup(k):
    return ks.Setup(k, ks.PointSources(ring(256, 4)), ks.PointReceivers(ring(256, 4)))


def ring_scanner():
    medium = soft_head(0.4)
    data = [
        measure(medium, ring_setup(k), 0.01, seed=k, cells=max(200, int(6.7 * k)))
        for k in RING_WAVENUMBERS
    ]
    return data, ks.Grid.square(6, 320), medium
