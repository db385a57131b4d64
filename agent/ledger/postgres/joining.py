"""Joining a host's transaction, on a connection of psycopg, Django or SQLAlchemy."""

from __future__ import annotations

import contextlib
import sys
from collections.abc import Iterator
from typing import Any

import psycopg
from psycopg import errors
from psycopg.pq import PipelineStatus, TransactionStatus

from firstk.errors import InputError, PoolBusyError
from firstk.ledger.postgres.sessions import Session
from firstk.ledger.postgres.statements import DURABLY, milliseconds

_FOUND = (
    b"SELECT CASE WHEN NOT pg_is_in_recovery() THEN pg_current_xact_id()::text END, "
    b"current_setting('synchronous_standby_names') <> '', "
    b"current_setting('transaction_isolation') NOT LIKE 'read %' OR pg_is_in_recovery(), "
    b"current_setting('firstk.locks', true), current_setting('lock_timeout'), current_setting('client_encoding')"
)
# The shorter of the two limits counts. To PostgreSQL, 0 is none.
_BORROW = (
    b"SELECT set_config('client_encoding', 'UTF8', true), set_config('lock_timeout', least($1::int8, "
    b"nullif(extract(epoch FROM current_setting('lock_timeout')::interval) * 1000, 0)::int8)::text, true)"
)
_RETURN = (
    b"SELECT set_config('firstk.locks', $1, true), set_config('lock_timeout', $2, true), "
    b"set_config('client_encoding', $3, true)"
)
_DURABLY = f"SELECT set_config('synchronous_commit', {DURABLY}, true)".encode()
_RELEASE = b"RELEASE SAVEPOINT firstk"


class HostSession(Session):
    transaction: str
    has_standby: bool
    may_lag: bool
    """It keeps one snapshot throughout, or is on a replica, and so may not see the last commit."""
    locks: int
    """How many its requests have asked for. The count is a setting, which a rollback takes back with them."""

    def commit_durably(self) -> None:
        """Others hear of a decision as soon as they can see it, so it must be on disk by then."""
        self.defer(_DURABLY)


def stale() -> PoolBusyError:
    return PoolBusyError("the pool has changed since this transaction's snapshot. Roll back and try again.")


@contextlib.contextmanager
def joined(given: Any, timeout: float, identity: bytes, expected: list[Any]) -> Iterator[HostSession]:
    """A savepoint in the host's transaction, on a database where the query `identity` gives what is `expected`.

    After an error the transaction is as it was, unless the server was silent: then the connection is closed.
    """
    connection = _driver_connection(given)
    with _in_pipeline(connection):
        session = HostSession(connection, timeout)
        if (status := connection.pgconn.transaction_status) == TransactionStatus.IDLE:
            session.defer(_begin(connection))
        try:
            session.defer(b"SAVEPOINT firstk")
            session.defer(_FOUND)
            session.defer(_BORROW, milliseconds(timeout))
            session.defer(identity)
            try:
                *_, found, _, ledger = session.send()
            except (errors.UndefinedTable, errors.UndefinedColumn):
                ledger = None
            if ledger is not None and not ledger.ntuples:  # the ledger was made after the snapshot
                raise stale()
            if ledger is None or session.rows(ledger) != expected:
                raise InputError("the connection is to another database than the ledger")
            ((session.transaction, session.has_standby, session.may_lag, locks, *settings),) = session.rows(found)
            session.locks = int(locks or 0)
            yield session
            session.defer(_RETURN, session.locks, *settings)
            session.ask(_RELEASE)
        except BaseException:
            if not connection.closed and status != TransactionStatus.INERROR:
                session.forget()
                session.defer(b"ROLLBACK TO SAVEPOINT firstk")
                session.ask(_RELEASE)
            raise


@contextlib.contextmanager
def _in_pipeline(connection: psycopg.Connection[Any]) -> Iterator[None]:
    if connection.closed:
        raise psycopg.OperationalError("the connection that was given is closed")
    pg = connection.pgconn
    if entered := pg.pipeline_status != PipelineStatus.OFF:
        with connection.pipeline():  # leaving a nested one collects the host's own results
            pass
    with connection.lock:
        if not entered:
            pg.enter_pipeline_mode()
        try:
            yield
        finally:
            if not (entered or connection.closed):
                pg.exit_pipeline_mode()


def _begin(connection: psycopg.Connection[Any]) -> bytes:
    """As psycopg would begin before its first statement."""
    level = connection.isolation_level
    modes = [] if level is None else [f"ISOLATION LEVEL {level.name.replace('_', ' ')}"]
    modes += [] if connection.read_only is None else ["READ ONLY" if connection.read_only else "READ WRITE"]
    return " ".join(["BEGIN", *modes]).encode()


def _driver_connection(given: Any) -> psycopg.Connection[Any]:
    remedy = "Use `with connection.transaction():`."
    if _is(given, "django.utils.connection", "ConnectionProxy") or _is(
        given, "django.db.backends.base.base", "BaseDatabaseWrapper"
    ):
        given.validate_thread_sharing()
        given.validate_no_broken_transaction()
        given.ensure_connection()
        given, remedy = given.connection, "Use `with transaction.atomic():`."
    elif _is(given, "sqlalchemy.orm", "Session") or _is(given, "sqlalchemy.orm", "scoped_session"):
        return _driver_connection(given.connection())
    elif _is(given, "sqlalchemy.engine", "Connection"):
        if not given.in_transaction():
            given.begin()  # or its commit() would think that there is nothing to commit
        given, remedy = given.connection.driver_connection, 'Use an isolation level other than "AUTOCOMMIT".'
    if not isinstance(given, psycopg.Connection):
        kind = type(given)  # and not the thing itself, which may show a password
        raise InputError(
            "connection must be a psycopg 3 Connection to the ledger's database, or a Django connection or a "
            "SQLAlchemy Session or Connection that runs on one (postgresql+psycopg://), and not asynchronous; "
            f"found a {kind.__module__}.{kind.__qualname__}"
        )
    if given.autocommit and given.pgconn.transaction_status == TransactionStatus.IDLE:
        raise InputError(f"the connection is in autocommit, and has no transaction to join. {remedy}")
    return given


def _is(thing: object, module: str, name: str) -> bool:
    """Without an import: whoever has such a thing has imported its module."""
    return isinstance(thing, getattr(sys.modules.get(module), name, ()))
