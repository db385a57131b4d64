"""The durable default: one SQLite file, shared by the threads and processes of one host."""

from __future__ import annotations

import contextlib
import functools
import os
import random
import re
import sqlite3
import threading
import time
import weakref
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any, TypeVar

from firstk.core.export import FORMAT_VERSION
from firstk.core.records import Record
from firstk.core.snapshot import Scope
from firstk.core.state import PoolState, Step
from firstk.errors import FirstkError, InputError, LedgerBusyError, LedgerError
from firstk.ledger import rows, schema
from firstk.ledger.base import Now, Work
from firstk.ledger.sql import STATEMENTS, Keyed, SqlLedger
from firstk.ledger.sqlite import files
from firstk.ledger.sqlite.file_locks import FileLocks
from firstk.ledger.sqlite.inserting import ROWS_AT_ONCE, insert
from firstk.ledger.sqlite.unwritable import Unwritable

T = TypeVar("T")
E = TypeVar("E", bound=FirstkError)

APPLICATION_ID = 0x6669726B  # "firk"
_CHECKPOINT_PAGES = 2000
_LOOK_SECONDS = 0.01
_DIALECT = {
    **{name: name for name in schema.TABLES},
    "serial": "INTEGER",
    "text": "TEXT",
    "int": "INTEGER",
    "real": "REAL",
    "bytes": "BLOB",
    "clustered": " WITHOUT ROWID",
    "first_column": "",
    "record_key": "UNIQUE",  # not clustered by it, since a repricing's record would fill a page of the index
    "names": "IN (SELECT value FROM json_each($1))",
    "later_names": "IN (SELECT value FROM json_each($2))",
    "pairs": "(SELECT json_extract(value, '$[0]') AS one, json_extract(value, '$[1]') AS other FROM json_each($1))",
    "with_each": "CROSS JOIN",
    "end_each": "",
}

_COLUMNS_OF_1 = rows.COLUMNS.removesuffix(", units, calendar")
_FROM_FORMAT = {
    0: schema.NEW,
    1: (
        "ALTER TABLE records RENAME TO records_1",
        schema.RECORDS,
        f"INSERT INTO records (pool, {_COLUMNS_OF_1}, units) SELECT pool, {_COLUMNS_OF_1}, 1 FROM records_1 "
        "ORDER BY pool, seq",
        "DROP TABLE records_1",
        *schema.FROM_FORMAT_1,
    ),
    2: schema.FROM_FORMAT_2,
}


@functools.cache
def _statements(version: int) -> dict[str, str]:
    words = schema.as_present(_DIALECT, version)
    return {name: re.sub(r"\$(?=\d)", "?", text.format(**words)) for name, text in STATEMENTS.items()}


