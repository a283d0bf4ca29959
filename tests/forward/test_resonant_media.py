"""Media that trap waves, where the sources share one Krylov space."""

import numpy as np
import pytest

import kalscat as ks
from cases import angles, error, far_setup, ring
from kalscat._machine import serial_blas
from kalscat._physics.solves import Accuracy, Batch
from references.dense import DenseModel

GRID = ks.Grid.square(6, 48)


def resonator(radius):
    return GRID.sample(lambda x, y: 2.0 * (np.hypot(x - 0.3, y) < radius)).astype(complex)


@pytest.mark.parametrize("tol", [1e-3, 1e-10])
@pytest.mark.parametrize("radius", [1.5, 2.5], ids=["cropped", "whole"])
@pytest.mark.slow
def test_sharing_keeps_tol_and_saves_products(radius, tol):
    # More sources than one space takes. Some are repeated, and some all but the same.
    directions = np.concatenate([angles(40), np.zeros(3), np.linspace(0, 0.01, 27)])
    setup = ks.Setup(7, ks.PlaneWaves(directions), ks.FarField([0]))
    q, dense = resonator(radius), DenseModel(GRID, setup, period=128)
    batch, accuracy = Batch(7, GRID, setup.sources._emitters(), None, threads=2), Accuracy(tol)
    with serial_blas():
        alone = batch.solve(q, range(1), accuracy)
        cold = batch.solve(q, range(70), accuracy)
        warm = batch.solve(1.01 * q, range(70), accuracy, guess=cold.rows.copy())
    for medium, (fields, products, _) in ((q, cold), (1.01 * q, warm)):
        residuals = fields - (medium.ravel() * fields) @ dense.potential - dense.incident
        assert np.linalg.norm(residuals, axis=1).max() <= tol * np.sqrt(GRID.size)
        assert products / 70 < alone.products / 5


def test_far_fields_match_a_direct_solve():
    q, setup = resonator(1.5), far_setup(7, 12, 13)
    dense = DenseModel(GRID, setup, period=128)
    inside = np.flatnonzero(q)
    equation = np.eye(len(inside)) - dense.potential[np.ix_(inside, inside)] * q.flat[inside]
    fields = np.linalg.solve(equation, dense.incident[:, inside].T).T
    expected = (fields * q.flat[inside]) @ dense.reader[:, inside].T
    assert error(ks.simulate(q, GRID, setup, tol=1e-10), expected) < 1e-8


def test_point_antennas_are_reciprocal_and_runs_repeat():
    points = ring(10, 4)
    setup = ks.Setup(7, ks.PointSources(points), ks.PointReceivers(points))
    values, again = (ks.simulate(resonator(2), GRID, setup, threads=3) for _ in range(2))
    assert error(values, values.T) < 1e-6
    np.testing.assert_array_equal(values, again)
