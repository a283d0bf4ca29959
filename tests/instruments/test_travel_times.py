"""The start from travel times, for objects that add turns of phase."""

import numpy as np
import pytest

import kalscat as ks
from cases import angles, error, ring, ring_setup, sphere_setup, with_noise
from kalscat._operators.rays import Rays, is_delayed
from pulses import WATER, fat, speed_error

GRID, STARTED = ks.Grid.square(12, 56), "after a start from travel times"


def lens(x, y):
    """It adds 2.6π at a wavelength of one."""
    return (1 + 0.22 * np.exp(-((x - 0.4) ** 2 + (y / 1.1) ** 2) / 9) * (x**2 + y**2 < 33)) ** 2 - 1


def measured(setup, medium=lens):
    fine = ks.Grid.square(12, 90)
    return with_noise(setup, ks.simulate(fine.sample(medium), fine, setup, tol=1e-4), 0.02)


@pytest.fixture(scope="module")
def data():
    return measured(ring_setup(2 * np.pi, 64, 10))


def test_rays_alone_give_a_smooth_object(data):
    (excess,) = Rays([data], GRID, np.ones(GRID.shape, bool)).excess_indices()
    assert error((1 + excess) ** 2 - 1, GRID.sample(lens)) < 0.3


def test_rays_in_a_volume():
    """The phases are the integrals of a Gaussian along straight lines."""
    grid, k, sent, heard = ks.Grid.cube(2, 16), 40, 2 * spiral(24), 1.8 * spiral(240)
    ways = heard - sent[:, None]
    lengths = np.linalg.norm(ways, axis=2)
    apart = np.linalg.norm(np.cross(heard, ways), axis=2) / lengths
    delays = 0.08 * 0.6 * np.sqrt(np.pi) * np.exp(-((apart / 0.6) ** 2))
    values = np.exp(1j * k * lengths) / (4 * np.pi * lengths) * (np.exp(1j * k * delays) - 1)
    data = ks.Measurement(ks.Setup(k, ks.PointSources(sent), ks.PointReceivers(heard)), values)
    (excess,) = Rays([data], grid, np.ones(grid.shape, bool)).excess_indices()
    truth = grid.sample(lambda *x: 0.08 * np.exp(-np.sum(np.square(x), 0) / 0.36))
    assert k * delays.max() > np.pi
    assert error(excess, truth) < 0.25


def spiral(count):
    return sphere_setup(1, count).sources.directions


@pytest.mark.slow
def test_each_driver_takes_it_at_one_wavenumber(driver, data):
    result = driver(data, GRID, real=True, adaptive=False)
    assert result.success
    assert STARTED in result.message
    assert error(result.q, GRID.sample(lens)) < 0.08


@pytest.mark.slow
def test_total_fields_of_plane_waves_and_a_checkpoint(tmp_path):
    def weaker(x, y):  # The lens itself focuses plane waves before they reach the receivers.
        return 0.62 * lens(x, y)

    setup = ks.Setup(2 * np.pi, ks.PlaneWaves(angles(40)), ks.PointReceivers(ring(90, 9)))
    ways, places = ring(40, 1), setup.receivers.points
    total = 3j * (measured(setup, weaker).values + np.exp(2j * np.pi * ways @ places.T))
    data = ks.Measurement(setup, total, kind="total")
    options = {"real": True, "adaptive": False, "checkpoint": tmp_path / "run.h5"}

    def stop(result):
        raise StopIteration

    ks.flm(data, GRID, callback=stop, **options)
    result = ks.flm(data, GRID, **options)
    assert STARTED in result.message
    assert error(result.q, GRID.sample(weaker)) < 0.08


def test_it_leaves_weak_objects_and_a_given_start_alone(data):
    assert is_delayed(data, GRID)
    assert not is_delayed(measured(data.setup, lambda x, y: lens(x, y) / 8), GRID)
    q0 = GRID.sample(lens) / 100
    assert STARTED not in ks.flm(data, GRID, q0=q0, max_iter=1).message


@pytest.mark.slow
@pytest.mark.parametrize("speed", [1346, 1690])
def test_a_disk_with_edges_that_adds_four_pi(speed):
    disk, places = fat(speed), ring(128, 0.045)
    sides = ks.PointSources(places[::2]), ks.PointReceivers(places)
    setups = [ks.Setup(WATER.wavenumber(f), *sides) for f in (6e5, 6.9e5, 8e5)]
    data = [with_noise(setup, disk.values(setup), 0.05) for setup in setups]
    result = ks.flm(data, ks.Grid.square(0.052, 128), background=WATER, real=True, adaptive=False)
    assert result.success
    assert speed_error(result, disk) < 8
