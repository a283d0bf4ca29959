"""Reconstructions from the Institut Fresnel measurements."""

import numpy as np
import pytest

import kalscat as ks
from cases import error
from kalscat._cli.main import main
from references.series import LayeredDisk
from references.targets import TARGETS


@pytest.mark.parametrize("name", TARGETS)
@pytest.mark.parametrize(
    ("flags", "limit"),
    [("--method flm", 0.15), ("--method kfl", 0.15), ("--method ekf", 0.15), ("--tv", 0.20)],
)
@pytest.mark.slow
def test_dielectric_targets(fresnel, tmp_path, name, flags, limit):
    width, medium = TARGETS[name]
    flags += f" --width {width} --cells 48 --real --min 0"
    assert main(["invert", str(fresnel / name), "-o", str(tmp_path / "r.h5"), *flags.split()]) == 0
    result = ks.load(tmp_path / "r.h5")
    assert result.success
    assert error(result.q, result.grid.sample(medium)) < limit


@pytest.mark.slow
def test_error_bars_cover_a_measured_rod(fresnel):
    width, medium = TARGETS["dielTM_dec8f.exp"]
    grid, data = ks.Grid.square(width, 48), ks.read_fresnel(fresnel / "dielTM_dec8f.exp")
    result = ks.flm(data, grid, real=True, bounds=(0, None), uncertainty=True)
    truth = grid.sample(medium)
    assert result.findings == {}
    assert np.mean((abs(result.q - truth) < 1.96 * result.std)[truth > 1]) > 0.6


def test_a_grid_that_cuts_the_rod_off_is_named(fresnel):
    with pytest.warns(ks.FitWarning):
        result = ks.flm(ks.read_fresnel(fresnel / "dielTM_dec8f.exp"), ks.Grid.square(0.05, 32))
    assert (result.success, list(result.findings)) == (False, ["edge"])


@pytest.mark.filterwarnings("ignore:.*change with frequency")
def test_the_metal_bar_absorbs_near_the_centre(fresnel):
    grid = ks.Grid.square(0.1, 48)
    absorption = ks.flm(ks.read_fresnel(fresnel / "rectTM_cent.exp"), grid).q.imag
    ix, iy = np.nonzero(absorption > absorption.max() / 2)
    assert np.hypot(grid.x[ix].mean(), grid.y[iy].mean()) < 0.01
    assert np.ptp(grid.x[ix]) == pytest.approx(0.0127, abs=0.005)
    assert np.ptp(grid.y[iy]) == pytest.approx(0.025, abs=0.005)


def test_a_file_without_header_matches_the_series(fresnel):
    data = ks.read_fresnel(fresnel / "dielTM_dec4f_headerless.txt")[0]
    series = LayeredDisk([0.015], [2], (-0.0023, 0.0313)).values(data.setup)
    measured = ~np.isnan(data.values)
    assert error(series[measured], data.values[measured]) < 0.3


@pytest.mark.slow
def test_te_needs_no_option(fresnel):
    width, medium = TARGETS["FoamDielExtTE.exp"]
    grid, data = ks.Grid.square(width, 32), ks.read_fresnel(fresnel / "FoamDielExtTE.exp")
    assert {m.setup.equation for m in data} == {"te"}
    result = ks.flm(data, grid)
    assert (result.success, result.findings) == (True, {})
    assert error(result.q, grid.sample(medium)) < 0.17
