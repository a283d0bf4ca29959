"""The entry point: runs a command, and turns its failures into messages and exit statuses."""

import sys
import warnings
from argparse import Namespace
from collections.abc import Callable, Sequence

from .._support import ClusterError, ConvergenceError, FitWarning
from .arguments import parser
from .demo import demo
from .info import info
from .invert import invert
from .plot import plot
from .watch import watch

_FAILED, _BAD_INPUT, _INTERRUPTED = 1, 2, 130
_COMMANDS: dict[str, Callable[[Namespace], int | None]] = {
    "demo": demo,
    "invert": invert,
    "info": info,
    "plot": plot,
    "watch": watch,
}


def main(argv: Sequence[str] | None = None) -> int:
    arguments = parser().parse_args(argv)
    command = _COMMANDS[arguments.command]
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: _say(f"warning: {message}")
        warnings.simplefilter("ignore", FitWarning)  # The closing summary says the same.
        warnings.simplefilter("ignore", DeprecationWarning)  # between libraries, not for users
        try:
            return command(arguments) or 0
        except (ValueError, OSError, MemoryError) as error:
            _say(f"error: {_cause(error)}")
            return _BAD_INPUT
        except (ClusterError, ConvergenceError) as error:
            _say(f"error: {error}")
            return _FAILED
        except KeyboardInterrupt:
            resumable = getattr(arguments, "checkpoint", None) or command is watch
            _say("interrupted" + ("; the same command continues the run" if resumable else ""))
            return _INTERRUPTED


def _cause(error: Exception) -> str:
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {error.strerror}"
    return str(error) or "out of memory; use fewer cells"


def _say(message: str) -> None:
    print(f"kalscat: {message}", file=sys.stderr)
