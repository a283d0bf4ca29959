"""How time and memory grow with cells, wavenumber, antennas and file size."""

import numpy as np
import pytest

import kalscat as ks
from cases import at_centres, far_setup, lens, with_noise

# Cells along a side, wavenumber, antennas. A higher wavenumber needs more antennas.
SIZES = [(128, 7, 44), (256, 7, 44), (512, 7, 44)]
SIZES += [(256, 14, 88), (256, 28, 176), (256, 7, 88), (256, 7, 176)]


@pytest.mark.parametrize("job", ["simulate", "flm", "ekf"])
@pytest.mark.parametrize(("cells", "k", "antennas"), SIZES)
def test_problem_size(timed, job, cells, k, antennas):
    # The contrast falls as k rises, so that the phase shift through the lens stays the same.
    grid, fine, setup = ks.Grid.square(6, cells), ks.Grid.square(6, 300), far_setup(k, antennas)
    medium, name = lens(0.35 / k), f"{cells}², k = {k}, {antennas}²"
    if job == "simulate":
        q = at_centres(medium, grid)
        timed("scaling, simulate", name, lambda: ks.simulate(q, grid, setup, tol=1e-6), rounds=3)
        return
    data = with_noise(setup, ks.simulate(at_centres(medium, fine), fine, setup, tol=1e-5), 0.01)
    result = timed(
        f"scaling, {job}",
        name,
        lambda: getattr(ks, job)(data, grid, adaptive=False),
        rounds=2 if job == "flm" else 1,
    )
    timed.notes.update(misfit=result.misfit, iterations=result.nit)


@pytest.mark.parametrize("wavelengths", [15, 30, 60, 120])
def test_wavelengths(timed, wavelengths):
    """Sixteen solves, on six cells per wavelength."""
    k = 2 * np.pi * wavelengths / 6
    grid, setup = ks.Grid.square(6, 6 * wavelengths), far_setup(k, 16)
    q = at_centres(lens(0.35 / k), grid)
    timed(
        "scaling, in k",
        f"{wavelengths} wavelengths",
        lambda: ks.simulate(q, grid, setup, tol=1e-3),
        2,
    )


@pytest.mark.parametrize("wavenumbers", [9, 90])
def test_reading(timed, tmp_path, wavenumbers):
    values = np.random.default_rng(0).normal(size=(8, 241))
    data = [ks.Measurement(far_setup(k + 1, 8, 241), values) for k in range(wavenumbers)]
    ks.write_csv(tmp_path / "data.csv", data)
    rows = f"{wavenumbers * values.size} rows"
    assert timed("read_csv", rows, lambda: ks.read_csv(tmp_path / "data.csv"), rounds=3) == data
