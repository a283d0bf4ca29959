"""The package's exceptions and warnings."""

import sys
import warnings
from pathlib import Path
from types import FrameType

from .._core import ConvergenceError

ConvergenceError.__doc__ = "A Lippmann-Schwinger solve missed its tolerance."


class ResolutionWarning(UserWarning):
    """The grid is too coarse for the wave."""


class FitWarning(UserWarning):
    """A reconstruction fits its data poorly, or gives another reason not to trust it."""


class TooLargeError(MemoryError, ValueError):
    """A job or a file was refused because it would not fit in memory."""


class ClusterError(RuntimeError):
    """An executor lost its workers, or one of them cannot do the work."""


def warn(message: str, category: type[Warning] = ResolutionWarning) -> None:
    """Issue a warning that points at the first caller outside this package."""
    package = Path(__file__).parents[1]
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and (
        package in Path(frame.f_code.co_filename).parents
        or frame.f_globals.get("__name__") == "contextlib"  # which runs the package's decorators
    ):
        frame = frame.f_back
        level += 1
    warnings.warn(message, category, stacklevel=level)
