"""The forward problem as a function of JAX's arrays, with its derivative."""

import functools
from collections.abc import Callable
from typing import Any, NoReturn

import numpy as np

from ._machine import serial_blas
from ._operators.batches import Batches, Shape
from ._operators.model import Model
from ._support import Array, checks, extras

with extras.needed("jax"):
    import jax
    import jax.numpy as jnp
    from jax.extend.core import Primitive
    from jax.interpreters import ad, batching, mlir

__all__ = ["simulate"]


def simulate(model: Model, q: "jax.typing.ArrayLike") -> jax.Array:
    """The scattered fields `[..., source, receiver]` of the media `q[..., ix, iy]`, or of volumes.

    They are complex, with the precision of q. It works under `jit`, `vmap`, `grad` and `jvp`,
    by JAX's convention: reverse mode applies the Jacobian's transpose. That takes no solves,
    since it uses the forward fields. The solves run on the CPU, to the model's `tol`.
    """
    batches, media = checks.instance("model", model, Model)._batches, jnp.asarray(q)
    batches.leading(media.shape)
    media = media.astype(jnp.result_type(media, jnp.complex64))
    return _VALUES.bind(media, batches=batches)[0]


def _primitive(
    name: str, compute: Callable[..., list[Array]], shapes: Callable[..., list[Shape]]
) -> Primitive:
    """One that NumPy computes. Its arguments have as many leading axes each, which broadcast."""
    primitive = Primitive(f"kalscat_{name}")
    primitive.multiple_results = True

    def on_host(*arrays: Any, batches: Batches) -> list[Array]:
        return [
            a.astype(arrays[0].dtype, copy=False)
            for a in compute(batches, *map(np.asarray, arrays))
        ]

    def types(*arrays: Any, batches: Batches) -> list[Any]:
        found = shapes(batches, *(array.shape for array in arrays))
        return [jax.core.ShapedArray(shape, arrays[0].dtype) for shape in found]

    def at_once(*arrays: Any, batches: Batches) -> list[Any]:
        return list(map(jnp.asarray, on_host(*arrays, batches=batches)))

    def compiled(*arrays: Any, batches: Batches) -> Any:
        call = functools.partial(on_host, batches=batches)
        return jax.pure_callback(call, types(*arrays, batches=batches), *arrays)

    def mapped(arrays: Any, axes: Any, *, batches: Batches) -> tuple[Any, list[int]]:
        pairs = zip(arrays, axes, strict=True)
        moved = (a[None] if axis is None else jnp.moveaxis(a, axis, 0) for a, axis in pairs)
        found = primitive.bind(*moved, batches=batches)
        return found, [0] * len(found)

    primitive.def_impl(at_once)
    primitive.def_abstract_eval(types)
    mlir.register_lowering(primitive, mlir.lower_fun(compiled))
    batching.primitive_batchers[primitive] = mapped
    return primitive


def _no_second_derivative(*_: Any, batches: Batches) -> NoReturn:
    raise NotImplementedError(extras.NO_SECOND_DERIVATIVE)


def _values_shapes(batches: Batches, q: Shape) -> list[Shape]:
    return [(*batches.leading(q), *batches.data)]


@serial_blas()
def _solve_shapes(batches: Batches, q: Shape) -> list[Shape]:
    return [*_values_shapes(batches, q), (*batches.leading(q), *batches.forward.stored_shape)]


def _jvp_shapes(batches: Batches, change: Shape, q: Shape, _: Shape) -> list[Shape]:
    return _values_shapes(batches, np.broadcast_shapes(change, q))


def _vjp_shapes(batches: Batches, data: Shape, q: Shape, _: Shape) -> list[Shape]:
    return [np.broadcast_shapes((*data[:-2], *batches.cells), q)]


def _transposed(batches: Batches, data: Array, q: Array, fields: Array) -> list[Array]:
    return [batches.vjp(data.conj(), q, fields).conj()]


# The fields are an array of JAX's, so it keeps and frees them like any other residual.
_VALUES = _primitive("values", lambda batches, q: [batches.values(q)], _values_shapes)
_SOLVE = _primitive("solve", Batches.values_and_stored, _solve_shapes)
_JVP = _primitive("jvp", lambda batches, *arrays: [batches.jvp(*arrays)], _jvp_shapes)
_VJP = _primitive("vjp", _transposed, _vjp_shapes)


def _derivative(primals: Any, tangents: Any, *, batches: Batches) -> tuple[Any, Any]:
    (q,), (change,) = primals, tangents
    values, fields = _SOLVE.bind(q, batches=batches)
    return [values], _JVP.bind(ad.instantiate_zeros(change), q, fields, batches=batches)


def _linear(product: Primitive, primals: Any, tangents: Any, *, batches: Batches) -> Any:
    """A q that changes has been refused before, with its fields."""
    vectors = primals[0], ad.instantiate_zeros(tangents[0])
    return [product.bind(vector, *primals[1:], batches=batches) for vector in vectors]


def _transpose(other: Primitive, sums: Any, vector: Any, *point: Any, batches: Batches) -> Any:
    (found,) = other.bind(ad.instantiate_zeros(sums[0]), *point, batches=batches)
    # A vector that several media shared gets the sum of theirs.
    shared = [axis for axis, size in enumerate(vector.aval.shape) if size == 1]
    return found.sum(shared, keepdims=True), None, None


ad.primitive_jvps[_VALUES] = _derivative
ad.primitive_jvps[_SOLVE] = _no_second_derivative
ad.primitive_jvps[_JVP] = functools.partial(_linear, _JVP)
ad.primitive_jvps[_VJP] = functools.partial(_linear, _VJP)
ad.primitive_transposes[_JVP] = functools.partial(_transpose, _VJP)
ad.primitive_transposes[_VJP] = functools.partial(_transpose, _JVP)
