"""Random problems with an unknown factor, and objects that add turns of phase, for the trials."""

from dataclasses import replace

import numpy as np

import kalscat as ks
from cases import complex_normal, ring_setup, with_noise
from trial_problems import WIDTH, Problem, make, shapes, wide_band, with_phase


def unscaled(rng, wide):
    problem = wide_band(rng) if wide else make(rng)
    data = []
    for m in problem.data if wide else [problem.data]:
        factor = complex(complex_normal(rng, 1)[0]) ** 3
        noise = None if m.noise is None else abs(factor) * m.noise
        data.append(ks.Measurement(m.setup, factor * m.values, noise, "unscaled"))
    return replace(problem, data=data)


def delayed(rng):
    """14 wavelengths wide, with edges, and 0.6π to 2π of phase at the lowest of three k."""
    k, fine = 22, ks.Grid.square(WIDTH, 170)
    medium = with_phase(shapes(rng), k, np.pi * rng.uniform(0.6, 2))
    setups = [ring_setup(k * ratio, 72, 4) for ratio in (1, 1.15, 1.35)]
    data = [
        with_noise(s, ks.simulate(fine.sample(medium), fine, s, tol=1e-4), 0.03) for s in setups
    ]
    return Problem(medium, data, data[0].noise, {"real": True}, 96)
