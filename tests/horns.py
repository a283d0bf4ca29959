"""Simulated horns: apertures of point sources, on another lattice than the one that is fitted."""

import numpy as np
import scipy.linalg

import kalscat as ks
from cases import complex_normal
from kalscat._experiment.incident import incident_field


def horns(kind, places, width, curvature=0.0, squint=0.0, count=9):
    """They face the origin, with a cosine across the aperture and a phase that may bend or tilt."""
    line = np.linspace(-0.5, 0.5, count + 2)[1:-1]
    across = np.stack(np.meshgrid(*[line] * (places.shape[1] - 1)), -1)
    across = across.reshape(-1, places.shape[1] - 1)
    phases = curvature * 4 * np.sum(across**2, axis=1) + squint * across[:, 0]
    weights = np.cos(np.pi * across).prod(axis=1) * np.exp(1j * phases)
    points = [p + width * across @ scipy.linalg.null_space(p[None]).T for p in places]
    sums = np.kron(np.eye(len(places)), weights / abs(weights).sum())
    return ks.Superposition(kind(np.concatenate(points)), sums)


def recordings(true, nominal, medium, fine, level, seed=0):
    """The total fields with the object and without it, in exp(+iωt) and with unknown amplitudes."""
    rng, incident = np.random.default_rng(seed), incident_field(true)
    scattered = ks.simulate(fine.sample(medium), fine, true, tol=1e-6)
    amplitudes = rng.uniform(2, 4, (len(scattered), 1)) * np.exp(
        6j * rng.random((len(scattered), 1))
    )
    noise = level / np.sqrt(2) * np.sqrt(np.mean(abs(scattered) ** 2))
    return [
        ks.Measurement(
            nominal, (amplitudes * (field + noise * complex_normal(rng, field.shape))).conj()
        )
        for field in (incident + scattered, incident)
    ]
