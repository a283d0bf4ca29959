"""Forward solves: against NumPy with pyFFTW, against FFTW alone, and at the largest size."""

import numpy as np
import pytest
from threadpoolctl import threadpool_limits

import kalscat as ks
from baselines import FftSolver, pruned_transforms
from cases import at_centres, error, far_setup, lens
from kalscat import _core
from references.series import LayeredDisk

GRID = ks.Grid.square(6, 256)
CASES = {
    "fine": (at_centres(lens(0.5), GRID), far_setup(7, 32)),
    "strong": (at_centres(lens(0.3), GRID), far_setup(25, 32)),
    # A rod that traps waves. Its grid is smaller because the baseline takes so long.
    "resonant": (ks.Grid.square(6, 128).sample(LayeredDisk([1], [2])), far_setup(7, 32)),
}


@pytest.mark.parametrize(
    ("contender", "threads"), [("NumPy", 1), ("NumPy", 2), ("kalscat", 1), ("kalscat", 2)]
)
@pytest.mark.parametrize("case", CASES)
def test_far_fields(timed, case, contender, threads):
    (q, setup), name = CASES[case], f"{contender}, {threads} thread(s)"
    grid = ks.Grid.square(6, len(q))
    if contender == "NumPy":
        solver = FftSolver(grid, threads)
        with threadpool_limits(1, "blas"):  # BLAS's threads would only spin beside FFTW's.
            timed(case, name, lambda: solver.simulate(q, setup, 1e-6), rounds=2, baseline=True)
        return
    values = timed(case, name, lambda: ks.simulate(q, grid, setup, tol=1e-6, threads=threads), 9)
    timed.notes["difference"] = error(values, timed.baseline_answer)
    assert timed.notes["difference"] < 1e-4


@pytest.mark.parametrize(
    ("dtype", "contender"),
    [(complex, "FFTW"), (complex, "product"), (np.complex64, "FFTW")]
    + [(np.complex64, lanes) for lanes in (8, 16) if lanes <= _core.widest_lanes()],
)
@pytest.mark.parametrize("cells", [64, 256])
def test_operator_against_its_transforms(timed, cells, dtype, contender):
    kernel, ones = _core.Kernel(0.3, (cells, cells), 1), np.ones((cells, cells), dtype)
    case, times = f"operator, {cells}², {ones.dtype}", 2**23 // cells**2
    if contender == "FFTW":
        transforms = pruned_transforms(cells, dtype)
        timed(case, f"{times} x FFTW alone", lambda: transforms(times), 9, baseline=True)
    elif contender == "product":
        timed(case, f"{times} x product", lambda: kernel.double_product(ones, ones, times), 9)
    else:
        name = f"{times} x product, {contender} lanes"
        timed(case, name, lambda: kernel.single_product(ones, ones, times, contender), 9)


@pytest.mark.parametrize("threads", [1, 2])
def test_one_source_100_wavelengths_across(timed, threads):
    grid, disk = ks.Grid.square(6, 2048), LayeredDisk([2.9], [0.01])
    setup, q = far_setup(2 * np.pi * 100 / 6, 1, 720), grid.sample(disk)
    values = timed(
        "2048 x 2048",
        f"{threads} thread(s)",
        lambda: ks.simulate(q, grid, setup, tol=1e-6, threads=threads),
        rounds=2,
        baseline=threads == 1,
    )
    timed.notes["error"] = error(values, disk.values(setup))
    assert timed.notes["error"] < 1e-3
