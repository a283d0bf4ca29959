"""Measurements that hold no signal beside others that do, as at a dead frequency.

They are left out before the run. An empty medium fits them so well that they would outvote the
rest, whatever weight the residual gave them.
"""

import contextlib

import numpy as np

from ..._experiment import Measurement
from ..._likelihood.fit import Fit
from ..._plan.assembly import discretisation_for
from ..._plan.settings import Settings
from ..._support import ConvergenceError, norm
from ..screening.noise import NoiseGauge
from ..screening.screen import OVERSTATED, Screening
from .linear_tests import strong_mode_share

_LEAST_SIGNAL_SHARE = 0.7  # of a medium's data, that lies in the strongest modes


def silent(screening: Screening, settings: Settings) -> list[Measurement]:
    """If all are silent there is no rest to save, and the verdict calls the data empty."""
    if len(screening.data) < 2:
        return []
    pairs = zip(screening.data, screening.gauges, strict=True)
    found = [data for data, gauge in pairs if _is_silent(data, gauge, settings)]
    return found if len(found) < len(screening.data) else []


def finding(left_out: list[Measurement]) -> dict[str, str]:
    named = ", ".join(dict.fromkeys(f"{m.setup.k.real:.4g}" for m in left_out))
    sentence = (
        f"the data at k = {named} cannot be told from noise, and were left out: check that the "
        "instrument works at that frequency"
    )
    return {"frequency": sentence} if left_out else {}


def _is_silent(data: Measurement, gauge: NoiseGauge, settings: Settings) -> bool:
    values = data.values[~np.isnan(data.values)]
    if not values.any():
        return True
    # The quick gauge clears most sound data, and spares them the solves.
    white = gauge.at_most(data.values, np.ones(data.setup.shape)) * np.sqrt(values.size)
    if not norm(values) / OVERSTATED < white < np.inf:
        return False
    constraints, fit = settings.constraints, Fit([data], discretisation_for(settings))
    q = constraints.admissible(constraints.q0)
    with contextlib.suppress(ConvergenceError):  # The run itself will meet it, and say so.
        fit.prepare(q, 1)
        share, by_chance = strong_mode_share(fit, q, constraints)
        # With too few antennas nearly all modes are strong, and a signal would not stand out.
        return share <= by_chance < _LEAST_SIGNAL_SHARE
    return False
