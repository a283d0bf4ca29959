"""A file for h5py whose methods never raise.

HDF5 calls them from C. An exception there, from a full disk or from Ctrl-C, leaves the library
half closed, and the process then crashes. So a failure is kept, and raised once HDF5 is done.
"""

import contextlib
import functools
import io
import os
import signal
import threading
from collections.abc import Callable, Iterator
from types import FrameType
from typing import Any

Handler = Callable[[int, FrameType | None], Any]


class ShieldedFile:
    def __init__(self, file: io.FileIO) -> None:
        self._file, self._position = file, 0
        self._size = os.fstat(file.fileno()).st_size
        self._failure: BaseException | None = None
        # What the disk has refused, by position. HDF5 may read it back as it closes.
        self._unwritten: list[tuple[int, bytes]] = []

    def fail(self, failure: BaseException) -> None:
        self._failure = self._failure or failure

    def check(self) -> None:
        """Raise what has gone wrong so far. Call it between calls of h5py."""
        if self._failure is not None:
            raise self._failure

    def release(self) -> None:
        """Raise what has gone wrong, and forget it.

        Its traceback holds HDF5's handles, and they hold this file from C. Python cannot collect
        that cycle, and HDF5 would crash on it at exit.
        """
        try:
            self.check()
        finally:
            self._failure = None

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._position = offset + (0, self._position, self._size)[whence]
        return self._position

    def tell(self) -> int:
        return self._position

    def flush(self) -> None:
        pass

    def truncate(self, size: int) -> int:
        self._size = size
        try:
            self._file.truncate(size)
        except OSError as error:
            self.fail(error)
        return size

    def write(self, content: Any) -> int:
        view = memoryview(content).cast("B")
        done = 0 if self._unwritten else self._transfer(self._file.write, view)
        if done < len(view):
            self._unwritten.append((self._position, bytes(view)))
        self._position += len(view)
        self._size = max(self._size, self._position)
        return len(view)

    def readinto(self, target: Any) -> int:
        view = memoryview(target).cast("B")
        # A damaged file can ask for any position.
        done = self._transfer(self._file.readinto, view) if 0 <= self._position < self._size else 0
        view[done:] = bytes(len(view) - done)
        for position, content in self._unwritten:
            offset = position - self._position
            first, last = max(0, offset), min(len(view), offset + len(content))
            if first < last:
                view[first:last] = content[first - offset : last - offset]
        self._position += len(view)
        return len(view)

    def read(self, size: int) -> bytes:
        content = bytearray(size)
        self.readinto(content)
        return bytes(content)

    def _transfer(self, move: Callable[[memoryview], int | None], view: memoryview) -> int:
        done = 0
        try:
            self._file.seek(self._position)
            while done < len(view) and (count := move(view[done:])):
                done += count
        except OSError as error:
            self.fail(error)
        return done


@contextlib.contextmanager
def shielded(file: io.FileIO) -> Iterator[ShieldedFile]:
    """Meanwhile signal handlers run as usual, but what they raise is kept like any failure."""
    shield = ShieldedFile(file)
    handlers = _python_handlers()
    active = True

    def relay(handler: Handler, number: int, frame: FrameType | None) -> None:
        try:
            handler(number, frame)
        except BaseException as failure:
            if not active:
                raise
            shield.fail(failure)

    relays = {number: functools.partial(relay, handler) for number, handler in handlers.items()}
    try:
        for number, relayed in relays.items():
            signal.signal(number, relayed)
        yield shield
    finally:
        try:
            for number, handler in handlers.items():
                if signal.getsignal(number) is relays[number]:
                    signal.signal(number, handler)
        finally:
            active = False  # If a restored handler has raised, the relays that are left do no harm.
        shield.release()  # It is the cause of whatever else HDF5 has raised.


def _python_handlers() -> dict[int, Handler]:
    if threading.current_thread() is not threading.main_thread():
        return {}  # Python runs handlers on the main thread alone.
    found = {number: signal.getsignal(number) for number in range(1, signal.NSIG)}
    return {number: handler for number, handler in found.items() if callable(handler)}
