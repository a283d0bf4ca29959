"""Keeping BLAS on one thread: the core has its own, and BLAS's would spin beside them."""

import contextlib
import functools
import os
import threading
from collections.abc import Iterator
from typing import Any

import threadpoolctl


class _BlasLimit:
    """Counts the calls in progress, because the BLAS setting is shared by all threads."""

    def __init__(self) -> None:
        self._users = 0
        self._original: Any = None
        self._renew_lock()
        os.register_at_fork(after_in_child=self._renew_lock)

    def _renew_lock(self) -> None:
        self._lock = threading.Lock()

    @functools.cached_property
    def _controller(self) -> Any:
        return threadpoolctl.ThreadpoolController().select(user_api="blas")

    def enter(self) -> None:
        with self._lock:
            if self._users == 0:
                self._original = self._controller.limit(limits=1)
                self._give_up_ownership()
            self._users += 1

    def leave(self) -> None:
        with self._lock:
            self._users -= 1
            if self._users == 0:
                self._original.restore_original_limits()
                self._give_up_ownership()

    def _give_up_ownership(self) -> None:
        """After a thread has set a limit, threadpoolctl ignores others until it leaves a `with`."""
        with self._controller.limit(limits=None):
            pass


_LIMIT = _BlasLimit()


@contextlib.contextmanager
def serial_blas() -> Iterator[None]:
    _LIMIT.enter()
    try:
        yield
    finally:
        _LIMIT.leave()
