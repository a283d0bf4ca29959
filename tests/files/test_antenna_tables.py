"""The table of an analyser's antennas, which is read like any other table."""

from pathlib import Path

import numpy as np
import pytest

import analyser
import kalscat as ks
from cases import ring
from kalscat._cli.main import main

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
POINTS = ring(5, 0.1, 0.3)
SHUFFLED = (4, 0, 1, 3, 2)


def rows(form, scale=1, order=range(5)):
    return "".join(
        form.format(n=n + 1, x=scale * POINTS[n, 0], y=scale * POINTS[n, 1]) + "\n" for n in order
    )


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("a.s5p").write_text(analyser.touchstone_text([1e9], np.full((1, 5, 5), 0.1j)))


def read(table=None):
    if table is not None:
        Path("p.csv").write_text(table, encoding="utf-8")
    return ks.read_touchstone("a.s5p", "p.csv")[0].setup.sources.points


TABLES = {
    "plain": "x,y\n" + rows("{x},{y}"),
    "no header": rows("{x} {y}"),
    "only comments": "# x and y of a tank of 200 mm, in metres\n" + rows("{x},{y}"),
    "no header and decimal commas": rows("{x} {y}").replace(".", ","),
    "polar": "Port;Radius [cm];Angle (deg)\n"
    + "".join(f"{n + 1};10;{72 * n + np.degrees(0.3)}\n" for n in SHUFFLED),
    "one height": "x_mm,y_mm,z_mm\n" + rows("{x},{y},40", 1e3),
    "two units": "x (mm),y (m)\n" + "".join(f"{1e3 * x},{y}\n" for x, y in POINTS),
    "titles": "Ring 2, 5 antennas\nListed as x, y\n\nx (mm),y (mm)\n" + rows("{x},{y}", 1e3),
    "row of units": "Port No.,y,x\n-,cm,cm\n" + rows("{n},{y},{x}", 100, SHUFFLED),
    "a legend": "# x: east, y: north\nAntenna X [mm]\tAntenna Y [mm]\n" + rows("{x}\t{y}", 1e3),
    "numbered by #": "#,x,y\n" + rows("{n},{x},{y}", order=SHUFFLED),
    "a tab after #": "#\ty_mm\tx_mm\n" + rows("{y}\t{x}", 1e3),
    "MATLAB": "% y(mm) x(mm)\n" + rows("{y} {x}", 1e3),
    "a long name for the port": "antenna port number,x,y\n" + rows("{n},{x},{y}", order=SHUFFLED),
    "prose": "# ring of radius 0.1 m\n# port 1 is by the x axis\n" + rows("{x},{y}"),
    "no unit of length": "# mm-wave array in air (dd/mm/yyyy)\nx,y\n" + rows("{x},{y}"),
    "pandas": ",x,y\n" + rows("{n},{x},{y}"),
    "trailing separators": "x;y;;\n" + rows("{x};{y};;") + ";;;\n",
}


@pytest.mark.parametrize("name", TABLES)
def test_tables_of_positions(name):
    np.testing.assert_allclose(read(TABLES[name]), POINTS, atol=1e-12)


@pytest.mark.parametrize("delimiter", [" ", ",", ", ", "\t", ";"])
@pytest.mark.parametrize(
    "header",
    ["y (mm),x (mm)", "y_mm x_mm", "Y/mm; X/mm", "Ring A\ny [mm]\tx [mm]", "y,x\nmm,mm"],
)
def test_a_header_from_savetxt(header, delimiter):
    np.savetxt("p.csv", 1e3 * POINTS[:, ::-1], delimiter=delimiter, header=header)
    np.testing.assert_allclose(read(), POINTS, atol=1e-12)


def test_a_header_from_savetxt_serves_measurements_too():
    np.savetxt("t", [[2, 90, 0, 1, 3]], header="k,tx_deg,rx_deg,re,im")
    setup = ks.Setup(2, ks.PlaneWaves([np.pi / 2]), ks.FarField([0]))
    assert ks.read_csv("t") == [ks.Measurement(setup, [[1 + 3j]])]


