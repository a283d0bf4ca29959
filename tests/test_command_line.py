"""The kalscat command, run as a user runs it."""

import re
import subprocess
import sys
import warnings

import numpy as np
import pytest

import kalscat as ks
from cases import b1, error
from kalscat._cli.main import main


@pytest.fixture
def folder(small, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    ks.write_csv("table.h5", small[0])  # The names lie, since only the content counts.
    ks.save("stored.csv", small[0])
    return tmp_path


def test_the_demo_needs_no_file(tmp_path):
    command = [sys.executable, "-m", "kalscat", "demo"]
    output = subprocess.run(
        command, cwd=tmp_path, capture_output=True, text=True, check=True
    ).stdout
    assert float(re.search(r"error ([\d.]+)", output)[1]) < 0.1
    assert (tmp_path / "kalscat-demo.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("name", ["table.h5", "stored.csv"])
@pytest.mark.slow
def test_invert_info_and_plot(folder, capsys, name):
    flags = "--width 6 --real --min 0 --max 0.5 --tv --uncertainty -o r.h5 --plot r.pdf"
    assert main(["invert", name, *flags.split()]) == 0
    result = ks.load("r.h5")
    assert error(result.q, result.grid.sample(b1)) < 0.15
    assert f"misfit {result.misfit:.3g}" in capsys.readouterr().out
    assert [main(line.split()) for line in (f"info {name}", "info r.h5", "plot r.h5")] == [0, 0, 0]
    output = capsys.readouterr().out
    assert all(part in output for part in ("10 plane waves", "down to about 1.05", "std from"))
    assert (folder / "r.pdf").read_bytes().startswith(b"%PDF")
    assert (folder / "r.png").exists()


def test_calibration_flags(folder, small):
    data, offset = small[0][1], np.full((10, 14), 3.0)
    ks.write_csv("total", ks.Measurement(data.setup, (-2 + 1j) * data.values.conj() + offset))
    ks.write_csv("empty", ks.Measurement(data.setup, offset))
    flags = "--width 6 --cells 24 --conjugate --empty empty --amplitude -2+1j -o r.h5"
    assert main(["invert", "total", *flags.split()]) == 0
    expected = ks.flm(ks.Measurement(data.setup, data.values), small[1]).q
    assert error(ks.load("r.h5").q, expected) < 1e-4


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("invert missing --width 6", "missing: No such file"),
        ("invert . --width 6", "directory"),
        ("invert table.h5", "--width"),
        ("invert table.h5 --width -1", "--width must be positive"),
        ("invert table.h5 --width 6 --cells 0", "--cells"),
        ("invert table.h5 --width 6 --cells 200000", "GiB"),
        ("invert table.h5 --width 6 --min 1 --max -1e-3", "low < high"),
        ("invert table.h5 --width 6 --method ekf --tv", "flm only"),
        ("invert table.h5 --width 6 -o table.h5", "overwritten"),
        ("invert table.h5 --width 6 -o nowhere/r.h5", "does not exist"),
        ("invert table.h5 --width 6 --plot r.docx", ".png"),
        ("invert table.h5 --width 6 --checkpoint stored.csv", "not a checkpoint"),
        ("invert table.h5 --width 6 --noise 0%", "--noise"),
        ("plot stored.csv", "holds measurements"),
        ("plot table.h5", "not an HDF5 file"),
        ("frobnicate", "invalid choice"),
    ],
)
def test_bad_input_gives_status_2_and_one_line(folder, capsys, line, cause):
    with pytest.raises(SystemExit) as exit_:
        sys.exit(main(line.split()))
    (message,) = capsys.readouterr().err.splitlines()
    assert exit_.value.code == 2
    assert cause in message


@pytest.mark.parametrize(("flag", "share"), [("2%", 0.02), ("0.001", None)])
def test_noise_is_a_number_or_a_percentage(folder, small, flag, share):
    data = small[0][1]
    ks.write_csv("one", ks.Measurement(data.setup, data.values))
    assert (
        main(f"invert one --width 6 --cells 24 --noise {flag} --no-adaptive -o r.h5".split()) == 0
    )
    noise = share * np.sqrt(np.mean(abs(data.values) ** 2)) if share else 0.001
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ks.FitWarning)
        expected = ks.flm(ks.Measurement(data.setup, data.values, noise), small[1], adaptive=False)
    assert error(ks.load("r.h5").q, expected.q) < 1e-6


def test_findings_are_printed_and_strict_sets_the_status(folder, small, capsys):
    ks.write_csv("loud", ks.Measurement(small[0][1].setup, 1e3 * small[0][1].values))
    lines = ["invert loud --width 6", "invert loud --width 6 --strict", "info loud"]
    for line, status in zip(lines, [0, 3, 0], strict=True):
        assert main(line.split()) == status
        assert capsys.readouterr().out.count("[amplitude] the data are at least") == 1
    assert main(["invert", "table.h5", "--width", "6", "--strict"]) == 0


def test_info_checks_the_data_against_a_grid(folder, capsys):
    assert main(["info", "table.h5", "--width", "30"]) == 0
    output = capsys.readouterr().out
    assert all(f"  {check}: " in output for check in ("units", "amplitude", "noise", "aperture"))
    assert "they may be too few" in output
