import functools
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.test_util import check_grads

import kalscat as ks
from cases import error, far_setup
from kalscat.jax import simulate
from problems import (
    MODELS,
    count_solves,
    gradient_of_energy,
    medium,
    over_models,
    resident_megabytes,
)

MODEL = MODELS["plane"]()
over_jit = pytest.mark.parametrize("wrap", [lambda f: f, jax.jit], ids=["eager", "jit"])


@pytest.fixture(autouse=True)
def double_precision():
    jax.config.update("jax_enable_x64", True)


def energy(q, model=MODEL):
    return jnp.sum(jnp.abs(simulate(model, q)) ** 2)


@over_models
@over_jit
@pytest.mark.parametrize("real", [True, False])
def test_check_grads(model, wrap, real):
    function = wrap(functools.partial(simulate, model))
    check_grads(function, (medium(model, real=real),), order=1, atol=1e-8, rtol=1e-6)


@over_jit
@pytest.mark.parametrize("x64", [True, False])
@pytest.mark.parametrize("dtype", [np.float32, np.complex64, np.float64, np.complex128])
def test_values_and_gradients_of_a_batch_in_each_precision(wrap, dtype, x64):
    jax.config.update("jax_enable_x64", x64)
    media = medium(MODEL, 2, 3, real=np.dtype(dtype).kind == "f")
    q = jnp.asarray(media.astype(dtype))
    values, limit = wrap(lambda q: simulate(MODEL, q))(q), max(1e-10, 5 * np.finfo(q.dtype).eps)
    assert values.dtype == np.result_type(q.dtype, np.complex64)
    assert error(np.asarray(values), MODEL.simulate(media)) < limit
    gradient = wrap(jax.grad(energy))(q)
    assert gradient.dtype == q.dtype
    expected = [[gradient_of_energy(MODEL, one) for one in row] for row in media]
    assert error(np.asarray(gradient), np.conj(expected)) < limit  # JAX's is the conjugate.


@over_jit
def test_transforms_compose(wrap):
    q = medium(MODEL, 3, real=True)
    expected, matrix = [gradient_of_energy(MODEL, one) for one in q], MODEL.linearize(q[0]).matrix()
    each = wrap(jax.vmap(jax.grad(energy), in_axes=2))(np.moveaxis(q, 0, 2))
    together = wrap(jax.grad(lambda q: jax.vmap(energy)(q).sum()))(q)
    in_turn = wrap(jax.grad(lambda q: jax.lax.map(jax.checkpoint(energy), q).sum()))(q)
    for found in (each, together, in_turn):
        assert error(np.asarray(found), np.array(expected)) < 1e-9
    for jacobian in (jax.jacrev, jax.jacfwd):
        found = wrap(jacobian(lambda q: simulate(MODEL, q).real))(q[0])
        assert error(np.reshape(found, matrix.shape), matrix.real) < 1e-9


def test_a_change_that_all_media_share():
    q = medium(MODEL, 3, real=True)
    gradient = jax.grad(lambda shift: jax.vmap(lambda one: energy(one + shift))(q).sum())(0 * q[0])
    assert error(np.asarray(gradient), sum(gradient_of_energy(MODEL, one) for one in q)) < 1e-9


@over_jit
def test_the_gradient_reuses_the_fields(wrap, monkeypatch):
    solves = count_solves(monkeypatch)
    jax.block_until_ready(wrap(jax.value_and_grad(energy))(medium(MODEL)))
    assert len(solves) == 1


@over_jit
@pytest.mark.skipif(sys.platform != "linux", reason="it reads /proc")
def test_a_thousand_steps_leak_nothing(wrap):
    """The fields of all steps would take 250 MB."""
    model, q = ks.Model(ks.Grid.square(2, 32), far_setup(5, 16), 1e-4), jnp.full((32, 32), 0.1)
    gradient = wrap(jax.grad(lambda q: energy(q, model)))
    for step in range(1100):
        if step == 100:
            before = resident_megabytes()
        q = jax.block_until_ready(q - 0.01 * gradient(q))
    assert resident_megabytes() - before < 15


@pytest.mark.parametrize("outer", [jax.jacrev, jax.jacfwd])
@pytest.mark.parametrize("inner", [jax.grad, jax.jacfwd])
def test_second_derivatives_are_refused(outer, inner):
    with pytest.raises(NotImplementedError, match="no second derivatives"):
        outer(inner(energy))(medium(MODEL, real=True))


def test_a_product_at_a_constant_medium_can_be_differentiated():
    _, transposed = jax.vjp(functools.partial(simulate, MODEL), medium(MODEL))
    check_grads(transposed, (MODEL.simulate(medium(MODEL)),), order=1, atol=1e-8, rtol=1e-6)


def test_bad_input_is_named():
    with pytest.raises(ValueError, match=r"has shape \(4, 5\)"):
        jax.jit(energy)(jnp.zeros((4, 5)))
    with pytest.raises(ValueError, match="holds NaN"):
        energy(jnp.full((5, 4), jnp.nan))
    with pytest.raises(Exception, match="holds NaN"):
        jax.block_until_ready(jax.jit(energy)(jnp.full((5, 4), jnp.nan)))
