"""The ledger's own connections: reused, replaced when they break, and never shared across a fork.

psycopg's own pool is not used because it keeps threads, which a fork loses.
"""

from __future__ import annotations

import contextlib
import math
import threading
from typing import Any

import psycopg
from psycopg import errors
from psycopg.pq import TransactionStatus
from psycopg.pq.abc import PGresult

from firstk.ledger.postgres.sessions import Command, Session, SilenceError, meanwhile, patience
from firstk.ledger.postgres.statements import DURABLY, milliseconds
from firstk.ledger.postgres.urls import location_of, read_url

_KEPT_IDLE = 8
_IDLE, *_IN_TRANSACTION = map(int, (TransactionStatus.IDLE, TransactionStatus.INTRANS, TransactionStatus.INERROR))

_NODE = b"SELECT pg_backend_pid(), pg_is_in_recovery(), current_setting('transaction_read_only') = 'on'"
# Each statement must see the last commit, and a cut wait for a standby must be heard of. The ledger's timeout
# counts alone. Plans are made once, of index look-ups alone: one made for a small table must do when it is large.
_SETTINGS = f"""
SELECT count(set_config(name, setting, $2)) FROM (VALUES
    ('lock_timeout', $1), ('statement_timeout', '0'), ('default_transaction_isolation', 'read committed'),
    ('client_min_messages', 'warning'), ('synchronous_commit', {DURABLY}), ('plan_cache_mode', 'force_generic_plan'),
    ('enable_seqscan', 'off'), ('enable_bitmapscan', 'off'), ('enable_hashjoin', 'off'), ('enable_mergejoin', 'off'),
    ('enable_material', 'off'), ('jit', 'off'), ('transaction_timeout', '0')
) AS wanted (name, setting) WHERE current_setting(name, true) IS NOT NULL
""".encode()
# Or a machine that vanished in a transaction would keep its pools locked for hours.
_KEEPALIVE = b"SELECT set_config('tcp_keepalives_idle', '30', false), set_config('tcp_keepalives_interval', '3', false)"


class UnconfirmedError(psycopg.OperationalError):
    """A commit reported success, though its wait for a synchronous standby was cancelled."""


class OwnSession(Session):
    """Behind a pooler each transaction may meet another server process, so nothing is left in one."""

    def __init__(self, connection: psycopg.Connection[Any], timeout: float) -> None:
        super().__init__(connection, timeout)
        self.astray = False
        """It is on a standby, for want of the primary."""
        self.in_doubt = False
        """An earlier attempt at the work in hand may have committed."""
        self.began = False
        self._warnings: list[str | None] = []
        warnings = self._warnings
        connection.add_notice_handler(lambda notice: warnings.append(notice.source_function))
        self._pg.enter_pipeline_mode()
        ((pid, self.standby, self.read_only),) = self.query(_NODE)
        if pid == self._pg.backend_pid:  # a pooler makes one up, to catch cancellations
            self.defer(_KEEPALIVE)
            self.ask(_SETTINGS, milliseconds(timeout), False)
            self._ours_alone = True

    def begin(self, level: bytes = b"READ COMMITTED") -> None:
        """A transaction of several round trips, from the first statement that is deferred."""
        if not self.began:
            self.began = True
            settings = [] if self._ours_alone else [(_SETTINGS, (milliseconds(self.timeout), True))]
            self._deferred[:0] = [(b"BEGIN ISOLATION LEVEL " + level, ()), *settings]

    def commit(self, *commands: Command) -> list[PGresult]:
        """End the transaction with these, or make them one. It returns their results only once that is durable."""
        if not self._ours_alone:
            self.begin()
        first = len(self._deferred)
        self._deferred += commands
        if self.began:
            self.defer(b"COMMIT")
        self._warnings.clear()
        results = self.send()
        self.began = False
        if "SyncRepWaitForLSN" in self._warnings:  # the function, as the words are in the server's language
            raise UnconfirmedError("the wait for a synchronous standby was cancelled")
        return results[first : first + len(commands)]

    def fetch(self, statement: bytes, *values: Any) -> list[Any]:
        """The rows of a query, which is a transaction by itself unless one has begun."""
        return self.rows(self.ask(statement, *values) if self.began else self.commit((statement, values))[0])

    def roll_back(self) -> None:
        self.began, self._deferred = False, []
        if self._pg.transaction_status in _IN_TRANSACTION:
            self.ask(b"ROLLBACK")

    def need_primary(self) -> None:
        if self.astray:
            raise errors.ReadOnlySqlTransaction("of its hosts, only a standby answers")


