"""The polarisations of antennas for Maxwell's equations."""

import numpy as np
from numpy.typing import ArrayLike

from .._support import ComplexArray, RealArray, checks

_ALONG = 5e-3  # of its length: what rounding to three digits can leave along the direction


def checked_polarization(polarization: ArrayLike, count: int, dimensions: int) -> ComplexArray:
    """One vector may stand for all antennas."""
    if dimensions != 3:
        raise ValueError(
            "a polarization is for Maxwell's equations in three dimensions; in the plane choose "
            'equation="te" or, for TM, "helmholtz"'
        )
    given = checks.numeric("polarization", polarization)
    if given.shape not in ((3,), (count, 3)):
        raise ValueError(
            f"polarization must have shape ({count}, 3), with a vector for each antenna, or (3,) "
            f"for all, not {given.shape}"
        )
    vectors = np.array(np.broadcast_to(given, (count, 3)), np.complex128, order="C") + 0  # no -0
    checks.all_finite("polarization", vectors)
    if len(zero := np.flatnonzero(~vectors.any(axis=1))):
        raise ValueError(f"the polarization of antenna {zero[0]} is zero, so it has no wave")
    return checks.frozen(vectors)


def require_transverse(polarization: ComplexArray, directions: RealArray) -> None:
    along = np.abs(np.sum(polarization * directions, axis=1)) / np.linalg.norm(polarization, axis=1)
    if along[worst := int(along.argmax())] > _ALONG:
        raise ValueError(
            f"the polarization of plane wave {worst} has {along[worst]:.0%} of its length along "
            "the wave's direction d, but must be perpendicular to it: use p - (p·d) d, or d × p"
        )
