"""Properties that hold for any medium, driver, options and size."""

import contextlib
from dataclasses import dataclass, replace
from unittest import mock

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import kalscat as ks
from cases import complex_normal, error, ring, with_noise
from stand_ins import LARGE, NO_ROOM_FOR_FIELDS

GRID, FINE, ANTENNAS = ks.Grid.square(2, 20), ks.Grid.square(2, 47), 18
SAME = 5e-3  # The solves' tolerance leaves less.
SIZES = {"small": {}, "large": LARGE, "no room for fields": LARGE | NO_ROOM_FOR_FIELDS}
few = settings(max_examples=8, phases=[Phase.generate])  # Shrinking would take minutes.


@dataclass(frozen=True)
class Case:
    driver: str
    penalty: str
    size: str
    real: bool
    stated: bool
    loss: float
    seed: int
    unit: float = 1

    def medium(self, x, y):
        a, b, c, d = np.random.default_rng(self.seed).uniform(-0.3, 0.3, 4)
        return 0.12 * (np.hypot(x - a, y - b) < 0.55) + 0.1 * (np.hypot(x - c, y - d) < 0.3)

    def setup(self, k):
        sources, receivers = (ring(ANTENNAS, 2 * self.unit, turn) for turn in (0, 0.2))
        k = (k + 1j * self.loss) / self.unit
        return ks.Setup(k, ks.PointSources(sources), ks.PointReceivers(receivers))

    def scan(self, k=5):
        values = ks.simulate(FINE.sample(self.medium), FINE, replace(self, unit=1).setup(k))
        return with_noise(self.setup(k), values, 0.03, self.stated, self.seed + k)

    def image(self, data, height=0.1, **options):
        options |= {
            "adaptive": {},
            "plain": {"adaptive": False},
            "tv": {"tv": True},
            "prior": {"prior": ks.GaussianPrior(height, 0.2 * self.unit)},
        }[self.penalty]
        with contextlib.ExitStack() as stack:
            for patch in SIZES[self.size].items():
                stack.enter_context(mock.patch(*patch))
            grid = ks.Grid.square(2 * self.unit, 20)
            result = getattr(ks, "flm" if "tv" in options else self.driver)(
                data, grid, real=self.real, **options
            )
        assert result.success
        return result.q

    def error(self, data):
        return error(self.image(data), GRID.sample(self.medium))


cases = st.builds(
    Case,
    driver=st.sampled_from(["flm", "kfl", "ekf"]),
    penalty=st.sampled_from(["adaptive", "plain", "tv", "prior"]),
    size=st.sampled_from(["small", "large"]),
    real=st.booleans(),
    stated=st.booleans(),
    loss=st.sampled_from([0, 0.6]),
    seed=st.integers(0, 1000),
)
orders = st.permutations(range(ANTENNAS))


@few
@given(cases, orders, orders)
def test_the_order_of_the_antennas(case, rows, columns):
    data = case.scan()
    sources, receivers = data.setup.sources.points[rows], data.setup.receivers.points[columns]
    setup = ks.Setup(data.setup.k, ks.PointSources(sources), ks.PointReceivers(receivers))
    shuffled = ks.Measurement(setup, data.values[np.ix_(rows, columns)], data.noise)
    assert error(case.image(shuffled), case.image(data)) < SAME


@few
@given(cases, st.permutations(range(3)))
def test_the_order_of_the_frequencies(case, order):
    data = [case.scan(k) for k in (3, 4, 5)]
    np.testing.assert_array_equal(case.image([data[i] for i in order]), case.image(data))


@few
@given(cases, orders, st.integers(6, 12))
def test_splitting_a_measurement(case, rows, first):
    data = case.scan()
    parts = [data.select(rows[:first]), data.select(rows[first:])]
    # Each part gets its own estimate of an unknown noise, and a sweep takes another path.
    exact = case.stated and case.driver != "ekf"
    assert error(case.image(parts), case.image(data)) < (SAME if exact else 0.06)


@few
@given(cases, st.floats(-7, 4))
def test_the_unit_of_length(case, decades):
    other = replace(case, unit=10**decades)
    assert error(other.image(other.scan()), case.image(case.scan())) < SAME


@few
@given(cases, st.floats(-14, -5))
def test_a_trace_of_loss(case, decades):
    lossless, lossy = (replace(case, loss=loss) for loss in (0, 10**decades))
    assert error(lossy.image(lossy.scan()), lossless.image(lossless.scan())) < SAME


@few
@given(cases)
@pytest.mark.slow
def test_no_jump_at_a_switch_by_size(case):
    errors = [replace(case, size=size).error(case.scan()) for size in SIZES]
    assert max(errors) < 1.15 * min(errors)


@few
@given(cases.filter(lambda case: case.penalty != "tv"), st.floats(-5, -2))  # It acts on q0 too.
def test_a_weak_change_is_found_as_well_on_a_known_medium(case, decades):
    def change(x, y):
        return 10**decades * (np.hypot(x + 0.1, y - 0.2) < 0.4)

    setup, known, q0 = case.setup(5), FINE.sample(case.medium), GRID.sample(case.medium)
    before, after, alone = (
        ks.simulate(q, FINE, setup, tol=1e-11)
        for q in (known, known + FINE.sample(change), FINE.sample(change))
    )
    level = 0.05 * alone.std()
    noise = level * complex_normal(np.random.default_rng(case.seed), alone.shape)
    in_bath, data = (
        ks.Measurement(setup, values + noise, level if case.stated else None)
        for values in (alone, after)
    )
    data = ks.calibrate(data, reference=(ks.Measurement(setup, before), q0, GRID))
    found, best = case.image(data, 10**decades, q0=q0) - q0, case.image(in_bath, 10**decades)
    assert error(found, GRID.sample(change)) < 1.2 * error(best, GRID.sample(change))
