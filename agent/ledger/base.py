"""What every ledger does. A ledger stores and locks; it never decides.

`firstk.allocation.failures` says who tries a failed write again.
"""

from __future__ import annotations

import abc
import contextlib
import heapq
import itertools
import os
import time
import weakref
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from typing import Any, Self

from firstk.basics import telemetry
from firstk.core.export import FORMAT_VERSION
from firstk.core.records import Record
from firstk.core.snapshot import Commit, Key, Scope, Snapshot
from firstk.core.state import PoolState, Step
from firstk.errors import InputError, LedgerError, NotFoundError, shown

PAGE_RECORDS = 5000

OWN = ""
"""In the place of a calendar's name, for the documents of the ledger itself."""

Now = Callable[[], float]
Work = Callable[[Snapshot], Commit]
Fate = Callable[[], bool | None]
"""Whether a host's transaction committed some records; None while it is still running."""


class Ledger(abc.ABC):
    """Pools, each an append-only list of records, and calendars, each a few named documents.

    Every method is atomic, durable and thread-safe.
    """

    location = "memory"
    """For messages. It holds no password."""
    format_version = FORMAT_VERSION
    """An earlier one only where it is `read_only`."""
    read_only = False
    """It was opened so, or cannot be written. `update` then takes no lock, and refuses a commit that is not empty."""

    def __init__(self) -> None:
        self._closed = self._failing = False
        _ledgers.add(self)

    @property
    def now(self) -> Now:
        """Gives Unix seconds at no cost, by the ledger's clock if it has one, and else by this host's."""
        return time.time

    @abc.abstractmethod
    def create(self, pool: str, seed: str, records: Iterable[Record], state: PoolState) -> bool:
        """Add a pool with its records so far. False, and no change, if the name is taken."""

    @abc.abstractmethod
    def append(self, steps: Sequence[Step]) -> bool:
        """Add decisions that change no summary, if each pool is still as it was and all their ids are new.

        It may also decline where it would have to wait.
        """

    @abc.abstractmethod
    def update(self, scope: Scope, now: Now, work: Work) -> None:
        """Lock the scope, and store what `work` gives. It may read the ledger, and may be called again."""

    def update_within(self, connection: Any, scope: Scope, now: Now, work: Work) -> Fate:
        """As `update`, but inside the host's transaction on `connection`, which is left uncommitted."""
        raise InputError(f"{self.location}: only a PostgreSQL ledger can join the host's transaction")

    @abc.abstractmethod
    def pools(self) -> list[str]:
        """The names of the pools, in the order that they were opened. Archived ones are left out."""

    def find_pools(
        self,
        *,
        after: str = "",
        limit: int | None = None,
        prefix: str = "",
        closed: bool | None = None,
        night: bool | None = None,
        archived: bool = False,
    ) -> list[str]:
        """The first names beyond `after`, in their own order. The time that it takes does not grow with the ledger."""
        kinds = itertools.product(*([False, True] if each is None else [each] for each in (night, closed)))
        least = max(prefix, after + "\x01" if after else "")  # no name has a character below that
        found = [self._find((archived, *kind), least, prefix + "\U0010ffff", limit or 2**62) for kind in kinds]
        return list(itertools.islice(heapq.merge(*found), limit))

    @abc.abstractmethod
    def _find(self, kind: tuple[bool, ...], least: str, beyond: str, limit: int) -> list[str]:
        """The names in a range, sorted, of pools whose `archived`, `night` and `closed` are as in `kind`."""

    @abc.abstractmethod
    def overdue(self, now: float) -> list[str]:
        """The pools with a hold that has run out and has not lapsed yet."""

    @abc.abstractmethod
    def feed(self, after: int, limit: int) -> list[tuple[int, str, Record | None]]:
        """The records of all pools, each with its number, from the first above `after`.

        A record is numbered when a reader first finds it committed, so a slow commit is never passed over,
        and deciding pays nothing for it. Those numbers are the one thing that a read-only ledger stores, if it can.
        Of the records that were archived, each pool's last keeps its number, and comes as None.
        """

    @abc.abstractmethod
    def numbered(self) -> dict[str, int]:
        """The last record of each pool that has its number, or -1."""

    @abc.abstractmethod
    def gaps(self, after: int) -> list[str]:
        """The pools that have a None in the feed above `after`."""

    @abc.abstractmethod
    def seed(self, pool: str) -> str:
        """The pool's secret seed."""

    @abc.abstractmethod
    def state(self, pool: str) -> PoolState:
        """The pool as of its last committed record."""

    @abc.abstractmethod
    def states(self, pools: Collection[str] | None = None) -> dict[str, PoolState]:
        """The same for many pools, or all, at one moment. Those that are unknown or damaged are left out."""

    @abc.abstractmethod
    def holds(self, pool: str) -> dict[str, float]:
        """The expiry of each hold that is open, by id."""

    def is_locked(self, pool: str) -> bool:
        """Whether a transaction, which may be a long one of the host, has this pool right now."""
        return False

    @abc.abstractmethod
    def page(self, pool: str, after: int, limit: int) -> list[Record]:
        """The first `limit` records whose seq is above `after`."""

    @abc.abstractmethod
    def stories(self, ids: Collection[Key]) -> dict[Key, list[Record]]:
        """At one moment, the records of each (pool, id) that has any."""

    @abc.abstractmethod
    def claims(self, ids: Collection[Key]) -> dict[Key, str]:
        """The first night of each (calendar, id) that has been decided."""

    @abc.abstractmethod
    def claimed(self, calendar: str) -> list[tuple[str, Record]]:
        """Each decision of a calendar and each return of its units, once: in the first night. In any order."""

    @abc.abstractmethod
    def calendars(self) -> list[str]:
        """The names of the calendars, sorted."""

    @abc.abstractmethod
    def documents(self, calendar: str, names: Collection[str] | None = None) -> dict[str, str]:
        """Those of these documents that the calendar has, or all that it has."""

    def orphans(self) -> dict[str, int]:
        """How many records there are of each pool whose own row is gone."""
        return {}

    def has(self, pool: str) -> bool:
        try:
            self.seed(pool)
        except NotFoundError:
            return False
        return True

    def records(self, pool: str, after: int = -1) -> Iterator[Record]:
        """The pool's records in order, read page by page so that no writer is kept waiting."""
        while True:
            page = self.page(pool, after, PAGE_RECORDS)
            yield from page
            if len(page) < PAGE_RECORDS:
                return
            after = page[-1].seq

    def check(self) -> None:
        """Raise `LedgerError` unless a write can commit now. Only a write can tell, so it makes a small one."""
        self.update(Scope(documents=True), time.time, lambda seen: Commit([], {(OWN, "checked"): repr(seen.now)}))

    def check_migration(self) -> None:
        """Raise `LedgerError` if it has an earlier format, and this process lacks the rights to change that."""
        return

    def _note(self, error: Exception | None) -> None:
        """After a failure, or with None after a write that committed. Each change is logged once."""
        if self._failing != (error is not None):
            self._failing = error is not None
            with contextlib.suppress(Exception):  # the log may be on the same full disk
                if error is None:
                    telemetry.logger().warning("ledger_recovered", ledger=self.location)
                else:
                    telemetry.logger().error("ledger_failing", ledger=self.location, error=str(error))

    def close(self) -> None:
        self._closed = True

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _check_open(self) -> None:
        if self._closed:
            raise LedgerError(f"{self.location}: this ledger object was closed", code="ledger_closed")

    def _unknown(self, pool: str) -> NotFoundError:
        return NotFoundError(f"there is no pool {shown(pool)}. Open it first, with `firstk pool open`.")

    def _check_cursor(self, after: int, last: int) -> None:
        if after > last:
            raise InputError(
                f"the cursor {after} is beyond this ledger's feed, which ends at {last}. After a copy or a restore, "
                "start again from 0.",
                code="invalid_cursor",
            )

    def _check_version(self, version: int) -> None:
        if version not in range(1, FORMAT_VERSION + 1):
            raise InputError(
                f"{self.location}: the ledger has format version {version}, and this firstk reads "
                f"up to {FORMAT_VERSION}. Upgrade firstk."
            )

    @abc.abstractmethod
    def _before_fork(self) -> None:
        """Take the ledger's lock, so that no other thread holds it in the child."""

    @abc.abstractmethod
    def _after_fork(self, child: bool) -> None:
        """Give the lock back, and in the child stop using what belongs to the parent."""


_ledgers: weakref.WeakSet[Ledger] = weakref.WeakSet()
_forking: list[list[Ledger]] = []


def _before_fork() -> None:
    ledgers = sorted(_ledgers, key=id)  # one order, so that two threads that fork cannot deadlock
    for ledger in ledgers:
        ledger._before_fork()
    _forking.append(ledgers)


def _after_fork(child: bool) -> None:
    for ledger in _forking.pop():
        ledger._after_fork(child)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_before_fork,
        after_in_parent=lambda: _after_fork(False),
        after_in_child=lambda: _after_fork(True),
    )
