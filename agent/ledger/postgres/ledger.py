"""A ledger in PostgreSQL, for more than one host. Each pool has its own lock."""

from __future__ import annotations

import contextlib
import itertools
import math
import secrets
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, TypeVar

import psycopg
from psycopg import errors

from firstk.core.export import FORMAT_VERSION
from firstk.core.records import Record
from firstk.core.snapshot import Commit, Scope, Snapshot
from firstk.core.state import PoolState, Step
from firstk.errors import InputError, LedgerError, NotFoundError, PoolBusyError
from firstk.ledger import rows
from firstk.ledger.base import PAGE_RECORDS, Fate, Now, Work
from firstk.ledger.postgres.connections import Connections, OwnSession
from firstk.ledger.postgres.failures import may_pass, translated
from firstk.ledger.postgres.joining import joined
from firstk.ledger.postgres.sessions import Session
from firstk.ledger.postgres.statements import LEDGER_LOCK, array, as_arrays, known_arrays, milliseconds, statements
from firstk.ledger.postgres.tables import Tables
from firstk.ledger.sql import Keyed, SqlLedger

T = TypeVar("T")

# These tell of no applicant, so they are answered while a standby is missing. Any other read waits for it.
_UNCONFIRMED = frozenset(
    {"identity", "ended", "terms", "pools", "find", "keys", "seed", "states", "all_states", "locked", "overdue"}
    | {"calendars", "documents", "all_documents"}
)
# These take as long as the ledger is large. Cut off by the timeout, they would never succeed.
_LONG = frozenset({"sweep", "fed", "erase", "unfeed", "orphans"})
_STALE = "the pool has changed since this transaction's snapshot. Roll back and try again."
_CROWDED_SECONDS = 0.2
"""How long a writer waits for one pool while it holds others."""


class _Inside(threading.local):
    """The transaction that this thread is writing in, and the tag of its records."""

    session: Session | None = None
    writer = 0


