"""Every operator, regulariser and covariance, listed once for the tests in `test_every_part.py`.

An entry is a small problem and the options that make a driver use that part.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
from skimage import restoration

import kalscat as ks
from cases import angles, far_setup, incident_of, ring, ring_setup, sphere_setup, with_noise
from horns import horns
from stand_ins import LARGE, NO_ROOM_FOR_FIELDS

PLANE, VOLUME = ks.Grid.square(2, 20), ks.Grid.cube(2, 12)
FINE_PLANE, FINE_VOLUME = ks.Grid.square(2, 33), ks.Grid.cube(2, 27)
BATH, PRIOR = ks.Dielectric(20, 0.01), ks.GaussianPrior(0.1, 0.3)
FULL = {"model": "full"}


def lump(x, y, z=0):
    return 0.2 * np.exp(-((x - 0.2) ** 2 + y**2 + z**2) / 0.15)


def total_variation(image, sigma):
    return restoration.denoise_tv_chambolle(image, weight=sigma)


DENOISER = ks.Denoiser(total_variation)
WATER, DENSITY = ks.Fluid(1500, density=1000), 1000 + 500 * PLANE.sample(lump)
UNEVEN = ks.GaussianPrior(PLANE.sample(lambda x, y: 0.05 * (x + 1.2) * (y < 0.8)), 0.3)


def scattered(setup, fine=FINE_PLANE):
    return with_noise(setup, ks.simulate(fine.sample(lump), fine, setup, tol=1e-6), 0.02)


def far():
    return scattered(far_setup(5, 12))


def transducers():
    sent, heard = ring(14, 2), ring(14, 2, 0.22)
    sides = horns(ks.PointSources, sent, 0.8), horns(ks.PointReceivers, heard, 0.6)
    return scattered(ks.Setup(5, *sides))


def sound(setup, fine=FINE_PLANE):
    """Of a lump that is dense too."""
    values = ks.simulate(lump, fine, setup, tol=1e-6, density=lambda *x: 1 + lump(*x) / 2)
    return with_noise(setup, values, 0.02)


def recorded(kind):
    data = scattered(ring_setup(5, 14, 2))
    total = data.values + incident_of(data.setup)
    return ks.Measurement(data.setup, 2j * total if kind == "total" else abs(total) ** 2, kind=kind)


@functools.cache
def sinogram(*image, wavelength=0.6, phase_only=False, kind="field", **lens):
    optics = {"wavelength": wavelength, "pixel": wavelength / 3, "distance": 1.2} | lens
    blank = ks.from_sinogram(np.ones((12, *image), complex), angles(12), **optics)
    fine = FINE_PLANE if len(image) == 1 else FINE_VOLUME
    total = 1 + scattered(blank.setup, fine).values.reshape(12, *image)
    images = np.angle(total) if phase_only else total if kind == "field" else abs(total) ** 2
    return ks.from_sinogram(images, angles(12), kind=kind, **optics)


@dataclass(frozen=True)
class Part:
    kind: str  # the name of its class
    data: Callable = far
    grid: ks.Grid = PLANE
    options: dict = field(default_factory=dict)
    driver: Callable = ks.flm
    patches: dict = field(default_factory=dict)  # that make a small problem count as a large one


# The drivers' operators.
FITTED = {
    "far fields": Part("Reciprocity"),
    "lossy bath": Part("Reciprocity", lambda: scattered(ring_setup(5 + 0.3j, 14, 2))),
    "volume": Part(
        "Reciprocity", lambda: scattered(sphere_setup(3, 14), ks.Grid.cube(2, 17)), VOLUME
    ),
    "sums": Part("Reciprocity", transducers),
    "adjoint solves": Part("Adjoint", patches=NO_ROOM_FOR_FIELDS),
    "te": Part("Reciprocity", lambda: scattered(ring_setup(5 + 0.1j, 14, 2, equation="te"))),
    "te by adjoint solves": Part(
        "Adjoint", lambda: scattered(far_setup(5, 12, equation="te")), patches=NO_ROOM_FOR_FIELDS
    ),
    "maxwell": Part(
        "Reciprocity",
        lambda: scattered(sphere_setup(3, 5, 8, 3, "maxwell"), ks.Grid.cube(2, 13)),
        ks.Grid.cube(2, 9),
    ),
    "held density": Part(
        "OfMaterial",
        lambda: sound(far_setup(5, 12, equation="acoustic")),
        options={"background": WATER, "bounds": {"density": (DENSITY, DENSITY)}},
    ),
    "two maps": Part(
        "OfMaterial",
        lambda: scattered(ring_setup(BATH.wavenumber(5e7), 14, 2)),
        options={"background": BATH},
    ),
    "total fields": Part("OfRecording", lambda: recorded("total")),
    "intensities": Part("OfRecording", lambda: recorded("intensity"), options={"real": True}),
    "sinogram": Part("Rytov", lambda: sinogram(32)),
    "phases": Part("Rytov", lambda: sinogram(32, phase_only=True), options={"real": True}),
    "sinogram of a volume": Part("Rytov", lambda: sinogram(20, 20), VOLUME),
    "through a lens": Part("Rytov", lambda: sinogram(20, 20, aperture=0.7, axis=0.3), VOLUME),
    "intensity images": Part(
        "Rytov", lambda: sinogram(32, kind="intensity", aperture=0.8), options={"real": True}
    ),
    "full sinogram": Part("CorrectedRytov", lambda: sinogram(32), options=FULL),
    "full phases": Part(
        "CorrectedRytov", lambda: sinogram(32, phase_only=True), options=FULL | {"real": True}
    ),
    "full intensities": Part(
        "CorrectedRytov",
        lambda: sinogram(32, kind="intensity", aperture=0.8),
        options=FULL | {"real": True},
    ),
    "full volume": Part(
        "CorrectedRytov", lambda: sinogram(20, 20, aperture=0.7, axis=0.3), VOLUME, FULL
    ),
}
# Those that only `Model` has.
MODELLED = {
    "line images": Part("LineImages", lambda: sinogram(32, wavelength=1.5)),
    "volume images": Part("VolumeImages", lambda: sinogram(5, 6, wavelength=2), VOLUME),
}
REGULARISERS = {
    "damping": Part("Damping", options={"adaptive": False}),
    "gaussian": Part("Gaussian", options={"prior": PRIOR}),
    "total variation": Part("TotalVariation", options={"tv": True}),
    "gaussian and total variation": Part("TotalVariation", options={"prior": PRIOR, "tv": 300}),
    "adaptive": Part("Adaptive"),
    "denoiser": Part("Denoised", options={"prior": DENOISER}),
}


def live(data, grid, **options):
    kalman = ks.ExtendedKalmanFilter(grid, **options)
    kalman.update(data)
    return kalman


_BARS = {"prior": PRIOR, "uncertainty": True}
COVARIANCES = {
    "dense": Part("DenseCovariance", options=_BARS, driver=ks.ekf),
    "dense, real": Part("DenseCovariance", options=_BARS | {"real": True}, driver=ks.kfl),
    "dense, live": Part("DenseCovariance", options={"prior": PRIOR}, driver=live),
    "dense, uneven": Part("DenseCovariance", options=_BARS | {"prior": UNEVEN}, driver=ks.ekf),
    "dense, uneven and live": Part("DenseCovariance", options={"prior": UNEVEN}, driver=live),
    "ensemble": Part("Ensemble", options={"uncertainty": True}),
    "one tile": Part("Ensemble", driver=live),
    "tiles": Part(
        "Ensemble", options={"prior": replace(PRIOR, length=0.1)}, driver=live, patches=LARGE
    ),
    "tiles, real": Part("Ensemble", options={"real": True}, driver=live, patches=LARGE),
    "tiles in a volume": Part(
        "Ensemble", FITTED["volume"].data, VOLUME, driver=live, patches=LARGE
    ),
    "tiles of two maps": replace(FITTED["two maps"], kind="Ensemble", driver=live, patches=LARGE),
    "tiles of maxwell": replace(FITTED["maxwell"], kind="Ensemble", driver=live, patches=LARGE),
    "diagonal of te": replace(FITTED["te by adjoint solves"], kind="Ensemble", driver=live),
    "dense of te": replace(FITTED["te"], kind="DenseCovariance", options=_BARS, driver=ks.ekf),
    "diagonal": Part("Ensemble", driver=live, patches=NO_ROOM_FOR_FIELDS),
    "diagonal of a sinogram": Part("Ensemble", lambda: sinogram(32), driver=live),
    "diagonal of phases": replace(FITTED["phases"], kind="Ensemble", driver=live),
    "diagonal in a volume": replace(FITTED["sinogram of a volume"], kind="Ensemble", driver=live),
    "ensemble of a prior": Part("Ensemble", options=_BARS, driver=ks.ekf, patches=LARGE),
}
