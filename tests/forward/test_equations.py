"""TE, acoustics and Maxwell's equations, against series and the laws that they must obey."""

import dataclasses
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import kalscat as ks
from cases import (
    across,
    angles,
    complex_normal,
    directions,
    error,
    far_setup,
    ring,
    ring_setup,
    sphere_setup,
)
from kalscat import _core
from kalscat._experiment.incident import incident_field
from kalscat._physics.solves import Accuracy
from references.ball_series import LayeredBall
from references.series import LayeredDisk

DISK = LayeredDisk([0.5, 0.9], [1, 0.4 + 0.1j], (0.05, -0.03), [1.5, 0.8])
BALL = LayeredBall([0.5, 0.9], [1, 0.4 + 0.1j], (0.05, -0.03, 0.02), [1.5, 0.8])
NEAR = {
    "te": ring_setup(3 + 0.2j, 5, 1.6, equation="te"),
    "acoustic": ring_setup(3 + 0.2j, 5, 1.6, equation="acoustic"),
    "acoustic in a volume": sphere_setup(2 + 0.2j, 2, 5, 2, "acoustic"),
    "maxwell": sphere_setup(2 + 0.2j, 2, 5, 2, "maxwell"),
}
FAR = {
    "te": far_setup(3, 3, 7, "te"),
    "acoustic": far_setup(3, 3, 7, "acoustic"),
    "acoustic in a volume": sphere_setup(2, 2, 5, equation="acoustic"),
    "maxwell": sphere_setup(2, 2, 5, equation="maxwell"),
}
over_equations = pytest.mark.parametrize("name", FAR)


def model_of(setup, cells=None, width=2, thing=None, **options):
    """With the object that suits its dimensions."""
    axes = setup.sources._dimensions
    thing = thing or (DISK if axes == 2 else BALL)
    cells = cells or (20 if axes == 2 else 10)
    grid = ks.Grid((cells,) * axes, width / cells)
    density = thing.density if setup.equation == "acoustic" else None
    return ks.Model(grid, setup, **{"density": density, "tol": 1e-10} | options), thing


def series_error(setup, cells, width=2, thing=None):
    model, thing = model_of(setup, cells, width, thing, tol=1e-6)
    return error(model.simulate(thing), thing.values(setup))


@pytest.mark.parametrize(("size", "permittivity"), [(3, 2.6), (1.2, 10 + 1j), (8, 1.3 + 0.1j)])
def test_the_mie_series_is_that_of_miepython(size, permittivity):
    import miepython

    turns = np.linspace(0.1, 3.1, 9)
    ways = np.column_stack([np.sin(turns), 0 * turns, np.cos(turns)])
    sent = ks.PlaneWaves([[0, 0, 1]] * 2, polarization=[[1, 0, 0], [0, 1, 0]])
    setup = ks.Setup(size, sent, ks.FarField(ways.repeat(2, axis=0), -across(ways)), "maxwell")
    values = LayeredBall([1], [permittivity - 1]).values(setup)
    index = np.sqrt(permittivity + 0j).conjugate()  # miepython's time runs the other way.
    normal, parallel = miepython.S1_S2(index, size, np.cos(turns), norm="wiscombe")
    assert error(values[0, ::2], -1j / size * parallel.conj()) < 1e-7
    assert error(values[1, 1::2], -1j / size * normal.conj()) < 1e-7


def test_the_series_of_dipoles_is_rayleighs_for_a_tiny_ball():
    setup, radius, q = NEAR["maxwell"], 1e-3, 2
    middle = ks.PointReceivers(np.zeros((3, 3)), np.eye(3))
    sent, heard = (
        incident_field(
            ks.Setup(setup.k, ks.PointSources(s.points, s.polarization), middle, "maxwell")
        )
        for s in (setup.sources, setup.receivers)
    )
    moment = 4 * np.pi * radius**3 * q / (q + 3)
    assert (
        error(LayeredBall([radius], [q]).values(setup), setup.k**2 * moment * sent @ heard.T) < 1e-4
    )


@pytest.mark.parametrize(
    ("equation", "thing"),
    [("te", LayeredDisk([1], [2])), ("acoustic", LayeredDisk([1], [0.0], densities=[1.8]))],
)
@pytest.mark.parametrize("width", [2, 2.2])
def test_a_disk_converges_at_second_order(equation, thing, width):
    setup = far_setup(3, 3, 16, equation)
    coarse, middle, fine = (series_error(setup, n, width, thing) for n in (24, 48, 96))
    assert middle < 0.005
    assert np.log2(coarse / fine) / 2 > 1.7


