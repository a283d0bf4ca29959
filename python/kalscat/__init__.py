"""Inverse medium scattering: recover an object from the waves that it scatters."""

import importlib as _importlib
import typing as _typing

from ._calibration import calibrate
from ._calibration.sinogram import from_sinogram
from ._calibration.traces import from_traces
from ._drivers import ekf, flm, kfl
from ._experiment import FarField, Measurement, PlaneWaves, PointReceivers, PointSources, Setup
from ._experiment.backgrounds import Dielectric, Fluid
from ._experiment.conversions import (
    permittivity_from_q,
    q_from_permittivity,
    q_from_refractive_index,
    q_from_sound_speed,
    refractive_index_from_q,
    sound_speed_from_q,
)
from ._experiment.grid import Grid
from ._experiment.superposition import Superposition
from ._io.csv_table import read_csv, write_csv
from ._io.fresnel import read_fresnel
from ._io.tiff import write_tiff
from ._io.touchstone import read_touchstone
from ._live.filter import ExtendedKalmanFilter
from ._operators.model import Linearization, Model, simulate
from ._priors.denoiser import Denoiser
from ._priors.gaussian import GaussianPrior
from ._released import keep_old_names as _keep_old_names
from ._results.result import Result
from ._storage.store import load, save
from ._support.errors import (
    ClusterError,
    ConvergenceError,
    FitWarning,
    ResolutionWarning,
    TooLargeError,
)

__version__ = "0.7.0"

__all__ = [
    "ClusterError",
    "ConvergenceError",
    "Denoiser",
    "Dielectric",
    "ExtendedKalmanFilter",
    "FarField",
    "FitWarning",
    "Fluid",
    "GaussianPrior",
    "Grid",
    "Linearization",
    "Measurement",
    "Model",
    "PlaneWaves",
    "PointReceivers",
    "PointSources",
    "ResolutionWarning",
    "Result",
    "Setup",
    "Superposition",
    "TooLargeError",
    "calibrate",
    "ekf",
    "flm",
    "from_sinogram",
    "from_traces",
    "kfl",
    "load",
    "permittivity_from_q",
    "q_from_permittivity",
    "q_from_refractive_index",
    "q_from_sound_speed",
    "read_csv",
    "read_fresnel",
    "read_touchstone",
    "refractive_index_from_q",
    "save",
    "simulate",
    "sound_speed_from_q",
    "write_csv",
    "write_tiff",
]

_keep_old_names({name: globals()[name] for name in __all__})

if not _typing.TYPE_CHECKING:  # A type checker would take any name for valid.

    def __getattr__(name: str) -> object:
        """The frameworks are slow to import, so their bridges wait until they are named."""
        if name in ("torch", "jax", "deepinv"):
            return _importlib.import_module(f"{__name__}.{name}")
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
