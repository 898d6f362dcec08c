"""The lock that keeps a second writer out of a store, and lets readers in."""

import os
import struct
import sys
import weakref
from contextlib import suppress
from pathlib import Path

from bayes_aetc.errors import InputError


class WriterLock:
    """A lock on a file beside the store. The system releases it when its process dies.

    It belongs to the open file. SQLite's own locks belong to the process, which loses them when it
    closes that file anywhere, as it does in copying the folder.
    """

    def __init__(self, store: Path) -> None:
        self._path = store.with_name(f"{store.name}-lock")
        while True:
            self._file = self._path.open("ab", buffering=0)
            try:
                _take(self._file.fileno())
                # The last writer may have removed this file since it was opened.
                with suppress(FileNotFoundError):
                    if os.path.samestat(os.fstat(self._file.fileno()), self._path.stat()):
                        break
            except OSError as error:
                self._file.close()
                if not isinstance(error, BlockingIOError | PermissionError):
                    raise
                raise InputError(
                    f"The store {store} is in use: another study is writing to it. Wait for that "
                    "one, or call its close()."
                ) from None
            self._file.close()
        _held.add(self)

    def release(self) -> None:
        if self._file.closed:
            return
        if sys.platform == "win32":
            self._file.close()  # an open file cannot be removed there
        with self._file, suppress(OSError):
            self._path.unlink()


def _take(descriptor: int) -> None:
    if sys.platform == "win32":
        import msvcrt

        msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
        return
    import fcntl

    if sys.platform == "linux":
        # Linux's flock would not conflict with the SQLite lock that earlier releases take.
        fcntl.fcntl(descriptor, fcntl.F_OFD_SETLK, struct.pack("hhqqq", fcntl.F_WRLCK, 0, 0, 0, 0))
    else:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)


def _leave_to_parent() -> None:
    """A forked worker shares the open files, and would keep a killed study's store locked."""
    for lock in _held:
        lock._file.close()


_held: weakref.WeakSet[WriterLock] = weakref.WeakSet()
if sys.platform != "win32":
    os.register_at_fork(after_in_child=_leave_to_parent)
