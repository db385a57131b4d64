"""Talking to PostgreSQL: several statements to a round trip, and no wait without an end.

It speaks to libpq itself, as psycopg's cursors can neither bound a wait nor keep clear of a host's adapters.
"""

from __future__ import annotations

import contextlib
import select
import threading
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import psycopg
from psycopg import errors
from psycopg.adapt import Transformer
from psycopg.pq import ConnStatus, ExecStatus, Format
from psycopg.pq.abc import PGresult

Command = tuple[bytes, Sequence[Any]]
"""A statement and its values, whose types the server infers."""

_ANSWER_SECONDS, _LEAST_SECONDS = 0.5, 2.0
_BYTES_A_SECOND = 250_000
_CANCEL_SECONDS = 0.25
_SYNC, _FAILED, _DONE = map(int, (ExecStatus.PIPELINE_SYNC, ExecStatus.FATAL_ERROR, ExecStatus.COMMAND_OK))
_BINARY = int(Format.BINARY)


class SilenceError(psycopg.OperationalError):
    """The server gave no answer in time. What it was sent may still take effect."""


def patience(timeout: float) -> float:
    """How long a server may be silent. Even one that is to wait for no lock needs a moment to say so."""
    return max(timeout + _ANSWER_SECONDS, _LEAST_SECONDS)


