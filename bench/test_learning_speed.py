"""Value and gradient, as a training step needs them, against deepinv and the plain call."""

import functools

import numpy as np
import pytest

import kalscat as ks
from cases import error, ring_setup
from references.series import LayeredDisk

torch, dinv = pytest.importorskip("torch"), pytest.importorskip("deepinv")
GRID, SETUP, TOL = ks.Grid.square(1, 128), ring_setup(50, 32, 1), 1e-5


class Peer(dinv.physics.Scattering):
    def get_img_grid(self, device, dtype):
        """Its antennas take the outer cells' centres for the box's edges, which costs it 6 %."""
        return tuple(x * 127 / 128 for x in super().get_img_grid(device, dtype))


def plain(model, q):
    linear = model.linearize(q)
    return linear.values, 2 * (linear.jacobian.H @ linear.values.ravel()).real


def by_autograd(simulate, q):
    x = torch.tensor(q, requires_grad=True)
    values = simulate(x)
    values.abs().square().sum().backward()
    return values.detach().numpy(), x.grad.numpy()


def contenders():
    model = ks.Model(GRID, SETUP, TOL)
    antennas = (torch.tensor(side.points.T) for side in (SETUP.receivers, SETUP.sources))
    peer = Peer(128, *antennas, SETUP.k, Peer.SolverConfig(tol=TOL))
    return {
        "deepinv": functools.partial(by_autograd, lambda x: peer.A(x[None, None] + 0j)[0]),
        "plain call": functools.partial(plain, model),
        "PyTorch": functools.partial(by_autograd, functools.partial(ks.torch.simulate, model)),
    }


@pytest.mark.parametrize("contender", ["deepinv", "plain call", "PyTorch"])
@pytest.mark.parametrize("contrast", [0.1, 0.5])
def test_learning(timed, contrast, contender):
    disk, peer = LayeredDisk([0.35], [contrast]), contender == "deepinv"
    run = functools.partial(contenders()[contender], GRID.sample(disk).real)
    values, gradient = timed(f"learning, q = {contrast}", contender, run, 1 if peer else 9, peer)
    timed.notes["error"] = error(values, disk.values(SETUP))
    if timed.baselines and not peer:
        timed.notes["gradients differ"] = error(
            np.ravel(gradient), timed.baseline_answer[1].ravel()
        )
