"""Antennas that are sums of others."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.sparse

import kalscat as ks
from cases import angles, complex_normal, directions, error, incident_of, ring
from kalscat._cli.main import main
from kalscat._experiment.incident import incident_field
from kalscat._physics.solves import Batch
from parts import PLANE, VOLUME, lump
from references.series import LayeredDisk

SOURCES = {
    2: [ks.PlaneWaves(angles(30)), ks.PointSources(ring(30, 3)), ks.PointSources(ring(9, 1.1))],
    3: [ks.PlaneWaves(directions(9)), ks.PointSources(3 * directions(9))],
}
RECEIVERS = {
    2: [ks.FarField(angles(26)), ks.PointReceivers(ring(26, 2.5))],
    3: [ks.FarField(directions(7)), ks.PointReceivers(2.5 * directions(7))],
}
PAIRS = [(s, r) for axes in (2, 3) for s in SOURCES[axes] for r in RECEIVERS[axes]]


def codes(antennas, count, seed=0):
    """Random weights, of which a third are zero."""
    rng = np.random.default_rng(seed)
    weights = complex_normal(rng, (count, len(antennas)))
    return ks.Superposition(antennas, weights * (rng.random(weights.shape) < 0.67))


@pytest.mark.parametrize("tables", [True, False])
@pytest.mark.parametrize("both", [True, False])
@pytest.mark.parametrize(("sources", "receivers"), PAIRS)
def test_data_fields_and_derivative_are_the_sums_of_the_parts(
    sources, receivers, both, tables, monkeypatch
):
    grid = PLANE if sources._dimensions == 2 else VOLUME
    q, sent, heard = grid.sample(lump), codes(sources, 4), codes(receivers, 3, 1)
    parts = ks.Model(grid, ks.Setup(4 + 0.1j, sources, receivers))
    linear, fields = parts.linearize(q), parts.fields(q)
    if not tables:
        monkeypatch.setattr(Batch.waves, "__defaults__", (0,))
    model = ks.Model(grid, ks.Setup(4 + 0.1j, sent, heard if both else receivers))
    right = heard.weights.T if both else np.eye(len(receivers))
    assert error(model.simulate(q), sent.weights @ linear.values @ right) < 1e-7
    assert error(model.fields(q), np.tensordot(sent.weights, fields, 1)) < 1e-7
    slope = sent.weights @ (linear.jacobian @ q.ravel()).reshape(linear.values.shape) @ right
    assert error(model.linearize(q).jacobian @ q.ravel(), slope.ravel()) < 1e-7


def test_beams_match_the_series():
    grid, disk = ks.Grid.square(2, 80), LayeredDisk([0.8], [0.5])
    parts = ks.Setup(6, SOURCES[2][0], RECEIVERS[2][1])
    sent, heard = codes(parts.sources, 40), codes(parts.receivers, 30)
    values = ks.simulate(grid.sample(disk), grid, ks.Setup(6, sent, heard), tol=1e-5)
    assert error(values, sent.weights @ disk.values(parts) @ heard.weights.T) < 0.005


def test_it_costs_a_solve_for_each_sum_and_none_for_a_receiver_that_also_sends(monkeypatch):
    solved, scatter = [], Batch._scatter

    def counting(self, q, sources, *rest):
        solved.append(len(sources))
        return scatter(self, q, sources, *rest)

    monkeypatch.setattr(Batch, "_scatter", counting)
    sent = codes(ks.PointSources(ring(200, 1.05)), 3)
    heard = ks.Superposition(ks.PointReceivers(ring(200, 1.05)), sent.weights[::-1])
    model = ks.Model(PLANE, ks.Setup(5, sent, heard))
    model.simulate(PLANE.sample(lump))
    model.linearize(PLANE.sample(lump))
    assert solved == [3, 3]


def test_sums_go_to_workers():
    setup = ks.Setup(5, codes(SOURCES[2][1], 4), codes(RECEIVERS[2][0], 5))
    q = PLANE.sample(lump)
    with ThreadPoolExecutor(2) as executor:
        model = ks.Model(PLANE, setup, executor=executor)
        for values in (model.simulate(q), model.linearize(q).values):
            assert error(values, ks.simulate(q, PLANE, setup)) < 1e-7


def test_the_incident_wave_has_no_value_only_where_parts_meet():
    parts = ks.Setup(5, ks.PointSources(ring(4, 2)), ks.PointReceivers(ring(4, 2)))
    weights, waves = np.array([[1, 2j, 0, 0], [0, 0, 3, 1]]), np.nan_to_num(incident_of(parts))
    sums = (ks.Superposition(side, weights) for side in (parts.sources, parts.receivers))
    expected = weights @ waves @ weights.T + np.diag([np.nan] * 2)
    np.testing.assert_allclose(incident_field(ks.Setup(5, *sums)), expected)


def test_it_is_a_value_that_can_be_selected_nested_pickled_and_saved(tmp_path, capsys):
    sent = codes(SOURCES[2][1], 4)
    assert sent == ks.Superposition(sent.antennas, scipy.sparse.csr_array(sent.weights))
    assert sent != codes(SOURCES[2][1], 4, seed=1)
    assert not sent.weights.flags.writeable
    data = ks.Measurement(ks.Setup(5, sent, codes(RECEIVERS[2][0], 3)), np.full((4, 3), 0.01))
    assert data.select([2]).setup.sources == ks.Superposition(sent, [0, 0, 1, 0])
    ks.save(tmp_path / "sums.h5", data)
    assert ks.load(tmp_path / "sums.h5") == data == pickle.loads(pickle.dumps(data))
    assert main(["info", str(tmp_path / "sums.h5")]) == 0
    assert "4 sums of 30 point sources, 3 sums of 26 far-field" in capsys.readouterr().out
    with pytest.raises(ValueError, match="cannot hold the weights of a Superposition"):
        ks.write_csv(tmp_path / "sums.csv", data)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda s, r: ks.Superposition(s, np.ones((30, 2))), r"shape \(n, 30\).*not \(30, 2\)"),
        (lambda s, r: ks.Superposition(s, np.ones((0, 30))), r"shape \(n, 30\)"),
        (lambda s, r: ks.Superposition(s, np.full(30, np.nan)), "weights must be finite"),
        (lambda s, r: ks.Superposition(s, np.eye(31, 30)), "antenna 30 are all zero"),
        (lambda s, r: ks.Superposition(ring(3, 1), np.eye(3)), "antennas must be .* not ndarray"),
        (lambda s, r: ks.Setup(1, codes(r, 2), r), "sources .* not a Superposition of FarField"),
        (lambda s, r: ks.Setup(1, s, codes(s, 2)), "receivers .* Superposition of PlaneWaves"),
        (
            lambda s, r: ks.Measurement(
                ks.Setup(1, s, codes(r, 1)), np.ones((30, 1)), kind="total"
            ),
            "need PointReceivers",
        ),
    ],
)
def test_bad_input_is_named(make, message):
    with pytest.raises(ValueError, match=message):
        make(SOURCES[2][0], RECEIVERS[2][0])
