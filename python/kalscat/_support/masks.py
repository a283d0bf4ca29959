"""Distances within a set of cells."""

import numpy as np
import scipy.ndimage

from .types import Array, RealArray


def depth_in(mask: Array) -> RealArray:
    """How many cells each one lies inside."""
    padded = np.asarray(scipy.ndimage.distance_transform_edt(np.pad(mask, 1)))
    return padded[(slice(1, -1),) * mask.ndim]
