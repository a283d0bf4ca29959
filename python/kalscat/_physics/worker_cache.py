"""What a worker keeps between tasks, within a share of its memory."""

import contextlib
import os
import threading
from collections.abc import Callable, Hashable, Iterator
from typing import Generic, TypeVar

from .._machine import memory_limit

T = TypeVar("T")

# More would crowd out the solves. Less would rebuild kernels at each step of a run.
_SHARE, _MOST_BYTES = 0.2, 2**30


class WorkerCache(Generic[T]):
    """Objects by the arguments of `make`. The least recently used go first."""

    def __init__(self, make: Callable[..., T], size_of: Callable[[T], int]) -> None:
        self._make, self._size_of = make, size_of
        self._kept: dict[tuple[Hashable, ...], T] = {}
        self._renew_lock()
        os.register_at_fork(after_in_child=self._renew_lock)

    def _renew_lock(self) -> None:
        self._lock = threading.Lock()

    @contextlib.contextmanager
    def borrow(self, arguments: tuple[Hashable, ...]) -> Iterator[T]:
        """An object grows as it is used, so the others make way both before and after."""
        with self._lock:
            found = self._kept.pop(arguments, None) or self._make(*arguments)
            self._kept[arguments] = found
        self._trim()
        try:
            yield found
        finally:
            self._trim()

    def _trim(self) -> None:
        """The newest always stays, since the next task is likely to need it."""
        room = min(_MOST_BYTES, _SHARE * memory_limit())
        with self._lock:
            while len(self._kept) > 1 and sum(map(self._size_of, self._kept.values())) > room:
                del self._kept[next(iter(self._kept))]
