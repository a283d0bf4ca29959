"""Whether the data can tell a fluid's density from its speed.

At the spatial frequency ξ, a change of log ρ scatters as one of q times -ξ² / (2k²) does. So at one
wavenumber some speed mimics any density, and only the spread of 1 / k² tells the two apart.
"""

import math
from collections.abc import Collection

import numpy as np
import scipy.ndimage

from ..._experiment import Measurement
from ..._experiment.materials import OneContrast
from ..._solvers.reweighting import data_weight
from ..._solvers.run import Run
from ..._support import norm, relative
from . import linear_tests

# The echo of the object's density that no speed can mimic, over the noise. With less, the density
# of layered disks was off by over half.
_LEAST_EVIDENCE = 33
_OUTLINE = 0.1  # of the object's width
_REMEDY = "or give the density, with its two bounds equal"
_ONE_WAVENUMBER = (
    "at one frequency the data cannot tell the density from the sound speed: add frequencies, "
    f"{_REMEDY}"
)
_NARROW = (
    "the data cannot tell the density from the sound speed, as the band is too narrow or the "
    f"echoes are too faint: widen the band, measure reflections too, {_REMEDY}"
)
_LEAST_BAND = 1.25  # the highest frequency over the lowest, with which 2 % noise just fails


def evidence(run: Run) -> float:
    """For a density that changes by as much as q, and has only the outline of the image.

    Edges are seen far better than that, but the bulk's density does not follow from them alone.
    """
    run.fit.evaluate(run.state.q)
    problem, datasets = linear_tests.linearised(run), run.fit.datasets
    speed, density = np.split(run.state.q.real, 2)
    probe = speed if norm(speed) > norm(density) else density
    cells = np.sum(probe**2) ** 2 / np.sum(probe**4)
    probe = scipy.ndimage.gaussian_filter(
        probe, _OUTLINE * cells ** (1 / probe.ndim), mode="constant"
    )
    echo = problem.jacobian.jvp(np.concatenate([0 * probe, probe]) + 0j)
    edges = np.cumsum([dataset.measured.size for dataset in datasets])[:-1]
    echoes, squares = (
        np.array([norm(part) for part in np.split(echo, edges)]),
        np.array([d.k**2 for d in datasets]),
    )
    # What is left after the best multiple of the speed's echo, which is k² times as strong.
    mimicked = relative(float(np.sum(echoes**2 * squares)), norm(echoes * squares))
    return math.sqrt(data_weight(problem) * max(0.0, norm(echoes) ** 2 - mimicked**2))


def inseparable(run: Run, usable: bool) -> dict[str, str]:
    """An image that is not `usable` is no guide to the object's echoes."""
    material, wavenumbers = run.plan.constraints.material, {d.k for d in run.fit.datasets}
    if len(wavenumbers) == 1:
        return narrow_band(wavenumbers, material)
    testable = usable and material.panels > 1 and run.state.q.real.any()
    return {"undetermined": _NARROW} if testable and evidence(run) < _LEAST_EVIDENCE else {}


def narrow_band(wavenumbers: Collection[float], material: OneContrast) -> dict[str, str]:
    """By those alone, as the live filter must judge, which keeps no data."""
    if (
        material.panels == 1
        or not wavenumbers
        or max(wavenumbers) >= _LEAST_BAND * min(wavenumbers)
    ):
        return {}
    return {"undetermined": _ONE_WAVENUMBER if len(wavenumbers) == 1 else _NARROW}


def taken_as_uniform(data: list[Measurement], material: OneContrast) -> dict[str, str]:
    acoustic = any(m.setup.equation == "acoustic" for m in data)
    if not acoustic or material.panels > 1 or material.held_density is not None:
        return {}
    return {
        "density": 'the equation is "acoustic", but the density was taken to be uniform: to find '
        "it too, give background=Fluid(sound_speed, density=...)"
    }
