"""Sizes, and their ratios."""

import math

import numpy as np

from .types import ComplexArray, RealArray


def relative(size: float, scale: float) -> float:
    return size / scale if scale > 0 else (math.inf if size > 0 else 0.0)


def norm(array: ComplexArray | RealArray) -> float:
    return math.sqrt(np.vdot(array, array).real)
