"""Maxwell's equations: a product against a scalar one, and solves against NumPy with pyFFTW."""

import numpy as np
import pytest
from threadpoolctl import threadpool_limits

import kalscat as ks
from baselines import MaxwellSolver
from cases import error, sphere_setup
from kalscat import _core
from references.ball_series import LayeredBall

# The first two are those of the scalar benchmark. The last leaves no empty cells to crop.
BALLS = {
    "Maxwell, index 1.05": (10, 1.05**2, ks.Grid.cube(8 / 3, 64)),
    "Maxwell, index 1.4": (10, 1.4**2, ks.Grid.cube(8 / 3, 64)),
    "Maxwell, ε = 10 + i, no margin": (1.2, 10 + 1j, ks.Grid.cube(2, 48)),
}


@pytest.mark.parametrize("contender", ["helmholtz", "maxwell", "maxwell with edges"])
@pytest.mark.parametrize("cells", [24, 64, 128])
def test_product(timed, cells, contender):
    equation, shape, times = contender.split()[0], (cells,) * 3, max(2, 2**22 // cells**3)
    components = 1 if equation == "helmholtz" else 3
    q, u = (
        np.ones((n, *shape), np.complex64)
        for n in (components + 3 * ("edges" in contender), components)
    )
    kernel, lanes = _core.Kernel(0.3, shape, 2, equation), _core.widest_lanes()
    case = f"{times} x product, {cells}³"
    timed(case, contender, lambda: kernel.single_product(q, u, times, lanes), 9, components == 1)
    if components > 1:
        timed.notes["times the scalar"] = 1 / timed.notes.pop("times faster")


@pytest.mark.parametrize(
    ("contender", "threads"), [("NumPy", 1), ("NumPy", 2), ("kalscat", 1), ("kalscat", 2)]
)
@pytest.mark.parametrize("case", BALLS)
def test_ball(timed, case, contender, threads):
    size, permittivity, grid = BALLS[case]
    q = grid.sample(LayeredBall([1], [permittivity - 1]))
    setup, name = sphere_setup(size, 2, 16, equation="maxwell"), f"{contender}, {threads} thread(s)"
    if contender == "NumPy":
        solver = MaxwellSolver(grid, setup.k, threads)
        with threadpool_limits(1, "blas"):
            timed(case, name, lambda: solver.simulate(q, setup, 1e-5), rounds=1, baseline=True)
        return
    values = timed(case, name, lambda: ks.simulate(q, grid, setup, tol=1e-5, threads=threads), 3)
    timed.notes["difference"] = error(values, timed.baseline_answer)
    assert timed.notes["difference"] < 1e-3


def test_two_polarisations_on_2_million_cells(timed):
    grid, ball = ks.Grid.cube(2, 128), LayeredBall([0.99], [0.3])
    setup = sphere_setup(20, 1, 50, equation="maxwell")
    values = timed("Maxwell, 128³", "kalscat", lambda: ks.simulate(ball, grid, setup, tol=1e-5), 1)
    timed.notes["error"] = error(values, ball.values(setup))
