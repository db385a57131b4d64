"""A ledger in PostgreSQL, for more than one host. Each pool has its own lock."""

from __future__ import annotations

import contextlib
import itertools
import math
import secrets
import threading
import time
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from typing import Any, TypeVar

import psycopg
from psycopg import errors

from firstk.core.export import FORMAT_VERSION
from firstk.core.records import Record
from firstk.core.snapshot import Commit, Scope, Snapshot
from firstk.core.state import PoolState, Step
from firstk.errors import LedgerError, NotFoundError
from firstk.ledger import rows, schema
from firstk.ledger.base import PAGE_RECORDS, Fate, Now, Work
from firstk.ledger.postgres.connections import Connections, OwnSession
from firstk.ledger.postgres.failures import may_pass, translated
from firstk.ledger.postgres.joining import HostSession, joined, stale
from firstk.ledger.postgres.locking import Locks
from firstk.ledger.postgres.sessions import Session
from firstk.ledger.postgres.statements import (
    FEW_STEPS,
    LEDGER_LOCK,
    as_arrays,
    few_values,
    known_arrays,
    statements,
    usual_values,
)
from firstk.ledger.postgres.tables import Tables
from firstk.ledger.sql import Keyed, SqlLedger, writes

T = TypeVar("T")

# These tell of no applicant, so they are answered while a standby is missing. Any other read waits for it.
_UNCONFIRMED = frozenset(
    {"identity", "version", "clock", "denied", "ended", "terms", "pools", "find", "keys", "seed", "overdue", "gaps"}
    | {"states", "all_states", "calendars", "documents", "all_documents", "may_number"}
)
# These take as long as the ledger is large. Cut off by the timeout, they would never succeed.
_LONG = frozenset({"sweep", "fed", "erase", "unfeed", "orphans"})
_POLL_SECONDS = 0.05


class _Inside(threading.local):
    """The transaction that this thread is writing in, and the tag of its records."""

    session: Session | None = None
    writer = 0

    @contextlib.contextmanager
    def of(self, session: Session | None, writer: int = 0) -> Iterator[None]:
        outer, self.session, self.writer = (self.session, self.writer), session, writer
        try:
            yield
        finally:
            self.session, self.writer = outer