@pytest.mark.parametrize(("size", "permittivity"), [(3, 2.6), (1.2, 10 + 1j)])
def test_a_ball_converges_at_second_order(size, permittivity):
    setup, ball = (
        sphere_setup(size, 1, 12, equation="maxwell"),
        LayeredBall([1], [permittivity - 1]),
    )
    coarse, fine = (series_error(setup, n, 2.2, ball) for n in (12, 24))
    assert fine < 0.007
    assert np.log2(coarse / fine) > 1.7


@over_equations
def test_layers_and_point_antennas_in_a_lossy_bath(name):
    assert series_error(NEAR[name], 48 if name in ("te", "acoustic") else 20) < 0.005


@pytest.mark.parametrize("kind", [bool, np.uint8, int])
@pytest.mark.parametrize("name", ["te", "acoustic"])
def test_a_function_may_return_any_kind_of_number(name, kind):
    model, inside = model_of(FAR[name])[0], lambda x, y: np.hypot(x, y) < 0.5
    expected = model.simulate(lambda x, y: 1.0 * inside(x, y))
    np.testing.assert_array_equal(model.simulate(lambda x, y: inside(x, y).astype(kind)), expected)


def test_cell_averages_converge_too_but_slowly():
    setup = FAR["te"]
    errors = [
        error(ks.simulate(grid.sample(DISK), grid, setup), DISK.values(setup))
        for grid in (ks.Grid.square(2, 24), ks.Grid.square(2, 96))
    ]
    assert series_error(setup, 96) < errors[1] < errors[0] / 3 < 0.01


@over_equations
def test_reciprocity(name):
    """Through the fields of one side, since `simulate` lets either side send."""
    sides = NEAR[name].sources, NEAR[name].receivers
    found = []
    for sent, heard in (sides, sides[::-1]):
        antennas = ks.PointSources(*sent._arguments()), ks.PointReceivers(*heard._arguments())
        model, thing = model_of(ks.Setup(NEAR[name].k, *antennas, NEAR[name].equation))
        found.append(model.linearize(model.grid.sample(thing)).values)
    assert error(found[0], found[1].T) < 1e-8


@pytest.mark.parametrize("equation", ["te", "acoustic"])
def test_the_optical_theorem_in_the_plane(equation):
    disk = LayeredDisk([0.5, 0.9], [2, 0.4], (0.05, 0), [1.5, 0.8])
    model, _ = model_of(far_setup(3, 1, 64, equation), thing=disk)
    (values,) = model.simulate(disk)
    extinction = -np.sqrt(8 * np.pi / 3) * (np.exp(0.25j * np.pi) * values[0]).real
    assert 2 * np.pi * np.mean(abs(values) ** 2) == pytest.approx(extinction, rel=1e-4)


def test_the_optical_theorem_in_a_volume():
    heights, weights = np.polynomial.legendre.leggauss(10)
    ways = np.array([[*(ring(20, np.sqrt(1 - z**2))[j]), z] for z in heights for j in range(20)])
    ahead, p = np.array([0.6, 0, 0.8]), np.array([0.8, 1j, -0.6]) / np.sqrt(2)
    heard = ks.FarField(np.r_[ways.repeat(2, axis=0), [ahead]], np.r_[across(ways), [p.conj()]])
    setup, ball = ks.Setup(2, ks.PlaneWaves([ahead], p), heard, "maxwell"), LayeredBall([0.9], [2])
    (values,) = model_of(setup)[0].simulate(ball)
    scattered = 2 * np.pi / 20 * weights.repeat(40) @ abs(values[:-1]) ** 2
    assert scattered == pytest.approx(4 * np.pi / 2 * values[-1].imag, rel=1e-4)


@over_equations
@pytest.mark.parametrize("setups", [FAR, NEAR], ids=["far", "near"])
def test_cropping_threads_workers_and_batches_change_nothing(name, setups):
    model, _ = model_of(setups[name], density=None if name in ("te", "maxwell") else 1, threads=1)
    q = np.zeros(model.grid.shape, complex)
    inner = tuple(slice(2 + axis, 5 + axis) for axis in range(q.ndim))
    q[inner] = 0.5 + 0.2 * complex_normal(np.random.default_rng(0), q[inner].shape)
    options = {"tol": 1e-10, "density": 1 + q.real} if "acoustic" in name else {"tol": 1e-10}
    model = ks.Model(model.grid, model.setup, threads=1, **options)
    expected = model.simulate(q + 1e-13)  # which fills the grid
    assert error(model.simulate(q), expected) < 1e-8
    assert error(model.fields(q), model.fields(q + 1e-13)) < 1e-8
    assert error(model.simulate([q, 2 * q, q])[2], expected) < 1e-8
    with ThreadPoolExecutor(2) as pool:
        shared = ks.Model(model.grid, model.setup, threads=3, executor=pool, **options)
        assert error(shared.linearize(q).values, expected) < 1e-8
        assert error(shared.simulate([q, q])[1], expected) < 1e-8
    assert error(pickle.loads(pickle.dumps(shared)).simulate(q), expected) < 1e-8


