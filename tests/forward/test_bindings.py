"""The core from Python: any array, any size, and from threads, forks and pickles."""

import multiprocessing
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import kalscat as ks
from cases import b1, complex_normal, error, far_setup, ring
from kalscat import _core

SIZES = st.sampled_from([1, 2, 3, 7, 8, 13, 17, 31])
DTYPES = st.sampled_from(["?", "u1", "i8", "f2", "f4", ">f8", "g", "c8", "c16", ">c16", "O"])
LAYOUTS = st.sampled_from(
    [
        np.asfortranarray,
        np.copy,
        lambda a: a.repeat(2, -1)[..., ::2],
        lambda a: a[::-1].copy()[::-1],
    ]
)


def disguised(array, dtype, layout):
    array = layout(array.astype(dtype))
    array.flags.writeable = False
    return array


@settings(max_examples=80)
@given(nx=SIZES, ny=SIZES, antennas=SIZES, dtype=DTYPES, layout=LAYOUTS, refine=st.integers(1, 2))
def test_any_array_gives_the_same_data_and_is_left_alone(nx, ny, antennas, dtype, layout, refine):
    rng, grid = np.random.default_rng(nx * ny), ks.Grid((nx, ny), 0.1)
    setup = ks.Setup(2, ks.PointSources(layout(ring(antennas, 1))), ks.FarField([0, 1, 2]))
    model = ks.Model(grid, setup, refine=refine)
    plain = rng.integers(0, 2, grid.shape) + np.eye(nx, ny) > 0
    q, expected = disguised(plain, dtype, layout), model.linearize(plain.astype(complex))
    np.testing.assert_allclose(model.simulate(q), expected.values, rtol=1e-5, atol=1e-9)
    np.testing.assert_array_equal(q, plain)
    assert model.fields(q).shape == (antennas, nx, ny)
    change = disguised(plain.ravel(), dtype, layout)
    assert error(expected.jacobian @ change, expected.matrix() @ plain.ravel()) < 1e-12


@pytest.mark.filterwarnings("ignore::kalscat.FitWarning")
@settings(max_examples=40)
@given(
    shape=st.tuples(SIZES, SIZES),
    antennas=st.tuples(SIZES, SIZES),
    method=st.sampled_from([ks.flm, ks.kfl, ks.ekf]),
    options=st.fixed_dictionaries(
        {},
        optional={
            "real": st.just(True),
            "bounds": st.just((0, 1)),
            "prior": st.just(ks.GaussianPrior(0.1, 0.2)),
            "uncertainty": st.just(True),
        },
    ),
    tv=st.booleans(),
    layout=LAYOUTS,
)
@pytest.mark.slow
def test_any_size_can_be_inverted(shape, antennas, method, options, tv, layout):
    grid, setup = ks.Grid(shape, 0.1), far_setup(2, *antennas)
    values = layout(ks.simulate(np.full(shape, 0.1), grid, setup, refine=2))
    data, q0 = ks.Measurement(setup, values, 0.01 * abs(values).max()), layout(np.zeros(shape))
    result = method(data, grid, q0=q0, **options, **({"tv": tv} if method is ks.flm else {}))
    assert result.misfit < 0.1
    assert not q0.any()


@pytest.mark.parametrize("dtype", ["f4", "f8", "c8", "c16"])
def test_the_covariance_update_is_the_textbook_one(dtype):
    rng, real = np.random.default_rng(0), dtype[0] == "f"
    root = np.tril(complex_normal(rng, (301, 301)))
    root = (root.real if real else root).astype(dtype, order="C")
    rows, innovation = complex_normal(rng, (7, 301)), complex_normal(rng, 7)
    a, d = (np.sqrt(2) * np.r_[v.real, v.imag] if real else v for v in (rows, innovation))
    before = root.astype(complex) @ root.conj().T
    gain = before @ a.conj().T @ np.linalg.inv(np.eye(len(a)) + a @ before @ a.conj().T)
    change = _core.kalman_update(root, rows, innovation, 3)
    accuracy = 1000 * np.finfo(dtype).eps
    assert error(change, gain @ d) < accuracy
    assert error(root @ root.conj().T, before - gain @ a @ before) < accuracy
    with pytest.raises(TypeError):  # A converted copy would lose the update.
        _core.kalman_update(root.T, rows, innovation, 1)


@pytest.mark.parametrize("real", [True, False])
@pytest.mark.parametrize("shape", [(1, 1), (3, 7), (9, 10_001)])
def test_projecting_out_is_gram_schmidt_on_any_threads(shape, real):
    rng = np.random.default_rng(0)
    rows, vector = complex_normal(rng, shape), complex_normal(rng, shape[1])
    parts = rows.conj() @ vector
    left = _core.project_out(rows, vector, real, 1)
    assert error(vector - left, (parts.real if real else parts) @ rows) < 1e-13
    np.testing.assert_array_equal(_core.project_out(rows, vector, real, 3), left)


@pytest.fixture(scope="module")
def model():
    return ks.Model(ks.Grid.square(6, 48), far_setup(3, 6), threads=2)


@pytest.mark.parametrize("lanes", [4, 8, 16])
@pytest.mark.parametrize("shape", [(1, 1), (2, 9), (13, 17), (21, 33), (73, 47), (5, 199)])
def test_each_vector_width_convolves_as_fftw_does(shape, lanes):
    if lanes > _core.widest_lanes():
        pytest.skip("the processor has no such registers")
    q, u = complex_normal(np.random.default_rng(0), (2, *shape))
    kernel = _core.Kernel(1.0, shape, 1)
    single = kernel.single_product(q.astype(np.complex64), u.astype(np.complex64), 1, lanes)
    assert error(u - single, u - kernel.double_product(q, u, 1)) < 1e-6


def test_one_model_serves_several_threads(model):
    media = [scale * model.grid.sample(b1) for scale in range(1, 9)]
    fresh = pickle.loads(pickle.dumps(model))
    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(fresh.simulate, media))
    np.testing.assert_array_equal(together, [model.simulate(q) for q in media])


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_a_model_works_after_a_fork(model):
    q, context = model.grid.sample(b1), multiprocessing.get_context("fork")
    expected, results = model.simulate(q), context.Queue()
    child = context.Process(target=lambda: results.put(model.simulate(q)), daemon=True)
    child.start()
    np.testing.assert_array_equal(results.get(timeout=60), expected)
    child.join()
