"""Whether data are of the kind that they claim, by how much of the incident wave they hold."""

import numpy as np

from ..._experiment.incident import coherence
from ..._support import ComplexArray

_TOTAL = 0.7  # Taking the incident field from total fields leaves less than this of them.
_COHERENT = 0.5  # Even behind a strong scatterer, most receivers see mainly the incident wave.
_BRIGHT, _MOST_OFF = 0.75, 1.5  # a quantile that no shadow reaches, and its limit in amplitude
NOT_TOTAL = {
    "total": "the data are given as total fields, but do not hold the sources' waves: check "
    "kind, k and the positions"
}


def _scattered(values: ComplexArray, incident: ComplexArray) -> dict[str, str]:
    left = np.abs(values - incident) ** 2
    usable = np.isfinite(left)
    if left[usable].sum() >= _TOTAL**2 * np.sum(np.abs(values[usable]) ** 2):
        return {}
    return {
        "total": "the data look like total fields, as they hold the incident wave: "
        'subtract the empty scene with calibrate(empty=...) or --empty, or give kind="total"'
    }


def _total(values: ComplexArray, incident: ComplexArray) -> dict[str, str]:
    direct, conjugated = (coherence(values + incident, w) for w in (incident, incident.conj()))
    if direct >= max(_COHERENT, conjugated) or np.isnan(values).all():
        return {}
    if conjugated >= _COHERENT:
        return {
            "conjugated": "the data are conjugated, in exp(+iωt), as their incident wave runs "
            "inwards: use calibrate(conjugate=True) or --conjugate"
        }
    return dict(NOT_TOTAL)


def _intensity(values: ComplexArray, incident: ComplexArray) -> dict[str, str]:
    ratios = 1 + (values.real / np.abs(incident))[~np.isnan(values + incident)]
    bright = float(np.quantile(ratios, _BRIGHT)) if len(ratios) else 1
    if 1 / _MOST_OFF < bright < _MOST_OFF:
        return {}
    return {
        "amplitude": f"the intensities are about {bright**2:.2g} times those of unit sources: "
        "scale them with calibrate(amplitude=...) or --amplitude"
    }


CONTRADICTIONS = {"scattered": _scattered, "total": _total, "intensity": _intensity}
"""By kind: the finding, if any, from reduced values and the incident wave."""
