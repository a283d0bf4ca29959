"""kalscat watch, on folders that fill as an instrument would fill them."""

import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

import kalscat as ks
from cases import cored_disk, error, incident_of, measure, ring, ring_setup
from kalscat._cli.main import main

SETUP, GRID = ring_setup(7, 18, 2), ks.Grid.square(2, 24)
WATCH = ["watch", "frames", "--width", "2", "--cells", "24", "--real", "--settle", "0.02"]


@pytest.fixture
def tables(tmp_path, monkeypatch):
    """The text of four frames."""
    monkeypatch.chdir(tmp_path)
    Path("frames").mkdir()
    for seed in range(4):
        ks.write_csv(f"{seed}.csv", measure(cored_disk, SETUP, 0.02, seed=seed, cells=56, width=2))
    return [Path(f"{seed}.csv").read_text() for seed in range(4)]


def expected(seeds):
    live = ks.ExtendedKalmanFilter(GRID, real=True, drift="auto")
    for seed in seeds:
        live.predict() if seed is None else live.update(ks.calibrate(ks.read_csv(f"{seed}.csv")))
    return live


def assert_saved(seeds):
    np.testing.assert_array_equal(ks.load("frames/filter.h5").q, expected(seeds).q)


def test_files_are_taken_once_and_in_the_order_of_their_numbers(tables, capsys):
    for name, text in zip(("f9.csv", "f10.csv", ".f11.csv", "f12.tmp"), tables, strict=True):
        Path("frames", name).write_text(text)
    assert main([*WATCH, "--once", "--plot", "now.png"]) == 0
    assert "f10.csv: frame 2, greatest change of q: 0.2" in capsys.readouterr().out
    Path("frames/f12.tmp").rename("frames/f12.csv")
    Path("frames/f9.csv").touch()
    assert main([*WATCH, "--once"]) == main(["info", "frames/filter.h5"]) == 0
    assert_saved([0, 1, 3])
    assert Path("now.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("cut", ["within a row", "between rows", "empty"])
def test_a_half_written_file_is_waited_for(tables, cut):
    end = tables[1].index("\n", len(tables[1]) // 2)
    Path("frames/notes.txt").write_text("no frame\n")
    Path("frames/0.csv").write_text(tables[0])
    part = tables[1][: {"within a row": end + 9, "between rows": end + 1, "empty": 0}[cut]]
    Path("frames/1.csv").write_text(part)
    assert main([*WATCH, "--once", "--settle", "0.3"]) == 0
    assert_saved([0])
    Path("frames/1.csv").write_text(tables[1])
    assert main([*WATCH, "--once"]) == 0
    assert_saved([0, 1])


def test_a_file_that_stays_damaged_is_a_lost_frame(tables, capsys):
    for number, text in enumerate([tables[0], "no table\n", tables[2]]):
        Path(f"frames/{number}.csv").write_text(text)
    assert main([*WATCH, "--once"]) == main([*WATCH, "--once"]) == 0
    assert capsys.readouterr().err.count("1.csv is left until it changes") == 1
    assert_saved([0, None, 2])


@pytest.mark.slow
def test_it_goes_on_after_a_kill(tables):
    command = [sys.executable, "-m", "kalscat", *WATCH]
    for numbers in ((0, 1), (2,)):
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
            try:
                for number in numbers:
                    Path("next").write_text(tables[number])
                    Path("next").rename(f"frames/{number}.csv")
                    assert any(line.startswith(f"{number}.csv") for line in process.stdout)
                time.sleep(0.05)
            finally:
                process.kill()
    assert_saved([0, 1, 2])


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--max 3", "other --max"),
        ("-o 0.csv", "0.csv"),
        ("-o new.h5 --pattern *.s4p", "holds no frames"),
        ("-o new.h5 --q0 0.csv", "must be a .npy file"),
        ("--drift -1 1", "std must be"),
        ("--empty gone.csv", "gone.csv: No such file"),
        ("--settle 0", "--settle"),
    ],
)
def test_bad_input(tables, capsys, flags, cause):
    Path("frames/0.csv").write_text(tables[0])
    assert main([*WATCH, "--once"]) == 0
    assert main([*WATCH, "--once", *flags.split()]) == 2
    assert cause in capsys.readouterr().err
    assert Path("0.csv").read_text() == tables[0]


def test_touchstone_files_against_an_atlas(tables, capsys):
    bath, places, grid = ks.Dielectric(40, 0.4), ring(12, 0.1), ks.Grid.square(0.12, 24)
    setup = ks.Setup(bath.wavenumber(1e9), ks.PointSources(places), ks.PointReceivers(places))
    known = 40 + 5 * grid.sample(lambda x, y: 1.0 * (np.hypot(x, y) < 0.05))
    change = 3 * grid.sample(lambda x, y: np.exp(-((x - 0.02) ** 2 + y**2) / 3e-4))

    def record(path, permittivity):
        echo = ks.simulate(bath.contrast({"permittivity": permittivity}, 1e9), grid, setup)
        s = (np.nan_to_num(incident_of(setup), nan=0.2) + echo).conj().T.copy()
        lines = (" ".join(map(str, four)) for four in s.view(float).reshape(-1, 8).tolist())
        Path(path).write_text("# GHz S RI R 50\n1 " + "\n".join(lines) + "\n")

    for path, medium in [("empty", 40 + 0 * known), ("before", known), ("1", known + change)]:
        record(f"frames/{path}.s12p", medium)
    np.savez("atlas.npz", permittivity=known)
    np.savetxt("frames/places.csv", places, delimiter=",", header="x (m),y (m)", comments="")
    flags = (
        "--width 0.12 --permittivity 40 --conductivity 0.4 --positions frames/places.csv "
        "--empty frames/empty.s12p --reference frames/before.s12p atlas.npz --q0 atlas.npz"
    )
    assert main(f"watch frames {flags} --once --settle 0.02".split()) == 0
    assert "1.s12p: frame 1, greatest change of permittivity" in capsys.readouterr().out
    assert error(ks.load("frames/filter.h5").maps["permittivity"] - known, change) < 0.4
    assert (
        main(f"invert frames/1.s12p {flags} --method ekf --covariance dense -o r.h5".split()) == 0
    )
    assert error(ks.load("r.h5").maps["permittivity"] - known, change) < 0.4
