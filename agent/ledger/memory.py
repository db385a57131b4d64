"""A ledger that lives and ends with its process."""

from __future__ import annotations

import heapq
import itertools
import math
import threading
from collections.abc import Collection, Iterable, Sequence

import attrs
from msgspec.structs import replace

from firstk.core.calendars import SETTINGS
from firstk.core.records import Record
from firstk.core.snapshot import Key, Scope, Snapshot
from firstk.core.state import PoolState, Step
from firstk.errors import LedgerError
from firstk.ledger.base import Ledger, Now, Work


@attrs.define
class _Pool:
    seed: str = attrs.field(repr=False)
    state: PoolState
    records: list[Record] = attrs.Factory(list)
    decisions: dict[str | None, Record] = attrs.Factory(dict)
    sequels: dict[str, list[Record]] = attrs.Factory(dict)
    holds: dict[str, float] = attrs.Factory(dict)
    fed: int = -1
    """The last of its records that the feed has."""


class MemoryLedger(Ledger):
    def __init__(self) -> None:
        self._lock = threading.RLock()
        self._pools: dict[str, _Pool] = {}
        self._claims: dict[tuple[str | None, str | None], str] = {}
        self._documents: dict[str, dict[str, str]] = {}
        self._feed: list[tuple[str, Record | None] | None] = []
        self._forked = False
        super().__init__()

    def create(self, pool: str, seed: str, records: Iterable[Record], state: PoolState) -> bool:
        listed, new = list(records), _Pool(seed, state)
        with self._lock:
            self._check_writable()
            if self._pools.setdefault(pool, new) is not new:
                return False
            for record in listed:
                self._store(pool, record)
            new.state = replace(state, next_expiry=min(new.holds.values(), default=math.inf))
            return True

    def append(self, steps: Sequence[Step]) -> bool:
        self._lock.acquire()  # a little quicker than `with`, on the path of every offer
        try:
            if self._closed or self._forked:
                self._check_writable()
            for step in steps:
                name, record = step.terms.pool, step.record
                pool = self._pools[name]
                if (
                    pool.state.seq + 1 != record.seq
                    or (record.calendar is not None and (record.calendar, record.id) in self._claims)
                    or pool.decisions.setdefault(record.id, record) is not record
                ):
                    self._take_back(steps, step)
                    return False
                pool.records.append(record)
                pool.state = step.state
                if record.calendar is not None:
                    self._claims[record.calendar, record.id] = name
            return True
        finally:
            self._lock.release()

    def update(self, scope: Scope, now: Now, work: Work) -> None:
        with self._lock:
            self._check_writable()
            moment, due = now(), []
            for name in scope.pools:
                if moment >= (pool := self._pool(name)).state.next_expiry:
                    due += [(expires, name, id) for id, expires in pool.holds.items() if expires <= moment]
            lapsing, claims = [(name, id) for _, name, id in sorted(due)], self.claims(scope.claims)
            stories = self.stories({*scope.ids, *lapsing, *((name, id) for (_, id), name in claims.items())})
            states = {name: self._pool(name).state for name in scope.pools | scope.reached}
            commit = work(Snapshot(moment, states, stories, claims, lapsing))
            for step in commit.steps:
                self._store(step.terms.pool, step.record).state = step.state
            for name in {step.terms.pool for step in commit.steps} | scope.pools:
                if moment >= (pool := self._pools[name]).state.next_expiry:
                    pool.state = replace(pool.state, next_expiry=min(pool.holds.values(), default=math.inf))
            for (calendar, name), text in commit.documents.items():
                self._documents.setdefault(calendar, {})[name] = text
            for name in commit.archived:
                self._archive(name)

    def pools(self) -> list[str]:
        with self._lock:
            return [name for name, pool in self._pools.items() if not pool.state.summary.archived]

    def _find(self, kind: tuple[bool, ...], least: str, beyond: str, limit: int) -> list[str]:
        with self._lock:
            summaries = ((name, pool.state.summary) for name, pool in self._pools.items() if least <= name < beyond)
            return sorted(name for name, each in summaries if (each.archived, each.night, each.closed) == kind)[:limit]

    def overdue(self, now: float) -> list[str]:
        with self._lock:
            return [name for name, pool in self._pools.items() if now >= pool.state.next_expiry]

    def feed(self, after: int, limit: int) -> list[tuple[int, str, Record | None]]:
        with self._lock:
            self._check_cursor(after, len(self._feed))
            unfed = []
            for name in self.pools():
                pool = self._pools[name]
                unfed.append([(name, each) for each in pool.records[pool.fed + 1 :]])
                pool.fed = pool.state.seq
            in_turn = heapq.merge(*unfed, key=lambda entry: entry[1].time)
            self._feed += in_turn
            places = range(after, len(self._feed))
            return list(itertools.islice(((at + 1, *entry) for at in places if (entry := self._feed[at])), limit))

    def numbered(self) -> dict[str, int]:
        with self._lock:
            return {name: self._pools[name].fed for name in self.pools()}

    def gaps(self, after: int) -> list[str]:
        with self._lock:
            return [entry[0] for entry in self._feed[after:] if entry and entry[1] is None]

    def seed(self, pool: str) -> str:
        return self._pool(pool).seed

    def state(self, pool: str) -> PoolState:
        with self._lock:
            return self._pool(pool).state

    def states(self, pools: Collection[str] | None = None) -> dict[str, PoolState]:
        with self._lock:
            names = self.pools() if pools is None else pools
            return {name: self._pools[name].state for name in names if name in self._pools}

    def holds(self, pool: str) -> dict[str, float]:
        with self._lock:
            return dict(self._pool(pool).holds)

    def page(self, pool: str, after: int, limit: int) -> list[Record]:
        with self._lock:
            records = self._pool(pool).records
            first = max(0, after + 1 - records[0].seq)
            return records[first : first + limit]

    def stories(self, ids: Collection[Key]) -> dict[Key, list[Record]]:
        with self._lock:
            return {
                (name, id): [pool.decisions[id], *pool.sequels.get(id, ())]
                for name, id in ids
                if (pool := self._pools.get(name)) is not None and id in pool.decisions
            }

    def claims(self, ids: Collection[Key]) -> dict[Key, str]:
        with self._lock:
            return {key: self._claims[key] for key in ids if key in self._claims}

    def claimed(self, calendar: str) -> list[tuple[str, Record]]:
        with self._lock:
            pools = self._pools.items()
            return [(name, each) for name, pool in pools for each in pool.records if each.calendar == calendar]

    def calendars(self) -> list[str]:
        with self._lock:
            return sorted(name for name, documents in self._documents.items() if SETTINGS in documents)

    def documents(self, calendar: str, names: Collection[str] | None = None) -> dict[str, str]:
        with self._lock:
            found = self._documents.get(calendar, {})
            return {name: found[name] for name in (found if names is None else names) if name in found}

    def _store(self, name: str, record: Record) -> _Pool:
        pool = self._pools[name]
        pool.records.append(record)
        if record.id is not None:
            if record.kind == "decision":
                pool.decisions[record.id] = record
                if record.calendar is not None:
                    self._claims[record.calendar, record.id] = name
            else:
                pool.sequels.setdefault(record.id, []).append(record)
            if record.expires is None:
                pool.holds.pop(record.id, None)
            else:
                pool.holds[record.id] = record.expires
        return pool

    def _archive(self, name: str) -> None:
        pool = self._pools[name]
        state, last = replace(pool.state, summary=replace(pool.state.summary, archived=True)), pool.records[-1]
        self._pools[name] = _Pool(pool.seed, state, [last], fed=last.seq)
        self._claims = {key: first for key, first in self._claims.items() if first != name}
        kept = {last.seq - 1: (name, None), last.seq: (name, last)}
        for place, entry in enumerate(self._feed):
            if entry and entry[0] == name and entry[1]:
                self._feed[place] = kept.get(entry[1].seq)
        self._feed += [entry for seq, entry in kept.items() if seq > pool.fed]

    def _take_back(self, steps: Sequence[Step], refused: Step) -> None:
        for step in reversed(steps[: [each is refused for each in steps].index(True)]):
            pool, record = self._pools[step.terms.pool], step.record
            del pool.records[-1], pool.decisions[record.id]
            pool.state = step.before
            self._claims.pop((record.calendar, record.id), None)

    def _pool(self, pool: str) -> _Pool:
        if pool not in self._pools:
            raise self._unknown(pool)
        return self._pools[pool]

    def _check_writable(self) -> None:
        self._check_open()
        if self._forked:
            raise LedgerError(
                "this in-memory ledger belongs to the parent process, and a copy of it would sell the same "
                "units again. Give the allocator a SQLite path or a PostgreSQL URL.",
                code="ledger_closed",
            )

    def _before_fork(self) -> None:
        self._lock.acquire()

    def _after_fork(self, child: bool) -> None:
        self._forked = self._forked or child
        self._lock.release()
