"""The same tests for each entry of `parts.py`."""

import dataclasses
import inspect
import pickle

import numpy as np
import pytest

import kalscat as ks
from cases import complex_normal, error, incident_of
from kalscat._covariance.interface import Covariance
from kalscat._experiment.incident import reduced
from kalscat._operators.interface import Operator
from kalscat._physics.solves import Accuracy
from kalscat._plan.assembly import plan
from kalscat._plan.settings import checked_settings
from kalscat._priors.adaptive import edges_of, learnt_precision
from kalscat._priors.regularisers import Gaussian, Regulariser
from kalscat._solvers import flm, steps
from kalscat._solvers.linear_problem import LinearProblem
from kalscat._solvers.run import Run
from parts import COVARIANCES, FITTED, MODELLED, REGULARISERS, live, lump
from references.dense import gaussian_covariance

OPERATORS = FITTED | MODELLED
FULL_WAVES = {name: part for name, part in OPERATORS.items() if "Rytov" not in part.kind}
INVERTED = FITTED | REGULARISERS | COVARIANCES
EXACT = Accuracy(1e-11)
IMPLICIT = "Adaptive", "Denoised"  # They have no fixed penalty.


def over(parts):
    return pytest.mark.parametrize("part", parts.values(), ids=list(parts), indirect=True)


@pytest.fixture
def part(request, monkeypatch):
    for name, value in request.param.patches.items():
        monkeypatch.setattr(name, value)
    return request.param


def run_of(part, data):
    data = [reduced(data)]
    settings = checked_settings(part.grid, tol=EXACT.tol, **part.options).for_data(data)
    return Run(plan("flm", data, settings))


def operator_of(part, data):
    """With its weights, and the dataset that must outlive it."""
    if part in MODELLED.values():
        model = ks.Model(part.grid, data.setup, EXACT.tol)
        found = model._forward.operator, np.ones(data.values.shape), 0
    else:
        (dataset,) = run_of(part, data).fit.datasets
        found = dataset.operator, dataset.weights, dataset
    assert type(found[0]).__name__ == part.kind
    return found


def descendants(kind):
    return {found for child in kind.__subclasses__() for found in (child, *descendants(child))}


@pytest.mark.parametrize(
    ("interface", "parts"),
    [(Operator, OPERATORS), (Regulariser, REGULARISERS), (Covariance, COVARIANCES)],
)
def test_the_lists_are_complete(interface, parts):
    kinds = {kind.__name__ for kind in descendants(interface) if not inspect.isabstract(kind)}
    assert kinds == {part.kind for part in parts.values()}


@over(OPERATORS)
def test_the_adjoint_of_an_operator(part):
    rng, (operator, weights, _alive) = np.random.default_rng(0), operator_of(part, part.data())
    weights = weights * rng.uniform(0.5, 2, weights.shape)
    jacobian = operator.linearize(part.grid.sample(lump) + 0j, EXACT).jacobian(weights, False)
    change, dual = complex_normal(rng, part.grid.shape), complex_normal(rng, weights.size)
    image = jacobian.apply(change, 1)
    # Some are linear over the real numbers only. Sinograms are in single precision.
    gap = np.vdot(dual, image).real - np.vdot(jacobian.adjoint(dual, 1), change).real
    assert abs(gap) < (1e-5 if "Rytov" in part.kind else 1e-8) * np.linalg.norm(image)


@over(FULL_WAVES)
def test_the_remainder_of_an_operator_is_of_second_order(part):
    data, q = part.data(), part.grid.sample(lump) + 0j
    if data.kind == "total":  # Its derivative leaves out a term that vanishes with the residual.
        fields = ks.simulate(q, part.grid, data.setup, tol=EXACT.tol)
        data = dataclasses.replace(data, values=2j * (fields + incident_of(data.setup)))
    operator, weights, _alive = operator_of(part, data)
    change, at_q = np.roll(q, 2, axis=1) * (1 + 0.5j), operator.linearize(q, EXACT)
    slope = at_q.jacobian(weights, False).apply(change, 1).reshape(weights.shape)
    values = at_q.values(slice(None))
    coarse, fine = (
        error(weights * (operator.simulate(q + h * change, EXACT) - values), h * slope)
        for h in (1e-2, 1e-3)
    )
    assert fine < 1e-3
    assert coarse / fine == pytest.approx(10, rel=0.05)


