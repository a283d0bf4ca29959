"""Problems that are small enough to differentiate cell by cell."""

import numpy as np
import pytest

import kalscat as ks
from cases import angles, complex_normal, far_setup, ring, sphere_setup
from horns import horns
from kalscat._physics.solves import Batch

PLANE, VOLUME = ks.Grid((5, 4), 0.15), ks.Grid((3, 4, 2), 0.15)


def camera(*image):
    optics = {"wavelength": 1.5, "pixel": 0.5, "distance": 1}
    return ks.from_sinogram(np.ones((2, *image), complex), angles(2), **optics).setup


_HORNS = ks.Setup(4 + 0.2j, horns(ks.PointSources, ring(2, 2), 1), ks.PointReceivers(ring(3, 1.5)))
MODELS = {
    "plane": lambda: ks.Model(PLANE, far_setup(5, 3, 4), 1e-12),
    "volume": lambda: ks.Model(VOLUME, sphere_setup(5, 2, 3), 1e-12),
    "horns, refined": lambda: ks.Model(PLANE, _HORNS, 1e-12, refine=2),
    "te": lambda: ks.Model(PLANE, far_setup(5, 3, 4, "te"), 1e-12),
    "maxwell": lambda: ks.Model(VOLUME, sphere_setup(5, 1, 2, 1, "maxwell"), 1e-12),
    "density": lambda: ks.Model(
        PLANE, far_setup(5, 3, 4, "acoustic"), 1e-12, density=lambda x, y: 1 + 0.5 * (x > y)
    ),
    "camera": lambda: ks.Model(PLANE, camera(4), 1e-12),
    "camera in a volume": lambda: ks.Model(VOLUME, camera(2, 3), 1e-12),
}
over_models = pytest.mark.parametrize("model", [make() for make in MODELS.values()], ids=MODELS)


def medium(model, *leading, real=False, seed=0):
    q = 0.3 * complex_normal(np.random.default_rng(seed), (*leading, *model.grid.shape))
    return q.real.copy() if real else q


def gradient_of_energy(model, q):
    """Of ‖data‖² by the real part, plus i times that by the imaginary part."""
    linear = model.linearize(q)
    gradient = 2 * (linear.jacobian.H @ linear.values.ravel()).reshape(q.shape)
    return gradient if np.iscomplexobj(q) else gradient.real


def count_solves(monkeypatch):
    """A list that gets an entry for each batch of solves."""
    batches, scatter = [], Batch._scatter

    def counting(self, *arguments):
        batches.append(self)
        return scatter(self, *arguments)

    monkeypatch.setattr(Batch, "_scatter", counting)
    return batches


def resident_megabytes():
    with open("/proc/self/statm") as file:
        return int(file.read().split()[1]) * 4096 / 1e6
