"""What PostgreSQL's errors mean: which may pass, and whose they are."""

from __future__ import annotations

import psycopg
from psycopg import errors

from firstk.errors import LedgerError, PoolBusyError
from firstk.ledger.postgres.connections import OwnSession, UnconfirmedError
from firstk.ledger.postgres.sessions import SilenceError

_CUT_SHORT = (errors.DeadlockDetected, errors.SerializationFailure, errors.QueryCanceled)
# SQLSTATE classes: a value that cannot be stored, a limit that it exceeds, and the error of somebody's trigger.
_OF_THE_REQUEST = ("22", "54", "P0")
_STALLED = b"SELECT 1 FROM pg_stat_activity WHERE wait_event = 'SyncRep' AND query_start < now() - interval '0.5 s'"


def may_pass(error: psycopg.Error, session: OwnSession | None) -> bool:
    """Whether another attempt, on another connection if need be, may do. Silence has used up the time."""
    lost = isinstance(error, psycopg.OperationalError) and (session is None or session.connection.closed)
    again = isinstance(error, (*_CUT_SHORT, UnconfirmedError, errors.ReadOnlySqlTransaction))
    return again or (lost and not isinstance(error, SilenceError))


def translated(location: str, error: psycopg.Error, session: OwnSession | None = None) -> LedgerError:
    """Only what fails every request alike is `ledger_unavailable`."""
    if isinstance(error, errors.LockNotAvailable) and session is not None and _lacks_standby(session):
        return LedgerError(f"{location}: the ledger cannot be used: its commits wait for a synchronous standby")
    if isinstance(error, errors.SerializationFailure):
        return PoolBusyError(f"{location}: this transaction conflicts with another. Roll back and try again.")
    if isinstance(error, (errors.LockNotAvailable, *_CUT_SHORT)):
        return PoolBusyError(f"{location}: another transaction holds the pool. Try again.")
    cause = error.diag.message_primary or " ".join(str(error).split())
    if isinstance(error, psycopg.DataError) or (error.sqlstate or "").startswith(_OF_THE_REQUEST):
        return LedgerError(f"{location}: the database refuses this request: {cause}", code="not_storable")
    if isinstance(error, SilenceError | UnconfirmedError):
        cause += ". The request may have been stored: send it again to hear its answer."
    damaged = isinstance(error, psycopg.IntegrityError | errors.DataCorrupted | errors.IndexCorrupted)
    return LedgerError(f"{location}: the ledger cannot be used: {cause}", code="pool_damaged" if damaged else None)


def _lacks_standby(session: OwnSession) -> bool:
    """A commit keeps its locks while it waits for one, so to the next writer that looks like a busy pool."""
    try:
        session.roll_back()
        return bool(session.fetch(_STALLED))
    except psycopg.Error:
        return False
