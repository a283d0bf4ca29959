"""The drivers' Jacobian, which may give up as much of each field as the solves already have."""

import numpy as np
import pytest

import kalscat as ks
from cases import angles, at_centres, complex_normal, error, far_setup, lens, ring
from kalscat._physics.couplings import Coupling
from kalscat._physics.scatterer import Scatterer
from kalscat._physics.solver_grid import SolverGrid
from kalscat._physics.solves import Accuracy

GRID = ks.Grid((67, 50), 0.09)
SETUPS = {
    "mirrored": far_setup(12, 90),
    "more antennas than fields": far_setup(9, 70, 131),
    # Fields of very different strength, some of them singular within the grid.
    "points": ks.Setup(
        12, ks.PointSources(np.r_[ring(5, 1), ring(80, 400)]), ks.FarField(angles(91))
    ),
}


@pytest.mark.parametrize(("tol", "single"), [(1e-3, True), (2e-5, False)])
@pytest.mark.parametrize("name", SETUPS)
def test_products_are_as_accurate_as_the_fields(name, tol, single):
    rng, setup = np.random.default_rng(0), SETUPS[name]
    scatterer = Scatterer(setup, Coupling(setup, SolverGrid.refined(GRID, 1), threads=2), tol)
    fields = scatterer.start_fields(at_centres(lens(0.1), GRID) + 0j, Accuracy(tol, False))()
    u = scatterer.source_expansion @ fields.basis_fields
    v = scatterer.receiver_expansion @ fields.basis_fields
    weights = rng.uniform(1, 2, setup.shape) / np.linalg.norm(u, axis=1)[:, None]
    jacobian, weights = (
        scatterer.jacobian(fields, weights, 1e-7 * single),
        scatterer.scale * weights,
    )
    change, dual = complex_normal(rng, GRID.size), complex_normal(rng, setup.shape)

    image, gradient = jacobian.apply(change, 2), jacobian.adjoint(dual, 2)
    # The lower bound shows that the fields were really compressed.
    assert tol / 100 < error(image, (weights * ((u * change) @ v.T)).ravel()) < tol
    assert error(gradient, np.sum(u * ((weights * dual.conj()) @ v), axis=0).conj()) < tol
    assert np.vdot(gradient, change) == pytest.approx(np.vdot(dual, image), rel=tol / 50)
    assert error(jacobian.assemble(2) @ change, image) < tol / 100
    np.testing.assert_array_equal(jacobian.apply(change, 1), image)


def test_a_model_gives_up_nothing():
    setup, change = SETUPS["mirrored"], complex_normal(np.random.default_rng(0), GRID.size)
    model, q = ks.Model(GRID, setup, tol=1e-3), at_centres(lens(0.1), GRID)
    u = model.fields(q).reshape(90, -1)
    factor = 144 * GRID.spacing**2 * np.exp(0.25j * np.pi) / np.sqrt(96 * np.pi)
    expected = factor * (u * change) @ np.roll(u, 45, axis=0).T
    assert error(model.linearize(q).jacobian @ change, expected.ravel()) < 1e-7


@pytest.mark.parametrize("antennas", range(40, 160, 14))
def test_a_receiver_that_mirrors_a_source_costs_no_solve(antennas):
    setup = far_setup(40, antennas)
    scatterer = Scatterer(setup, Coupling(setup, SolverGrid.refined(GRID, 1), threads=1), 0)
    assert len(scatterer.basis.emitters) == antennas
