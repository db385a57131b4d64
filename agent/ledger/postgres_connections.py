"""Connections to PostgreSQL: reused, replaced when they break, and never shared across a fork.

psycopg's own pool is not used because it opens connections on threads, which a fork loses.
"""

from __future__ import annotations

import threading
from typing import Any

import psycopg
from psycopg.conninfo import conninfo_to_dict
from psycopg.pq import TransactionStatus

from firstk.errors import InputError

Cursor = psycopg.RawCursor[tuple[Any, ...]]

_KEPT_IDLE = 8


class Connections:
    """One connection for each thread that is in the ledger, so a wait for one pool blocks no other."""

    def __init__(self, url: str, timeout: float) -> None:
        try:
            parts = conninfo_to_dict(url)
        except psycopg.Error:
            # psycopg's message would quote the URL, password and all.
            raise InputError("the ledger URL is not valid; its form is postgresql://USER@HOST:PORT/DB") from None
        port = f":{parts['port']}" if "port" in parts else ""
        self.location = f"postgresql://{parts.get('host', '')}{port}/{parts.get('dbname', '')}"
        # A silent network fault must end in an error, not in a wait of hours.
        defaults = {"connect_timeout": 10, "tcp_user_timeout": 30_000, "keepalives_idle": 30}
        self._options: dict[str, Any] = {**defaults, **parts, "client_encoding": "UTF8"}
        self._timeout = timeout
        self._lock = threading.RLock()
        self._idle: list[Cursor] = []
        self._closed = False

    def take(self) -> Cursor:
        with self._lock:
            if self._idle:
                return self._idle.pop()
        connection = psycopg.connect(autocommit=True, **self._options)
        cursor = psycopg.RawCursor(connection)
        try:
            # A commit must be on disk when it returns, and each statement must see the last commit.
            cursor.execute(
                "SELECT set_config('lock_timeout', $1, false), "
                "set_config('default_transaction_isolation', 'read committed', false), "
                "CASE WHEN current_setting('synchronous_commit') IN ('off', 'local') "
                "THEN set_config('synchronous_commit', 'on', false) END",
                (f"{max(1.0, self._timeout * 1000):.0f}",),
            )
        except BaseException:
            connection.close()
            raise
        return cursor

    def give_back(self, cursor: Cursor) -> None:
        with self._lock:
            sound = cursor.connection.pgconn.transaction_status == TransactionStatus.IDLE
            if sound and not self._closed and len(self._idle) < _KEPT_IDLE:
                self._idle.append(cursor)
                return
            if not sound:  # what broke one connection has most likely broken the others
                self._drop_idle()
        cursor.connection.close()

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

    def _drop_idle(self) -> None:
        while self._idle:
            self._idle.pop().connection.close()


def is_lost(error: psycopg.Error, cursor: Cursor | None) -> bool:
    """Whether the error is a connection that broke or could not be made, so that a new one may do."""
    return isinstance(error, psycopg.OperationalError) and (cursor is None or cursor.connection.closed)