class SqliteLedger(SqlLedger[sqlite3.Connection]):
    """WAL mode with `synchronous=FULL`: a commit is on disk when it returns."""

    def __init__(self, path: str | os.PathLike[str], *, create: bool, timeout: float, read_only: bool) -> None:
        self.location = os.fspath(path)
        if self.location in ("", ":memory:"):
            raise InputError("a SQLite ledger needs a file name. For one in memory, give no ledger.")
        self._path = Path(path).resolve()
        self._timeout = timeout
        self._lock = threading.RLock()
        self._connection: sqlite3.Connection | None = None
        self._unheld: FileLocks | None = None
        self._pages, self._next_look = 0, 0.0
        self._unwritable: Unwritable | None = None
        super().__init__()
        # Closing any descriptor of a database drops the process's locks on it, so no other thread
        # may connect while this one creates the file.
        with _creating:
            files.ensure_file(self.location, self._path, create)
        self._identity = files.identity(self._path)
        if not files.is_writable(self._path):
            self._unwritable = Unwritable(self.location, self._path, timeout)
        self.read_only = read_only or self._unwritable is not None
        try:
            self._run(lambda db: self._prepare(db, create))
            self._run(self._hold)  # a new file has only now entered WAL mode
        except BaseException:
            self.close()
            raise

    def create(self, pool: str, seed: str, records: Iterable[Record], state: PoolState) -> bool:
        if self.read_only:
            raise self._refusal()
        return self._write(lambda db: self._create(db, pool, seed, records, state))

    def append(self, steps: Sequence[Step]) -> bool:
        def work(db: sqlite3.Connection) -> None:
            keys = self._keys
            self._insert(
                db, [(keys.get(each.terms.pool) or self._key(db, each.terms.pool), each.record) for each in steps]
            )

        if self.read_only:
            return False
        try:
            self._run(work, write=True, one_statement=len(steps) <= ROWS_AT_ONCE)
        except sqlite3.IntegrityError:
            return False
        return True

    def check_migration(self) -> None:
        if self.format_version != FORMAT_VERSION and self._unwritable is not None:
            raise files.read_only(self.location)

    def close(self) -> None:
        with self._lock:
            super().close()
            self._disconnect()
            if self._unwritable is not None:
                self._unwritable.close()

    def _update(self, scope: Scope, now: Now, work: Work) -> None:
        self._write(lambda db: self._commit(db, work(self._snapshot(db, scope, now))))

    def _at_one_moment(self, db: sqlite3.Connection, work: Callable[[], T]) -> T:
        db.execute("BEGIN")
        try:
            return work()
        finally:
            db.rollback()

    def _adopt_format(self, db: sqlite3.Connection) -> None:
        if not (version := self._version(db)):
            raise files.foreign(self.location)
        self.format_version = version

    def _refusal(self) -> LedgerError:
        return super()._refusal() if self._unwritable is None else self._failed(files.read_only(self.location), True)

    def _cannot_number(self) -> str | None:
        if self._unwritable is not None:
            return "the ledger is read-only here. Check the permissions of the file and its folder."
        return super()._cannot_number()

    def _connected(self, work: Callable[[sqlite3.Connection], T]) -> T:
        return self._run(work)

    def _query(self, db: sqlite3.Connection, statement: str, *values: Any) -> list[Any]:
        return db.execute(_statements(self.format_version)[statement], values).fetchall()

    def _execute(self, db: sqlite3.Connection, statement: str, each: Sequence[Sequence[Any]]) -> int:
        self._pages += _CHECKPOINT_PAGES if statement in ("erase", "sweep") else 1 + len(each) // 8
        return db.executemany(_statements(self.format_version)[statement], each).rowcount

    def _insert(self, db: sqlite3.Connection, records: Keyed) -> None:
        insert(db, records)
        # An estimate: each pool has its own pages in two indexes, and new ids scatter over one of them.
        self._pages += 3 if len(records) == 1 else 1 + 2 * len(dict(records)) + len(records) // 8

    def _write(self, work: Callable[[sqlite3.Connection], T]) -> T:
        try:
            return self._run(work, write=True)
        except sqlite3.IntegrityError as error:
            raise LedgerError(
                f"{self.location}: the ledger contradicts itself ({error}). Audit it.", code="pool_damaged"
            ) from None

    def _run(self, work: Callable[[sqlite3.Connection], T], write: bool = False, one_statement: bool = False) -> T:
        """Do `work` on the connection, as one transaction if it writes, waiting while others write."""
        deadline = None
        while True:
            try:
                with self._lock:
                    if not one_statement or time.monotonic() > self._next_look:
                        self._look_at_file(write)
                    db = self._connection or self._reconnect()
                    self._hold(db)
                    if not write:
                        return work(db)
                    changes, commits_itself = db.total_changes, one_statement and self._pages < _CHECKPOINT_PAGES
                    result = work(db) if commits_itself else self._transact(db, work)
                    if self._failing and db.total_changes > changes:
                        self._note(None)
                    return result
            except sqlite3.IntegrityError:
                raise
            except sqlite3.Error as error:
                if not (_is_busy(error) or self._is_overtaken()):
                    raise self._failed(files.translated(self.location, error), write) from error
            # SQLite's own wait backs off to a tenth of a second, which starves a writer among busy
            # ones, and it does not wait at all while the journal mode changes.
            deadline = deadline or time.monotonic() + self._timeout
            if time.monotonic() > deadline:
                problem = f"{self.location}: another writer has held the ledger for {self._timeout:g} s. Try again."
                raise self._failed(LedgerBusyError(problem), write)
            time.sleep(_jitter.uniform(0.0002, 0.004))

    def _look_at_file(self, write: bool) -> None:
        """A connection goes on with a file that has lost its name, which no other process can then see."""
        self._next_look = time.monotonic() + _LOOK_SECONDS
        if self._unwritable is None and files.identity(self._path) != self._identity and not self._closed:
            self._next_look = 0.0
            raise self._failed(files.replaced(self.location), write)
        self._is_overtaken()

    def _is_overtaken(self) -> bool:
        """Whether a file that cannot be written has changed, so that it is to be connected to anew."""
        with self._lock:
            in_use = self._connection is not None and self._connection.in_transaction
            if self._unwritable is None or in_use or not self._unwritable.has_changed():
                return False
            self._disconnect()
            self._keys = {}
            return True

    def _failed(self, error: E, write: bool) -> E:
        if write:
            self._note(error)
        return error

    def _transact(self, db: sqlite3.Connection, work: Callable[[sqlite3.Connection], T]) -> T:
        db.execute("BEGIN IMMEDIATE")
        try:
            if self._pages >= _CHECKPOINT_PAGES:
                self._checkpoint(db)
                db.execute("BEGIN IMMEDIATE")
            result = work(db)
            db.execute("COMMIT")
        except BaseException:
            if db.in_transaction:
                db.execute("ROLLBACK")
            raise
        return result

    def _checkpoint(self, db: sqlite3.Connection) -> None:
        """Move the write-ahead log into the file, and end the empty transaction that `db` has begun.

        SQLite 3.7.0 to 3.51.2 can lose commits if one connection writes while another checkpoints.
        So automatic checkpoints are off, and this one runs on a second connection while `db` holds
        the write lock. The checkpoint at the last close is safe, since it locks the whole file.
        """
        self._pages = 0
        # A checkpoint that fails loses nothing: the log keeps the commits until the next one.
        with contextlib.suppress(sqlite3.Error), contextlib.closing(self._connect()) as second:
            second.execute("PRAGMA wal_checkpoint(PASSIVE)").fetchall()
        db.execute("ROLLBACK")

    def _connect(self, path: Path | None = None) -> sqlite3.Connection:
        db = sqlite3.connect(
            f"{(path or self._path).as_uri()}?mode=rw",
            uri=True,
            timeout=0,
            isolation_level=None,
            check_same_thread=False,
            cached_statements=256,
        )
        try:
            for setting in ("synchronous=FULL", "fullfsync=ON", "wal_autocheckpoint=0", "secure_delete=ON"):
                db.execute(f"PRAGMA {setting}")
        except BaseException:
            db.close()
            raise
        return db

    def _reconnect(self) -> sqlite3.Connection:
        self._check_open()
        locks = FileLocks(self._path)
        try:
            if self._unwritable is None:
                self._connection, self._unheld = self._connect(), locks
            else:
                self._connection = self._unwritable.connect(self._connect)
        except BaseException:
            locks.release_around(lambda: None)
            raise
        self._let_go = weakref.finalize(self, locks.release_around, self._connection.close)
        self._let_go.atexit = False  # another thread may still be deciding
        # Short-lived processes never write enough to reach a checkpoint, so count what they left.
        with contextlib.suppress(OSError):
            self._pages = os.stat(f"{self._path}-wal").st_size // 4096
        return self._connection

    def _disconnect(self) -> None:
        if self._connection is not None:
            self._let_go()
            self._connection = None

    def _hold(self, db: sqlite3.Connection) -> None:
        if self._unheld is not None:
            db.execute("SELECT count(*) FROM sqlite_master").fetchall()  # the first read opens the log
            if db.execute("PRAGMA journal_mode").fetchone()[0] == "wal":
                self._unheld.hold()
                self._unheld = None

    def _prepare(self, db: sqlite3.Connection, create: bool) -> None:
        version = self._version(db)
        if not version and create and self.read_only:
            raise self._refusal()
        if self.read_only or not (version or create):
            self._adopt_format(db)
            return
        mode = db.execute("PRAGMA journal_mode=WAL").fetchone()[0]  # a restored backup has lost its journal mode
        if mode != "wal" and not version:
            raise LedgerError(f"{self.location}: this file system does not support SQLite's WAL mode")

        def build(db: sqlite3.Connection) -> None:
            if (found := self._version(db)) != FORMAT_VERSION:  # else another process came first
                for statement in _FROM_FORMAT[found]:
                    db.execute(statement.format(**_DIALECT))
                db.execute(f"PRAGMA application_id={APPLICATION_ID}")
                db.execute(f"PRAGMA user_version={FORMAT_VERSION}")
                self._pages = _CHECKPOINT_PAGES if found else 0

        if version != FORMAT_VERSION:
            self._transact(db, build)

    def _version(self, db: sqlite3.Connection) -> int:
        """The ledger's format version, 0 for an empty file, and an error for any other."""
        application, version, tables = db.execute(
            "SELECT application_id, user_version, (SELECT count(*) FROM sqlite_master) "
            "FROM pragma_application_id, pragma_user_version"
        ).fetchone()
        if application == APPLICATION_ID:
            self._check_version(version)
        elif application or version or tables:
            raise files.foreign(self.location)
        return int(version)

    def _before_fork(self) -> None:
        # A child must neither use nor close an inherited connection, and while one exists even its new
        # connections believe in the parent's locks. So none crosses a fork; both sides reconnect.
        self._lock.acquire()
        self._disconnect()

    def _after_fork(self, child: bool) -> None:
        self._lock.release()


_creating = threading.Lock()
_jitter = random.SystemRandom()  # leaves the host's seeded generator alone, and differs after a fork


def _is_busy(error: sqlite3.Error) -> bool:
    return files.code_of(error) in (sqlite3.SQLITE_BUSY, sqlite3.SQLITE_PROTOCOL)
