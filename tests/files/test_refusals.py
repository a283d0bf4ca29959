"""Files that cannot be read say what they are."""

import zipfile
from pathlib import Path

import numpy as np
import pytest

import kalscat as ks
from cases import angles, ring
from kalscat._cli.main import main

SINOGRAM = {"field": np.ones((4, 8), complex), "angles": angles(4), "wavelength": 1, "pixel": 0.2}


@pytest.fixture
def refusal(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def refusal(*arguments):
        assert main(["info", *arguments]) == 2
        return capsys.readouterr().err

    return refusal


def test_a_folder_of_two_port_files(refusal):
    Path("scan").mkdir()
    assert "scan is a directory" in refusal("scan")
    Path("scan/1-2.s2p").write_text("# GHz RI\n1 0 0 2 1 3 0 0 0\n")
    assert "one pair of antennas each" in refusal("scan")
    for path in ("scan", "scan/1-2.s2p", ["scan/1-2.s2p"]):
        with pytest.raises(ValueError, match="one pair of antennas each"):
            ks.read_touchstone(path, ring(8, 1))


@pytest.mark.parametrize("key", ["noise", "tilts"])
def test_none_in_an_npz_file(refusal, key):
    np.savez("s.npz", **SINOGRAM, **{key: None})
    assert f"s.npz: {key} is None" in refusal("s.npz")


@pytest.mark.parametrize(
    ("member", "cause"),
    [("xl/workbook.xml", "as CSV"), ("content.xml", "as CSV"), ("scan.csv", "unpack it")],
)
def test_spreadsheets_and_other_archives(refusal, member, cause):
    with zipfile.ZipFile("data", "w") as archive:
        archive.writestr(member, "<a/>")
    assert cause in refusal("data")


@pytest.mark.parametrize(
    "header",
    [
        "Freq (GHz),Re(S21),Im(S21),Re(S31),Im(S31)",
        "f_hz,tx1_rx2_re,tx1_rx2_im,tx1_rx3_re,tx1_rx3_im",
        "frequency,S1_2,S1_3,S2_1,S2_3",
        "# frequency,1-2,1-3,2-1,2-3",
        "k,source_angle_deg,re_0,re_1,im_0",
    ],
)
def test_a_column_for_each_pair(refusal, header):
    Path("t.csv").write_text(f"{header}\n1,2,3,4,5\n")
    assert "one column for each pair" in refusal("t.csv")
    with pytest.raises(ValueError, match="line 1: the table has one column for each pair"):
        ks.read_csv("t.csv")


def sinogram(turns):
    return ks.from_sinogram(np.ones((len(turns), 8), complex), turns, wavelength=1, pixel=0.2)


@pytest.mark.parametrize(
    "degrees",
    [np.linspace(-30, 30, 21), np.arange(20.0), [0, 45], np.arange(20) + 0.02 * np.sin(range(20))],
)
def test_angles_in_degrees_are_refused(degrees):
    with pytest.raises(ValueError, match="look like degrees"):
        sinogram(degrees)


@pytest.mark.parametrize(
    "degrees", [np.arange(-20, 20, 0.5), np.linspace(-5, 5, 101), np.linspace(0, 60, 400)]
)
def test_fine_steps_in_degrees_are_doubted(degrees):
    with pytest.warns(UserWarning, match="look like degrees"):
        sinogram(degrees)


@pytest.mark.parametrize(
    "radians",
    [
        np.linspace(0, 6 * np.pi, 10),
        np.linspace(0, 2 * np.pi, 7).round(4),
        np.radians(np.arange(0, 720, 72, dtype=np.float32)),
        np.pi * (3 - 5**0.5) * np.arange(20),
        np.random.default_rng(0).uniform(0, 2 * np.pi, 5),
        np.cumsum(np.random.default_rng(0).uniform(0.02, 0.1, 200)),
    ],
)
@pytest.mark.filterwarnings("error")
def test_several_turns_in_radians_are_taken(radians):
    np.testing.assert_array_equal(sinogram(radians).setup.receivers.angles, radians)