def test_heights_that_differ_make_a_volume():
    points = read("x_cm,y_cm,z_cm\n" + rows("{x},{y},{n}", 100))
    np.testing.assert_allclose(points, np.c_[POINTS, np.arange(1, 6) / 100])


def test_an_antenna_may_stand_at_the_centre():
    points = read("radius,angle_deg\n0,0\n" + "".join(f"1,{90 * n}\n" for n in range(4)))
    np.testing.assert_allclose(points, np.r_[[[0, 0]], ring(4, 1)], atol=1e-12)


def test_a_unit_that_is_only_mentioned_is_doubted():
    with pytest.warns(UserWarning, match="says 'mm'"):
        np.testing.assert_allclose(read("# with mm accuracy\nx,y\n" + rows("{x},{y}")), POINTS)


def test_a_comment_does_not_outrank_a_header_whose_notes_are_left_out():
    names = "k tx_deg rx_deg re im"
    Path("t").write_text(f"# {names}\n{names} note\n2 90 0 1 3\n")
    with pytest.warns(UserWarning, match="not used: note"):
        assert ks.read_csv("t")[0].values == 1 + 3j


def test_notes_are_ignored_with_a_warning():
    with pytest.warns(UserWarning, match="not used: Cable"):
        np.testing.assert_allclose(read("Cable,x,y\n" + rows("red,{x},{y}")), POINTS)


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ("x,y\n0,1\n1,0\n", "5 ports, but there are 2 positions"),
        ("radius,angle\n1,0\n", "ambiguous"),
        ("x_mm,y\n1,0\n", "unit of length is ambiguous"),
        ("x_mm,y_mm,z\n1,0,0\n0,1,1\n", "unit of length is ambiguous"),
        ("port,x,y\n1,0,1\n1,1,0\n", "line 3: .* without a gap or a duplicate"),
        ("x,y\n1,\n", "missing"),
        ("x,y,angle_deg\n1,0,0\n0,1,90\n", "'angle_deg' gives no position beside x and y"),
        ("# positions in mm\n1,0\n", "line 1: the unit of length is ambiguous"),
        ("Antennas (cm)\nx,y\n1,0\n", "line 1: the unit of length is ambiguous"),
        ("x,y\n1,0\n# all in inches\n", "line 3: the unit of length is ambiguous"),
        ("# unit: in\n1,0\n", "line 1: the unit of length is ambiguous"),
        ("# unit: 1 mm\n1,0\n", "line 1: the unit of length is ambiguous"),
        ("# xmm,ymm\n1,0\n", "line 1: the unit of length is ambiguous"),
        ("# first y, and then x\n1,0\n", "line 1: the comment is no header"),
        ("# radius and angle\n1,0\n", "line 1: the comment is no header"),
        ("x (yd),y (m)\n1,0\n", "'yd', which is not known for x"),
        ("x,y,offset\n1,0,3\n", "'offset' could change the meaning"),
        ("x_mm,y_mm,z_mm\n90,0,40\n0,90,40.1\n", "may be meant as one plane"),
        ("east,north\n1,0\n", "no header found"),
        ("1,0,3\n", "no header found"),
    ],
)
def test_bad_positions(table, cause):
    with pytest.raises(ValueError, match=cause):
        read(table)


@pytest.mark.parametrize("scale", [100, 1000])
@pytest.mark.parametrize(
    ("fit", "conductivity"), [("--wavenumber", 0), ("--wavenumber", 0.2), ("--amplitude", 0.2)]
)
def test_positions_in_an_unstated_unit_are_named_by_a_fit(fit, scale, conductivity, capsys):
    analyser.write_files()
    np.savetxt("p.csv", scale * analyser.POSITIONS)
    files = "object.s16p --empty empty.s16p --positions p.csv --width 0.1"
    bath = f"--permittivity 20 --conductivity {conductivity}"
    assert main(f"invert {files} {bath} {fit} fit".split()) == 2
    assert "may be in millimetres" in capsys.readouterr().err
