"""Equations and polarisations in tables, stored files and on the command line."""

import pickle
from pathlib import Path

import numpy as np
import pytest

import kalscat as ks
from analyser import touchstone_text
from cases import complex_normal, directions, error, far_setup, ring_setup, sphere_setup, with_noise
from kalscat._cli.main import main
from kalscat._experiment.incident import incident_field
from references.ball_series import LayeredBall
from references.series import LayeredDisk
from text_files import write


def random_data(*setups):
    rng = np.random.default_rng(0)
    return [ks.Measurement(setup, complex_normal(rng, setup.shape), 0.5) for setup in setups]


CIRCULAR = ks.Setup(
    2,
    ks.PlaneWaves([[0, 0, 1]] * 2, [[1, 1j, 0], [1, -1j, 0]]),
    ks.PointReceivers([[1, 2, 0], [2, 1, 0]], [0.1j, 0, 1]),
    "maxwell",
)
SAMPLES = {
    "plane": random_data(
        far_setup(2, 2, 3, "te"), far_setup(2, 2, 3), ring_setup(3, 2, 1, equation="acoustic")
    ),
    "volume": random_data(sphere_setup(1, 2, 3, 2, "maxwell"), CIRCULAR, sphere_setup(3, 2)),
}


@pytest.mark.parametrize("data", SAMPLES.values(), ids=SAMPLES)
def test_they_come_back_from_every_kind_of_file(data, tmp_path):
    ks.save(tmp_path / "data.h5", data)
    ks.write_csv(tmp_path / "data.csv", data)
    assert ks.load(tmp_path / "data.h5") == data
    assert ks.read_csv(tmp_path / "data.csv") == data
    assert pickle.loads(pickle.dumps(data)) == data


def test_antennas_differ_by_their_polarization_and_keep_it_when_selected():
    assert CIRCULAR.select(0) != CIRCULAR.select(1)
    assert CIRCULAR.select(1).sources == ks.PlaneWaves([[0, 0, 1]], polarization=[1, -1j, 0])
    assert "polarization=" in repr(CIRCULAR.receivers)


PLAIN = "k,source_angle_deg,receiver_angle_deg,re,im"
DIPOLES = "k,tx_x,tx_y,tx_z,tx_px,tx_py,tx_pz,rx_x,rx_y,rx_z,Rx pol x,Rx pol y,Rx pol z,re,im"


def test_te_and_tm_rows_become_two_measurements(tmp_path):
    lines = [f"{PLAIN},Polarisation", "2,0,90,1,2,TE", "2,0,90,3,4,tm"]
    found = ks.read_csv(write(tmp_path / "t", lines))
    assert [(m.setup.equation, m.values[0, 0]) for m in found] == [
        ("helmholtz", 3 + 4j),
        ("te", 1 + 2j),
    ]


def test_a_table_that_names_no_equation_takes_the_given_one_or_its_baths(tmp_path):
    path = write(tmp_path / "t", [PLAIN.replace("k,", "frequency_khz,"), "200,0,90,1,2"])
    assert ks.read_csv(path, wave_speed=1, equation="te")[0].setup.equation == "te"
    assert (
        ks.read_csv(path, background=ks.Fluid(1500, density=1000))[0].setup.equation == "acoustic"
    )


def test_one_place_with_two_polarizations_is_two_antennas_even_in_a_plane(tmp_path):
    rows = [
        f"2,1,0,0,{p},0,1,0,0,0,1,{value},0" for value, p in enumerate(["0,0,1", "0,1,0", "0,1,1i"])
    ]
    (ahead,), (back,) = (
        ks.read_csv(write(tmp_path / "t", [DIPOLES, *r])) for r in (rows, rows[::-1])
    )
    assert ahead == back
    assert (ahead.setup.equation, ahead.setup.shape) == ("maxwell", (3, 1))
    by_value = ahead.setup.sources.polarization[np.argsort(ahead.values[:, 0].real)]
    np.testing.assert_array_equal(by_value, [[0, 0, 1], [0, 1, 0], [0, 1, 1j]])


@pytest.mark.parametrize(
    ("lines", "options", "words"),
    [
        ([DIPOLES, "2,1,0,0,0,0,0,0,1,0,0,0,1,1,0"], {}, "line 2.*source's polarization is zero"),
        (
            [DIPOLES, "2,1,0,0,0,,1,0,1,0,0,0,1,1,0"],
            {},
            "part of the source's polarization is miss",
        ),
        ([DIPOLES, "2,1,0,0,0,0,1,0,1,0,,,,1,0"], {}, "receiver has no polarization"),
        ([DIPOLES, "2,1,0,0,0,0,1,0,1,0,0,0,1,1,0"], {"equation": "te"}, 'also given as "te"'),
        ([f"{PLAIN},equation", "2,0,90,1,2,maxwell"], {}, "source has no polarization"),
        ([f"{PLAIN},pol", "2,0,90,1,2,VV"], {}, "must be TM, TE or one of"),
        ([f"{PLAIN},pol,equation", "2,0,90,1,2,TM,te"], {}, 'also given as "helmholtz"'),
        ([f"{PLAIN},tx_px,rx_pz", "2,0,90,1,2,1,1"], {}, "along the wave's direction"),
    ],
)
def test_a_table_whose_polarizations_do_not_fit_is_refused(tmp_path, lines, options, words):
    with pytest.raises(ValueError, match=words):
        ks.read_csv(write(tmp_path / "t", lines), **options)


