"""The entry point: runs a command, and turns its failures into messages and exit statuses."""

import sys
import warnings
from collections.abc import Sequence

from .._errors import ClusterError, ConvergenceError, FitWarning
from .arguments import parser
from .demo import demo
from .info import info
from .invert import invert
from .plot import plot

_FAILED, _BAD_INPUT, _INTERRUPTED = 1, 2, 130


def main(argv: Sequence[str] | None = None) -> int:
    arguments = parser().parse_args(argv)
    command = {"demo": demo, "invert": invert, "info": info, "plot": plot}[arguments.command]
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: _say(f"warning: {message}")
        warnings.simplefilter("ignore", FitWarning)  # The closing summary says the same.
        warnings.simplefilter("ignore", DeprecationWarning)  # between libraries, not for users
        try:
            command(arguments)
        except (ValueError, OSError, MemoryError) as error:
            _say(f"error: {_cause(error)}")
            return _BAD_INPUT
        except (ClusterError, ConvergenceError) as error:
            _say(f"error: {error}")
            return _FAILED
        except KeyboardInterrupt:
            resumable = getattr(arguments, "checkpoint", None)
            _say("interrupted" + ("; the same command continues the run" if resumable else ""))
            return _INTERRUPTED
    return 0


def _cause(error: Exception) -> str:
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {error.strerror}"
    return str(error) or "out of memory; use fewer cells"


def _say(message: str) -> None:
    print(f"kalscat: {message}", file=sys.stderr)
