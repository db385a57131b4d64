"""Reading a SQLite ledger that this process cannot write, and staying current with those that can.

While a writer has its log beside the file, SQLite reads both in place. Without one it would have to make that log, and
one that a reader has made would lock the writers out. So then a copy is read, for as long as the file stays the same.
"""

from __future__ import annotations

import contextlib
import os
import shutil
import sqlite3
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

from firstk.errors import InputError, LedgerBusyError
from firstk.ledger.sqlite import files

_PARTS = ("", "-wal", "-journal")
_TICK_SECONDS = 0.02
"""Two writes this far apart give a file two different times."""


class Unwritable:
    def __init__(self, location: str, path: Path, timeout: float) -> None:
        self._location, self._path, self._timeout = location, path, timeout
        self._folder: tempfile.TemporaryDirectory[str] | None = None
        self._seen: list[tuple[int, ...] | None] = []

    def connect(self, connect: Callable[[Path], sqlite3.Connection]) -> sqlite3.Connection:
        """To the file itself if that can be read, and else to a new copy."""
        deadline = time.monotonic() + max(self._timeout, 1.0)
        while True:
            self.close()
            self._seen = self._stamps()
            if os.path.exists(f"{self._path}-shm") or not os.access(self._path.parent, os.W_OK):
                try:
                    return connect(self._path)
                except sqlite3.Error as error:
                    if not files.is_denied(error):
                        raise
            copy = self._copy()
            if not self.has_changed():
                return connect(copy)
            if time.monotonic() > deadline:
                raise LedgerBusyError(f"{self._location}: it is read-only here, and changes too often to be copied")

    def has_changed(self) -> bool:
        return self._stamps() != self._seen

    def close(self) -> None:
        if self._folder is not None:
            self._folder.cleanup()
            self._folder = None

    def _copy(self) -> Path:
        self._folder = tempfile.TemporaryDirectory(prefix="firstk-")
        self._seen, copy = self._stamps(), Path(self._folder.name, "ledger.db")
        time.sleep(_TICK_SECONDS)
        try:
            shutil.copyfile(self._path, copy)
            for suffix in _PARTS[1:]:
                with contextlib.suppress(FileNotFoundError):
                    shutil.copyfile(f"{self._path}{suffix}", f"{copy}{suffix}")
        except OSError as error:
            raise InputError(f"{self._location}: cannot be read: {error.strerror}") from None
        return copy

    def _stamps(self) -> list[tuple[int, ...] | None]:
        """In place, SQLite itself notices what is written, but not that a file has come or gone."""
        stamps: list[tuple[int, ...] | None] = []
        for suffix in _PARTS:
            try:
                found = os.stat(f"{self._path}{suffix}")
            except OSError:
                stamps.append(None)
            else:
                written = (found.st_size, found.st_mtime_ns) if self._folder or not suffix else ()
                stamps.append((found.st_ino, *written))
        return stamps