class PostgresLedger(SqlLedger[Session]):
    """Its tables, `firstk_*`, are in the first schema of the connection's search path that has them."""

    def __init__(self, url: str, *, create: bool, timeout: float, read_only: bool) -> None:
        self._connections = Connections(url, timeout)
        self.location = self._connections.location
        self.timeout, self.read_only = timeout, read_only
        self._sql: dict[str, bytes] = {}
        self._inside, self._writers, self._locks = _Inside(), _new_writers(), Locks(self._sql)
        self._ahead = 0.0
        """How far the server's clock is ahead of this host's."""
        super().__init__()
        try:
            self._run(lambda session: self._prepare(session, create), retries=0)
        except BaseException:
            self.close()
            raise

    @property
    def now(self) -> Now:
        return lambda: time.time() + self._ahead

    def create(self, pool: str, seed: str, records: Iterable[Record], state: PoolState) -> bool:
        if self.read_only:
            raise self._refusal()

        def work(session: OwnSession) -> bool:
            session.begin()
            created = self._create(session, pool, seed, records, state)
            self._end(session, wrote=created)
            return created

        # Records that come from a generator cannot be read a second time.
        return self._run(work, retries=math.inf if isinstance(records, Sequence) else 0)

    def append(self, steps: Sequence[Step]) -> bool:
        if self.read_only:
            return False
        writer, first = next(self._writers), steps[0]
        usual = len(steps) == 1 and first.before.learned is None and rows.is_usual(first.record)

        def work(session: OwnSession) -> bool:
            if usual and not session.in_doubt:
                key, known = self._key(session, first.terms.pool), first.before
                values = (writer, key, known.remaining, known.summary.events, *usual_values(first.record))
                return self._append(session, "append_usual", values)
            keyed = [(self._key(session, step.terms.pool), step.record) for step in steps]
            before = {key: step.before for (key, _), step in zip(reversed(keyed), reversed(steps), strict=True)}
            if len(steps) == len(before) <= FEW_STEPS and not session.in_doubt:
                few = (few_values(key, step) for (key, _), step in zip(keyed, steps, strict=True))
                return self._append(session, f"append_{len(steps)}", (writer, *itertools.chain(*few)))
            values = (writer, *as_arrays(keyed), *known_arrays(before))

            def attempt() -> bool:
                committed = session.in_doubt and self._was_committed(session, steps[-1], writer)
                return committed or self._append(session, "append", values)

            return self._locks.around(session, sorted(before), attempt)

        return self._run(work)

    def _update(self, scope: Scope, now: Now, work: Work) -> None:
        sent: list[Step] = []
        writer = next(self._writers)

        def attempt(session: OwnSession) -> None:
            session.need_primary()
            if not (session.in_doubt and sent and self._was_committed(session, sent[-1], writer)):
                session.begin()
                commit = self._work(session, scope, now, work, writer)
                sent[:] = commit.steps
                self._end(session, wrote=writes(commit))

        def until_unclaimed(session: OwnSession) -> None:
            # Two bookings on other nights share no lock, so only the unique key tells that they have one id.
            for last in [False] * len(scope.claims) + [True]:
                try:
                    return self._locks.around(session, self._keys_of(session, scope), lambda: attempt(session))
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

        def checked(snapshot: Snapshot) -> Commit:
            if host.may_lag and not self._run(lambda session: self._is_current(session, scope, snapshot)):
                raise stale()
            if snapshot.stories and host.has_standby:  # the host may never commit, and has heard these all the same
                self._run(lambda session: self._end(session, wrote=False))
            if writes(commit := work(snapshot)) and self.read_only:
                raise self._refusal()
            return commit

        try:
            with joined(connection, self.timeout, self._sql["identity"], self._identity) as host:
                self._locks.take_for(host, self._keys_of(host, scope))
                if steps := self._work(host, scope, now, checked, writer).steps:
                    host.commit_durably()
        except errors.UniqueViolation as error:
            raise stale() from error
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

    def documents(self, calendar: str, names: Collection[str] | None = None) -> dict[str, str]:
        """A host writes none, so where its snapshot may be old, they are read outside it."""
        inside = self._inside.session
        with self._inside.of(None if isinstance(inside, HostSession) and inside.may_lag else inside):
            return super().documents(calendar, names)

    def is_locked(self, pool: str) -> bool:
        """A node that is read-only counts as locked, as no hold can lapse there."""
        return not self.read_only and bool(self._connected(lambda db: self._locks.taken(db, [self._key(db, pool)])))

    def check(self) -> None:
        """With a record, as it is their table that fills a disk. It is taken back before the commit."""
        if self.read_only:
            raise self._refusal()

        def work(session: OwnSession) -> None:
            if denied := [each for (each,) in self._query(session, "denied")]:
                self._note(error := LedgerError(f"{self.location}: this role must be granted {'; '.join(denied)}"))
                raise error
            session.begin()
            session.defer(b"SAVEPOINT trial")
            session.defer(self._sql["trial"], next(self._writers))
            session.defer(b"ROLLBACK TO SAVEPOINT trial")
            self._end(session, wrote=True)

        self._run(work, retries=1)

    def check_migration(self) -> None:
        if self.format_version != FORMAT_VERSION:
            self._run(lambda session: Tables(session, self.location).check_migration())

    def close(self) -> None:
        super().close()
        self._connections.close()

    def _at_one_moment(self, db: Session, work: Callable[[], T]) -> T:
        assert isinstance(db, OwnSession)
        db.begin(b"REPEATABLE READ")
        with self._inside.of(db):
            result = work()
        self._end(db, wrote=False)
        return result

    def _adopt_format(self, db: Session) -> None:
        if (version := self._query(db, "version")[0][0]) != self.format_version:
            self._use_format(db, version)

    def _use_format(self, db: Session, version: int) -> None:
        self._check_version(version)
        self._sql.update(statements(schema.as_present(self._words, version)))
        self._identity = self._query(db, "identity") if version > 1 else []
        self.format_version = version

    def _cannot_number(self) -> str | None:
        if self.format_version > 1 and not self._read("may_number")[0][0]:
            return "the database is read-only, or this role lacks INSERT on firstk_feed."
        return super()._cannot_number()

    def _connected(self, work: Callable[[Session], T]) -> T:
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
            self._query(db, "clock")
            self._claims(db, scope.claims)
            self._stories(db, {*scope.ids})

        try:
            asked = time.time()
            with db.reading_ahead(rehearse):
                self._set_clock(db, asked)
                return super()._snapshot(db, scope, now)
        except NotFoundError:
            if self._keys.keys() >= scope.pools | scope.reached:  # opened after a host's snapshot was taken
                raise stale() from None
            raise

    def _keys_of(self, session: Session, scope: Scope) -> list[int]:
        return sorted([*self._known(session, scope.pools | scope.reached).values(), *[LEDGER_LOCK] * scope.documents])

    def _set_clock(self, db: Session, asked: float) -> None:
        """The server read its clock between then and now. What is known of it moves only as far as that demands."""
        ((read,),) = self._query(db, "clock")
        self._ahead = min(max(self._ahead, read - time.time()), read - asked)

    def _is_current(self, session: OwnSession, scope: Scope, snapshot: Snapshot) -> bool:
        """Whether a host has seen all that is committed. It may have seen more: its own records."""
        session.need_primary()
        for name, state in self._states(session, snapshot.states).items():
            seen = snapshot.states[name]
            if state.seq > seen.seq or state.summary.archived != seen.summary.archived:
                return False
        stories = self._stories(session, [key for key in snapshot.stories if key[0] not in snapshot.states])
        longer = any(len(story) > len(snapshot.stories[key]) for key, story in stories.items())
        return not longer and not self._claims(session, scope.claims - snapshot.claims.keys())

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
        with self._inside.of(session, writer):
            commit = work(self._snapshot(session, scope, now))
            self._commit(session, commit)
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

    def _prepare(self, session: OwnSession, create: bool) -> None:
        for attempt in itertools.count():
            tables = Tables(session, self.location)
            if version := tables.version():
                self._check_version(version)
                if version == FORMAT_VERSION or self.read_only:
                    break
            if attempt:  # another process is at it. A wait on the server would take up one of a pooler's connections
                time.sleep(_POLL_SECONDS)
            if version:
                tables.migrate(version, self._connections.answers)
            else:
                tables.create(create, self._connections.answers)
        tables.warn_of_others()
        self._words = tables.words
        self._use_format(session, version)
        self._set_clock(session, time.time())

    def _before_fork(self) -> None:
        self._connections.before_fork()

    def _after_fork(self, child: bool) -> None:
        if child:
            self._writers = _new_writers()
        self._connections.after_fork(child)


def _new_writers() -> Iterator[int]:
    """A tag for each write. Two writers can make the very same record, and only one of them stored it."""
    return itertools.count(secrets.randbits(62))
