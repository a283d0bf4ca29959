"""Plug-and-play."""

import numpy as np
import pytest
import scipy.ndimage

import kalscat as ks
from cases import error, far_setup, measure, square_and_disk
from parts import DENOISER, FITTED, PLANE, far, lump, total_variation
from stand_ins import non_local_means

GRID = ks.Grid.square(6, 48)


def sharp(scale=1):
    return measure(lambda x, y: scale * square_and_disk(x, y), far_setup(4, 28), 0.03, cells=110)


@pytest.mark.slow
@pytest.mark.parametrize("function", [non_local_means, total_variation])
@pytest.mark.parametrize("scale", [1, 1e-3, 1 + 0.5j])
def test_it_sharpens_a_medium_of_any_strength(driver, function, scale):
    data, truth = sharp(scale), scale * GRID.sample(square_and_disk)
    plain = driver(data, GRID, real=np.isreal(scale), adaptive=False)
    result = driver(data, GRID, real=np.isreal(scale), prior=ks.Denoiser(function))
    assert result.success and result.algorithm["prior"] == "denoiser"
    assert error(result.q, truth) < 0.75 * error(plain.q, truth)


@pytest.mark.slow
@pytest.mark.parametrize("part", FITTED.values(), ids=FITTED)
def test_it_takes_every_kind_of_data(part, monkeypatch):
    data, truth, seen = part.data(), part.grid.sample(lump), set()
    for patch in part.patches.items():
        monkeypatch.setattr(*patch)

    def function(image, sigma):
        seen.add((image.shape, image.dtype.name, type(sigma), sigma > 0))
        return non_local_means(image, sigma)

    result = ks.flm(data, part.grid, prior=ks.Denoiser(function), **part.options)
    assert seen == {(part.grid.shape, "float64", float, True)}
    assert result.success
    assert error(result.q, truth) < 0.2  # A smooth lump has no edge for the denoiser to sharpen.


@pytest.mark.parametrize(
    "function",
    [lambda image, sigma: image, lambda image, sigma: scipy.ndimage.gaussian_filter(image, 1)],
    ids=["idle", "deaf to sigma"],
)
def test_a_poor_denoiser_does_little_harm(function):
    truth, plain = GRID.sample(square_and_disk), ks.flm(sharp(), GRID, real=True, adaptive=False)
    result = ks.flm(sharp(), GRID, real=True, prior=ks.Denoiser(function))
    assert error(result.q, truth) < 1.25 * error(plain.q, truth)


def test_bounds_support_and_error_bars_on_cells_finer_than_it_solves_on():
    grid = ks.Grid.square(2, 80)
    truth, support = grid.sample(lump), grid.sample(lambda x, y: np.hypot(x - 0.1, y) < 0.9) > 0.5
    known = {"real": True, "bounds": (0, 0.19), "support": support}
    result = ks.flm(far(), grid, prior=DENOISER, uncertainty=True, **known)
    assert result.q.min() == 0 and result.q.max() <= 0.19 and not result.q[~support].any()
    assert error(result.q, truth) < 0.15
    assert np.mean((abs(result.q - truth) < 1.96 * result.std)[truth > 0.04]) > 0.85


def raises(image, sigma):
    raise ks.ConvergenceError("no luck")


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        (raises, "the denoiser raised ConvergenceError: no luck"),
        (lambda image, sigma: np.nan * image, "denoiser returns must be finite, but it holds NaN"),
        (lambda image, sigma: image[None], r"denoiser returns has shape \(1, 20, 20\)"),
        (lambda image, sigma: 1j + image, "denoiser returns must be real"),
        (lambda image, sigma: None, "denoiser returned None"),
        (lambda image, sigma: image.T, "denoiser's images do not fit the data"),
        (lambda image, sigma: 255 * image, "denoiser's images do not fit the data"),
    ],
)
def test_a_fault_is_named_and_the_checkpoint_goes_on_with_a_mended_denoiser(
    fault, message, tmp_path
):
    path, shown, steps = tmp_path / "run.h5", [], []

    def late(image, sigma):
        begun = shown[-1].algorithm["prior"] == "denoiser"
        return (fault if begun else total_variation)(image, sigma)

    with pytest.raises(ValueError, match=message):
        ks.flm(far(), PLANE, prior=ks.Denoiser(late), checkpoint=path, callback=shown.append)
    np.testing.assert_array_equal(ks.load(path).q, shown[-1].q)
    resumed = ks.flm(far(), PLANE, prior=DENOISER, checkpoint=path, callback=steps.append)
    assert len(steps) == resumed.nit - len(shown) > 0
    assert error(resumed.q, ks.flm(far(), PLANE, prior=DENOISER).q) < 1e-5


def test_a_finished_checkpoint_belongs_to_its_denoiser(tmp_path):
    options = {"checkpoint": tmp_path / "run.h5", "real": True}
    first, again = (ks.flm(far(), PLANE, prior=DENOISER, **options) for _ in range(2))
    np.testing.assert_array_equal(first.q, again.q)
    for prior in (ks.Denoiser(lambda image, sigma: total_variation(image, 1.2 * sigma)), None):
        with pytest.raises(ValueError, match="different: denoiser"):
            ks.flm(far(), PLANE, prior=prior, **options)


def test_a_denoiser_may_change_its_argument():
    def in_place(image, sigma):
        image[...] = total_variation(image, sigma)
        return image

    first, second = (ks.flm(far(), PLANE, prior=p).q for p in (DENOISER, ks.Denoiser(in_place)))
    np.testing.assert_array_equal(first, second)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ks.Denoiser("tv"), "needs a function"),
        (
            lambda: ks.flm(far(), PLANE, prior=total_variation),
            "or a kalscat.Denoiser, not function",
        ),
        (lambda: ks.flm(far(), PLANE, prior=DENOISER, tv=True), "tv and a Denoiser"),
        (lambda: ks.flm(far(), PLANE, prior=DENOISER, alpha=1), "alpha and prior"),
        (lambda: ks.kfl(far(), PLANE, prior=DENOISER, safeguards=False), "have no Denoiser"),
        (lambda: ks.ExtendedKalmanFilter(PLANE, DENOISER), "Denoiser has no covariance"),
    ],
)
def test_what_does_not_go_with_it_is_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()