@over_equations
@pytest.mark.parametrize("refine", [1, 2])
def test_the_derivative_is_that_of_the_data(name, refine):
    model, thing = model_of(NEAR[name], 8, refine=refine)
    q, rng = model.grid.sample(thing), np.random.default_rng(0)
    linear, change = model.linearize(q), complex_normal(rng, q.shape)
    slope = (model.simulate(q + 1e-4 * change) - model.simulate(q - 1e-4 * change)).ravel() / 2e-4
    assert error(linear.jacobian @ change.ravel(), slope) < 1e-5
    assert error(linear.matrix() @ change.ravel(), slope) < 1e-5
    assert error(linear.jacobian.H @ slope, linear.matrix().conj().T @ slope) < 1e-12


@over_equations
@pytest.mark.parametrize("refine", [1, 2])
def test_fields_beside_the_object_are_what_receivers_read(name, refine):
    model, thing = model_of(FAR[name], 20 if name in ("te", "acoustic") else 12, 3, refine=refine)
    grid, setup = model.grid, model.setup
    place = [axis[1] for axis in grid._axes]
    probes = ks.PointReceivers([place] * 3, np.eye(3) if name == "maxwell" else None)
    probing = dataclasses.replace(setup, receivers=probes)
    total = model_of(probing, grid.shape[0], 3, refine=refine)[0].simulate(thing) + incident_field(
        probing
    )
    fields = model.fields(thing)[(..., *[1] * len(grid.shape))]
    assert fields.shape == (len(setup.sources), *[3] * (name == "maxwell"))
    assert error(fields.reshape(len(fields), -1) + 0 * total, total) < 2e-3


@pytest.mark.parametrize("name", ["acoustic", "acoustic in a volume"])
@pytest.mark.parametrize("density", [None, 1, lambda *x: 1], ids=["none", "number", "function"])
def test_sound_at_one_density_is_helmholtzs(name, density):
    model, thing = model_of(NEAR[name], density=density)
    scalar = dataclasses.replace(model.setup, equation="helmholtz")
    assert (
        error(model.simulate(thing), ks.simulate(model.grid.sample(thing), model.grid, scalar))
        < 1e-7
    )


@over_equations
def test_sums_and_many_antennas_are_made_of_their_parts(name):
    old = NEAR[name]
    many = ring(120, 3) if name in ("te", "acoustic") else 9 * directions(300)
    vectors = complex_normal(np.random.default_rng(0), many.shape) if name == "maxwell" else None
    heard = ks.PointReceivers(many, vectors)
    model, thing = model_of(dataclasses.replace(old, k=1, receivers=heard), 8, tol=1e-5)
    weights = complex_normal(np.random.default_rng(1), (3, len(many)))
    summed = dataclasses.replace(model.setup, receivers=ks.Superposition(heard, weights))
    assert error(model.simulate(thing) @ weights.T, model_of(summed, 8)[0].simulate(thing)) < 1e-4


def test_a_far_field_has_nothing_along_its_direction():
    ways = np.r_[np.eye(3), directions(40)].repeat(3, axis=0)
    setup = dataclasses.replace(
        FAR["maxwell"], receivers=ks.FarField(ways, np.tile(np.eye(3), (43, 1)))
    )
    vectors = model_of(setup)[0].simulate(BALL).reshape(4, -1, 3)
    assert abs(np.sum(vectors * ways[::3], axis=2)).max() < 1e-9 * abs(vectors).max()


def test_a_dipole_within_the_grid():
    inside = ks.PointSources([[0.8, 0.75, 0.75], [0.75, 0.75, 0.75]], [0, 1, 1j])
    setup = dataclasses.replace(NEAR["maxwell"], sources=inside)
    assert series_error(setup, 20, thing=LayeredBall([0.6], [1])) < 0.01


def products_of(model, thing, tol):
    scatterer = model._forward.operator.scatterer
    batch, medium = scatterer._source_batch, scatterer.coupling.averaged(thing)
    return batch.solve(medium, range(1), Accuracy(tol)).products


