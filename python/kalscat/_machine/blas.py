"""Keeping BLAS on one thread: the core has its own, and BLAS's would spin beside them.

A library may have a limit for the process, one for each thread, or both. Which of them
threadpoolctl sets depends on its release, so MKL and OpenMP are called directly.
"""

import contextlib
import functools
import os
import threading
from collections.abc import Iterator
from typing import Any

import threadpoolctl


class _Mkl:
    """A thread's own limit overrides that of the process, which the core's threads follow."""

    def __init__(self, library: Any) -> None:
        self._library = library

    def limit_process(self, undo: contextlib.ExitStack) -> None:
        mkl = self._library
        own = mkl.MKL_Set_Num_Threads_Local(0)  # It would hide the other.
        undo.callback(mkl.MKL_Set_Num_Threads, mkl.MKL_Get_Max_Threads())
        mkl.MKL_Set_Num_Threads(1)
        mkl.MKL_Set_Num_Threads_Local(own)

    def limit_thread(self, undo: contextlib.ExitStack) -> None:
        set_own = self._library.MKL_Set_Num_Threads_Local
        undo.callback(set_own, set_own(1))


class _OpenMp:
    """OpenBLAS on OpenMP has no limit for the process."""

    def __init__(self, library: Any) -> None:
        self._library = library

    def limit_process(self, undo: contextlib.ExitStack) -> None:
        pass

    def limit_thread(self, undo: contextlib.ExitStack) -> None:
        undo.callback(self._library.omp_set_num_threads, self._library.omp_get_max_threads())
        self._library.omp_set_num_threads(1)


class _SharedPool:
    """Any other BLAS has one pool of threads, and so one limit."""

    def __init__(self, controller: Any) -> None:
        self._controller = controller

    def limit_process(self, undo: contextlib.ExitStack) -> None:
        undo.callback(self._set, self._controller.lib_controllers[0].num_threads)
        self._set(1)

    def limit_thread(self, undo: contextlib.ExitStack) -> None:
        pass

    def _set(self, threads: int) -> None:
        self._controller.lib_controllers[0].set_num_threads(threads)
        # After a thread has set a limit, threadpoolctl ignores others until it leaves a `with`.
        with self._controller.limit(limits=None):
            pass


_Library = _Mkl | _OpenMp | _SharedPool


@functools.cache
def _libraries() -> list[_Library]:
    found = threadpoolctl.ThreadpoolController().select(user_api="blas")

    def library(one: Any) -> _Library:
        if one.internal_api == "mkl":
            return _Mkl(one.dynlib)
        if one.internal_api == "openblas" and hasattr(one.dynlib, "omp_set_num_threads"):
            return _OpenMp(one.dynlib)
        return _SharedPool(found.select(filepath=one.filepath))

    return [library(one) for one in found.lib_controllers]


class _ProcessLimit:
    """It holds from when the first thread enters until the last one leaves."""

    def __init__(self) -> None:
        self.inside: set[int] = set()
        self._undo: contextlib.ExitStack | None = None
        self._lock = lock = threading.RLock()
        os.register_at_fork(
            before=lock.acquire, after_in_parent=lock.release, after_in_child=self._forget_others
        )

    def _forget_others(self) -> None:
        self.inside &= {threading.get_ident()}
        self._lock.release()

    def enter(self) -> None:
        with self._lock:
            self.inside.add(threading.get_ident())
            if self._undo is None:
                self._undo = contextlib.ExitStack()
                for library in _libraries():
                    library.limit_process(self._undo)

    def leave(self) -> None:
        with self._lock:
            self.inside.discard(threading.get_ident())
            if not self.inside and self._undo is not None:
                undo, self._undo = self._undo, None
                undo.close()


_PROCESS = _ProcessLimit()


@contextlib.contextmanager
def serial_blas() -> Iterator[None]:
    with contextlib.ExitStack() as undo:
        if threading.get_ident() not in _PROCESS.inside:
            undo.callback(_PROCESS.leave)
            _PROCESS.enter()
            for library in _libraries():
                library.limit_thread(undo)
        yield
