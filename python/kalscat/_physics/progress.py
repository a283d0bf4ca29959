"""The progress bar of a long simulation."""

import contextlib
import sys
from collections.abc import Callable, Iterator
from contextvars import ContextVar

WATCHER: ContextVar[Callable[[float], object] | None] = ContextVar("watcher", default=None)
"""Hears, now and then, what share of this thread's batch of solves is done."""

_QUIET_SECONDS = 2  # Shorter solves show nothing.


def is_shown(progress: bool | None) -> bool:
    """By default, wherever someone may be looking."""
    if progress is None:
        return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    return bool(progress)


@contextlib.contextmanager
def solves_bar(progress: bool | None) -> Iterator[None]:
    if not is_shown(progress):
        yield
        return
    from tqdm import tqdm

    layout = "solving: {percentage:3.0f}%|{bar}| {elapsed}"
    with tqdm(total=1, delay=_QUIET_SECONDS, bar_format=layout, miniters=0, leave=False) as bar:
        # The share falls when the solver changes its method and starts again.
        token = WATCHER.set(lambda share: bar.update(min(share, 1) - bar.n))
        try:
            yield
        finally:
            WATCHER.reset(token)


@contextlib.contextmanager
def within_share(start: float, width: float) -> Iterator[None]:
    """The solves within it are that part of the whole."""
    whole = WATCHER.get()
    token = WATCHER.set(whole and (lambda share: whole(start + width * min(share, 1))))
    try:
        yield
    finally:
        WATCHER.reset(token)