class PostgresLedger(SqlLedger[Session]):
    """Its tables, `firstk_*`, are in the first schema of the connection's search path."""

    def __init__(self, url: str, *, create: bool, timeout: float) -> None:
        self._connections = Connections(url, timeout)
        self.location = self._connections.location
        self.timeout = timeout
        self._sql: dict[str, bytes] = {}
        self._inside, self._writers = _Inside(), _new_writers()
        super().__init__()
        try:
            self._sql, self._identity = self._run(lambda session: self._prepare(session, create), retries=0)
        except BaseException:
            self.close()
            raise

    def create(self, pool: str, seed: str, records: Iterable[Record], state: PoolState) -> bool:
        def work(session: OwnSession) -> bool:
            session.begin()
            created = self._create(session, pool, seed, records, state)
            self._end(session, wrote=created)
            return created

        # Records that come from a generator cannot be read a second time.
        return self._run(work, retries=math.inf if isinstance(records, Sequence) else 0)

    def append(self, steps: Sequence[Step]) -> bool:
        writer, first = next(self._writers), steps[0]
        usual = rows.to_usual_row(first.record) if len(steps) == 1 and first.before.learned is None else None

        def work(session: OwnSession) -> bool:
            if usual and not session.in_doubt:
                key, known = self._key(session, first.terms.pool), first.before
                return self._append(
                    session, "append_usual", (writer, key, known.remaining, known.summary.events, *usual)
                )
            keyed = [(self._key(session, step.terms.pool), step.record) for step in steps]
            before = {key: step.before for (key, _), step in zip(reversed(keyed), reversed(steps), strict=True)}
            values = (writer, *as_arrays(keyed), *known_arrays(before))

            def attempt() -> bool:
                committed = session.in_doubt and self._was_committed(session, steps[-1], writer)
                return committed or self._append(session, "append", values)

            return self._locking(session, sorted(before), attempt)

        return self._run(work)

    def update(self, scope: Scope, now: Now, work: Work) -> None:
        sent: list[Step] = []
        writer = next(self._writers)

        def attempt(session: OwnSession) -> None:
            session.need_primary()
            if not (session.in_doubt and sent and self._was_committed(session, sent[-1], writer)):
                session.begin()
                commit = self._work(session, scope, now, work, writer)
                sent[:] = commit.steps
                self._end(session, wrote=bool(commit.steps or commit.documents or commit.archived or commit.sweep))

        def until_unclaimed(session: OwnSession) -> None:
            # Two bookings on other nights share no lock, so only the unique key tells that they have one id.
            for last in [False] * len(scope.claims) + [True]:
                try:
                    return self._locking(session, self._keys_of(session, scope), lambda: attempt(session))
                except errors.UniqueViolation as error:
                    if last or error.diag.constraint_name != "firstk_claims":
                        raise
                    session.roll_back()
            return None

        self._run(until_unclaimed)

    def update_within(self, connection: Any, scope: Scope, now: Now, work: Work) -> Fate:
        self._check_open()
        if not self._keys.keys() >= scope.pools | scope.reached:  # the host's snapshot may be older than a pool
            self._run(lambda session: self._keys_of(session, scope))
        writer = next(self._writers)

        def once_durable(snapshot: Snapshot) -> Commit:
            if snapshot.stories and host.has_standby:  # the host may never commit, and has heard these all the same
                self._run(lambda session: self._end(session, wrote=False))
            return work(snapshot)

        try:
            with joined(connection, self.timeout, self._sql["identity"], self._identity) as host:
                host.defer(self._sql["lock"], array(self._keys_of(host, scope)), None)
                if steps := self._work(host, scope, now, once_durable, writer).steps:
                    host.commit_durably()
        except errors.UniqueViolation as error:
            raise PoolBusyError(_STALE) from error
        except psycopg.Error as error:
            raise translated(self.location, error) from error

        def fate(session: OwnSession) -> bool | None:
            if not self._query(session, "ended", host.transaction)[0][0]:
                return None
            # A transaction that commits may still have rolled a savepoint back, so look for the record.
            return self._wrote(session, steps[-1], writer)

        return lambda: self._run(fate, retries=1)

    def page(self, pool: str, after: int, limit: int) -> list[Record]:
        # A pool's policy is read this way, and opening a pool need not wait for a standby.
        terms = self._select(pool, "terms", after + 1) if limit == 1 else []
        return [rows.to_record(row) for row in terms] or super().page(pool, after, limit)

    def is_locked(self, pool: str) -> bool:
        """A node that is read-only counts as locked, as no hold can lapse there."""
        return bool(self._reading(lambda db: self._query(db, "locked", array([self._key(db, pool)]))))

    def check(self) -> None:
        """With a record, as it is their table that fills a disk. It is taken back before the commit."""

        def work(session: OwnSession) -> None:
            session.begin()
            session.defer(b"SAVEPOINT trial")
            session.defer(self._sql["trial"], next(self._writers))
            session.defer(b"ROLLBACK TO SAVEPOINT trial")
            self._end(session, wrote=True)

        self._run(work, retries=1)

    def close(self) -> None:
        super().close()
        self._connections.close()

    def _reading(self, work: Callable[[Session], T]) -> T:
        inside = self._inside.session
        return self._run(work) if inside is None else work(inside)

    def _query(self, db: Session, statement: str, *values: Any) -> list[Any]:
        if not isinstance(db, OwnSession) or db.began:
            return db.query(self._sql[statement], *values)
        if statement in _LONG:
            with db.unhurried(self._connections.answers):
                return db.fetch(self._sql[statement], *values)
        if statement in _UNCONFIRMED:
            return db.fetch(self._sql[statement], *values)
        db.need_primary()
        return db.rows(db.commit((self._sql[statement], values), (self._sql["confirm"], ()))[0])

    def _execute(self, db: Session, statement: str, each: Sequence[Sequence[Any]]) -> int:
        return sum(db.ask(self._sql[statement], *values).command_tuples or 0 for values in each)

    def _execute_any(self, db: Session, statement: str, each: Sequence[Sequence[Any]]) -> None:
        for values in each:
            db.defer(self._sql[statement], *values)
        if each and statement in _LONG:
            with db.unhurried(self._connections.answers):
                db.send()

    def _insert(self, db: Session, records: Keyed) -> None:
        db.defer(self._sql["insert"], self._inside.writer, *as_arrays(records))
        if len(records) >= PAGE_RECORDS:  # a copy of a large pool must not pile up here
            db.send()

    def _snapshot(self, db: Session, scope: Scope, now: Now) -> Snapshot:
        """In the round trip that takes the locks, unless holds are due or claims lead to other nights."""

        def rehearse() -> None:
            with contextlib.suppress(NotFoundError):
                self._states(db, scope.pools | scope.reached)
            self._claims(db, scope.claims)
            self._stories(db, {*scope.ids})

        try:
            with db.reading_ahead(rehearse):
                return super()._snapshot(db, scope, now)
        except NotFoundError:
            if self._keys.keys() >= scope.pools | scope.reached:  # opened after a host's snapshot was taken
                raise PoolBusyError(_STALE) from None
            raise

    def _keys_of(self, session: Session, scope: Scope) -> list[int]:
        return sorted([*self._known(session, scope.pools | scope.reached).values(), *[LEDGER_LOCK] * scope.documents])

    def _locking(self, session: OwnSession, keys: list[int], attempt: Callable[[], T]) -> T:
        """`attempt` comes after the locks. A long wait for one of several pools is made without the others."""
        lock, deadline = self._sql["lock"], time.monotonic() + session.timeout
        left, crowded = session.timeout, len(keys) > 1
        while True:
            session.defer(lock, array(keys), milliseconds(min(left, _CROWDED_SECONDS) if crowded else left))
            try:
                return attempt()
            except errors.LockNotAvailable:
                session.roll_back()
                if (left := deadline - time.monotonic()) <= 0 or not crowded:
                    raise
            busy = self._query(session, "locked", array(keys))
            if crowded := bool(busy):
                session.defer(lock, array(busy[0]), milliseconds(left))

    def _append(self, session: OwnSession, statement: str, values: Sequence[Any]) -> bool:
        try:
            appended = bool(session.commit((self._sql[statement], values))[0].command_tuples)
        except errors.UniqueViolation:
            return False
        if appended and self._failing:
            self._note(None)
        return appended

    def _was_committed(self, session: OwnSession, step: Step, writer: int) -> bool:
        """With the locks held, an earlier attempt has ended. If it stored this step, it is confirmed now."""
        session.begin()
        if found := self._wrote(session, step, writer):
            self._end(session, wrote=True)
        return found

    def _wrote(self, session: Session, step: Step, writer: int) -> bool:
        return bool(self._query(session, "wrote", self._key(session, step.terms.pool), step.record.seq, writer))

    def _work(self, session: Session, scope: Scope, now: Now, work: Work, writer: int) -> Commit:
        self._inside.session, self._inside.writer = session, writer
        try:
            commit = work(self._snapshot(session, scope, now))
            self._commit(session, commit)
        finally:
            self._inside.session, self._inside.writer = None, 0
        return commit

    def _end(self, session: OwnSession, wrote: bool) -> None:
        """Commit. All that the transaction has seen is durable then, too."""
        session.need_primary()
        session.commit((self._sql["confirm"], ()))
        if wrote:
            self._note(None)

    def _run(self, work: Callable[[OwnSession], T], retries: float = math.inf) -> T:
        """Do `work` on a connection, and again after a failure that may pass, until the timeout."""
        start, failures, left = time.monotonic(), 0, self.timeout
        while True:
            self._check_open()
            session = None
            try:
                session = self._connections.take(left)
                session.in_doubt = failures > 0
                return work(session)
            except psycopg.Error as error:
                failure, failures = translated(self.location, error, session), failures + 1
                if session is not None and isinstance(error, errors.ReadOnlySqlTransaction):
                    session.connection.close()
                    retries = min(retries, 1 if self._connections.hosts == 1 else retries)
                # The first failure may be that of a connection that broke while it was idle.
                left = max(0.0, start + self.timeout - time.monotonic())
                again = may_pass(error, session) and failures <= retries and (failures == 1 or left > 0)
                if failure.code == LedgerError.code and self._sql and not (again and failures == 1):
                    self._note(failure)
                if not again:
                    raise failure from error
            finally:
                if session is not None:
                    self._connections.give_back(session)
            time.sleep(pause := min(left, 0.5, 0.01 * (failures - 1) ** 2))
            left -= pause

    def _prepare(self, session: OwnSession, create: bool) -> tuple[dict[str, bytes], list[Any]]:
        tables = Tables(session, self.location)
        if version := tables.version():
            self._check_version(version)
        elif not create:
            raise InputError(f"{self.location}: this database holds no firstk ledger")
        if version != FORMAT_VERSION:
            tables.upgrade(self._connections.answers)
            self._check_version(tables.version())
        sql = statements(tables.words)
        return sql, session.fetch(sql["identity"])

    def _before_fork(self) -> None:
        self._connections.before_fork()

    def _after_fork(self, child: bool) -> None:
        if child:
            self._writers = _new_writers()
        self._connections.after_fork(child)


def _new_writers() -> Iterator[int]:
    """A tag for each write. Two writers can make the very same record, and only one of them stored it."""
    return itertools.count(secrets.randbits(62))
