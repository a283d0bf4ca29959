"""The three public methods. Their options are spelled out so that editors can show them."""

from collections.abc import Callable
from concurrent.futures import Executor
from typing import Literal

from numpy.typing import ArrayLike

from .._experiment import Data, Grid
from .._experiment.backgrounds import Background, Maps
from .._priors.bounds import Bounds
from .._priors.denoiser import Denoiser
from .._priors.gaussian import GaussianPrior
from .._results.result import Result
from .._support import PathLike
from .inversion import Callback, invert


def flm(
    data: Data,
    grid: Grid,
    *,
    q0: ArrayLike | Maps | None = None,
    alpha: float | Callable[[int], float] | None = None,
    rho: float | None = None,
    max_iter: int | None = None,
    real: bool = False,
    bounds: Bounds | None = None,
    support: ArrayLike | None = None,
    background: Background | None = None,
    prior: GaussianPrior | Denoiser | None = None,
    tv: bool | float | None = False,
    adaptive: bool = True,
    uncertainty: bool = False,
    safeguards: bool = True,
    model: Literal["auto", "one-way", "full"] = "auto",
    tol: float | None = None,
    refine: int | None = None,
    threads: int | None = None,
    executor: Executor | None = None,
    checkpoint: PathLike | None = None,
    callback: Callback | None = None,
    progress: bool | None = None,
) -> Result:
    """Reconstruct a medium by full-data Levenberg-Marquardt, the method to try first.

    `data` is a `Measurement` or a sequence of them. No option is needed. A run that ends in a
    wrong minimum searches for a better start, and goes on from there. Sinograms are fitted
    with a one-way model, which leaves out reflections. `result.algorithm` says what ran.

    q0
        The starting medium; zero by default. With a `background` it may be a dict of maps.
    alpha, rho
        The weight of each step, as a number or a function of the iteration from 0 on; or else
        the constant of Morozov's rule, which by default adapts to how well the steps hold.
    max_iter
        The most linearisations per wavenumber: 40, or 10 without safeguards.
    real, bounds, support
        q is real; `(low, high)` for Re q, where either may be None or an array on the grid; a
        boolean mask outside which q stays `q0`.
    background
        A `Dielectric` or a `Fluid`. The unknowns are then its maps, `result.maps`, and
        `bounds` may be a dict by map. Equal ones hold a density fixed. q is that of the highest
        wavenumber.
    prior
        A `GaussianPrior` with mean `q0`. The result is then the most probable medium.
        Or a `Denoiser`, which ends the run by plug-and-play.
    tv
        A total-variation penalty, for sharp edges: True picks its weight, a number sets it.
    adaptive
        End by learning where the medium is empty, flat or has edges. It applies with
        safeguards and without `prior`, `tv` and `alpha`.
    uncertainty
        Fill `result.std`, and allow `result.sample`.
    safeguards
        False runs the paper's equations to the letter, for exactly `max_iter` iterations.
    tol, refine, threads, executor
        As for `Model`. By default the tolerance and the solver's grid follow the misfit.
    checkpoint
        A path where the run saves itself, and continues from when it is called again.
    callback, progress
        `callback(result)` runs after each iteration and may raise `StopIteration`. The
        progress bar shows by default on a terminal or in a notebook.
    """
    return invert("flm", **locals())


def kfl(
    data: Data,
    grid: Grid,
    *,
    q0: ArrayLike | Maps | None = None,
    alpha: float | Callable[[int], float] | None = None,
    rho: float | None = None,
    max_iter: int | None = None,
    real: bool = False,
    bounds: Bounds | None = None,
    support: ArrayLike | None = None,
    background: Background | None = None,
    prior: GaussianPrior | Denoiser | None = None,
    adaptive: bool = True,
    uncertainty: bool = False,
    safeguards: bool = True,
    covariance: Literal["auto", "dense"] = "auto",
    model: Literal["auto", "one-way", "full"] = "auto",
    tol: float | None = None,
    refine: int | None = None,
    threads: int | None = None,
    executor: Executor | None = None,
    checkpoint: PathLike | None = None,
    callback: Callback | None = None,
    progress: bool | None = None,
) -> Result:
    """Reconstruct a medium by Kalman filter Levenberg-Marquardt.

    Each step is that of `flm`, built up by one Kalman update per source. The options
    are those of `flm`, without `tv`.

    The recursion needs a dense covariance. Above about 10 wavelengths, in a bath that absorbs,
    for sinograms, for a prior with bounds, and for a complex medium with a background or
    intensities, the same step comes from `flm`'s solver, so the image is `flm`'s bit for bit.
    `result.algorithm` says which ran. `covariance="dense"` forces the recursion, or raises an
    error that says why it does not fit.
    """
    return invert("kfl", **locals())


def ekf(
    data: Data,
    grid: Grid,
    *,
    q0: ArrayLike | Maps | None = None,
    alpha: float | None = None,
    max_iter: int | None = None,
    real: bool = False,
    bounds: Bounds | None = None,
    support: ArrayLike | None = None,
    background: Background | None = None,
    prior: GaussianPrior | Denoiser | None = None,
    adaptive: bool = True,
    uncertainty: bool = False,
    safeguards: bool = True,
    covariance: Literal["auto", "dense"] = "auto",
    model: Literal["auto", "one-way", "full"] = "auto",
    tol: float | None = None,
    refine: int | None = None,
    threads: int | None = None,
    executor: Executor | None = None,
    checkpoint: PathLike | None = None,
    callback: Callback | None = None,
    progress: bool | None = None,
) -> Result:
    """Reconstruct a medium by the iterated extended Kalman filter.

    It relinearises at every source, and carries its covariance from sweep to sweep. The
    options are those of `flm`, without `rho` and `tv`. Here `alpha` is the initial
    weight, a number, and `max_iter` counts sweeps over the sources.

    Where a dense covariance would take over ten times as long as `flm`, it takes the sources in
    a few groups, and each sweep holds its covariance in its rows. For sinograms that is
    diagonal in Fourier modes. `result.algorithm` says which ran, and `covariance="dense"` forces
    the dense one at any size that fits in memory.
    """
    return invert("ekf", **locals())
