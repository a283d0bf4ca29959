"""What a picture shows: its axes' unit, its colour bars and its history."""

import dataclasses
import pickle
import re

import numpy as np
import pytest

import kalscat as ks
from kalscat._cli.main import main
from kalscat._results.result import history_table
from kalscat._solvers.state import Iteration
from text_files import fresnel_lines, write

GRID = ks.Grid.square(0.1, 16, (0.01, 0))


@pytest.fixture(scope="module")
def fresnel_file(tmp_path_factory):
    _, rows = fresnel_lines(frequencies=(2,))
    return write(tmp_path_factory.mktemp("pictures") / "rod.exp", map(" ".join, rows))


def result_with(q, wavenumbers=(1,)):
    history = history_table([Iteration(0.5 / k, 1, 1, 1, k) for k in wavenumbers])
    return ks.Result(
        q=q, grid=GRID, misfit=0.1, success=True, message="", method="flm", history=history
    )


@pytest.mark.parametrize(
    ("unit", "scale"), [(None, 1), ("mm", 1e3), ("µm", 1e6), ("μm", 1e6), ("inch", 1 / 0.0254)]
)
@pytest.mark.slow
def test_metres_are_converted_after_every_kind_of_copy(fresnel_file, tmp_path, unit, scale):
    data = ks.calibrate(ks.read_fresnel(fresnel_file)[0].select(slice(0, 36, 3)))
    ks.save(tmp_path / "data.h5", pickle.loads(pickle.dumps(data)))
    ks.save(tmp_path / "r.h5", ks.flm(ks.load(tmp_path / "data.h5"), GRID, max_iter=1))
    ax = ks.load(tmp_path / "r.h5").plot(tmp_path / "r.png", unit=unit).axes[0]
    assert ax.images[0].get_extent() == pytest.approx(scale * np.array([-0.04, 0.06, -0.05, 0.05]))
    assert ax.get_xlabel() == f"x ({unit or 'm'})"


def test_an_unknown_unit_is_only_labelled(tmp_path):
    ax = result_with(np.ones(GRID.shape)).plot(tmp_path / "r.png", unit="λ").axes[0]
    assert ax.images[0].get_extent() == pytest.approx(GRID.extent)
    assert ax.get_ylabel() == "y (λ)"


def test_the_unit_is_no_part_of_equality_or_of_a_checkpoint(fresnel_file, tmp_path):
    (data,) = ks.read_fresnel(fresnel_file)
    bare = ks.Measurement(dataclasses.replace(data.setup, _unit=None), data.values)
    assert (bare, hash(bare)) == (data, hash(data))
    first = ks.flm(bare, GRID, max_iter=1, checkpoint=tmp_path / "run.h5")
    resumed = ks.flm(data, GRID, max_iter=1, checkpoint=tmp_path / "run.h5")
    assert resumed.history[0] == first.history[0]


def test_both_commands_convert(fresnel_file, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    invert = ["invert", str(fresnel_file), "--width", "0.1", "--max-iter", "1", "-o", "r.h5"]
    assert main([*invert, "--plot", "a.svg", "--unit", "furlong"]) == 2
    assert "'furlong'" in capsys.readouterr().err
    assert not list(tmp_path.iterdir())
    assert main([*invert, "--plot", "a.svg", "--unit", "mm"]) == 0
    assert main(["plot", "r.h5", "-o", "b.svg", "--unit", "mm"]) == 0
    assert ks.load("r.h5").grid.extent[1] == pytest.approx(0.05)
    for name in ("a.svg", "b.svg"):
        assert re.search(
            r"<!-- [1-5][05] -->.*<!-- x \(mm\) -->", (tmp_path / name).read_text(), re.S
        )


@pytest.mark.parametrize(
    ("low", "high", "limits"),
    [(0, 2, (0, 2)), (-3, -1, (-3, 0)), (-0.05, 2, (-0.05, 2)), (-1, 1, (-1, 1)), (0, 0, (-1, 1))],
)
@pytest.mark.slow
def test_the_colour_bar_spans_the_values_and_zero_is_white(tmp_path, low, high, limits):
    q = np.linspace(low, high, GRID.size).reshape(GRID.shape)
    image = result_with(q).plot(tmp_path / "r.png").axes[0].images[0]
    assert image.get_clim() == pytest.approx(limits)
    assert min(image.to_rgba(0.0)) > 0.94


@pytest.mark.parametrize("count", [1, 3, 40])
@pytest.mark.slow
def test_the_history_has_a_legend_and_nothing_is_clipped(tmp_path, count):
    figure = result_with(np.ones(GRID.shape), range(1, count + 1)).plot(tmp_path / "r.png")
    figure.draw_without_rendering()
    ax = figure.axes[1]
    labels = [text.get_text() for text in ax.get_legend().get_texts()]
    assert (labels[0], labels[-1], len(labels)) == ("1", str(count), min(count, 10))
    for part in (ax.title, ax.get_legend()):
        assert all(figure.bbox.contains(*corner) for corner in part.get_window_extent().corners())


@pytest.mark.parametrize("background", [None, ks.Dielectric(20, 0.01)])
def test_the_command_draws_a_saved_filter(tmp_path, background):
    live = ks.ExtendedKalmanFilter(GRID, ks.GaussianPrior(0.1, 0.02), background=background)
    ks.save(tmp_path / "live.h5", live)
    assert main(["plot", str(tmp_path / "live.h5")]) == 0
    assert (tmp_path / "live.png").read_bytes().startswith(b"\x89PNG")


def test_a_format_that_needs_tex_is_refused_without_it(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(ValueError, match="cannot draw"):
        result_with(np.ones(GRID.shape)).plot(tmp_path / "r.pgf")
