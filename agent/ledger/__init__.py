"""Ledgers: where decisions are kept. `open_ledger` picks one by its location."""

from __future__ import annotations

import contextlib
import os
import re
from collections.abc import Iterator

from firstk.errors import InputError
from firstk.ledger.base import Ledger
from firstk.ledger.memory import MemoryLedger

__all__ = ["Ledger", "LedgerLike", "MemoryLedger", "borrowed", "is_postgres", "open_ledger"]

LedgerLike = Ledger | str | os.PathLike[str]

DEFAULT_TIMEOUT_SECONDS = 30.0

_FOR_POSTGRES = re.compile(
    r"""[\s"']*(?:\w+=)?(?:jdbc:)?(?:post|pg|psql)[\w+]*:/|(?:.*\s)?password\s*=""", re.IGNORECASE | re.DOTALL
)


def is_postgres(location: object) -> bool:
    """Whether it is meant for PostgreSQL, even if amiss: taken for a file's name, its password would be shown."""
    return isinstance(location, str | os.PathLike) and _FOR_POSTGRES.match(os.fsdecode(location)) is not None


def open_ledger(
    location: LedgerLike | None,
    *,
    create: bool = True,
    timeout: float = DEFAULT_TIMEOUT_SECONDS,
    read_only: bool = False,
) -> Ledger:
    """A ledger in memory (None), in a SQLite file (a path) or in PostgreSQL (a URL).

    `timeout` is how many seconds to wait for another writer, or for a server that is restarting or silent.
    A ledger of an earlier format is migrated. With `read_only` it is read as it is, and nothing is made or written.
    """
    if not 0 <= timeout <= 86_400:
        raise InputError(f"timeout must be from 0 to 86,400 seconds; got {timeout}")
    if location is None:
        return MemoryLedger()
    if isinstance(location, Ledger):
        return location
    if not isinstance(location, str | os.PathLike):
        raise InputError(f"a ledger is a SQLite path or a postgresql:// URL; got a {type(location).__name__}")
    name = os.fspath(location)
    if is_postgres(name):
        try:
            from firstk.ledger.postgres.ledger import PostgresLedger
        except ImportError as error:
            raise InputError(f"PostgreSQL needs firstk's `postgres` extra: {error}") from None
        return PostgresLedger(name, create=create and not read_only, timeout=timeout, read_only=read_only)
    if "://" in name:
        raise InputError(f"a ledger is a SQLite path or a postgresql:// URL, not {name.split(':')[0]}://")
    if re.match(r"\s*(?:host|hostaddr|dbname|user|port|service)\s*=", name):
        raise InputError("write PostgreSQL's connection settings as a URL: postgresql://USER@HOST:PORT/DB")
    from firstk.ledger.sqlite.ledger import SqliteLedger

    return SqliteLedger(name, create=create and not read_only, timeout=timeout, read_only=read_only)


@contextlib.contextmanager
def borrowed(location: LedgerLike, *, create: bool = True, read_only: bool = False) -> Iterator[Ledger]:
    """The ledger at a location, closed afterwards unless the caller passed an open one."""
    if isinstance(location, Ledger):
        yield location
    else:
        with open_ledger(location, create=create, read_only=read_only) as ledger:
            yield ledger
