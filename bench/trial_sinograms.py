"""Random sinograms, sound and faulty, for the trials."""

import numpy as np

import kalscat as ks
from cases import angles, complex_normal
from trial_problems import WIDTH, Problem, shapes, with_phase


def sinogram(rng, phase_only=False, change=np.asarray, turn=1, made=None, told=None, pixels=56):
    """From the full wave equation. `change` spoils the field, and `turn` the angles.

    `made` holds options of the true camera, and `told` those that the reconstruction is given.
    """
    optics = {"wavelength": rng.uniform(0.3, 0.45), "pixel": 0.09}
    turns, fine = angles(rng.integers(40, 60)), ks.Grid.square(WIDTH, 100)
    setup = ks.from_sinogram(
        np.ones((len(turns), pixels), complex), turns, **optics | (made or {})
    ).setup
    shape = with_phase(shapes(rng, rng.random() < 0.3), setup.k.real, rng.uniform(0.5, 2.5))
    clean = ks.simulate(fine.sample(shape), fine, setup, tol=1e-3)
    noise = rng.uniform(0.01, 0.05) * clean.std()
    field = change(1 + clean + noise * complex_normal(rng, clean.shape))
    if phase_only:
        field, noise = np.unwrap(np.angle(field)), noise / np.sqrt(2)
    stated = noise if rng.random() < 0.5 else None
    data = ks.from_sinogram(field, turn * turns, noise=stated, **optics | (told or {}))
    return Problem(shape, data, noise, {"real": True} if rng.random() < 0.7 else {})


def offset_sinogram(rng):
    turn = np.exp(1j * rng.choice([-1, 1]) * rng.uniform(0.2, 2))
    return sinogram(rng, rng.random() < 0.3, lambda field: turn * field)


def off_axis(rng, fitted):
    """The axis lies one to six pixels from the centre, in a camera that is wide enough."""
    axis = 0.09 * rng.choice([-1, 1]) * rng.uniform(1, 6)
    return sinogram(rng, made={"axis": axis}, told={"axis": "fit" if fitted else 0}, pixels=68)
