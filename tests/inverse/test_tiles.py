"""The tiled covariance against plain NumPy, and its error bars against the true error."""

import numpy as np
import pytest
import scipy.linalg

import kalscat as ks
from cases import angles, complex_normal, cored_disk, error, with_noise
from kalscat import _core
from kalscat._covariance import tiled
from kalscat._covariance.band import Band
from kalscat._covariance.variance_map import Bins, VarianceMap
from live_cases import STREAM_PRIOR, error_over_std, stream, view_by_view
from references.dense import stacked


@pytest.mark.parametrize("kind", [np.float32, np.float64, np.complex64, np.complex128])
@pytest.mark.parametrize("sizes", [[300], [1, 140, 37]], ids=str)
def test_an_update_is_kalmans_but_for_the_blocks_between_tiles(kind, sizes):
    rng, real, modes = np.random.default_rng(0), np.isrealobj(kind(0)), sum(sizes)
    part = np.real if real else np.asarray
    roots = [part(complex_normal(rng, (n, n))) / np.sqrt(n) for n in sizes]
    blocks = [root @ root.conj().T for root in roots]
    rows, offsets = complex_normal(rng, (70, modes)), complex_normal(rng, (70, 3))
    errors = part(complex_normal(rng, (modes, 3)))
    a, d = (np.sqrt(2) * stacked(x) if real else x for x in (rows, offsets))
    prior = scipy.linalg.block_diag(*blocks)
    signal = a @ prior @ a.conj().T
    gain = prior @ a.conj().T @ np.linalg.inv(signal + 9 * np.eye(len(a)))
    kept = np.tril(scipy.linalg.block_diag(*(np.ones((n, n)) for n in sizes)))

    def updated(threads):
        entries, moved = np.concatenate(blocks, axis=None).astype(kind), errors.astype(kind)
        _core.tiled_update(entries, np.array(sizes), rows, 9, offsets, moved, threads)
        return entries, moved

    (entries, moved), close = updated(1), 3e3 * np.finfo(kind).eps
    assert all(map(np.array_equal, updated(2), (entries, moved)))
    parts = np.split(entries, np.cumsum(np.square(sizes))[:-1])
    posterior = scipy.linalg.block_diag(
        *(p.reshape(n, n) for p, n in zip(parts, sizes, strict=True))
    )
    assert error(moved, errors - gain @ (a @ errors + d)) < close
    assert error(kept * posterior, kept * (prior - gain @ a @ prior)) < close
    whole = np.tril(posterior) + np.tril(posterior, -1).conj().T
    found = _core.tiled_signal(entries, np.array(sizes), rows, 2)
    assert error(np.tril(found), np.tril(a @ whole @ a.conj().T)) < 10 * close


@pytest.mark.parametrize("sizes", [[3], [2, 3], [5, -1], []], ids=str)
def test_the_core_refuses_tiles_that_do_not_fit(sizes):
    with pytest.raises(ValueError, match="wrong shape"):
        _core.tiled_signal(np.ones(16), np.array(sizes, int), np.ones((2, 4), complex), 1)


@pytest.mark.parametrize("shape", [(14, 11), (6, 5, 7)])
def test_a_variance_map_gives_the_tile_and_the_errors_one_covariance(shape):
    grid = ks.Grid(shape, 0.1)
    bins, rng = Bins(grid), np.random.default_rng(0)
    added = VarianceMap.of(bins, rng.random(bins.octaves), rng.random(bins.places) ** 4)
    band = Band.empty(grid, np.ones(shape, bool), None)
    covariance = tiled.TiledCovariance.zero(band, True, False, count=40_000)
    covariance.make_room(added.times(1e-9), np.inf)
    covariance.add_map(added)
    root, errors = covariance.as_dense().root, covariance.errors
    assert error(errors @ errors.T / 40_000, root @ root.T) < 0.04


@pytest.mark.parametrize("kind", ["full ring", "half ring", "cube"])
@pytest.mark.slow
def test_the_error_bars_of_a_stream_are_true_in_every_strip(kind):
    data, grid, truth = stream(kind)
    live = view_by_view(data, grid, STREAM_PRIOR, real=True)
    assert np.all(abs(np.log(error_over_std(live, truth))) < np.log(1.4))
    if kind == "full ring":
        assert (live.algorithm["covariance"], error(live.q, truth) < 0.1) == ("tiled", True)
    if kind == "half ring":
        assert live.std[:, :30].mean() > 1.3 * live.std[:, 90:].mean()


@pytest.mark.slow
def test_a_stream_needs_neither_a_prior_nor_a_stated_noise():
    data, grid, truth = stream()
    live = view_by_view(ks.Measurement(data.setup, data.values), grid, real=True, drift="auto")
    assert error(live.q, truth) < 0.15
    assert np.all(abs(np.log(error_over_std(live, truth))) < np.log(1.6))


@pytest.mark.parametrize("phase_only", [False, True])
def test_a_sinogram_view_by_view(phase_only):
    optics, grid, fine = (
        {"wavelength": 0.2, "pixel": 0.05},
        *(ks.Grid.square(2, n) for n in (40, 110)),
    )
    setup = ks.from_sinogram(np.ones((40, 56), complex), angles(40), **optics).setup
    medium = fine.sample(cored_disk) / 4
    field = 1 + with_noise(setup, ks.simulate(medium, fine, setup, tol=1e-3), 0.03).values
    data = ks.from_sinogram(np.angle(field) if phase_only else field, angles(40), **optics)
    live, truth = view_by_view(data, grid, real=True), grid.sample(cored_disk) / 4
    assert (live.algorithm["model"], live.algorithm["covariance"]) == ("one-way", "diagonal")
    assert error(live.q, truth) < 1.5 * error(
        ks.flm(data, grid, real=True, adaptive=False).q, truth
    )
    assert 0.5 < np.linalg.norm(live.std) / np.linalg.norm(live.q - truth) < 2.5
    edge = np.hypot(*np.gradient(truth)) > 0
    assert phase_only or live.std[edge].mean() > 1.1 * np.median(live.std[~edge])
    assert live.rank_sources(setup).min() > 0
