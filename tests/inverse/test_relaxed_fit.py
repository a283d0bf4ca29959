"""The core's fit of currents and medium, against the same objective in plain NumPy."""

import functools

import numpy as np
import pytest
import scipy.fft

from cases import complex_normal, error
from kalscat import _core
from references.dense import potential_weights, volume_weights

KH, WAVES, PARTS, SOURCES, RECEIVERS = 0.7, 3, 4, 5, 6
SHAPES = pytest.mark.parametrize("shape", [(16, 16), (5, 5, 5)])


def single(array):
    return np.ascontiguousarray(array, np.complex64)


def arguments(shape, low, high):
    rng, cells = np.random.default_rng(0), np.prod(shape)
    axes = [scipy.fft.dct(np.eye(n), axis=0, norm="ortho")[: 3 + i] for i, n in enumerate(shape)]
    chosen = np.flatnonzero(rng.random(np.prod([len(axis) for axis in axes])) < 0.8)
    return {
        "axes": [single(axis) for axis in axes],
        "chosen": chosen,
        "radiating": single(np.linalg.qr(complex_normal(rng, (len(chosen), PARTS)))[0].T),
        "sources": single(complex_normal(rng, (SOURCES, WAVES))),
        "receivers": single(complex_normal(rng, (RECEIVERS, PARTS))),
        "values": single(20 * complex_normal(rng, (SOURCES, RECEIVERS))),
        "weights": np.float32(rng.choice([0, 0.1, 0.3], (SOURCES, RECEIVERS))),
        "stretch": np.float32(rng.uniform(0.3, 1, (WAVES, PARTS))),
        "kernel": _core.Kernel(KH, shape, 1),
        "incident": single(complex_normal(rng, (WAVES, cells))),
        "weight": 1.5,
        "beta": 0.8,
        "low": np.broadcast_to(low, shape).astype(complex),
        "high": np.broadcast_to(high, shape).astype(complex),
        "coefficients": single(complex_normal(rng, (WAVES, len(chosen)))),
        "iterations": 300,
        "threads": 1,
    }


@functools.cache
def potential(shape):
    cells = shape[0]
    weights = potential_weights(KH, cells, 48) if len(shape) == 2 else volume_weights(KH, cells)
    return weights[tuple(abs(i[:, None] - i) for i in np.indices(shape).reshape(len(shape), -1))]


def modes_of(given):
    return functools.reduce(np.kron, given["axes"])[given["chosen"]]


def equation_errors(given, currents, q):
    fields = given["incident"] + currents @ potential(given["low"].shape)
    return np.sqrt(given["weight"]) * (currents - q * fields) / (1 + given["beta"] * q)


def data_errors(given, currents):
    radiated = currents @ modes_of(given).T @ given["radiating"].T
    values = given["sources"] @ radiated @ given["receivers"].T
    return np.sqrt(given["weights"]) * (values - given["values"])


@SHAPES
def test_for_a_fixed_medium_the_currents_are_those_of_least_squares(shape):
    q = 0.3 * np.random.default_rng(1).random((*shape, 2)) @ [1, 0.5j]
    given = arguments(shape, q, q)
    modes = modes_of(given)

    def errors(unknowns):
        currents = unknowns.reshape(WAVES, -1) @ modes
        parts = data_errors(given, currents), equation_errors(given, currents, q.ravel())
        return np.concatenate(parts, axis=None)

    units = np.eye(given["coefficients"].size)
    at_zero = errors(0 * units[0])
    matrix = np.array([errors(unit) - at_zero for unit in units]).T
    best = np.linalg.lstsq(matrix, -at_zero, rcond=None)[0]
    currents, found, *_ = _core.relax(**given)
    assert error(currents, best.reshape(WAVES, -1) @ modes) < 3e-3
    np.testing.assert_array_equal(found, q)


@SHAPES
@pytest.mark.parametrize(
    ("low", "high"), [(0, 0.6), (-0.5, 3), (0, 0.5 + 0.2j), (-0.6 - 1j, 2 + 2j), (0.2, 0.2 + 1j)]
)
def test_each_cell_gets_its_best_contrast_within_the_limits(shape, low, high):
    given = arguments(shape, low, high) | {"iterations": 5}
    currents, q, of_data, of_equation = _core.relax(**given)

    def by_cell(q):
        return np.sum(abs(equation_errors(given, currents, q)) ** 2, axis=0)

    assert of_data == pytest.approx(np.sum(abs(data_errors(given, currents)) ** 2), rel=1e-3)
    assert of_equation == pytest.approx(by_cell(q.ravel()).sum(), rel=1e-3)
    for part in (np.real, np.imag):
        assert part(low) - 1e-12 <= part(q).min() <= part(q).max() <= part(high) + 1e-12
    real, imag = (np.linspace(part(low), part(high), 25) for part in (np.real, np.imag))
    tried = np.min([by_cell(one) for one in np.unique(real[:, None] + 1j * imag)], axis=0)
    assert np.all(by_cell(q.ravel()) <= 1.001 * tried)


def test_threads_do_not_change_the_answer():
    given = arguments((24, 24), 0, 1 + 1j) | {"iterations": 20}
    np.testing.assert_array_equal(_core.relax(**given)[1], _core.relax(**given | {"threads": 3})[1])


def test_arrays_of_the_wrong_size_are_refused():
    given = arguments((6, 6), 0, 1)
    for name in given.keys() - {"kernel", "weight", "beta", "iterations", "threads"}:
        with pytest.raises(ValueError, match="shape"):
            _core.relax(**given | {name: given[name][:-1]})
