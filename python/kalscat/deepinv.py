"""The forward problem as a physics of deepinv."""

import math
from typing import Any

import numpy as np
import scipy.sparse.linalg

from ._drivers import flm
from ._experiment import Measurement
from ._operators.model import Linearization, Model
from ._support import Array, checks, extras

with extras.needed("deepinv"):
    import deepinv
    import torch

from .torch import _like, _Product, _Solve, _taken

__all__ = ["Physics"]

# Of a proximal step, which the optimisers repeat, so that it need not be exact.
_LINEARISATIONS, _ITERATIONS = 2, 30
_POWER_STEPS = 20
_BORN_DAMPING = 1e-3  # of the largest eigenvalue. With less, the noise takes over.


class Physics(deepinv.physics.Physics):
    """Media x of shape (batch, 1, nx, ny) or (batch, 1, nx, ny, nz), to (batch, source, receiver).

    `real` says whether the starts from `A_adjoint` and `A_dagger` are real. By default they are
    unless `A` was last given a complex medium. Other options, such as `noise_model`, are deepinv's.
    It keeps the last medium's fields, so `A_vjp` and `A_jvp` at that medium take no solves.
    """

    def __init__(self, model: Model, *, real: bool | None = None, **options: Any) -> None:
        super().__init__(**options)
        self._model = checks.instance("model", model, Model)
        self.real = checks.optional(checks.flag, "real", real)
        self.gain = 1.0  # of the data, which `normalize` sets
        self._last: tuple[torch.Tensor, torch.Tensor] | None = None  # media, and their fields
        self._saw_complex, self._born_norm = False, 0.0

    @property
    def model(self) -> Model:
        """It cannot be replaced, since the fields that are kept belong to it."""
        return self._model

    def __getstate__(self) -> dict[str, Any]:
        return dict(super().__getstate__(), _last=None)

    def A(self, x: torch.Tensor, **options: Any) -> torch.Tensor:
        q = self._media(x)
        values, fields = _Solve.apply(q, self.model._batches, True)
        self._last, self._saw_complex = (q.detach().clone(), fields), x.is_complex()
        return _like(self.gain * values, x)

    def A_jvp(self, x: torch.Tensor, u: torch.Tensor, **options: Any) -> torch.Tensor:
        """The change of the data along u."""
        found = _Product.apply(self._media(u, "u"), *self._at(x), self.model._batches, False)
        return _like(self.gain * found, x)

    def A_vjp(self, x: torch.Tensor, v: torch.Tensor, **options: Any) -> torch.Tensor:
        """The adjoint of that, times v. To train through it, give it `x.detach()`."""
        found = _Product.apply(self._data(v, "v"), *self._at(x), self.model._batches, True)
        gradient = _like(self.gain * found[:, None], x)
        return gradient if x.is_complex() else gradient.real

    def A_adjoint(self, y: torch.Tensor, **options: Any) -> torch.Tensor:
        """The optimisers' start: `A_vjp` at the empty medium, over that derivative's norm²."""
        return self.A_vjp(self._empty(y), y) / self._norm_when_empty()

    def A_dagger(
        self,
        y: torch.Tensor,
        x_init: torch.Tensor | None = None,
        linear: bool = False,
        **options: Any,
    ) -> torch.Tensor:
        """A better start, by `flm` without a prior, or with `linear` by Born's approximation."""
        start = self._empty(y) if x_init is None else x_init
        if linear:
            return self._proximal(start, y, _BORN_DAMPING * self._norm_when_empty(), 1)
        model, forward = self.model, self.model._forward
        known = {"real": not start.is_complex(), "adaptive": False, "threads": forward.threads}
        found = [
            flm(Measurement(model.setup, values), model.grid, q0=q0, **known).q  # type: ignore[arg-type]
            for q0, values in self._pairs(start, y)
        ]
        return torch.from_numpy(np.array(found)[:, None]).to(start)

    def prox_l2(self, z: torch.Tensor, y: torch.Tensor, gamma: Any, **options: Any) -> torch.Tensor:
        """The x with the least γ‖A(x) - y‖² + ‖x - z‖², by Gauss-Newton steps from z."""
        if torch.is_grad_enabled() and any(getattr(t, "requires_grad", 0) for t in (z, y, gamma)):
            raise NotImplementedError(extras.NO_SECOND_DERIVATIVE)
        return self._proximal(
            z, y, 1 / torch.as_tensor(gamma).ravel().numpy(force=True), _LINEARISATIONS
        )

    def normalize(self, x: torch.Tensor) -> None:
        """Scales the data and their noise, so that the derivative at x has the norm one."""
        size = self.gain * math.sqrt(_squared_norm(self._linearised(self._media(x)[0])))
        self.gain /= size
        if hasattr(self.noise_model, "sigma"):
            self.noise_model.sigma = self.noise_model.sigma / size

    def _media(self, x: torch.Tensor, name: str = "x") -> torch.Tensor:
        q, cells = _taken(self.model._batches, x, name), self.model.grid.shape
        if q.shape[1:] != (1, *cells):
            wanted = ", ".join(map(str, cells))
            raise ValueError(f"{name} must have shape (batch, 1, {wanted}), not {tuple(q.shape)}")
        return q[:, 0]

    def _data(self, y: torch.Tensor, name: str = "y") -> torch.Tensor:
        if (shape := tuple(np.shape(y)))[1:] != self.model.setup.shape:
            wanted = ", ".join(map(str, self.model.setup.shape))
            raise ValueError(f"{name} must have shape (batch, {wanted}), not {shape}")
        if not torch.isfinite(y).all():
            raise ValueError(f"{name} must be finite: deepinv has no pairs that were not measured")
        return y.cpu().to(torch.complex128)

    def _at(self, x: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        q, last = self._media(x), self._last
        if last is None or not torch.equal(last[0], q):
            kept = q.detach().clone()
            last = self._last = kept, _Solve.apply(kept, self.model._batches, True)[1]
        return q, last[1]

    def _empty(self, y: torch.Tensor) -> torch.Tensor:
        real = not self._saw_complex if self.real is None else self.real
        empty = _like(torch.zeros(len(self._data(y)), 1, *self.model.grid.shape), y)
        return empty.real if real else empty

    def _linearised(self, q: torch.Tensor) -> Linearization:
        return self.model.linearize(q.numpy(force=True))

    def _norm_when_empty(self) -> float:
        empty = torch.zeros(self.model.grid.shape)
        self._born_norm = self._born_norm or _squared_norm(self._linearised(empty))
        return self.gain**2 * self._born_norm

    def _pairs(self, x: torch.Tensor, y: torch.Tensor) -> list[tuple[Array, Array]]:
        """Each medium with its data, in the model's scale."""
        media, data = (t.numpy(force=True) for t in (self._media(x), self._data(y) / self.gain))
        if len(media) != len(data):
            raise ValueError(f"the batch has {len(media)} media, but {len(data)} sets of data")
        return list(zip(media if x.is_complex() else media.real, data, strict=True))

    def _proximal(
        self, z: torch.Tensor, y: torch.Tensor, weights: Array | float, steps: int
    ) -> torch.Tensor:
        found = []
        each = np.broadcast_to(weights, len(z))
        for (centre, values), weight in zip(self._pairs(z, y), each, strict=True):
            q = centre
            for _ in range(steps):
                q = q + _step(self.model.linearize(q), values, centre - q, weight / self.gain**2)
            found.append(q)
        return torch.from_numpy(np.array(found)[:, None]).to(z)


def _step(linear: Linearization, values: Array, pull: Array, weight: float) -> Array:
    """The δ with the least ‖residual - Jδ‖² + weight ‖δ - pull‖². It is real if `pull` is."""
    jacobian, real = linear.jacobian, np.isrealobj(pull)

    def adjoint(data: Array) -> Array:
        gradient = jacobian.H @ data
        return np.asarray(gradient.real if real else gradient)

    normal = scipy.sparse.linalg.LinearOperator(
        (pull.size, pull.size), lambda v: adjoint(jacobian @ v) + weight * v, dtype=pull.dtype
    )
    slope = adjoint((values - linear.values).ravel()) + weight * pull.ravel()
    return np.reshape(scipy.sparse.linalg.cg(normal, slope, maxiter=_ITERATIONS)[0], pull.shape)


def _squared_norm(linear: Linearization) -> float:
    vector: Array = np.random.default_rng(0).normal(size=linear.jacobian.shape[1])
    for _ in range(_POWER_STEPS):
        vector = linear.jacobian.H @ (linear.jacobian @ (vector / np.linalg.norm(vector)))
    return float(np.linalg.norm(vector))
