"""The names that pickles of earlier releases look for. Only this file knows them."""

import sys
import types

from ._covariance.dense import DenseCovariance
from ._covariance.ensemble import Ensemble
from ._experiment.materials import OneContrast, TwoMaps

_MODULES = (
    *("_backgrounds", "_errors", "_grid", "_materials", "_prior", "_sinogram", "_io.store"),
    *("_forward", "_forward.model", "_inverse", "_inverse.drivers", "_inverse.live"),
    *("_inverse.result", "_inverse.medium", "_inverse.medium.materials", "_inverse.covariance"),
    *("_inverse.covariance.band", "_inverse.covariance.ensemble", "_experiment.sinogram"),
)
_PRIVATE = {
    "Covariance": DenseCovariance,
    "Ensemble": Ensemble,
    "OneContrast": OneContrast,
    "TwoMaps": TwoMaps,
}


def keep_old_names(public: dict[str, object]) -> None:
    """Each module that has moved is replaced by one that holds all that was ever pickled."""
    for name in _MODULES:
        module = types.ModuleType(f"kalscat.{name}")
        vars(module).update(public | _PRIVATE)
        sys.modules[module.__name__] = module
