"""Random problems of the other equations, for the trials."""

from dataclasses import replace

import numpy as np

import kalscat as ks
from cases import far_setup, ring_setup, sphere_setup, with_noise
from references.ball_series import LayeredBall
from trial_problems import WIDTH, Problem, shapes, with_phase

FINE = ks.Grid.square(WIDTH, 110)


def noisy(rng, setups, values):
    level, known = rng.uniform(0.01, 0.05), rng.integers(2)
    pairs = zip(setups, values, strict=True)
    return [with_noise(*pair, level, known, rng.integers(1000)) for pair in pairs]


def plane_setups(rng, wavenumbers, equation):
    count = int(4 * max(wavenumbers) + rng.integers(2, 12))
    if rng.random() < 0.5:
        return [far_setup(k, count, equation=equation) for k in wavenumbers]
    radius = rng.uniform(3.5, 8)
    return [ring_setup(k, count, radius, equation=equation) for k in wavenumbers]


def te(rng, shares=(1,), phase=(0.1, 0.8)):
    k = rng.uniform(4, 7)
    medium = with_phase(shapes(rng), k, np.pi * rng.uniform(*phase))
    setups = plane_setups(rng, np.multiply(shares, k), "te")
    values = [ks.simulate(medium, FINE, setup, tol=1e-5) for setup in setups]
    return Problem(medium, noisy(rng, setups, values), 0)


def te_with_tm(rng):
    problem = te(rng)
    setup = replace(problem.data[0].setup, equation="helmholtz")
    values = ks.simulate(problem.medium, FINE, setup, tol=1e-5)
    return replace(problem, data=problem.data + noisy(rng, [setup], [values]))


def maxwell(rng):
    """A ball with a core, from the Mie series."""
    k, radius = rng.uniform(1.8, 2.6), rng.uniform(1.1, 1.4)
    contrasts = rng.uniform(0.3, 1, 2)
    ball = LayeredBall([radius / 2, radius], contrasts, rng.uniform(-0.3, 0.3, 3))
    setup = sphere_setup(k, *rng.integers((8, 20), (16, 36)), rng.choice([0, 5]), "maxwell")
    return Problem(ball, noisy(rng, [setup], [ball.values(setup)]), 0, cells=18, axes=3)


def density(rng, shares=(0.4, 0.6, 0.8, 1)):
    """Its shapes are the speed's, or others."""
    k, shape, bath = rng.uniform(5, 7), shapes(rng), ks.Fluid(1500, density=1000)
    medium, heavy = with_phase(shape, k, np.pi * rng.uniform(0.2, 0.6)), rng.uniform(-0.1, 0.2)
    outline = shape if rng.random() < 0.5 else shapes(rng)
    setups = plane_setups(rng, np.multiply(shares, k), "acoustic")
    values = [
        ks.simulate(medium, FINE, setup, tol=1e-5, density=lambda *x: 1 + heavy * outline(*x))
        for setup in setups
    ]
    return Problem(medium, noisy(rng, setups, values), 0, {"background": bath})
