"""Keeping a SQLite ledger's write-ahead log in place, whatever else the host process does with the file.

SQLite says that it is using a database with POSIX locks. A process loses those when it closes any
descriptor of the file, as a checksum or a copy does. The next process to leave then deletes the log that
this one still writes to, and both sell the same units. So the same bytes are locked a second time, with
Linux's locks that belong to one descriptor. Other systems go without.
"""

from __future__ import annotations

import contextlib
import os
import struct
import sys
import threading
from collections.abc import Callable
from pathlib import Path

import attrs

# The bytes that every reader locks, in the database and in its shared memory: see SQLite's WAL-mode file format.
_IN_USE = {"": (0x40000002, 510), "-shm": (128, 1)}


@attrs.define
class _File:
    path: Path
    descriptors: dict[str, int] = attrs.Factory(dict)
    users: int = 0


_lock = threading.RLock()
_files: dict[tuple[int, int], _File] = {}


class FileLocks:
    """Made before its connection, since closing these descriptors would itself drop that one's locks."""

    def __init__(self, path: Path) -> None:
        self._file = _File(path)
        with _lock:
            with contextlib.suppress(OSError):  # SQLite will report a file that is missing
                status = path.stat()
                self._file = _files.setdefault((status.st_dev, status.st_ino), self._file)
            self._file.users += 1

    def hold(self) -> None:
        """Once the connection has read the database in WAL mode."""
        descriptors = self._file.descriptors
        with _lock, contextlib.suppress(OSError):  # a file system without such locks is no worse off
            for suffix, (start, length) in _IN_USE.items() if sys.platform == "linux" else ():
                if suffix in descriptors and not os.fstat(descriptors[suffix]).st_nlink:
                    os.close(descriptors.pop(suffix))
                if suffix not in descriptors:
                    descriptors[suffix] = os.open(f"{self._file.path}{suffix}", os.O_RDONLY)
                _set_lock(descriptors[suffix], True, start, length)

    def release_around(self, close: Callable[[], None]) -> None:
        """The locks go first, so that the last connection to `close` can fold the log into the file."""
        with _lock:
            self._file.users -= 1
            for descriptor in () if self._file.users else self._file.descriptors.values():
                with contextlib.suppress(OSError):
                    _set_lock(descriptor, False, 0, 0)
            close()
            # While there is a log, the host may have a connection of its own, whose locks must last.
            _forget(
                [key for key, file in list(_files.items()) if not file.users and not os.path.exists(f"{file.path}-wal")]
            )


def _forget(keys: list[tuple[int, int]]) -> None:
    for file in filter(None, [_files.pop(key, None) for key in keys]):
        for descriptor in file.descriptors.values():
            os.close(descriptor)


def _start_anew() -> None:
    """A child would share the parent's locks through the descriptors that it inherits."""
    global _lock
    _lock = threading.RLock()
    _forget(list(_files))


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_start_anew)


def _set_lock(descriptor: int, shared: bool, start: int, length: int) -> None:
    import fcntl

    kind = fcntl.F_RDLCK if shared else fcntl.F_UNLCK
    fcntl.fcntl(descriptor, fcntl.F_OFD_SETLK, struct.pack("hhqqi4x", kind, os.SEEK_SET, start, length, 0))
