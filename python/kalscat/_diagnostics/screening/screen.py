"""What can be said of data and a grid before the first solve."""

import math
from dataclasses import dataclass, field

import numpy as np

from ..._calibration.sinogram import mistaken_for_phases
from ..._experiment import Camera, Emitters, Grid, Measurement, are_sinograms
from ..._experiment.incident import direct_wave
from ..._likelihood.noise import stated_variances
from ..._physics.basis import distance_from
from ..._support import RealArray, cached_property
from .amplitude import least_contrast, scattering_strength
from .coverage import Coverage, coverage
from .kinds import CONTRADICTIONS, NOT_TOTAL
from .noise import NoiseGauge

IMPOSSIBLE = 2  # times the most that a medium scatters. Missing pairs and beams can add less.
OVERSTATED = 1.6  # times the noise that the data allow, whose estimate scatters by a tenth
# A slip of a unit is a factor of 100 or 1000, so these can be generous.
_MOST_WAVELENGTHS_A_CELL, _MANY_WAVELENGTHS, _FAR_IN_WIDTHS, _MOST_CONTRAST = 1, 50, 50, 300
_BRIGHT = 0.75  # the quantile of a sinogram's amplitude that neither shadow nor focus reaches
_MOST_LIGHT = 1.5  # the same quantile of an intensity, or its inverse
_MOST_PIXEL = 100  # wavelengths, or pixels to a wavelength


@dataclass
class Screening:
    data: list[Measurement]
    fatal: dict[str, str]  # findings after which a run is pointless
    strength: float = 0  # the most that any measurement scatters, over what a medium can
    coverage: Coverage = field(default_factory=lambda: Coverage(1, 1))
    gauges: list[NoiseGauge] = field(default_factory=list)
    over_stated: list[float] = field(default_factory=list)  # the noise at most; infinite if unknown

    @cached_property
    def noise_shares(self) -> list[float]:
        """The most of each measurement that can be noise."""
        shares = []
        for m, gauge in zip(self.data, self.gauges, strict=True):
            measured = ~np.isnan(m.values)
            stated, size = _stated(m), float(np.linalg.norm(m.values[measured]))
            at_most = min(gauge.at_most(m.values, stated), gauge.beyond_band(m.values, stated))
            shares.append(at_most * float(np.linalg.norm(stated[measured])) / size if size else 1.0)
        return shares

    @cached_property
    def believable(self) -> list[Measurement]:
        """The data without a stated noise that would end the run before they are fitted."""
        return [_believable(m, noise) for m, noise in zip(self.data, self.over_stated, strict=True)]


