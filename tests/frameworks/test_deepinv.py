import deepinv as dinv
import numpy as np
import pytest
import torch

import kalscat as ks
from cases import error, far_setup, measure, square_and_disk
from kalscat.deepinv import Physics
from problems import MODELS, count_solves, gradient_of_energy, medium

GRID = ks.Grid.square(6, 40)
MODEL, SMALL = ks.Model(GRID, far_setup(3, 20), 1e-5), MODELS["plane"]()
TRUTH = GRID.sample(square_and_disk)


@pytest.fixture(scope="module")
def y():
    values = measure(square_and_disk, MODEL.setup, 0.02, cells=90).values
    return torch.tensor(values[None], dtype=torch.complex64)


def error_of(x):
    return error(x[0, 0].numpy(), TRUTH)


@pytest.mark.parametrize("model", [SMALL, MODELS["volume"]()], ids=["plane", "volume"])
@pytest.mark.parametrize("real", [True, False])
def test_values_and_both_products_take_one_round_of_solves(model, real, monkeypatch):
    q, physics = medium(model, 2, 1, real=real), Physics(model)
    x, solves = torch.tensor(q), count_solves(monkeypatch)
    values = physics.A(x)
    gradient, image = physics.A_vjp(x.clone(), 2 * values), physics.A_jvp(x, x.flip(0))
    assert len(solves) == 2 and gradient.dtype == x.dtype and gradient.shape == x.shape
    assert error(values.numpy(), model.simulate(q[:, 0])) < 1e-10
    assert error(gradient[1, 0].numpy(), gradient_of_energy(model, q[1, 0])) < 1e-9
    assert error(image[1].numpy().ravel(), model.linearize(q[1, 0]).jacobian @ q[0].ravel()) < 1e-9


def test_a_medium_that_is_changed_in_place_is_solved_for_again():
    x, physics = torch.tensor(medium(SMALL, 1, 1)), Physics(SMALL)
    physics.A(x)
    q = x.mul_(0.5)[0, 0].numpy()
    gradient = physics.A_vjp(x, 2 * torch.tensor(SMALL.simulate(q))[None])
    assert error(gradient[0, 0].numpy(), gradient_of_energy(SMALL, q)) < 1e-9


def test_it_trains_through_a_gradient_at_a_detached_medium():
    physics, x = Physics(SMALL), torch.tensor(medium(SMALL, 1, 1, real=True), requires_grad=True)
    held = x.detach().clone()
    assert torch.autograd.gradcheck(lambda x: physics.A_vjp(held, physics.A(x)), x)
    with pytest.raises(NotImplementedError, match="no second derivatives"):
        physics.A_vjp(x, physics.A(x)).sum().backward()


@pytest.mark.parametrize("name", ["PGD", "HQS", "ADMM"])
def test_plug_and_play_from_the_default_start(y, name):
    physics = Physics(MODEL)
    norm = float(physics.compute_norm(torch.zeros(1, 1, 40, 40), verbose=False))
    steps = {"stepsize": 1.5 / norm, "max_iter": 150, "sigma_denoiser": 1e-3}
    proximal = {"stepsize": 30 / norm, "max_iter": 15, "sigma_denoiser": 0.01}
    optimiser = getattr(dinv.optim, name)(
        data_fidelity=dinv.optim.L2(),
        prior=dinv.optim.PnP(dinv.models.TVDenoiser(n_it_max=50)),
        **steps if name == "PGD" else proximal,
    )
    assert error_of(optimiser(y, physics)) < 0.8 * error_of(physics.A_dagger(y)) < 0.3


def test_the_steps_of_deepinvs_example_of_scattering():
    """A complex medium, a normalised physics with noise, and descent from Born's approximation."""
    x = torch.tensor((1 + 0.2j) * TRUTH)[None, None]
    physics = Physics(MODEL, noise_model=dinv.physics.GaussianNoise(1e-3))
    physics.normalize(x)
    assert float(physics.compute_norm(x, verbose=False).real) == pytest.approx(1, abs=0.05)
    data = physics(x)
    born = physics.A_dagger(data, linear=True)
    descent = dinv.optim.GD(
        data_fidelity=dinv.optim.L2(),
        stepsize=1.0,
        max_iter=60,
        custom_init=lambda y, physics: {"est": (physics.A_dagger(y, linear=True),)},
    )
    errors = [float((found - x).norm() / x.norm()) for found in (descent(data, physics), born)]
    assert errors[0] < 0.3 < 0.4 < errors[1] < 1


def test_the_proximal_step_is_a_minimum():
    physics, z = Physics(SMALL), torch.tensor(0.1 * medium(SMALL, 2, 1))
    data = physics.A(z.flip(0))
    gamma = torch.tensor([3.0, 1.0]).reshape(2, 1, 1, 1)
    x = physics.prox_l2(z, data, gamma)
    assert (gamma * physics.A_vjp(x, physics.A(x) - data) + x - z).norm() < 1e-3 * (x - z).norm()


def test_the_start_is_real_unless_the_media_are_complex(y):
    physics = Physics(MODEL)
    assert physics.A_adjoint(y).dtype == torch.float32 and error_of(physics.A_adjoint(y)) < 0.9
    physics.A(torch.zeros(1, 1, 40, 40, dtype=torch.complex64))
    assert physics.A_adjoint(y).dtype == torch.complex64
    assert Physics(MODEL, real=False).A_adjoint(y.to(torch.complex128)).dtype == torch.complex128


def test_copies_leave_the_fields_behind():
    physics, x = Physics(SMALL), torch.tensor(medium(SMALL, 1, 1))
    values = physics.A(x)
    copy = physics.clone()
    assert copy._last is None
    np.testing.assert_allclose(copy.A(x), values)


def test_bad_shapes_are_named():
    physics = Physics(SMALL)
    with pytest.raises(ValueError, match=r"x must have shape \(batch, 1, 5, 4\), not \(2, 5, 4\)"):
        physics.A(torch.zeros(2, 5, 4))
    with pytest.raises(ValueError, match=r"y must have shape \(batch, 3, 4\), not \(3, 4\)"):
        physics.A_adjoint(torch.zeros(3, 4))
    with pytest.raises(ValueError, match="y must be finite"):
        physics.A_adjoint(torch.full((1, 3, 4), torch.nan))
    with pytest.raises(ValueError, match="2 media, but 1 sets of data"):
        physics.prox_l2(torch.zeros(2, 1, 5, 4), torch.zeros(1, 3, 4), 1)
