"""Checks of the data that take no solve."""

from .checks import Screening, impossible, screen

__all__ = ["Screening", "impossible", "screen"]