@over({name: part for name, part in OPERATORS.items() if part.kind == "Rytov"})
def test_rytovs_derivative_is_near_that_of_the_one_way_model_in_an_empty_medium(part):
    operator, weights, _alive = operator_of(part, part.data())
    change = 1e-2 * part.grid.sample(lump) + 0j
    slope = operator.linearize(0 * change, EXACT).jacobian(weights, False).apply(change, 1)
    assert error(slope, (weights * operator.simulate(change, EXACT)).ravel()) < 0.1


@over({name: part for name, part in OPERATORS.items() if part.kind == "CorrectedRytov"})
def test_the_corrected_derivative_gives_the_true_slope_of_the_misfit(part):
    operator, weights, dataset = operator_of(part, part.data())
    q, change = (
        1.5 * part.grid.sample(lump) + 0j,
        np.roll(part.grid.sample(lump), 3, 1) * (1 + 0.5j),
    )

    def residual(medium):
        return (weights * (dataset.values - operator.simulate(medium, EXACT))).ravel()

    ahead, behind = (np.linalg.norm(residual(q + h * change)) ** 2 for h in (1e-4, -1e-4))
    image = operator.linearize(q, EXACT).jacobian(weights, False).apply(change, 1)
    assert -2 * np.vdot(residual(q), image).real == pytest.approx((ahead - behind) / 2e-4, rel=1e-4)


@over(FULL_WAVES)
def test_a_pickled_model_gives_the_same_data(part):
    model, q = ks.Model(part.grid, part.data().setup), part.grid.sample(lump)
    assert error(pickle.loads(pickle.dumps(model)).simulate(q), model.simulate(q)) < 1e-7


def regulariser_of(part):
    run = run_of(part, part.data())
    regulariser = run.plan.stages[-1].phases[-1].propose.regulariser
    assert type(regulariser).__name__ == part.kind
    return run, regulariser


def variation(q):
    jumps = (np.diff(q, axis=axis, append=q.take([-1], axis)) for axis in range(q.ndim))
    return np.sqrt(sum(abs(jump) ** 2 for jump in jumps)).sum()


@over({name: part for name, part in REGULARISERS.items() if part.kind not in IMPLICIT})
def test_a_step_is_the_minimum_of_its_penalty_written_in_numpy(part):
    (run, regulariser), grid, prior = regulariser_of(part), part.grid, part.options.get("prior")
    data, q, alpha = part.data(), 0.5 * grid.sample(lump) + 0j, 50
    run.fit.evaluate(q)
    tolerance = steps.EXACT._replace(descent=(20_000, 1e-8))
    problem = LinearProblem(run.fit, q, run.plan.constraints, regulariser, tolerance)
    found = flm.step(problem, alpha)
    left = problem.solution.spectrum.residual(alpha)
    weight = regulariser.variation_weight(grid, q, left, run.fit.data_size)
    assert (weight > 0) == ("tv" in part.options)

    linear = ks.Model(grid, data.setup, EXACT.tol).linearize(q)
    b = gaussian_covariance(prior, grid) if prior else np.eye(grid.size) / grid.spacing**2
    precision = np.linalg.pinv(b, 1e-10, hermitian=True)

    def objective(x):
        residual = (data.values - linear.values).ravel() - linear.jacobian @ (x - q).ravel()
        moved = (x if prior else x - q).ravel()
        penalty = alpha * np.vdot(moved, precision @ moved).real + weight * variation(x)
        return np.linalg.norm(residual / data.noise) ** 2 + penalty

    directions = complex_normal(np.random.default_rng(0), (5, grid.size)) @ b
    for direction in (found, *directions.reshape(5, *grid.shape)):
        step = 2e-3 * np.linalg.norm(found) / np.linalg.norm(direction) * direction
        assert objective(found - step) > objective(found) < objective(found + step)


