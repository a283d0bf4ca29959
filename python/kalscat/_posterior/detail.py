"""The detail that lies beyond the band of the data, from the last octave within it."""

import math

import numpy as np
import scipy.fft
import scipy.ndimage

from .._covariance.band import Band
from .._support import ComplexArray, RealArray

_EDGE_FALL = 0.5  # of the power, from one octave to the next


def unresolved_variance(found: ComplexArray, band: Band, limit: float) -> ComplexArray:
    """That of the real part, plus i times that of the imaginary part."""
    return np.asarray(
        sum(unit * _beyond(part, band, limit) for unit, part in ((1, found.real), (1j, found.imag)))
    )


def _beyond(found: RealArray, band: Band, limit: float) -> RealArray:
    """The power of the two octaves below that wavenumber, carried on as a geometric series.

    So edges get as much above it as in the octave below, and a smooth medium gets less.
    """
    if not found.any():
        return found
    modes, half_wave = scipy.fft.dctn(found), math.pi / (limit * band.grid.spacing)
    rings = ((top / 2 < band.wavenumbers) & (band.wavenumbers <= top) for top in (limit / 2, limit))
    powers = [scipy.fft.idctn(modes * ring) ** 2 for ring in rings]
    lower, upper = (scipy.ndimage.gaussian_filter(power, 2 * half_wave) for power in powers)
    fall = np.minimum(np.divide(upper, lower, 0 * upper, where=lower > 0), _EDGE_FALL)
    return np.asarray(scipy.ndimage.gaussian_filter(powers[1], half_wave / 2) * fall / (1 - fall))
