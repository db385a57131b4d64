"""What the SQL ledgers read and write alike. Connections, locks and transactions are each one's own."""

from __future__ import annotations

import abc
import contextlib
import itertools
import json
import time
from collections.abc import Callable, Collection, Iterable, Sequence
from typing import Any, Generic, TypeVar

from msgspec.structs import astuple, replace

from firstk.core.export import FORMAT_VERSION
from firstk.core.records import Record
from firstk.core.snapshot import Commit, Key, Scope, Snapshot
from firstk.core.state import PoolState, Summary
from firstk.errors import LedgerError
from firstk.ledger import rows
from firstk.ledger.base import PAGE_RECORDS, Ledger, Now, Work

T = TypeVar("T")
Db = TypeVar("Db")

Keyed = Sequence[tuple[int, Record]]
"""Records, each with the key of its pool."""

_SUMMARY_MARKS = ", ".join(f"${place}" for place in range(3, 3 + len(Summary.__struct_fields__)))
_STATES = f"""
SELECT name, seq, remaining, learned, (SELECT min(expires) FROM {{holds}} WHERE pool = key), {rows.SUMMARY}
FROM {{pools}} LEFT JOIN {{records}} ON pool = key AND seq = (SELECT max(seq) FROM {{records}} WHERE pool = key)
"""
_LAST_PLACE = "SELECT coalesce(max(place), 0) FROM {feed}"
_FED_SEQ = "coalesce((SELECT max(source_seq) FROM {feed} WHERE source = key), -1)"

# A list is passed as JSON text. `{names}` are the texts of such a list in $1, and `{later_names}` in $2.
# `{pairs}` is a table of a list of pairs, with the columns `one` and `other`, and `{with_each}` to `{end_each}`
# looks each one up by index, whatever the planner thinks of the table's size.
STATEMENTS = {
    "create": f"INSERT INTO {{pools}} (name, seed, {rows.SUMMARY}) VALUES ($1, $2, {_SUMMARY_MARKS}) "
    "ON CONFLICT DO NOTHING",
    "summarise": f"UPDATE {{pools}} SET ({rows.SUMMARY}) = ({_SUMMARY_MARKS}) WHERE key = $1 AND name = $2",
    "pools": "SELECT name FROM {pools} WHERE NOT archived ORDER BY key",
    "find": "SELECT name FROM {pools} WHERE archived = $1 AND night = $2 AND closed = $3 AND name >= $4 AND name < $5 "
    "ORDER BY name LIMIT $6",
    "overdue": "SELECT name FROM {pools} WHERE key IN (SELECT pool FROM {holds} WHERE expires <= $1)",
    "feed": f"SELECT place, name, {rows.COLUMNS} FROM {{feed}} JOIN {{pools}} ON key = source "
    "LEFT JOIN {records} ON pool = source AND seq = source_seq WHERE place > $1 ORDER BY place LIMIT $2",
    "gaps": "SELECT name FROM {pools} JOIN {feed} ON source = key WHERE archived AND place > $1 "
    "AND NOT EXISTS (SELECT 1 FROM {records} WHERE pool = source AND seq = source_seq)",
    "numbered": f"SELECT name, {_FED_SEQ} FROM {{pools}} WHERE NOT archived ORDER BY key",
    "fed": f"SELECT ({_LAST_PLACE}), EXISTS (SELECT 1 FROM {{pools}} WHERE NOT archived "
    f"AND (SELECT max(seq) FROM {{records}} WHERE pool = key) > {_FED_SEQ})",
    # Pools take turns by their records' times, and within a pool the order is always that of seq.
    "sweep": f"INSERT INTO {{feed}} SELECT ({_LAST_PLACE}) + row_number() OVER (ORDER BY latest, pool, seq), pool, seq "
    "FROM (SELECT pool, seq, max(time) OVER (PARTITION BY pool ORDER BY seq) AS latest "
    f"FROM (SELECT key, {_FED_SEQ} AS last FROM {{pools}} WHERE NOT archived) AS fed {{with_each}} {{records}} "
    f"WHERE pool = key AND seq > last AND seq <= last + {PAGE_RECORDS} {{end_each}}) AS unfed",
    "archive": "UPDATE {pools} SET archived = true WHERE key = $1",
    "erase": "DELETE FROM {records} WHERE pool = $1 AND kind <> 'close'",
    # The feed keeps, or now gets, the closing record and the one before, which marks the gap.
    "mark": f"INSERT INTO {{feed}} SELECT ({_LAST_PLACE}) + 1, pool, seq - $2 FROM {{records}} WHERE pool = $1 "
    "ON CONFLICT DO NOTHING",
    "unfeed": "DELETE FROM {feed} WHERE source = $1 AND source_seq < (SELECT seq - 1 FROM {records} WHERE pool = $1)",
    "keys": "SELECT name, key FROM {pools} WHERE name {names}",
    "seed": "SELECT seed FROM {pools} WHERE key = $1",
    "states": f"{_STATES} WHERE name {{names}}",
    "all_states": f"{_STATES} WHERE NOT archived ORDER BY key",
    "page": f"SELECT {rows.COLUMNS} FROM {{records}} WHERE pool = $1 AND seq > $2 ORDER BY seq LIMIT $3",
    "stories": f"SELECT pool, {rows.COLUMNS} FROM {{pairs}} {{with_each}} {{records}} "
    "WHERE pool = CAST(one AS INTEGER) AND id = other {end_each} ORDER BY seq",
    "claims": "SELECT calendar, id, (SELECT name FROM {pools} WHERE key = pool) FROM {pairs} {with_each} {records} "
    "WHERE calendar = one AND id = other AND kind = 'decision' {end_each}",
    "claimed": f"SELECT name, {rows.COLUMNS} FROM {{records}} JOIN {{pools}} ON key = pool WHERE calendar = $1",
    "holds": "SELECT id, expires FROM {holds} WHERE pool = $1",
    "due": "SELECT expires, id FROM {holds} WHERE pool = $1 AND expires <= $2",
    "hold": "INSERT INTO {holds} VALUES ($1, $2, $3) ON CONFLICT (pool, id) DO UPDATE SET expires = excluded.expires",
    "unhold": "DELETE FROM {holds} WHERE pool = $1 AND id = $2",
    "calendars": "SELECT calendar FROM {documents} WHERE name = 'settings' ORDER BY calendar",
    "documents": "SELECT name, content FROM {documents} WHERE calendar = $1 AND name {later_names}",
    "all_documents": "SELECT name, content FROM {documents} WHERE calendar = $1",
    "file": "INSERT INTO {documents} VALUES ($1, $2, $3) "
    "ON CONFLICT (calendar, name) DO UPDATE SET content = excluded.content",
    "orphans": "SELECT pool, count(*), max(CASE WHEN seq = 0 THEN detail END) FROM {records} "
    "WHERE NOT EXISTS (SELECT 1 FROM {pools} WHERE key = pool) GROUP BY pool ORDER BY pool",
}