class Connections:
    """One connection for each thread that is in the ledger, so a wait for one pool blocks no other."""

    def __init__(self, url: str, timeout: float) -> None:
        given = read_url(url)
        self.location = location_of(given)
        self.hosts = max(str(given.get(name, "")).count(",") for name in ("host", "hostaddr", "port")) + 1
        # A host that hangs must leave time to try the next.
        for_each = min(10, max(2, math.floor(timeout / self.hosts)))
        defaults = {"connect_timeout": for_each, "tcp_user_timeout": 30_000, "keepalives_idle": 30}
        self._options: dict[str, Any] = {**defaults, **given, "client_encoding": "UTF8"}
        self._timeout = timeout
        self._lock = threading.RLock()
        self._idle: list[OwnSession] = []
        self._closed = False

    def take(self, timeout: float) -> OwnSession:
        with self._lock:
            session = self._idle.pop() if self._idle else None
        session = session or self._connect_within(patience(timeout))
        session.timeout = timeout
        return session

    def give_back(self, session: OwnSession) -> None:
        """Its transaction, if it is still in one, is rolled back."""
        try:
            session.roll_back()
        except psycopg.Error:
            session.connection.close()
        finally:
            with self._lock:
                sound = session.connection.pgconn.transaction_status == _IDLE
                if not sound:  # what broke one connection has most likely broken the others
                    self._drop_idle()
                if sound and not (self._closed or session.astray) and len(self._idle) < _KEPT_IDLE:
                    self._idle.append(session)
                else:
                    session.connection.close()

    def answers(self) -> bool:
        """Whether the server does, on another connection."""
        try:
            session = self.take(self._timeout)
            try:
                session.fetch(b"SELECT")
            finally:
                self.give_back(session)
        except psycopg.Error as error:
            return not isinstance(error, SilenceError | errors.ConnectionTimeout)  # a refusal is an answer too
        return True

    def close(self) -> None:
        with self._lock:
            self._closed = True
            self._drop_idle()

    def before_fork(self) -> None:
        self._lock.acquire()

    def after_fork(self, child: bool) -> None:
        if child:
            # Forgotten, not closed: closing would end the parent's sessions. psycopg knows that
            # it must not close a connection that it collects in another process.
            self._idle = []
        self._lock.release()

    def _connect_within(self, seconds: float) -> OwnSession:
        """On a thread, as nothing else bounds the look-up of a name. One that comes late serves the next request."""
        outcome: list[OwnSession | Exception | None] = []

        def connect() -> None:
            try:
                made: OwnSession | Exception = self._connect()
            except Exception as error:
                made = error
            outcome.append(made)
            if outcome[0] is not made and isinstance(made, OwnSession):
                self.give_back(made)

        try:
            meanwhile(connect, seconds)
        finally:
            outcome.append(None)
        if isinstance(first := outcome[0], OwnSession):
            return first
        raise first or SilenceError(f"no connection in {seconds:.1f} s")

    def _connect(self) -> OwnSession:
        """To a node that can be written if there is one, and else to any, as a replica can be audited."""
        session = self._open()
        if not session.read_only or "target_session_attrs" in self._options:
            return session
        for kind in ["read-write", "primary"] if session.standby else ["read-write"]:
            with contextlib.suppress(psycopg.OperationalError):
                better = self._open(target_session_attrs=kind)
                session.connection.close()
                return better
        session.astray = session.standby and self.hosts > 1
        return session

    def _open(self, **more: Any) -> OwnSession:
        connection = psycopg.connect(autocommit=True, **self._options, **more)
        try:
            return OwnSession(connection, self._timeout)
        except BaseException:
            connection.close()
            raise

    def _drop_idle(self) -> None:
        while self._idle:
            self._idle.pop().connection.close()
