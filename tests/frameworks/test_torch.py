import subprocess
import sys
import weakref

import numpy as np
import pytest
import torch
import torch.utils.checkpoint

import kalscat as ks
from cases import error, far_setup
from kalscat._operators.batches import Batches
from kalscat.torch import simulate
from problems import (
    MODELS,
    count_solves,
    gradient_of_energy,
    medium,
    over_models,
    resident_megabytes,
)

MODEL = MODELS["plane"]()


def energy(q, model=MODEL):
    return simulate(model, q).abs().square().sum()


@over_models
@pytest.mark.parametrize("real", [True, False])
def test_gradcheck(model, real):
    q = torch.tensor(medium(model, real=real), requires_grad=True)
    assert torch.autograd.gradcheck(
        lambda q: simulate(model, q), q, atol=1e-8, check_forward_ad=True
    )


@pytest.mark.parametrize("dtype", [torch.float32, torch.complex64, torch.float64, torch.complex128])
def test_values_and_gradients_of_a_batch_in_each_precision(dtype):
    media = medium(MODEL, 2, 3, real=not dtype.is_complex)
    q = torch.tensor(media, dtype=dtype, requires_grad=True)
    values, limit = simulate(MODEL, q), max(1e-10, 5 * torch.finfo(dtype).eps)
    assert values.dtype == torch.promote_types(dtype, torch.complex64)
    assert error(values.detach().numpy(), MODEL.simulate(media)) < limit
    values.abs().square().sum().backward()
    assert q.grad.dtype == dtype
    expected = [[gradient_of_energy(MODEL, one) for one in row] for row in media]
    assert error(q.grad.numpy(), np.array(expected)) < limit


def test_views_and_conjugates():
    media = medium(MODEL)
    base = torch.tensor(media.conj().T.copy(), requires_grad=True)
    simulate(MODEL, base.T.conj()).conj().abs().square().sum().backward()
    assert error(base.grad.T.conj().resolve_conj().numpy(), gradient_of_energy(MODEL, media)) < 1e-9


def test_function_transforms():
    media = medium(MODEL, 3, real=True)
    q, matrix = torch.tensor(media), MODEL.linearize(media[0]).matrix().real
    expected = np.array([gradient_of_energy(MODEL, one) for one in media])
    each = torch.func.vmap(torch.func.grad(energy), in_dims=2)(q.movedim(0, 2))
    together = torch.func.grad(lambda q: torch.func.vmap(energy)(q).sum())(q)
    assert error(each.numpy(), expected) < 1e-9 and error(together.numpy(), expected) < 1e-9
    for jacobian in (torch.func.jacrev, torch.func.jacfwd):
        found = jacobian(lambda q: simulate(MODEL, q).real)(q[0])
        assert error(found.numpy().reshape(matrix.shape), matrix) < 1e-9


def test_checkpointing():
    q = torch.tensor(medium(MODEL), requires_grad=True)
    torch.utils.checkpoint.checkpoint(energy, q, use_reentrant=False).backward()
    assert error(q.grad.numpy(), gradient_of_energy(MODEL, medium(MODEL))) < 1e-9


def test_backward_reuses_the_fields_and_frees_them(monkeypatch):
    solves, kept, solve = count_solves(monkeypatch), [], Batches.values_and_stored

    def watched(self, q):
        found = solve(self, q)
        kept.append(weakref.ref(found[1]))
        return found

    monkeypatch.setattr(Batches, "values_and_stored", watched)
    q = torch.tensor(medium(MODEL), requires_grad=True)
    with torch.no_grad():
        energy(q)
    assert not kept
    loss = energy(q)
    loss.backward(retain_graph=True)
    assert kept[0]() is not None
    loss.backward()
    assert kept[0]() is None and len(solves) == 2


@pytest.mark.skipif(sys.platform != "linux", reason="it reads /proc")
def test_a_thousand_training_steps_leak_nothing():
    """The fields of all steps would take 250 MB."""
    model = ks.Model(ks.Grid.square(2, 32), far_setup(5, 16), 1e-4)
    truth, q = 0.1 * torch.ones(32, 32), torch.zeros(32, 32, requires_grad=True)
    data, optimiser, losses = simulate(model, truth), torch.optim.Adam([q], 0.003), []
    for step in range(1100):
        if step == 100:
            before = resident_megabytes()
        optimiser.zero_grad()
        losses.append((simulate(model, q) - data).abs().square().sum())
        losses[-1].backward()
        optimiser.step()
    assert resident_megabytes() - before < 15  # The losses' graphs are kept on purpose.
    assert losses[-1] < 1e-3 * losses[0]


def test_second_derivatives_are_refused():
    q = torch.tensor(medium(MODEL, real=True), requires_grad=True)
    (gradient,) = torch.autograd.grad(simulate(MODEL, q).real.sum(), q, create_graph=True)
    for second in (gradient.sum().backward, lambda: torch.func.hessian(energy)(q)):
        with pytest.raises(NotImplementedError, match="no second derivatives"):
            second()


@pytest.mark.parametrize(
    ("q", "message"),
    [
        (np.zeros((5, 4)), "must be a torch.Tensor, not ndarray"),
        (torch.zeros(5, 4, dtype=torch.float16), "single or double precision, not torch.float16"),
        (torch.zeros(5, 4, device="meta"), "on the device meta"),
        (torch.zeros(2, 4, 5), r"has shape \(2, 4, 5\).*indexed \[ix, iy\]"),
        (torch.full((5, 4), torch.nan), "holds NaN"),
    ],
)
def test_bad_input_is_named(q, message):
    with pytest.raises(ValueError, match=message):
        simulate(MODEL, q)


def test_a_framework_is_imported_only_when_its_bridge_is_named():
    script = (
        "import sys, kalscat as ks\n"
        "assert not {'torch', 'jax', 'deepinv'} & sys.modules.keys()\n"
        "assert ks.torch.simulate and 'torch' in sys.modules\n"
        "assert not {'jax', 'deepinv'} & sys.modules.keys()\n"
    )
    subprocess.run([sys.executable, "-c", script], check=True)
