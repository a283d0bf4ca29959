"""The forward problem as a function of PyTorch's tensors, with its derivative."""

from typing import Any, NoReturn

from ._operators.batches import Batches
from ._operators.model import Model
from ._support import checks, extras

with extras.needed("torch"):
    import torch

__all__ = ["simulate"]

_SINGLE, _DOUBLE = (torch.float32, torch.complex64), (torch.float64, torch.complex128)


def simulate(model: Model, q: torch.Tensor) -> torch.Tensor:
    """The scattered fields `[..., source, receiver]` of the media `q[..., ix, iy]`, or of volumes.

    They are complex, with the precision and on the device of q. The solves run on the CPU, to
    the model's `tol`. Gradients follow PyTorch's convention: backward applies the Jacobian's
    adjoint. It takes no solves, since it uses the forward fields, which it then frees.
    """
    batches = checks.instance("model", model, Model)._batches
    media = _taken(batches, q, "q")
    values, _ = _Solve.apply(media, batches, torch.is_grad_enabled() and q.requires_grad)
    return _like(values, q)


def _taken(batches: Batches, q: torch.Tensor, name: str) -> torch.Tensor:
    """Autograd follows this copy, and so gives a real medium the real part of its gradient."""
    if not isinstance(q, torch.Tensor):
        raise ValueError(f"{name} must be a torch.Tensor, not {type(q).__name__}")
    if q.dtype not in _SINGLE + _DOUBLE:
        raise ValueError(
            f"{name} must be real or complex in single or double precision, not {q.dtype}"
        )
    if q.is_meta or q.layout != torch.strided:
        raise ValueError(
            f"{name} must be a dense tensor that can be copied to the CPU, not a {q.layout} one "
            f"on the device {q.device}"
        )
    batches.leading(tuple(q.shape), name)
    return q.cpu().to(torch.complex128)


def _like(found: torch.Tensor, q: torch.Tensor) -> torch.Tensor:
    return found.to((_SINGLE if q.dtype in _SINGLE else _DOUBLE)[1]).to(q.device)


class _Solve(torch.autograd.Function):
    """The fields are an output, so that autograd keeps and frees them like any other tensor."""

    @staticmethod
    def forward(q: torch.Tensor, batches: Batches, keep: bool) -> tuple[torch.Tensor, ...]:
        if keep:
            return tuple(map(torch.from_numpy, batches.values_and_stored(q.numpy(force=True))))
        values = torch.from_numpy(batches.values(q.numpy(force=True)))
        return values, values.new_empty((*values.shape[:-2], 0, 0))

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: tuple[Any, ...]) -> None:
        (q, ctx.batches, _), fields = inputs, output[1]
        ctx.mark_non_differentiable(fields)
        ctx.set_materialize_grads(False)
        ctx.save_for_backward(q, fields)
        ctx.save_for_forward(q, fields)

    @staticmethod
    def backward(ctx: Any, data: torch.Tensor | None, _: None) -> tuple[Any, ...]:
        if data is None:
            return None, None, None
        return _Product.apply(data, *ctx.saved_tensors, ctx.batches, True), None, None

    @staticmethod
    def jvp(ctx: Any, change: torch.Tensor, *_: None) -> tuple[Any, ...]:
        return _Product.apply(change, *ctx.saved_tensors, ctx.batches, False), None

    @staticmethod
    def vmap(_: Any, axes: tuple[Any, ...], q: torch.Tensor, *rest: Any) -> tuple[Any, ...]:
        return _Solve.apply(q.movedim(axes[0], 0), *rest), (0, 0)


class _Product(torch.autograd.Function):
    """Of a vector with the Jacobian or its adjoint. It takes the vector, q, and q's fields."""

    @staticmethod
    def forward(*inputs: Any) -> torch.Tensor:
        *tensors, batches, adjoint = inputs
        product = batches.vjp if adjoint else batches.jvp
        return torch.from_numpy(product(*(tensor.numpy(force=True) for tensor in tensors)))

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: torch.Tensor) -> None:
        _, q, fields, ctx.batches, ctx.adjoint = inputs
        ctx.save_for_backward(q, fields)

    @staticmethod
    def backward(ctx: Any, dual: torch.Tensor) -> tuple[Any, ...]:
        if ctx.needs_input_grad[1]:
            raise NotImplementedError(extras.NO_SECOND_DERIVATIVE)
        return _Product.apply(dual, *ctx.saved_tensors, ctx.batches, not ctx.adjoint), *[None] * 4

    @staticmethod
    def jvp(ctx: Any, *_: Any) -> NoReturn:
        raise NotImplementedError(extras.NO_SECOND_DERIVATIVE)

    @staticmethod
    def vmap(_: Any, axes: tuple[Any, ...], *inputs: Any) -> tuple[Any, ...]:
        pairs = zip(inputs[:3], axes, strict=False)
        moved = (t[None] if axis is None else t.movedim(axis, 0) for t, axis in pairs)
        return _Product.apply(*moved, *inputs[3:]), 0
