"""Data to write as text, for the tests of the readers and of the pictures."""

import numpy as np
from scipy.special import hankel1

import kalscat as ks
from cases import complex_normal, far_setup, ring
from references.series import LayeredDisk

DISK = LayeredDisk([0.015], [2], (0.01, 0.02))
LIGHT = 299792458


def fresnel_lines(views=36, positions=72, radii=(0.72, 0.76), frequencies=(2, 3)):
    """A header and rows in the Fresnel format, computed from the series."""
    header = ["# Polarization : TM (E //)", f"# Number of frequencies : {len(frequencies)}"]
    sources, receivers, rows = ring(views, radii[0]), ring(positions, radii[1]), []
    for frequency in frequencies:
        k = 2e9 * np.pi * frequency / LIGHT
        scattered = DISK.values(ks.Setup(k, ks.PointSources(sources), ks.PointReceivers(receivers)))
        for i in range(views):
            for step in range(positions // 6, 5 * positions // 6 + 1):
                j = (step + i * positions // views) % positions
                incident = 0.25j * hankel1(0, k * np.linalg.norm(sources[i] - receivers[j]))
                fields = np.conj([incident + scattered[i, j], incident]) * (2 + i) * np.exp(1j * k)
                numbers = [f"{value:.6e}" for value in fields.view(float)]
                rows.append([str(i + 1), str(j + 1), f"{frequency:.1f}", *numbers])
    return header, rows


def sample_data():
    rng, setup = np.random.default_rng(0), far_setup(2.5, 3, 4)
    near = ks.Setup(4, ks.PointSources(ring(3, 2)[::-1]), ks.PointReceivers(ring(5, 3)))
    values = complex_normal(rng, (3, 5))
    values[1] = values[0, 2] = np.nan
    return [
        ks.Measurement(setup, complex_normal(rng, (3, 4)), 0.25),
        ks.Measurement(near, values),
        ks.Measurement(setup, complex_normal(rng, (3, 4)), rng.uniform(1, 2, (3, 4))),
    ]


def write(path, lines):
    path.write_text("".join(f"{line}\n" for line in lines))
    return path