class Session:
    """Statements are deferred until an answer is needed. The connection must be in pipeline mode."""

    def __init__(self, connection: psycopg.Connection[Any], timeout: float) -> None:
        self.connection, self.timeout = connection, timeout
        self._server_answers: Callable[[], bool] | None = None
        self._pg = connection.pgconn
        self._ours_alone = False  # only then may settings and prepared statements be left in it
        self._prepared: dict[bytes, bytes] = {}
        self._deferred: list[Command] = []
        self._gathered: list[Command] | None = None
        self._ahead: dict[Command, PGresult] = {}
        self._loader = Transformer()

    def defer(self, statement: bytes, *values: Any) -> None:
        self._deferred.append((statement, values))

    def ask(self, statement: bytes, *values: Any) -> PGresult:
        self._deferred.append((statement, values))
        return self.send()[-1]

    def query(self, statement: bytes, *values: Any) -> list[Any]:
        if self._gathered is not None:
            self._gathered.append((statement, values))
            return []
        command = (statement, values)
        return self.rows(self._ahead.pop(command) if command in self._ahead else self.ask(statement, *values))

    def fetch(self, statement: bytes, *values: Any) -> list[Any]:
        return self.rows(self.ask(statement, *values))

    @contextlib.contextmanager
    def reading_ahead(self, rehearse: Callable[[], object]) -> Iterator[None]:
        """Run the queries that `rehearse` makes, which there give no rows, at once. Within, they cost nothing."""
        gathered: list[Command] = []
        self._gathered = gathered
        try:
            rehearse()
            self._deferred += gathered
            results = self.send()
            self._gathered, self._ahead = None, dict(zip(reversed(gathered), reversed(results), strict=False))
            yield
        finally:
            self._gathered, self._ahead = None, {}

    @contextlib.contextmanager
    def unhurried(self, server_answers: Callable[[], bool]) -> Iterator[None]:
        """Within, a silence is borne for as long as the server answers otherwise, and nothing is cancelled."""
        self._server_answers = server_answers
        try:
            yield
        finally:
            self._server_answers = None

    def rows(self, result: PGresult) -> list[Any]:
        if not result.ntuples:
            return []
        self._loader.set_pgresult(result, format=Format.BINARY)
        return self._loader.load_rows(0, result.ntuples, tuple)

    def forget(self) -> None:
        self._deferred = []

    def send(self) -> list[PGresult]:
        """One round trip, with a result for each statement. Outside a transaction, they are one."""
        commands, self._deferred, size = self._deferred, [], 0
        for place, (statement, values) in enumerate(commands):
            try:
                texts = [None if value is None else str(value).encode() for value in values]
            except UnicodeError:
                raise psycopg.DataError("a text holds half a surrogate pair") from None
            if 0 in (whole := b"".join(filter(None, texts))):  # libpq would cut it short there
                raise psycopg.DataError("a text holds a NUL")
            commands[place], size = (statement, texts), size + len(whole)
        try:
            preparing = self._write(commands)
            results = self._read(patience(self.timeout) + size / _BYTES_A_SECOND)
        except BaseException as error:
            self._abandon(cancel=not isinstance(error, psycopg.Error) or isinstance(error, SilenceError))
            raise
        failures = [result for result in results if result.status == _FAILED]
        for place, statement in reversed(preparing):
            if results.pop(place).status != _DONE:
                del self._prepared[statement]
        if failures:
            raise errors.error_from_result(failures[0])
        return results

    def _write(self, commands: list[Command]) -> list[tuple[int, bytes]]:
        """Returns the statements that are prepared on the way, each with the place of that result."""
        pg, prepared = self._pg, self._prepared
        preparing: list[tuple[int, bytes]] = []
        for place, (statement, values) in enumerate(commands):
            if not self._ours_alone:
                pg.send_query_params(statement, values, None, None, _BINARY)
                continue
            if statement not in prepared:
                prepared[statement] = b"firstk_%x" % (hash(statement) % 2**64)
                pg.send_prepare(prepared[statement], statement)
                preparing.append((place + len(preparing), statement))
            pg.send_query_prepared(prepared[statement], values, None, _BINARY)
        pg.pipeline_sync()
        return preparing

    def _read(self, seconds: float) -> list[PGresult]:
        pg = self._pg
        results: list[PGresult] = []
        try:
            while pg.flush():
                self._wait(seconds, writing=True)
            while True:
                while pg.is_busy():
                    self._wait(seconds, writing=False)
                if (result := pg.get_result()) is None:
                    if pg.status == ConnStatus.BAD:
                        raise psycopg.OperationalError("the connection is lost")
                elif result.status == _SYNC:
                    return results
                else:
                    results.append(result)
        except psycopg.OperationalError:
            for result in results:  # the server's last words say more than that it hung up
                if result.status == _FAILED:
                    raise psycopg.OperationalError(str(errors.error_from_result(result))) from None
            raise

    def _wait(self, seconds: float, writing: bool) -> None:
        while not _is_ready(self._pg.socket, writing, seconds):
            if self._server_answers is None or not self._server_answers():
                raise SilenceError(
                    f"no answer in {seconds:.1f} s. The server hangs, or waits for a synchronous standby"
                )
        self._pg.consume_input()

    def _abandon(self, cancel: bool) -> None:
        """A server goes on waiting for a standby when its client has left, with its locks and its connection."""
        try:
            if cancel and self._server_answers is None and psycopg.capabilities.has_cancel_safe():
                meanwhile(self._cancel, _CANCEL_SECONDS)
        finally:
            self.connection.close()

    def _cancel(self) -> None:
        with contextlib.suppress(psycopg.Error):
            self.connection.cancel_safe()


def meanwhile(work: Callable[[], None], seconds: float) -> None:
    """Wait that long for work which cannot be interrupted, and then leave it to finish alone."""
    thread = threading.Thread(target=work, name="firstk-postgres", daemon=True)
    try:
        thread.start()
    except RuntimeError:  # the interpreter is shutting down
        work()
    else:
        thread.join(seconds)


def _is_ready(socket: int, writing: bool, seconds: float) -> bool:
    if not hasattr(select, "poll"):  # elsewhere, select fails in a process with many open files
        return any(select.select([socket], [socket] * writing, [socket], seconds))
    poll = select.poll()
    poll.register(socket, select.POLLIN | select.POLLOUT * writing)
    return bool(poll.poll(seconds * 1000))
