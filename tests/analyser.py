"""The files of a simulated network analyser, with 16 antennas round a disk in a lossy bath."""

from pathlib import Path

import numpy as np

import kalscat as ks
from cases import complex_normal, incident_of, ring, ring_setup
from references.series import LayeredDisk

BATH, DISK, PORTS = ks.Dielectric(20, 0.2), ks.Dielectric(28, 0.5), 16
FREQUENCIES, POSITIONS = [0.6e9, 0.9e9, 1.2e9], ring(PORTS, 0.1)


def touchstone_text(frequencies, matrices, form="RI"):
    """Version 1, for three ports or more: row j of S starts a line, which holds four values."""
    lines = ["! made for a test", f"# GHz S {form} R 50"]
    for frequency, matrix in zip(frequencies, matrices, strict=True):
        parts = matrix.real, matrix.imag
        if form != "RI":
            size = 20 * np.log10(abs(matrix) + 1e-50) if form == "DB" else abs(matrix)
            parts = size, np.degrees(np.angle(matrix))
        for j, row in enumerate(np.stack(parts, axis=-1)):
            for first in range(0, len(row), 4):
                start = f"{frequency / 1e9:g}" if j == first == 0 else ""
                lines.append(" ".join([start, *(f"{x:.12e}" for x in row[first : first + 4].flat)]))
    return "\n".join(lines) + "\n"


def write_files(reflections=(0, 0)):
    """`reflections` are each antenna's own, with the object and without it."""
    rng, matrices = np.random.default_rng(0), {"object": [], "empty": []}
    for f in FREQUENCIES:
        setup = ring_setup(BATH.wavenumber(f), PORTS, 0.1, between=False)
        echo = LayeredDisk([0.03], [(DISK.wavenumber(f) / setup.k) ** 2 - 1]).values(setup)
        for (name, found), reflection in zip(matrices.items(), reflections, strict=True):
            fields = incident_of(setup) + (name == "object") * echo
            fields += 0.005 * echo.std() * complex_normal(rng, echo.shape)
            found.append(np.nan_to_num((0.3 - 0.2j) * fields.conj().T) + reflection * np.eye(PORTS))
    for name, found in matrices.items():
        Path(f"{name}.s16p").write_text(touchstone_text(FREQUENCIES, found))
    rows = (f"{n + 1},{x:.6f},{y:.6f}\n" for n, (x, y) in enumerate(1e3 * POSITIONS))
    Path("antennas.csv").write_text("port,x (mm),y (mm)\n" + "".join(rows))
