"""Leading axes of q, on threads and on workers."""

import pickle
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest

import kalscat as ks
from cases import complex_normal, error, far_setup
from kalscat._physics.progress import WATCHER
from parts import FITTED, MODELLED, PLANE, lump
from references.series import LayeredDisk

PARTS = {name: FITTED[name] for name in ("far fields", "lossy bath", "volume", "sums")} | MODELLED
SETUP = far_setup(5, 4, 6)


def media(grid, *leading):
    return (
        np.linspace(-1, 2 + 1j, np.prod(leading)).reshape(*leading, *[1] * len(grid.shape))
    ) * grid.sample(lump)


@pytest.mark.parametrize("part", PARTS.values(), ids=PARTS)
def test_a_batch_is_a_loop(part):
    model, q = ks.Model(part.grid, part.data().setup, 1e-6, threads=2), media(part.grid, 3, 1)
    for method in (model.simulate, model.fields):
        assert error(method(q), np.array([[method(one[0])] for one in q])) < 1e-14


def test_a_batch_of_disks_matches_the_series():
    grid, disks = ks.Grid.square(2, 64), [LayeredDisk([0.8], [q]) for q in (0.1, 0.4, 0.3j)]
    values = ks.simulate([grid.sample(disk) for disk in disks], grid, SETUP, threads=2)
    for found, disk in zip(values, disks, strict=True):
        assert error(found, disk.values(SETUP)) < 0.005


@pytest.mark.parametrize("leading", [(0,), (1,), (2, 0), (20,)])
def test_any_leading_axes_are_kept(leading):
    model, q = ks.Model(PLANE, SETUP, refine=2, threads=2), media(PLANE, *leading)
    assert model.simulate(np.asfortranarray(q)).shape == (*leading, 4, 6)
    assert model.fields(q).shape == (*leading, 4, 20, 20)


class Counting(ThreadPoolExecutor):
    tasks = 0

    def submit(self, function, /, *arguments):
        self.tasks += 1
        return super().submit(function, *pickle.loads(pickle.dumps(arguments)))


@pytest.mark.parametrize(("count", "tasks"), [(40, 3), (2, 6)])
def test_workers_take_whole_media_unless_those_are_too_few(count, tasks):
    q = media(PLANE, count)
    with Counting(3) as executor:
        values = ks.simulate(q, PLANE, SETUP, executor=executor)
    assert executor.tasks == tasks
    assert error(values, ks.simulate(q, PLANE, SETUP)) < 1e-8


@pytest.mark.slow
def test_a_batch_in_other_processes():
    q = media(PLANE, 2, 3)
    with ProcessPoolExecutor(2, get_context("spawn")) as executor:
        fields = ks.Model(PLANE, SETUP, executor=executor).fields(q)
    np.testing.assert_array_equal(fields, ks.Model(PLANE, SETUP).fields(q))


def test_a_bad_medium_is_named():
    model, q = ks.Model(PLANE, SETUP, threads=2), media(PLANE, 5)
    with pytest.raises(ValueError, match=r"shape \(5, 20, 19\), but the grid has shape \(20, 20\)"):
        model.simulate(q[..., 1:])
    with pytest.raises(ValueError, match=r"shape \(5, 20, 20\), but the grid"):
        model.linearize(q)
    q[3, 1, 2] = np.nan
    with pytest.raises(ValueError, match=r"NaN at index \(3, 1, 2\)"):
        model.simulate(q)


def test_a_failed_solve_names_its_medium():
    q = np.zeros((4, *PLANE.shape))
    q[2] = PLANE.sample(lump)
    with pytest.raises(ks.ConvergenceError, match="medium 2 of the batch"):
        ks.simulate(q, PLANE, SETUP, tol=1e-30, threads=2)


def test_a_batch_that_cannot_fit_is_refused(monkeypatch):
    monkeypatch.setattr("kalscat._machine.memory.memory_limit", lambda: 2**26)
    with pytest.raises(ks.TooLargeError, match="A batch of 5,000 media"):
        ks.Model(PLANE, SETUP).fields(np.zeros((5000, *PLANE.shape)))


def test_progress_is_that_of_the_whole_batch():
    shares = []
    token = WATCHER.set(shares.append)
    ks.Model(PLANE, SETUP, threads=2, progress=False).fields(media(PLANE, 4))
    WATCHER.reset(token)
    assert shares == [0.25, 0.5, 0.75, 1]


@pytest.mark.parametrize("part", PARTS.values(), ids=PARTS)
def test_products_from_stored_fields_are_those_of_linearize(part):
    model, q = ks.Model(part.grid, part.data().setup, 1e-6, threads=2), media(part.grid, 2, 1)
    batches, rng = model._batches, np.random.default_rng(0)
    values, stored = batches.values_and_stored(q)
    changes, data = complex_normal(rng, (1, 2, *q.shape[2:])), complex_normal(rng, values.shape)
    images, gradients = batches.jvp(changes, q, stored), batches.vjp(data, q, stored)
    linear = model.linearize(q[1, 0])
    assert error(values[1, 0], linear.values) < 1e-12
    assert error(images[1, 0].ravel(), linear.jacobian @ changes[0, 0].ravel()) < 1e-12
    assert error(gradients[1, 0].ravel(), linear.jacobian.H @ data[1, 0].ravel()) < 1e-12
