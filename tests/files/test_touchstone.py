"""A network analyser's files, and the table of its antennas."""

from pathlib import Path

import numpy as np
import pytest

import analyser
import kalscat as ks
from cases import complex_normal, ring, ring_setup
from kalscat._cli.main import main

POINTS = ring(5, 0.1)
MATRICES = complex_normal(np.random.default_rng(0), (2, 5, 5)) * (1 - np.eye(5))
TEXT = analyser.touchstone_text([1e9, 2e9], MATRICES)


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("a.s5p").write_text(TEXT)


@pytest.mark.parametrize("form", ["RI", "MA", "DB"])
def test_values_and_wavenumbers(form):
    Path("a.S5P").write_text(analyser.touchstone_text([1e9, 2e9], MATRICES, form))
    data = ks.read_touchstone("a.S5P", POINTS, background=analyser.BATH)
    assert [m.setup.k for m in data] == [analyser.BATH.wavenumber(f) for f in (1e9, 2e9)]
    for m, matrix in zip(data, MATRICES, strict=True):
        np.testing.assert_allclose(m.values, np.where(matrix == 0, np.nan, matrix.conj()).T)
        assert m.kind == "total"


def test_two_ports_have_an_order_of_their_own():
    Path("a.s2p").write_text("# MHz S RI R 50\n300 0 0 2 1 3 0 0 0\n")
    (data,) = ks.read_touchstone("a.s2p", [(0, 1), (1, 0)])
    np.testing.assert_array_equal(data.values, [[np.nan, 2 - 1j], [3, np.nan]])
    assert data.setup.k == pytest.approx(2 * np.pi, rel=1e-3)


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("b.s5p", TEXT[: TEXT.rindex("\n", 0, -100) + 1], "damaged or cut off"),
        ("b.s5p", TEXT.replace("#", "!"), "lacks the line of options"),
        ("b.s5p", "# GHz S RI R 50\n", "no data|cut off"),
        ("b.s4p", TEXT, "wrong number of ports"),
        ("b.txt", TEXT, "must end in"),
    ],
    ids=range(5),
)
def test_bad_files(name, text, cause):
    Path(name).write_text(text)
    with pytest.raises(ValueError, match=cause):
        ks.read_touchstone(name, POINTS)


@pytest.mark.parametrize("flags", ["--empty empty.s16p --amplitude fit --wavenumber fit", ""])
@pytest.mark.slow
def test_the_command_line_gives_maps(flags, capsys):
    analyser.write_files()
    bath = "object.s16p --positions antennas.csv --permittivity 20 --conductivity 0.2 --width 0.1"
    assert main(f"invert {bath} {flags} --min 20 --strict -o r.h5 --plot r.png".split()) == 0
    assert main(f"info {bath} --pick 2".split()) == 0
    output, result = capsys.readouterr().out, ks.load("r.h5")
    assert all(part in output for part in ("permittivity from 20 to", "2 measurement(s)", "Im k"))
    core = np.hypot(result.grid.x[:, None], result.grid.y) < 0.024
    assert result.maps["permittivity"][core].mean() == pytest.approx(28, rel=0.05)
    assert result.maps["conductivity"][core].mean() == pytest.approx(0.5, rel=0.15)


def test_a_complex_k_survives_tables_and_stored_files():
    data = [ks.Measurement(ring_setup(90 + 8j, 5, 0.1), 1 + 1j + MATRICES[0])]
    ks.write_csv("a.csv", data)
    ks.save("a.h5", data)
    assert ks.read_csv("a.csv") == ks.load("a.h5") == data
