"""The three public methods, and what one call of them goes through."""

from .public import ekf, flm, kfl