def impossible(data: list[Measurement], grid: Grid, refine: int) -> tuple[dict[str, str], float]:
    """The findings after which a run is pointless, and the greatest strength of scattering."""
    if fatal := wrong_units(data, grid, refine) or _wrong_kind(data):
        return fatal, 0
    strengths = [0 if m.kind == "unscaled" else scattering_strength(m, grid) for m in data]
    # One bad wavenumber among many is weighed down by the run.
    middle = int(np.argsort(strengths)[(len(data) - 1) // 2])
    return _too_strong(data[middle], grid, strengths[middle]), max(strengths)


def require_usable(data: list[Measurement], grid: Grid, refine: int) -> None:
    fatal = _odd_sinogram(data, grid) if are_sinograms(data) else impossible(data, grid, refine)[0]
    if fatal:
        raise ValueError("; ".join(fatal.values()))


def screen(data: list[Measurement], grid: Grid, real: bool = False, refine: int = 1) -> Screening:
    sinograms = are_sinograms(data)
    fatal, strength = (
        (_odd_sinogram(data, grid), 0) if sinograms else impossible(data, grid, refine)
    )
    if fatal:
        return Screening(data, fatal, strength)
    gauges = [NoiseGauge(m, grid) for m in data]
    noise = [
        math.inf if m.noise is None else gauge.at_most(m.values, _stated(m))
        for gauge, m in zip(gauges, data, strict=True)
    ]
    return Screening(data, {}, strength, coverage(data, grid, real), gauges, noise)


def _stated(data: Measurement) -> RealArray:
    return np.broadcast_to(np.sqrt(stated_variances(data)) + (data.noise is None), data.setup.shape)


def _believable(data: Measurement, at_most: float) -> Measurement:
    if data.noise is None or not 0 < at_most < 1 / OVERSTATED:
        return data
    # Uneven noise keeps its pattern, at a level that the data allow.
    uniform = np.ndim(data.noise) == 0
    return data._with_noise(None if uniform else data.noise * at_most / OVERSTATED)


def _wavelengths(k: float, grid: Grid) -> float:
    return k * grid.spacing * max(grid.shape) / (2 * math.pi)


def _units(evidence: str) -> dict[str, str]:
    return {"units": f"{evidence}, so k, the grid and the positions may not share a unit of length"}


def wrong_units(data: list[Measurement], grid: Grid, refine: int) -> dict[str, str]:
    """What the set-ups of antennas show by themselves."""
    if are_sinograms(data):
        return {}
    across = _wavelengths(max(m.setup.k.real for m in data), grid)
    if across > max(_MANY_WAVELENGTHS, _MOST_WAVELENGTHS_A_CELL * refine * max(grid.shape)):
        return _units(f"the grid is {across:.3g} wavelengths wide, on {grid._cells_text}")
    return {}


def _wrong_kind(data: list[Measurement]) -> dict[str, str]:
    for m in data:
        if m.setup._hears_at_points and m.kind in CONTRADICTIONS:
            # Some hundred pairs tell as much as all.
            part = m.select(slice(None, None, 1 + m.values.size // 200))
            if found := CONTRADICTIONS[m.kind](part.values, direct_wave(part.setup)):
                return found
    return {}


def _too_strong(data: Measurement, grid: Grid, strength: float) -> dict[str, str]:
    setup, width = data.setup, grid.spacing * max(grid.shape)
    if strength > IMPOSSIBLE and data.kind == "total":  # Their amplitudes were fitted.
        return dict(NOT_TOTAL)
    if strength > IMPOSSIBLE:
        found = {
            "amplitude": f"the data are at least {strength:.3g} times as strong as any medium on "
            "this grid can scatter: divide them by the sources' amplitude with "
            "calibrate(amplitude=...) or --amplitude"
        }
        sides = Emitters.joined(setup._emitters)
        away = float(distance_from(grid, sides).min()) / width
        if _FAR_IN_WIDTHS < away < math.inf:
            found = _units(f"the antennas are {away:.3g} grid widths away") | found
        return found
    if (
        strength
        and _wavelengths(setup.k.real, grid) < 1
        and least_contrast(data, grid) > _MOST_CONTRAST
    ):
        across = _wavelengths(setup.k.real, grid)
        return _units(f"the grid is {across:.2g} wavelengths wide, too small to scatter so much")
    return {}


def _odd_sinogram(data: list[Measurement], grid: Grid) -> dict[str, str]:
    for m in data:
        camera = m.setup.receivers
        assert isinstance(camera, Camera)
        width = camera.pixel * max(camera._shape)
        widths = grid.spacing * max(grid.shape) / width
        if not 1 / _FAR_IN_WIDTHS < widths < _FAR_IN_WIDTHS:
            return _units(f"the grid is {widths:.2g} times as wide as the camera")
        if (away := abs(camera.distance) / width) > _FAR_IN_WIDTHS:
            return _units(f"the plane in focus is {away:.3g} camera widths away")
        pixel = m.setup.k.real * camera.pixel / (2 * math.pi)
        if not 1 / _MOST_PIXEL < pixel < _MOST_PIXEL:
            return _units(f"a pixel is {pixel:.2g} wavelengths wide")
        if doubt := mistaken_for_phases(m):
            return {"phase": doubt}
        bright = float(np.quantile(np.abs(1 + m.values[~np.isnan(m.values)]), _BRIGHT))
        if m.kind == "intensity" and not 1 / _MOST_LIGHT < bright**2 < _MOST_LIGHT:
            return {
                "amplitude": f"the images' brighter parts are about {bright**2:.3g}, and not one: "
                "divide them by the image without the sample"
            }
        if not 1 / IMPOSSIBLE < bright < IMPOSSIBLE:
            return {
                "amplitude": f"the field's brighter parts are about {bright:.2g}, and not one: "
                "divide it by the incident field"
            }
    return {}
