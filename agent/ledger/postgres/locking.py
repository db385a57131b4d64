"""A lock for each pool, which ends with its transaction, and never more of them than the server has room for.

The server keeps all its locks in one table of a fixed size, and when that is full, every client fails. So each writer
also shares one lock on the whole ledger, and a writer for whose pools there is no room takes that one for itself.
"""

from __future__ import annotations

import time
from collections.abc import Callable, Mapping
from typing import TypeVar

from psycopg import errors

from firstk.errors import LedgerError
from firstk.ledger.postgres.connections import OwnSession
from firstk.ledger.postgres.joining import HostSession
from firstk.ledger.postgres.sessions import Session
from firstk.ledger.postgres.statements import WHOLE_LOCK, array, milliseconds

T = TypeVar("T")

_CROWDED_SECONDS = 0.2
"""How long a writer waits for one pool while it keeps others from theirs."""
_FEW = 64
"""By default the server has room for so many locks for each of its connections."""
_AT_ONCE = 256


class Locks:
    """`keys` are those of pools, sorted."""

    def __init__(self, sql: Mapping[str, bytes]) -> None:
        self._sql = sql

    def around(self, session: OwnSession, keys: list[int], attempt: Callable[[], T]) -> T:
        """`attempt` comes after the locks. A long wait for one of several pools is made without the others."""
        lock, deadline = self._sql["lock"], time.monotonic() + session.timeout
        left, crowded = session.timeout, len(keys) > 1
        whole = len(keys) > _FEW and not self._fit(session, keys)
        while True:
            wait = milliseconds(min(left, _CROWDED_SECONDS) if crowded else left)
            session.defer(*((self._sql["lock_whole"], wait) if whole else (lock, array([WHOLE_LOCK, *keys]), wait)))
            try:
                return attempt()
            except errors.OutOfMemory:  # others have filled the table meanwhile
                session.roll_back()
                if whole:
                    raise
                whole = True
                continue
            except errors.LockNotAvailable:
                session.roll_back()
                if (left := deadline - time.monotonic()) <= 0 or not crowded:
                    raise
            if whole:  # and not on the server, where all who came later would queue behind it
                time.sleep(min(left, 2 * _CROWDED_SECONDS))
            elif crowded := bool(busy := self.taken(session, keys)):
                session.defer(lock, array(sorted({WHOLE_LOCK, busy[0]})), milliseconds(left))

    def take_for(self, host: HostSession, keys: list[int]) -> None:
        """A host's transaction may last, so it never gets the whole ledger. Its earlier requests' locks count too."""
        asked, waiting = host.locks + len(keys), [WHOLE_LOCK, *keys]
        for first in range(0, len(waiting), _AT_ONCE):  # other hosts may be taking theirs meanwhile
            if asked // _FEW > host.locks // _FEW and not self._fit(host, waiting[first:]):
                raise LedgerError(
                    f"the server has no room to lock {len(keys):,} more pools in this transaction. Commit in smaller "
                    "parts, send the batch without `connection`, or raise max_locks_per_transaction.",
                    code="too_many_locks",
                )
            host.defer(self._sql["lock"], array(waiting[first : first + _AT_ONCE]), None)
        host.locks = asked

    def taken(self, session: Session, keys: list[int]) -> list[int]:
        """Those that another transaction has."""
        return [key for (key,) in session.fetch(self._sql["locked"], array([WHOLE_LOCK, *keys]))]

    def _fit(self, session: Session, keys: list[int]) -> bool:
        return bool(session.fetch(self._sql["room"], array(keys))[0][0] >= len(keys))