class SqlLedger(Ledger, Generic[Db]):
    """`Db` is what statements run on."""

    def __init__(self) -> None:
        self._keys: dict[str, int] = {}
        super().__init__()

    @abc.abstractmethod
    def _connected(self, work: Callable[[Db], T]) -> T:
        """Do `work` outside any transaction, or in the one that this thread is updating in."""

    @abc.abstractmethod
    def _update(self, scope: Scope, now: Now, work: Work) -> None:
        """As `update`, even where the ledger was opened read-only."""

    @abc.abstractmethod
    def _at_one_moment(self, db: Db, work: Callable[[], T]) -> T:
        """Do `work` in a transaction that locks nothing, and sees no later commit."""

    @abc.abstractmethod
    def _adopt_format(self, db: Db) -> None:
        """Look up the ledger's format, and use the statements that read it."""

    @abc.abstractmethod
    def _query(self, db: Db, statement: str, *values: Any) -> list[Any]:
        """The rows of one of `STATEMENTS`."""

    @abc.abstractmethod
    def _execute(self, db: Db, statement: str, each: Sequence[Sequence[Any]]) -> int:
        """Run one of `STATEMENTS` with each row of values, and count the rows that changed."""

    @abc.abstractmethod
    def _insert(self, db: Db, records: Keyed) -> None: ...

    def update(self, scope: Scope, now: Now, work: Work) -> None:
        if not self.read_only:
            self._update(scope, now, work)
        elif writes(self._reading(lambda db: self._at_one_moment(db, lambda: work(self._snapshot(db, scope, now))))):
            raise self._refusal()

    def pools(self) -> list[str]:
        return [name for (name,) in self._read("pools")]

    def _find(self, kind: tuple[bool, ...], least: str, beyond: str, limit: int) -> list[str]:
        return [name for (name,) in self._read("find", *kind, least, beyond, limit)]

    def overdue(self, now: float) -> list[str]:
        return [name for (name,) in self._read("overdue", now)]

    def feed(self, after: int, limit: int) -> list[tuple[int, str, Record | None]]:
        if len(found := self._read("feed", after, limit)) < limit:
            ((last, behind),) = self._read("fed")
            self._check_cursor(after, last)
            if behind and (obstacle := self._cannot_number()) is None:
                self._update(Scope(documents=True), time.time, lambda _: Commit([], {}, sweep=True))
            found = self._read("feed", after, limit)
            if behind and obstacle and not found:
                problem = f"{self.location}: the records after cursor {after} have none yet, and {obstacle}"
                raise LedgerError(problem, code="feed_unnumbered")
        return [(row[0], row[1], None if row[2] is None else rows.to_record(row[2:])) for row in found]

    def gaps(self, after: int) -> list[str]:
        return [name for (name,) in self._read("gaps", after)]

    def numbered(self) -> dict[str, int]:
        return dict(self._read("numbered"))

    def _cannot_number(self) -> str | None:
        """Why the feed's new records can get no cursors here."""
        return "format 1 keeps no cursors. Run `firstk migrate`." if self.format_version == 1 else None

    def seed(self, pool: str) -> str:
        if not (found := self._select(pool, "seed")):
            raise self._unknown(pool)
        return str(found[0][0])

    def state(self, pool: str) -> PoolState:
        return self._reading(lambda db: self._states(db, [pool]))[pool]

    def states(self, pools: Collection[str] | None = None) -> dict[str, PoolState]:
        found = {}
        for name, *row in self._read("all_states") if pools is None else self._read("states", _listed(pools)):
            with contextlib.suppress(LedgerError):
                found[name] = rows.to_state(row)
        return found

    def holds(self, pool: str) -> dict[str, float]:
        return dict(self._select(pool, "holds"))

    def page(self, pool: str, after: int, limit: int) -> list[Record]:
        return [rows.to_record(row) for row in self._select(pool, "page", after, limit)]

    def stories(self, ids: Collection[Key]) -> dict[Key, list[Record]]:
        return self._reading(lambda db: self._stories(db, ids))

    def claims(self, ids: Collection[Key]) -> dict[Key, str]:
        return self._reading(lambda db: self._claims(db, ids))

    def claimed(self, calendar: str) -> list[tuple[str, Record]]:
        return [(row[0], rows.to_record(row[1:])) for row in self._read("claimed", calendar)]

    def calendars(self) -> list[str]:
        return [name for (name,) in self._read("calendars")]

    def documents(self, calendar: str, names: Collection[str] | None = None) -> dict[str, str]:
        if names is None:
            return dict(self._read("all_documents", calendar))
        return dict(self._read("documents", calendar, _listed(names)))

    def orphans(self) -> dict[str, int]:
        found = {}
        for key, count, opening in self._read("orphans"):
            try:
                found[str(json.loads(opening)["pool"])] = count
            except (TypeError, ValueError, KeyError):
                found[f"number {key}"] = count
        return found

    def _refusal(self) -> LedgerError:
        return LedgerError(f"{self.location}: the ledger was opened read-only")

    def _reading(self, work: Callable[[Db], T]) -> T:
        """An earlier format may be migrated at any moment. What was read by its statements is then read again."""
        while (version := self.format_version) != FORMAT_VERSION:
            try:
                result = self._connected(work)
            except LedgerError:
                self._connected(self._adopt_format)
                if self.format_version == version:
                    raise
            else:
                self._connected(self._adopt_format)
                if self.format_version == version:
                    return result
        return self._connected(work)

    def _read(self, statement: str, *values: Any) -> list[Any]:
        return self._reading(lambda db: self._query(db, statement, *values))

    def _select(self, pool: str, statement: str, *values: Any) -> list[Any]:
        return self._reading(lambda db: self._query(db, statement, self._key(db, pool), *values))

    def _key(self, db: Db, pool: str) -> int:
        if pool not in self._keys and not self._known(db, [pool]):
            raise self._unknown(pool)
        return self._keys[pool]

    def _known(self, db: Db, pools: Collection[str]) -> dict[str, int]:
        """The keys of those pools that exist."""
        if new := [pool for pool in pools if pool not in self._keys]:
            self._keys.update(self._query(db, "keys", _listed(new)))
        return {pool: self._keys[pool] for pool in pools if pool in self._keys}

    def _states(self, db: Db, pools: Collection[str]) -> dict[str, PoolState]:
        found = {name: rows.to_state(row) for name, *row in self._query(db, "states", _listed(pools))} if pools else {}
        for pool in pools:
            if pool not in found:
                raise self._unknown(pool)
        return found

    def _stories(self, db: Db, ids: Collection[Key]) -> dict[Key, list[Record]]:
        keys = self._known(db, {pool for pool, _ in ids})
        pairs, names = {(keys[pool], id) for pool, id in ids if pool in keys}, {key: pool for pool, key in keys.items()}
        stories: dict[Key, list[Record]] = {}
        for row in self._query(db, "stories", _listed(pairs)) if pairs else ():
            record = rows.to_record(row[1:])
            stories.setdefault((names[row[0]], record.id or ""), []).append(record)
        return stories

    def _claims(self, db: Db, ids: Collection[Key]) -> dict[Key, str]:
        return {(calendar, id): pool for calendar, id, pool in self._query(db, "claims", _listed(ids))} if ids else {}

    def _snapshot(self, db: Db, scope: Scope, now: Now) -> Snapshot:
        moment, states, due = now(), self._states(db, scope.pools | scope.reached), []
        for pool in scope.pools:
            if moment >= states[pool].next_expiry:
                due += [(expires, pool, id) for expires, id in self._query(db, "due", self._key(db, pool), moment)]
        lapsing, claims = [(pool, id) for _, pool, id in sorted(due)], self._claims(db, scope.claims)
        stories = self._stories(db, {*scope.ids, *lapsing, *((pool, id) for (_, id), pool in claims.items())})
        return Snapshot(moment, states, stories, claims, lapsing)

    def _create(self, db: Db, pool: str, seed: str, records: Iterable[Record], state: PoolState) -> bool:
        if not self._execute(db, "create", [(pool, seed, *astuple(replace(state.summary, archived=False)))]):
            return False
        ((_, key),) = self._query(db, "keys", _listed([pool]))  # not remembered, as this may yet roll back
        source = iter(records)
        while page := [(key, record) for record in itertools.islice(source, PAGE_RECORDS)]:
            self._store(db, page)
        self._execute_any(db, "archive", [(key,)] * state.summary.archived)  # only now, as it takes no record after
        return True

    def _commit(self, db: Db, commit: Commit) -> None:
        if steps := commit.steps:
            keys = self._known(db, {step.terms.pool for step in steps})
            self._store(db, [(keys[step.terms.pool], step.record) for step in steps])
            changed = {
                step.terms.pool: step.state.summary for step in steps if step.state.summary is not step.before.summary
            }
            self._execute_any(db, "summarise", [(keys[pool], pool, *astuple(each)) for pool, each in changed.items()])
        self._execute_any(db, "file", [(*key, text) for key, text in commit.documents.items()])
        if archived := [(self._key(db, pool),) for pool in commit.archived]:
            for statement in ("archive", "erase"):
                self._execute_any(db, statement, archived)
            self._execute_any(db, "mark", [(key, back) for (key,) in archived for back in (1, 0)])
            self._execute_any(db, "unfeed", archived)  # last, or the marks could get cursors that a reader has passed
        self._execute_any(db, "sweep", [()] * commit.sweep)

    def _store(self, db: Db, records: Keyed) -> None:
        self._insert(db, records)
        holds = {
            (key, record.id): record.expires
            for key, record in records
            if record.id is not None and (record.expires is not None or record.kind != "decision")
        }
        self._execute_any(db, "hold", [(*hold, expires) for hold, expires in holds.items() if expires is not None])
        self._execute_any(db, "unhold", [hold for hold, expires in holds.items() if expires is None])

    def _execute_any(self, db: Db, statement: str, each: Sequence[Sequence[Any]]) -> None:
        if each:
            self._execute(db, statement, each)


def writes(commit: Commit) -> bool:
    return bool(commit.steps or commit.documents or commit.archived or commit.sweep)


def _listed(things: Iterable[Any]) -> str:
    return json.dumps(list(things), ensure_ascii=False)