@over({name: part for name, part in REGULARISERS.items() if part.kind != "Denoised"})
def test_a_regulariser_has_a_symmetric_and_positive_quadratic_form(part):
    grid, (_, regulariser) = part.grid, regulariser_of(part)
    if part.kind == "Adaptive":
        image = grid.sample(lump)[None]
        prior = learnt_precision(image, 12, edges_of(image, 12, 1), 1)
        form = np.array(
            [prior.apply(x, 1).ravel() for x in np.eye(grid.size).reshape(-1, 1, 20, 20)]
        )
        np.testing.assert_allclose(np.diagonal(form), prior.diagonal().ravel())
    else:
        factor, size = regulariser.factor(grid)
        prior = part.options.get("prior")
        form = gaussian_covariance(prior, grid) if prior else np.eye(grid.size) / grid.spacing**2
        assert size**2 == pytest.approx(np.linalg.eigvalsh(form)[-1])
        if factor is not None:
            shape = [root.shape[1] for root in Gaussian(prior).roots(grid)]
            units = np.eye(np.prod(shape), dtype=complex).reshape(-1, *shape)
            columns = np.array([factor.apply(unit, 1).ravel() for unit in units])
            assert error(columns.T @ columns, form) < 1e-9
    np.testing.assert_allclose(form, form.T, atol=1e-12 * form.max())
    assert np.linalg.eigvalsh(form)[0] > -1e-12 * form.max()


@over(COVARIANCES)
def test_draws_from_a_covariance_have_its_deviations(part):
    found = part.driver(part.data(), part.grid, **part.options)
    covariance = found._posterior()[1] if part.driver is live else found._covariance
    assert type(covariance).__name__ == part.kind
    rng = np.random.default_rng(0)
    draws = np.array([covariance.draw(rng) for _ in range(1500)])
    np.testing.assert_array_equal(covariance.std(1), found.std)
    assert error(draws.std(axis=0), found.std) < 0.05
    share = np.sum(covariance.real_share() * found.std**2) / np.sum(found.std**2)
    assert draws.real.var(axis=0).sum() / draws.var(axis=0).sum() == pytest.approx(share, abs=0.05)


@over(COVARIANCES)
def test_the_covariance_is_that_of_the_samples(part):
    found = part.driver(part.data(), part.grid, **part.options)
    covariance, rng = found.covariance, np.random.default_rng(0)
    assert covariance.shape == (part.grid.size,) * 2
    cell = np.eye(part.grid.size)[part.grid.size // 3]
    assert cell @ (covariance @ cell) == pytest.approx(cell @ found.std.ravel() ** 2, rel=1e-4)
    first, second = complex_normal(rng, (2, part.grid.size))
    ahead, back = np.vdot(first, covariance @ second), np.vdot(covariance @ first, second)
    assert ahead == pytest.approx(back, rel=1e-4)
    if "background" not in part.options:  # There, q is no plain multiple of the unknown.
        region = part.grid.sample(lump).ravel()
        sums = (found.sample(800, rng=rng) - found.q).reshape(800, -1) @ region
        assert np.mean(abs(sums) ** 2) == pytest.approx(region @ (covariance @ region), rel=0.2)


@over(INVERTED)
def test_what_is_pickled_or_saved_comes_back_whole(part, tmp_path):
    data = part.data()
    found = part.driver(data, part.grid, **part.options)
    assert error(found.q, part.grid.sample(lump)) < 0.7
    ks.save(tmp_path / "found.h5", found)
    copies = pickle.loads(pickle.dumps(found)), ks.load(tmp_path / "found.h5")
    if part.driver is live:
        for kalman in (found, *copies):
            kalman.update(data.select(0))
    for copy in copies:
        assert copy.algorithm == found.algorithm != {}
        assert error(copy.q, found.q) < 1e-6
        if found.std is not None:
            assert error(copy.std, found.std) < 1e-6
        if found.std is not None and part.driver is not live:
            assert error(copy.sample(2, rng=0), found.sample(2, rng=0)) < 1e-6


def stop(_):
    raise StopIteration


@over({name: part for name, part in INVERTED.items() if part.driver is not live})
def test_a_run_that_is_resumed_after_each_iteration_ends_like_an_unbroken_one(part, tmp_path):
    data, options = part.data(), part.options | {"checkpoint": tmp_path / "run.h5"}
    unbroken = part.driver(data, part.grid, **part.options)
    for done in range(unbroken.nit):
        stopped = part.driver(data, part.grid, callback=stop, **options | {"uncertainty": False})
        assert stopped.nit == done + 1
    resumed = part.driver(data, part.grid, **options)
    assert (resumed.nit, resumed.message) == (unbroken.nit, unbroken.message)
    assert resumed.algorithm == unbroken.algorithm
    assert error(resumed.q, unbroken.q) < 1e-5
