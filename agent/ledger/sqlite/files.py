"""A SQLite ledger's file: making it, and saying what is wrong with it."""

from __future__ import annotations

import contextlib
import os
import sqlite3
from pathlib import Path

from firstk.errors import FirstkError, InputError, LedgerError

_DENIED = (sqlite3.SQLITE_READONLY, sqlite3.SQLITE_CANTOPEN, sqlite3.SQLITE_PERM)


def ensure_file(location: str, path: Path, create: bool) -> None:
    try:
        if path.is_dir():
            raise InputError(f"{location}: this is a folder; a ledger is a file")
        if path.exists():
            # SQLite takes a file of one byte for an empty database, and would overwrite it.
            if path.stat().st_size == 1 or not path.is_file():
                raise foreign(location)
        elif not create:
            raise InputError(f"{location}: there is no such ledger")
        else:
            with contextlib.suppress(FileExistsError):  # for the owner alone, since it holds the seeds
                os.close(os.open(path, os.O_CREAT | os.O_EXCL | os.O_WRONLY, 0o600))
    except OSError as error:
        raise InputError(f"{location}: cannot {'create' if create else 'open'} the ledger: {error.strerror}") from None


def is_writable(path: Path) -> bool:
    """SQLite writes its log beside the file."""

    def may_write(place: Path) -> bool:
        return os.access(place, os.W_OK, effective_ids=os.access in os.supports_effective_ids)

    return may_write(path) and (may_write(path.parent) or may_write(Path(f"{path}-shm")))


def identity(path: Path) -> tuple[int, int] | None:
    try:
        status = os.stat(path)
    except OSError:
        return None
    return status.st_dev, status.st_ino


def code_of(error: BaseException | None) -> int:
    return int(getattr(error, "sqlite_errorcode", 0)) & 0xFF


def is_denied(error: BaseException | None) -> bool:
    return code_of(error) in _DENIED


def foreign(location: str) -> InputError:
    return InputError(f"{location}: not a firstk ledger. It was left as it is; choose another path.")


def read_only(location: str) -> LedgerError:
    return LedgerError(f"{location}: the ledger is read-only here. Check the permissions of the file and its folder.")


def replaced(location: str) -> LedgerError:
    return LedgerError(f"{location}: the file was replaced or removed while it was in use. Start this process again.")


def translated(location: str, error: sqlite3.Error) -> FirstkError:
    if code_of(error) == sqlite3.SQLITE_NOTADB:
        return foreign(location)
    if is_denied(error):
        return read_only(location)
    hint = " Is the disk full or failing?" if code_of(error) in (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR) else ""
    return LedgerError(f"{location}: the ledger cannot be used: {error}.{hint}")