@pytest.mark.parametrize(("p", "most"), [([1, 0, 0], 150), ([1, 1j, 0], 600)])
def test_a_high_contrast_takes_few_products(p, most):
    """A circular polarisation breaks conjugate gradients down, and leaves it to BiCGSTAB."""
    heard, ball = FAR["maxwell"].receivers, LayeredBall([1], [39 + 10j])
    setup = ks.Setup(0.7, ks.PlaneWaves([[0, 0, 1]], p), heard, "maxwell")
    assert products_of(model_of(setup, 16, 2.2)[0], ball, 1e-5) < most
    assert series_error(setup, 16, 2.2, ball) < 0.05


@pytest.mark.parametrize(
    ("setup", "cells", "thing", "most"),
    [
        (far_setup(40, 1, 9, "te"), 160, LayeredDisk([1], [1]), 700),
        (far_setup(40, 1, 9, "acoustic"), 160, LayeredDisk([1], [1], densities=[1.2]), 700),
        (sphere_setup(14, 1, 9, equation="maxwell"), 48, LayeredBall([1], [1.2]), 300),
    ],
    ids=["te", "acoustic", "maxwell"],
)
@pytest.mark.slow
def test_a_large_strong_medium_is_preconditioned(setup, cells, thing, most):
    assert products_of(model_of(setup, cells, 2.1, thing)[0], thing, 1e-3) < most


@pytest.mark.parametrize("lanes", [4, 8, 16])
@pytest.mark.parametrize(
    ("equation", "shape", "components"),
    [
        ("te", (1, 1), 2),
        ("te", (13, 21), 2),
        ("acoustic", (5, 33), 3),
        ("maxwell", (3, 1, 5), 3),
        ("acoustic", (5, 9, 4), 4),
    ],
)
def test_each_vector_width_convolves_as_fftw_does(equation, shape, components, lanes):
    if lanes > _core.widest_lanes():
        pytest.skip("the processor has no such registers")
    rng, kernel = np.random.default_rng(0), _core.Kernel(1 + 0.1j, shape, 1, equation)
    q, u = (complex_normal(rng, (components + more, *shape)) for more in (len(shape), 0))
    single = kernel.single_product(q.astype(np.complex64), u.astype(np.complex64), 1, lanes)
    assert error(u - single, u - kernel.double_product(q, u, 1)) < 2e-6


WAY, POINT = [[0, 0, 1]], [[0, 0, 3]]
DIPOLES = ks.PointSources(POINT, [1, 0, 0]), ks.PointReceivers(POINT, [1, 0, 0])
PLANE = ks.Grid.square(2, 8)


def with_density(density, equation="acoustic"):
    return ks.simulate(np.zeros((8, 8)), PLANE, far_setup(1, 2, 2, equation), density=density)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: ks.Setup(1, ks.PlaneWaves(WAY), DIPOLES[1], "maxwell"), "sources have no polar"),
        (lambda: ks.Setup(1, DIPOLES[0], ks.FarField(WAY), "maxwell"), "receivers have no polar"),
        (lambda: ks.Setup(1, *DIPOLES), 'polarization, which needs equation="maxwell"'),
        (lambda: ks.PointSources(POINT, [[0, 0, 0]]), "polarization of antenna 0 is zero"),
        (lambda: ks.PlaneWaves(WAY, polarization=[0, 0, 1j]), "100% of its length along"),
        (lambda: ks.PlaneWaves(WAY, polarization=[1, 0, 0.1]), "must be perpendicular"),
        (lambda: ks.FarField(WAY, np.eye(3)), r"polarization must have shape \(1, 3\)"),
        (lambda: ks.FarField(WAY, [np.nan, 1, 0]), "polarization must be finite"),
        (lambda: ks.PlaneWaves(angles(3), [0, 0, 1]), 'choose equation="te"'),
        (lambda: far_setup(1, 2, 2, "maxwell"), "is for 3 dimensions"),
        (lambda: sphere_setup(1, 2, equation="te"), "is for 2 dimensions"),
        (lambda: far_setup(1, 2, 2, "TM"), "equation must be one of"),
        (lambda: with_density(2, "te"), 'needs a set-up with equation="acoustic"'),
        (lambda: with_density(np.zeros((8, 8))), "density must be positive"),
        (lambda: with_density(lambda x, y: x), "density must be positive"),
        (lambda: with_density(np.ones((8, 7))), r"density has shape \(8, 7\)"),
        (lambda: with_density(1 + 1j), "density must be real"),
        (lambda: ks.simulate(lambda x, y: x * np.nan, PLANE, FAR["te"]), "q must be finite"),
        (
            lambda: dataclasses.replace(
                ks.from_sinogram(np.ones((2, 4), complex), [0, 1], wavelength=1, pixel=1).setup,
                equation="te",
            ),
            "a camera takes only",
        ),
    ],
)
def test_what_does_not_fit_is_named(call, words):
    with pytest.raises(ValueError, match=words):
        call()