@pytest.fixture
def analyser(tmp_path, monkeypatch):
    """Twelve dipoles along z round a ball, listed backwards."""
    monkeypatch.chdir(tmp_path)
    bath, points, ball = ks.Dielectric(10, 0.05), 0.12 * directions(12), LayeredBall([0.03], [0.3])
    antennas = (kind(points, [0, 0, 1]) for kind in (ks.PointSources, ks.PointReceivers))
    setup = ks.Setup(bath.wavenumber(1e9), *antennas, "maxwell")
    for name, echo in (("object", ball.values(setup)), ("empty", 0)):
        matrix = np.nan_to_num(0.2j * (incident_field(setup) + echo)).conj().T
        (tmp_path / f"{name}.s12p").write_text(touchstone_text([1e9], [matrix]))
    rows = [f"{n + 1},{x:.17g},{y:.17g},{z:.17g}" for n, (x, y, z) in enumerate(points)][::-1]
    write(tmp_path / "places.csv", ["port,x,y,z", *rows])
    write(tmp_path / "dipoles.csv", ["port,x,y,z,px,py,pz", *(f"{row},0,0,1" for row in rows)])
    return setup, bath, ball


def test_an_analysers_dipoles_come_from_its_table_or_are_given(analyser):
    setup, bath, _ = analyser
    assert ks.read_touchstone("object.s12p", "dipoles.csv", bath)[0].setup == setup
    for places in ("places.csv", setup.sources.points):
        assert (
            ks.read_touchstone("object.s12p", places, bath, polarization=[0, 0, 1])[0].setup
            == setup
        )
        each = np.arange(1, 37).reshape(12, 3)
        found = ks.read_touchstone("object.s12p", places, bath, polarization=each)[0].setup
        np.testing.assert_array_equal(found.receivers.polarization, each)
        with pytest.raises(ValueError, match="no polarization"):
            ks.read_touchstone("object.s12p", places, bath, equation="maxwell")
    with pytest.raises(ValueError, match="others are given too"):
        ks.read_touchstone("object.s12p", "dipoles.csv", bath, polarization=[1, 0, 0])


@pytest.mark.filterwarnings("ignore")  # So few antennas leave much unseen.
def test_dipoles_on_the_command_line(analyser, capsys):
    flags = "object.s12p --positions places.csv --polarization 0 0 1"
    flags += " --permittivity 10 --conductivity 0.05"
    assert main(["info", *flags.split()]) == 0
    assert "maxwell" in capsys.readouterr().out
    flags += " --empty empty.s12p --amplitude fit --width 0.08 --cells 8 -o result.h5"
    assert main(["invert", *flags.split()]) == 0
    result = ks.load("result.h5")
    assert error(result.q, result.grid.sample(analyser[2])) < 0.5


def test_te_with_tm_on_the_command_line(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    disk = LayeredDisk([0.5], [0.5], (0.2, 0))
    for name in ("te", "helmholtz"):
        setup = far_setup(5, 14, equation=name)
        ks.write_csv(f"{name}.csv", with_noise(setup, disk.values(setup), 0.02))
    assert main(["invert", "te.csv", "helmholtz.csv", "--width", "2", "-o", "both.h5"]) == 0
    both = ks.load("both.h5")
    data = ks.read_csv("te.csv") + ks.read_csv("helmholtz.csv")
    assert error(both.q, ks.flm(data, both.grid).q) < 1e-6
    assert error(both.q, both.grid.sample(disk)) < 0.2
    assert main(["invert", "te.csv", "--equation", "helmholtz", "--width", "2"]) != 0
    assert 'says the equation "te"' in capsys.readouterr().err


def test_density_on_the_command_line(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    disk, grid = LayeredDisk([0.004], [-0.07], densities=[1.08]), ks.Grid.square(0.012, 16)
    setups = [far_setup(k, 14, equation="acoustic") for k in (500, 1100)]
    ks.save("data.h5", [with_noise(setup, disk.values(setup), 0.01) for setup in setups])
    np.save("density.npy", density := 1000 * grid.sample(disk.density))
    flags = (
        "invert data.h5 --width 0.012 --cells 16 --real --sound-speed 1500 --density 1000 -o r.h5"
    )
    assert main(flags.split()) == 0
    assert "density from" in capsys.readouterr().out
    assert error(ks.load("r.h5").maps["density"] - 1000, density - 1000) < 0.3
    assert main([*flags.split(), "--density-bounds", "density.npy", "density.npy"]) == 0
    np.testing.assert_allclose(ks.load("r.h5").maps["density"], density)
    Path("frames").mkdir()
    ks.write_csv("frames/1.csv", ks.load("data.h5"))
    assert main(["watch", "frames", *flags.split()[2:-2], "--once", "--settle", "0.02"]) == 0
    assert "greatest change of sound_speed" in capsys.readouterr().out
