"""The parts of a step, each alone, with plain stand-ins for the others."""

from unittest import mock

import numpy as np
import pytest

import kalscat as ks
from cases import b1, complex_normal, error, far_setup, measure
from kalscat._likelihood.fit import Fit
from kalscat._likelihood.levels import AsStated, ByResidual
from kalscat._operators.discretisation import Discretisation
from kalscat._priors.constraints import Constraints
from kalscat._priors.regularisers import Damping, Gaussian
from kalscat._solvers import flm, kfl, steps, stopping
from kalscat._solvers.line_search import LineSearch
from kalscat._solvers.linear_problem import LinearProblem
from kalscat._solvers.state import Proposal, State, Stop, Weight
from kalscat._solvers.weight_rules import Morozov
from references.dense import gaussian_covariance

GRID = ks.Grid.square(6, 14)
ZERO = np.zeros(GRID.shape, complex)
FREE = Constraints(GRID, ZERO, False, (-np.inf, np.inf), np.ones(GRID.shape, bool))


def fit_of(*measurements):
    fit = Fit(measurements, Discretisation(GRID, 1e-10, 1, 0, 1, None))
    fit.prepare(ZERO, 1)
    return fit


@pytest.fixture(scope="module")
def data():
    return measure(b1, far_setup(1.5, 6), 0.02, cells=40)


def test_the_recursion_solves_the_normal_equations():
    class DenseKalman:
        covariance = np.eye(5, dtype=complex)

        def observe(self, equations, _):
            return *equations, None

        def update(self, rows, innovation, noise):
            spread = self.covariance @ rows.conj().T
            gain = spread @ np.linalg.inv(noise * np.eye(2) + rows @ spread)
            self.covariance = self.covariance - gain @ spread.conj().T
            return gain @ innovation

        def in_cells(self, coefficients):
            return coefficients

    rng = np.random.default_rng(0)
    a, r = complex_normal(rng, (8, 5)), complex_normal(rng, 8)
    pairs = zip(np.split(a, 4), np.split(r, 4), strict=True)
    found = kfl.recursion([mock.Mock(equations=pair) for pair in pairs], DenseKalman(), 0.3)
    assert error(found, np.linalg.solve(a.conj().T @ a + 0.3 * np.eye(5), a.conj().T @ r)) < 1e-12


@pytest.mark.parametrize("prior", [None, ks.GaussianPrior(0.1, 0.5)])
def test_a_regulariser_gives_its_covariance_to_the_step(data, prior):
    a = ks.Model(GRID, data.setup).linearize(ZERO).matrix() / data.noise
    b = gaussian_covariance(prior, GRID) if prior else np.eye(GRID.size) / GRID.spacing**2
    dual = np.linalg.solve(a @ b @ a.conj().T + 7 * np.eye(36), data.values.ravel() / data.noise)
    regulariser = Gaussian(prior) if prior else Damping()
    found = flm.step(LinearProblem(fit_of(data), ZERO, FREE, regulariser, steps.EXACT), 7)
    assert error(found.ravel(), b @ a.conj().T @ dual) < 1e-7


def test_morozovs_weight_leaves_rho_of_the_residual(data):
    fit = fit_of(data)
    propose = steps.Steps(flm.step, FREE, Damping(), Morozov(0.4), steps.EXACT)
    assert propose(fit, State(ZERO)).predicted == pytest.approx(0.4 * fit.size)


def test_a_line_search_shortens_a_step_that_overshoots_and_refuses_a_wrong_one(data):
    truth = GRID.sample(b1) + 0j
    for factor, expected in ((5, 1.25), (-1, 0)):
        proposal, state = Proposal(factor * truth, Weight(1), 0), State(ZERO)
        rule = stopping.LowMisfit(stopping.FINAL_GAIN)
        LineSearch(lambda *_, p=proposal: p, 5, rule, AsStated(), FREE).iterate(fit_of(data), state)
        np.testing.assert_allclose(state.q, expected * truth)
    assert state.stop is Stop.STALLED


@pytest.mark.parametrize(
    ("share", "moved", "stop"), [(0.9, 0.1, None), (0.99, 0.1, Stop.STALLED), (0.99, 0.5, None)]
)
def test_a_run_stalls_when_it_gains_little_and_the_medium_has_taken_shape(data, share, moved, stop):
    step, fit = stopping.Taken(Weight(1), share, moved), fit_of(data)
    assert stopping.LowMisfit(stopping.FINAL_GAIN).after(step, fit, State(ZERO)) is stop


def test_unknown_noise_is_weighed_by_the_residual(data):
    fit = fit_of(*(ks.Measurement(data.setup, factor * data.values) for factor in (1, 3)))
    ByResidual(absolute=True).update(fit, freedom=36)
    assert [np.sum(abs(d.weights * d.residual) ** 2) for d in fit.datasets] == pytest.approx(
        [18, 18]
    )
