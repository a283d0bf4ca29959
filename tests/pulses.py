"""Time traces of a disk in a ring of transducers, from the series."""

import numpy as np

import kalscat as ks
from cases import incident_of, ring
from references.series import LayeredDisk

WATER = ks.Fluid(1500)


def fat(speed=1430, scale=1, center=(0, 0)):
    contrasts = [(1500 / 1560) ** 2 - 1, (1500 / speed) ** 2 - 1]
    return LayeredDisk([0.006 * scale, 0.022 * scale], contrasts, center)


def spectrum(frequencies, low=6e5, high=1.2e6):
    """Of a pulse that is sent at 10 µs, and has nothing outside its band."""
    bell = np.sin(np.pi * np.clip((frequencies - low) / (high - low), 0, 1)) ** 2
    return (bell > 1e-9) * bell * np.exp(2j * np.pi * frequencies * 1e-5)


def record(disk, places, dt=2e-7, samples=512, **band):
    """The traces with the disk and without it, over the peak of a typical one."""
    frequencies = np.fft.rfftfreq(samples, dt)
    pulse = spectrum(frequencies, **band)
    spectra = np.zeros((2, len(places), len(places), len(pulse)), complex)
    for n in np.flatnonzero(pulse):
        sides = ks.PointSources(places), ks.PointReceivers(places)
        setup = ks.Setup(WATER.wavenumber(frequencies[n]), *sides)
        with np.errstate(invalid="ignore"):
            direct = np.nan_to_num(incident_of(setup), posinf=0, neginf=0)
        spectra[..., n] = pulse[n] * np.array([direct + disk.values(setup), direct])
    traces = np.fft.irfft(spectra.conj(), samples)  # The time factor is exp(-iωt).
    return traces / np.median(abs(traces[1]).max(axis=-1))


def noisy(traces, share, seed=0):
    return traces + share * np.random.default_rng(seed).normal(size=traces.shape)


def speed_error(result, disk, margin=0.002):
    """The rms in m/s, away from the edges."""
    x, y = np.meshgrid(result.grid.x, result.grid.y, indexing="ij")
    radii = np.hypot(x - disk.center[0], y - disk.center[1])
    away = np.all([abs(radii - edge) > margin for edge in disk.radii], axis=0)
    gap = result.maps["sound_speed"] - 1500 / np.sqrt(1 + disk(x, y))
    return np.sqrt(np.mean(gap[away & (radii < disk.radii[-1])] ** 2))


RING = ring(128, 0.045)
