"""Data in three dimensions in tables, stored files and on the command line."""

from pathlib import Path

import numpy as np
import pytest

import kalscat as ks
from cases import angles, complex_normal, error, far_setup, sphere_setup, with_noise
from kalscat._cli.main import main
from references.ball_series import LayeredBall

FAR, NEAR = sphere_setup(3, 4, 5), sphere_setup(4, 4, 5, radius=2)
LEVEL = ks.Setup(5, ks.PointSources([[0, 2, 1]]), ks.PointReceivers([[2, 0, 1], [-2, 0, 1]]))
MIXED = ks.Setup(6, FAR.sources, NEAR.receivers)


def random_data(setup):
    return ks.Measurement(setup, complex_normal(np.random.default_rng(0), setup.shape), 0.1)


@pytest.mark.parametrize("setups", [[FAR], [LEVEL], [FAR, NEAR, MIXED]])
def test_tables_and_files_keep_everything(setups, tmp_path):
    data = [random_data(setup) for setup in setups]
    ks.write_csv(tmp_path / "data.csv", data)
    ks.save(tmp_path / "data.h5", data)
    assert ks.read_csv(tmp_path / "data.csv") == ks.load(tmp_path / "data.h5") == data


def table(tmp_path, text):
    (tmp_path / "data.csv").write_text(text)
    return ks.read_csv(tmp_path / "data.csv")[0].setup


def test_rings_at_several_heights(tmp_path):
    setup = table(
        tmp_path,
        "k (1/m),tx_angle_deg,rx_radius (mm),rx_angle_deg,rx_z (cm),re,im\n"
        "9,90,500,0,-10,1,0\n9,90,500,0,10,1,0\n",
    )
    np.testing.assert_allclose(setup.sources.directions, [[0, 1, 0]], atol=1e-15)
    np.testing.assert_allclose(setup.receivers.points, [[0.5, 0, -0.1], [0.5, 0, 0.1]])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("k,tx_x,tx_y,tx_z,rx_x,rx_y,re,im\n1,0,1,2,3,4,1,0\n", "needs receiver_z"),
        ("k,tx_direction_x,tx_direction_y,rx_angle_deg,re,im\n1,0,1,2,1,0\n", "needs"),
        (
            "k,tx_direction_x,tx_direction_y,tx_direction_z,rx_angle_deg,re,im\n1,0,1,2,3,1,0\n",
            "line 2.*no unit vector",
        ),
        (
            "k (1/mm),tx_angle_deg,rx_x (mm),rx_y (mm),rx_z,re,im\n1,0,1,2,3,1,0\n",
            "'rx_z' is ambiguous",
        ),
        ("k,tx_x,tx_y,tx_z,rx_x,rx_y,rx_z,re,im\n1,0,1,0.1,3,4,0.1001,1,0\n", "as one plane"),
        ("k,tx_angle_deg,tx_z,rx_angle_deg,re,im\n1,0,1,2,1,0\n", "has no height"),
        (
            "k,space_dimensions,tx_angle_deg,rx_x,rx_y,rx_z,re,im\n1,2,0,1,2,3,1,0\n",
            "leave one plane",
        ),
    ],
)
def test_a_doubtful_table_is_refused(text, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        table(tmp_path, text)


def test_one_table_holds_one_number_of_dimensions(tmp_path):
    with pytest.raises(ValueError, match="two and in three"):
        ks.write_csv(tmp_path / "data.csv", [random_data(FAR), random_data(far_setup(4, 3))])


@pytest.mark.parametrize("phase", [False, True])
def test_images_are_stored(phase, tmp_path):
    field = complex_normal(np.random.default_rng(0), (3, 4, 5))
    options = {"wavelength": 1, "pixel": 0.3, "tilts": [0.1, 0.2], "noise": np.ones((4, 5))}
    data = ks.from_sinogram(field.real if phase else field, angles(3), **options)
    ks.save(tmp_path / "data.h5", data)
    assert ks.load(tmp_path / "data.h5") == data


@pytest.mark.slow
def test_the_command_line_makes_a_volume(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    ball, setup = LayeredBall([0.8], [0.2], (0, 0, 2)), sphere_setup(5, 30, 36)
    ks.write_csv("data.csv", with_noise(setup, ball.values(setup), 0.02))
    assert main(["info", "data.csv", "--center-z", "2"]) == 0
    assert "units: nothing contradicts them" in capsys.readouterr().out
    flags = "--width 2.5 --cells 18 --center-z 2 --real --uncertainty -o ball.h5 --strict"
    assert main(["invert", "data.csv", *flags.split()]) == 0
    assert main(["plot", "ball.h5"]) == 0
    result = ks.load("ball.h5")
    assert error(result.q, result.grid.sample(ball)) < 0.2
    titles = [ax.get_title() for ax in result.plot("ball.png").axes[:3]]
    assert [title[:6] for title in titles] == ["q at z", "q at y", "q at x"]
    assert float(titles[0].split("=")[1]) == pytest.approx(2, abs=0.15)


def test_a_version_2_volume_opens():
    result = ks.load(Path(__file__).parents[1] / "fixtures" / "v2-volume.h5")
    assert result.grid == ks.Grid((4, 5, 6), 0.3, (0, 0, 0.1))
    assert result.q.max() == result.q[1:3, 2, 2:4].max() > 0
    assert error(result.sample(2000, rng=0).std(axis=0), result.std) < 0.05
