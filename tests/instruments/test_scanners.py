"""Data with an unknown factor, and a two-port file for each pair."""

from pathlib import Path

import numpy as np
import pytest

import kalscat as ks
from cases import annulus, b1, complex_normal, error, far_setup, measure, ring
from kalscat._cli.main import main

GRID = ks.Grid.square(6, 36)


def unscaled(medium, wavenumbers):
    data = [measure(medium, far_setup(k, 24), 0.03, known=False, cells=90) for k in wavenumbers]
    factors = 1e3 * complex_normal(np.random.default_rng(0), len(data)) ** 3
    return [
        ks.Measurement(m.setup, c * m.values, kind="unscaled")
        for m, c in zip(data, factors, strict=True)
    ]


@pytest.mark.slow
def test_each_driver_finds_the_factors(driver):
    result = driver(unscaled(annulus, [2, 3.5, 5]), GRID)
    assert (result.success, result.findings) == (True, {})
    assert error(result.q, GRID.sample(annulus)) < 0.12


def test_the_sign_is_found_too():
    result = ks.flm(unscaled(lambda x, y: -annulus(x, y), [5]), GRID, real=True)
    assert error(result.q, -GRID.sample(annulus)) < 0.15


def test_a_known_medium_sets_the_scale():
    truth = GRID.sample(b1) / 20
    result = ks.flm(unscaled(lambda x, y: b1(x, y) / 20, [5]), GRID, q0=truth)
    assert error(result.q, truth) < 0.1


@pytest.mark.parametrize("start", [0.01, 0.5 * GRID.sample(annulus)], ids=["uniform", "faint"])
def test_a_poor_start_does_not_set_the_scale(start):
    result = ks.flm(unscaled(annulus, [3, 5]), GRID, q0=start, real=True)
    assert error(result.q, GRID.sample(annulus)) < 0.2


def test_a_weak_object_gives_its_shape_and_says_so():
    with pytest.warns(ks.FitWarning, match="scale, sign and phase are arbitrary"):
        result = ks.flm(unscaled(lambda x, y: b1(x, y) / 100, [3, 5]), GRID)
    truth = GRID.sample(b1)
    assert (result.success, list(result.findings)) == (False, ["amplitude"])
    assert error(result.q * np.vdot(result.q, truth) / np.vdot(result.q, result.q), truth) < 0.12


def test_the_kind_is_kept_and_refused_by_name(tmp_path):
    (data,) = unscaled(b1, [3])
    ks.save(tmp_path / "data.h5", data)
    assert ks.load(tmp_path / "data.h5") == data
    assert ks.calibrate(data, empty=data, conjugate=True).kind == "unscaled"
    with pytest.raises(ValueError, match="unscaled"):
        ks.ExtendedKalmanFilter(GRID).update(data)
    with pytest.raises(ValueError, match="unscaled"):
        ks.flm(data, GRID, safeguards=False)


@pytest.mark.slow
@pytest.mark.parametrize(("phantom", "height"), [("P3", 0.035), ("P5", 0.03)])
def test_measured_breast_phantoms(breast, tmp_path, phantom, height):
    flags = (
        f"--values B0_{phantom}_p000 --empty B0_{phantom}_p036 --frequencies frequency --pairs "
        "channels --sources antennas --kind unscaled --conjugate --permittivity 8 --pick 12 "
        f"--width 0.08 --height 0.05 --center-z 0.028 --cells 20 --max-iter 3 -o {tmp_path}/r.h5"
    )
    assert main(["invert", str(breast / "scans.npz"), *flags.split()]) == 0
    result = ks.load(tmp_path / "r.h5")
    peak = np.unravel_index(abs(result.q).argmax(), result.q.shape)
    place = [
        axis[n] for axis, n in zip((result.grid.x, result.grid.y, result.grid.z), peak, strict=True)
    ]
    assert np.linalg.norm(np.subtract(place, [0.015, 0, height])) < 0.012
    assert "amplitude" in result.findings


def two_port(path, forward, back=0, frequencies=(1, 2), options="GHz RI R 50"):
    lines = [f"{f} 0.3 0 {forward} {f} {back} 0 0.3 0" for f in frequencies]
    Path(path).write_text("\n".join([f"# {options}", *lines, ""]))
    return path


@pytest.fixture
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_a_file_for_each_pair(here):
    pairs = {
        (0, 1): two_port("a.s2p", 0.1, 0.2),
        (1, 0): two_port("b.s2p", 0.3, 0.4, (2, 1)),
        (2, 0): two_port("c.s2p", 0.5, 0.6),
        (1, 2): two_port("d.s2p", 0.7),
    }
    low, high = ks.read_touchstone(pairs, ring(3, 1))
    nan = np.nan
    expected = [[nan, 0.1 - 2j, 0.6], [0.3 - 2j, nan, 0.7 - 2j], [0.5 - 2j, nan, nan]]
    np.testing.assert_allclose(high.values, expected)
    assert (high.kind, high.setup.k / low.setup.k) == ("total", 2)


@pytest.mark.parametrize(
    ("pair", "options", "cause"),
    [
        ((1, 3), {}, "from 0 to 2"),
        ((1, 1), {}, "two different antennas"),
        ("1-2", {}, "sender, receiver"),
        ((1, 2), {"frequencies": (1, 3)}, "b.s2p has other frequencies than a.s2p"),
        ((1, 2), {"options": "GHz RI R 75"}, "reference impedance"),
    ],
)
def test_pairs_that_do_not_belong_together(here, pair, options, cause):
    with pytest.raises(ValueError, match=cause):
        ks.read_touchstone(
            {(0, 1): two_port("a.s2p", 1), pair: two_port("b.s2p", 1, **options)}, ring(3, 1)
        )


def test_a_folder_on_the_command_line(here, capsys):
    Path("scan").mkdir()
    np.savetxt("ring.csv", ring(4, 1), delimiter=",", header="x,y", comments="")
    for name in ("run7_tx1_rx2", "run7_tx2_rx3"):
        two_port(f"scan/{name}.s2p", 0.1, 0.2)
    line = ["info", "scan", "--positions", "ring.csv"]
    assert main(line) == 2
    assert "--first-port" in capsys.readouterr().err
    assert main([*line, "--first-port", "1"]) == 0
    two_port("scan/run7_tx4_rx1.s2p", 0.1)
    assert main(line) == 0
    assert " 5 " in capsys.readouterr().out
