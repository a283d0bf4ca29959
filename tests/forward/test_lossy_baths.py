"""The forward problem with a complex k."""

import numpy as np
import pytest

import kalscat as ks
from cases import angles, complex_normal, error, ring, ring_setup
from references.series import LayeredDisk

K = 7 + 0.8j
DISK = LayeredDisk([0.4, 0.9], [0.5 - 0.1j, 0.2 + 0.1j], (0.1, -0.05))
SOURCES = [ks.PlaneWaves(angles(14)), ks.PointSources(ring(14, 2.2))]
RECEIVERS = [ks.FarField(angles(16)), ks.PointReceivers(ring(16, 1.9))]


def simulated(medium, setup, cells, width=2.2):
    grid = ks.Grid.square(width, cells)
    return ks.simulate(grid.sample(medium), grid, setup)


@pytest.mark.parametrize("sources", SOURCES)
@pytest.mark.parametrize("receivers", RECEIVERS)
def test_second_order_against_the_series(sources, receivers):
    setup = ks.Setup(K, sources, receivers)
    errors = [error(simulated(DISK, setup, n), DISK.values(setup)) for n in (32, 64, 128)]
    assert errors[2] < 2e-3
    assert min(errors[0] / errors[1], errors[1] / errors[2]) > 3.4


def test_pairs_that_are_60_db_weaker_are_as_accurate():
    disk, setup = LayeredDisk([1.0], [0.2 + 0.3j]), ring_setup(10 + 5j, 32, 1.6)
    exact = disk.values(setup)
    assert abs(exact).max() > 1000 * abs(exact).min()
    weak = abs(exact) < 1e-3 * abs(exact).max()
    assert error(simulated(disk, setup, 200)[weak], exact[weak]) < 0.01


def test_adjoint_and_taylor():
    rng, grid = np.random.default_rng(0), ks.Grid.square(2.2, 40)
    model, q = ks.Model(grid, ks.Setup(K, SOURCES[1], RECEIVERS[0]), 1e-12), grid.sample(DISK)
    linear, change = model.linearize(q), complex_normal(rng, grid.shape)
    image, data = linear.jacobian @ change.ravel(), complex_normal(rng, linear.values.size)
    assert np.vdot(data, image) == pytest.approx(np.vdot(linear.jacobian.H @ data, change))
    rests = [
        np.linalg.norm((model.simulate(q + t * change) - linear.values).ravel() - t * image)
        for t in (1e-2, 1e-3)
    ]
    assert rests[0] / rests[1] == pytest.approx(100, rel=0.05)


def test_a_real_k_stays_a_float_and_an_amplifying_one_is_refused():
    assert type(ks.Setup(7 + 0j, SOURCES[0], RECEIVERS[0]).k) is float
    with pytest.raises(ValueError, match="would amplify"):
        ks.Setup(7 - 1j, SOURCES[0], RECEIVERS[0])
