"""The live filter: a stream of views, a head from frame to frame, and the growth with size."""

import functools
import os
from pathlib import Path

import numpy as np
import pytest

import kalscat as ks
from cases import error, random_medium, ring, with_noise
from large_cases import ring_scanner
from live_cases import (
    BATH,
    BLEED,
    RADII,
    STREAM_PRIOR,
    WARD_GRID,
    atlas,
    bleed,
    calibrated_ward,
    error_over_std,
    scattered_order,
    stream,
    view_by_view,
)

pytestmark = pytest.mark.filterwarnings("ignore::kalscat.FitWarning")


@pytest.mark.parametrize("kind", ["full ring", "half ring", "cube"])
def test_one_simulation(timed, kind):
    data, grid, truth = stream(kind)
    run = functools.partial(ks.simulate, truth, grid, data.setup, tol=1e-5)
    timed(f"stream, {kind}", "one simulation", run, baseline=True)


@pytest.mark.parametrize("prior", [STREAM_PRIOR, None], ids=["prior", "learnt"])
@pytest.mark.parametrize("kind", ["full ring", "half ring", "cube"])
def test_stream(timed, kind, prior):
    data, grid, truth = stream(kind)
    run = functools.partial(view_by_view, data, grid, prior, real=True)
    live = timed(f"stream, {kind}", "live filter" + ", no prior" * (prior is None), run, 2)
    ratios = error_over_std(live, truth)
    timed.notes |= {"error": error(live.q, truth), "least": min(ratios), "most": max(ratios)}


@pytest.mark.parametrize("contender", ["flm", "live filter"])
def test_ward(timed, contender):
    frames, known = calibrated_ward(), {"q0": atlas(), "background": BATH}

    def run():
        live, changed = ks.ExtendedKalmanFilter(WARD_GRID, drift="auto", **known), []
        for frame in frames:
            found = live
            if contender == "flm":
                found = ks.flm(frame, WARD_GRID, uncertainty=True, **known)
            else:
                live.update(frame)
            changed.append("changed" in found.findings)
            maps = found.maps["permittivity"], found.maps_std["permittivity"]
        return *maps, np.array(changed)

    found, std, changed = timed("ward", contender, run, 1, baseline=contender == "flm")
    change, share = found - known["q0"]["permittivity"], bleed(WARD_GRID, RADII[-1])
    timed.notes |= {
        "share found": change[share > 0.5].mean() / BLEED,
        "covered": np.mean((abs(change - BLEED * share) < 1.96 * std)[share > 0.5]),
        "false alarms": np.sum(changed & (np.diff(RADII, prepend=0) == 0)),
    }


@pytest.mark.parametrize("wavelengths", [5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 18, 19, 30, 31, 59, 60])
def test_an_update_by_size(timed, wavelengths):
    """The stream at another width. The largest take only a few views, so they have no error."""
    k, count, cells = 24, 4 * wavelengths + 4, 6 * wavelengths
    width = 2 * np.pi * wavelengths / k
    grid, fine, places = (
        *(ks.Grid.square(width, n) for n in (cells, 2 * cells)),
        ring(count, 0.75 * width),
    )
    sources = places[::2][scattered_order(count // 2)][: 8 if wavelengths > 40 else None]
    setup = ks.Setup(k, ks.PointSources(sources), ks.PointReceivers(places))
    truth = random_medium(STREAM_PRIOR, fine, np.random.default_rng(0))
    data = with_noise(setup, ks.simulate(truth, fine, setup, tol=1e-4), 0.02)
    live = ks.ExtendedKalmanFilter(grid, STREAM_PRIOR, real=True)
    views = list(map(data.select, range(len(sources))))
    timed("live, by size", f"{wavelengths:2} wavelengths", lambda: [*map(live.update, views)], 1)
    timed.notes["ms an update"] = 1e3 * timed.benchmark.stats.stats.min / len(views)
    if wavelengths <= 40:
        timed.notes["error"] = error(live.q, truth.reshape(cells, 2, cells, 2).mean(axis=(1, 3)))


def test_the_ring_view_by_view(timed):
    data, grid, medium = ring_scanner()
    live, truth = ks.ExtendedKalmanFilter(grid, real=True), grid.sample(medium)

    def run():
        for one in data:
            for source in scattered_order(len(one.values)):
                live.update(one.select(source))
        return live.std

    std = timed("ring", "live filter", run, 1)
    timed.notes["error"] = error(live.q, truth)
    timed.notes["std / error"] = np.linalg.norm(std) / np.linalg.norm(live.q - truth)


def test_the_hl60_cell_view_by_view(timed):
    if "KALSCAT_OPTICAL_DIR" not in os.environ:
        pytest.skip("needs KALSCAT_OPTICAL_DIR")
    data = ks.from_sinogram(**np.load(Path(os.environ["KALSCAT_OPTICAL_DIR"]) / "hl60.npz"))

    def run():
        live = view_by_view(data, ks.Grid.cube(19.46, 140), real=True)
        return live.q, live.std

    q, std = timed("HL60", "live filter", run, 1)
    timed.notes |= {
        "mean q in the cell": q[q > q.max() / 3].mean(),
        "least std": std.min(),
        "most std": std.max(),
    }
