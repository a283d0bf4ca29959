"""The uncertainty of the medium, and its update by one source."""

from .band import Covariance

__all__ = ["Covariance"]  # Stored pickles look for it here.
