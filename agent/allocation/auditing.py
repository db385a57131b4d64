"""Auditing a ledger or an export: each pool by itself, and then the bookings that span several."""

from __future__ import annotations

import json
import os
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

import attrs
from msgspec.structs import asdict

from firstk.basics.documents import marked_encoding, read_bytes
from firstk.basics.times import timestamp
from firstk.core.cross_checks import CrossChecks
from firstk.core.export import export_record, import_record
from firstk.core.recomputing import BrokenError, Walk
from firstk.core.records import Particulars, Record
from firstk.core.snapshot import Key
from firstk.core.state import Pool, PoolState
from firstk.core.tie_break import seed_hash
from firstk.errors import FirstkError, InputError, LedgerError, PoolClosedError, shown
from firstk.ledger import Ledger, LedgerLike, borrowed

_OPTIONAL = ("expires_at", "accepted", *Particulars.__struct_fields__)
"""An exported line may not have these unless its record does."""

_UNSOUND = (BrokenError, FirstkError, ValueError, KeyError, TypeError, OverflowError, ZeroDivisionError)


@attrs.frozen
class Audit:
    """The verdict on one pool. If it fails, `seq` is the first record that does not follow.

    `digest` is the seal of a closed pool. `checkpoint` seals the records so far of any pool, for a later audit.
    `excess` are the units out beyond capacity and allowance by the owner's own records. One that an offer caused fails.
    """

    pool: str
    records: int
    closed: bool
    seed_hash: str | None
    digest: str | None = None
    seq: int | None = None
    problem: str | None = None
    checkpoint: str | None = None
    excess: int = 0

    @property
    def ok(self) -> bool:
        return self.problem is None

    def against(self, published_hash: str) -> Audit:
        """The verdict, failed if the pool's seed is not the one whose hash you were given when it opened."""
        if not self.ok or self.seed_hash == published_hash.strip().lower():
            return self
        return attrs.evolve(self, seq=0, problem="its seed hash is not the one that was published")

    def to_dict(self) -> dict[str, Any]:
        return {"ok": self.ok, **attrs.asdict(self)}


def audit(ledger: LedgerLike, pool: str | None = None, *, since: Mapping[str, str] | None = None) -> list[Audit]:
    """Audit one pool of a ledger, or all. It adds no record, and pools may be in use meanwhile.

    `since` has earlier checkpoints by pool. A pool fails if a record that its checkpoint sealed has changed or gone.
    """
    with borrowed(ledger, read_only=True) as store:
        marked = store.find_pools(archived=True)
        archived = {name for name in marked if [each.kind for each in store.page(name, -1, 2)] == ["close"]}
        if pool in archived:
            raise PoolClosedError(f"pool {shown(pool)} was archived. Audit that export.", code="pool_archived")
        auditor = _Auditor(CrossChecks(store.stories, lambda name: name not in archived), since)
        lost = {name: "it is gone, though a digest of it was taken" for name in since or () if not store.has(name)}
        lost.update(dict.fromkeys(sorted({*marked} - archived), "it is marked as archived, and was not"))
        if pool is None or not store.has(pool):
            problem = "the ledger has {:,} records of it, and has lost the pool's own row"
            lost.update({name: problem.format(count) for name, count in store.orphans().items()})
        names = store.pools() if pool is None else [pool] * (pool not in lost)
        verdicts = auditor.agreed(
            [auditor.stored(store, name) for name in names],
            lambda name: (store.seed(name), store.records(name)) if store.has(name) else ("", ()),
        )
    return verdicts + [Audit(name, 0, False, None, None, 0, why) for name, why in lost.items() if pool in (None, name)]


def audit_export(
    export: str | os.PathLike[str] | Iterable[Mapping[str, Any]],
    pool: str | None = None,
    *,
    since: Mapping[str, str] | None = None,
) -> list[Audit]:
    """Audit closed pools from their export alone: a file of JSON lines, or the objects."""
    where = f"{export}" if isinstance(export, str | os.PathLike) else "export"
    pools: dict[str, list[tuple[Record, Mapping[str, Any]]]] = {}
    stories: dict[Key, list[Record]] = {}
    for line, fields in _objects(export):
        try:
            record = import_record(fields)
        except InputError as error:
            raise InputError(f"{where}, line {line}: {error}") from None
        pools.setdefault(fields["pool"], []).append((record, fields))
        if record.id is not None:
            stories.setdefault((fields["pool"], record.id), []).append(record)
    if not pools or (pool is not None and pool not in pools):
        raise InputError(f"{where}: no records" + ("" if pool is None else f" of pool {shown(pool)}"))
    auditor = _Auditor(CrossChecks(lambda ids: stories, pools.__contains__), since)
    return auditor.agreed(
        [auditor.exported(name, rows) for name, rows in pools.items() if pool in (None, name)],
        lambda name: (_seed_in(pools[name]) or "", (record for record, _ in pools[name])),
    )


def _objects(
    export: str | os.PathLike[str] | Iterable[Mapping[str, Any]],
) -> Iterator[tuple[int, Mapping[str, Any]]]:
    if not isinstance(export, str | os.PathLike):
        yield from enumerate(export, 1)
        return
    raw = read_bytes(export)
    text = raw.decode(marked_encoding(raw) or "utf-8", "replace")
    for line, row in enumerate(text.replace("\r\n", "\n").replace("\r", "\n").split("\n"), 1):
        if row.strip():
            try:
                fields = json.loads(row)
            except (ValueError, RecursionError):
                fields = None
            if not isinstance(fields, dict):
                raise InputError(f"{export}, line {line}: not a JSON object, so not a line of `firstk export`")
            yield line, fields


class _Auditor:
    def __init__(self, cross_checks: CrossChecks, since: Mapping[str, str] | None) -> None:
        self._cross_checks = cross_checks
        self._since = {pool: _checkpoint(text) for pool, text in (since or {}).items()}
        self._won_draws: dict[str, set[str]] = {}

    def agreed(self, verdicts: list[Audit], read: Callable[[str], tuple[str, Iterable[Record]]]) -> list[Audit]:
        """The verdicts, failed where one pool contradicts another. `read` gives a pool's seed and records again."""
        self._cross_checks.finish(self._won_draws, lambda name: _steps(name, *read(name)))
        for place, verdict in enumerate(verdicts):
            if verdict.ok and verdict.pool in self._cross_checks.problems:
                seq, problem = self._cross_checks.problems[verdict.pool]
                verdicts[place] = attrs.evolve(
                    verdict, records=seq, seq=seq, problem=problem, digest=None, checkpoint=None
                )
        return verdicts

    def stored(self, store: Ledger, pool: str) -> Audit:
        seed = store.seed(pool)
        try:
            state = store.state(pool)
        except LedgerError as error:
            if error.code != "pool_damaged":
                raise
            verdict = self._walked(pool, seed, store.records(pool), None, None)
            return attrs.evolve(verdict, seq=verdict.records - 1, problem=str(error)) if verdict.ok else verdict
        return self._walked(pool, seed, store.records(pool), state, store.holds(pool))

    def exported(self, pool: str, rows: list[tuple[Record, Mapping[str, Any]]]) -> Audit:
        if (seed := _seed_in(rows)) is None or not pool.isprintable():
            problem = "there is no closing record with the seed: the pool is still open, or its end was cut off"
            return Audit(pool, len(rows), False, None, seq=rows[-1][0].seq + 1, problem=problem)
        verdict = self._walked(pool, seed, (record for record, _ in rows), None, None)
        # Some exported fields, such as "accepted", are derived from the record, and must agree with it.
        for record, fields in rows[: verdict.records]:
            for name, value in {**dict.fromkeys(_OPTIONAL), **export_record(pool, record)}.items():
                same_moment = name in ("time", "expires_at") and timestamp(fields.get(name)) == (timestamp(value) or -1)
                if fields.get(name) != value and not same_moment and name != "format_version":
                    problem = f"{name} is {shown(fields.get(name))} where {shown(value)} follows"
                    return attrs.evolve(
                        verdict, records=record.seq, seq=record.seq, problem=problem, digest=None, checkpoint=None
                    )
        return verdict

    def _walked(
        self, pool: str, seed: str, records: Iterable[Record], stored: PoolState | None, holds: dict[str, float] | None
    ) -> Audit:
        """`stored` is the ledger's own summary and `holds` its open holds, read in that order before the records."""
        walk = Walk(pool, seed)
        sealed, seal = self._since.get(pool, (-1, ""))
        before: dict[str, float] = {}
        possible: set[tuple[str | None, float]] = set()  # the holds that were open at some time since the summary
        try:
            for record in records:
                walk.follow(record)
                if record.seq == sealed and walk.digest.hex() != seal:
                    raise BrokenError("it or an earlier record has changed since the digest was taken")
                if stored is not None and record.seq == stored.seq:
                    if problem := _difference(stored, walk.pool.state):
                        # The last record is sound, so what the summary counts beyond it must have come after.
                        return Audit(pool, walk.count + 1, False, seed_hash(seed), None, walk.count + 1, problem)
                    before, possible = dict(walk.holds), set(walk.holds.items())
                elif stored is not None and record.seq > stored.seq and record.expires is not None:
                    possible.add((record.id, record.expires))
                self._cross_checks.note(pool, record)
                walk.count += 1
            if walk.count <= max(0, sealed) or (stored is not None and walk.count <= stored.seq):
                raise BrokenError("it is missing")
            if holds is not None:
                wrong = (holds.items() - possible) | ((before.items() & walk.holds.items()) - holds.items())
                if wrong:
                    walk.count -= 1
                    id = shown(min(wrong, key=repr)[0])
                    raise BrokenError(f"after it, the ledger's holds differ from its records for id {id}")
        except _UNSOUND as error:
            if isinstance(error, LedgerError) and error.code != "pool_damaged":
                raise
            return Audit(pool, walk.count, False, seed_hash(seed), None, walk.count, str(error))
        self._won_draws[pool] = walk.won_draws
        closed = walk.pool.state.summary.closed
        return Audit(
            pool,
            walk.count,
            closed,
            seed_hash(seed),
            walk.seal,
            checkpoint=walk.digest.checkpoint(),
            excess=walk.pool.state.summary.excess,
        )


def _seed_in(rows: list[tuple[Record, Mapping[str, Any]]]) -> str | None:
    seed = next((fields.get("seed") for record, fields in rows if record.kind == "close"), None)
    return seed if isinstance(seed, str) and seed.isprintable() else None


def _steps(pool: str, seed: str, records: Iterable[Record]) -> Iterator[Pool]:
    try:
        walk = Walk(pool, seed)
        for record in records:
            walk.follow(record)
            walk.count += 1
            yield walk.pool
    except _UNSOUND as error:
        if isinstance(error, LedgerError) and error.code != "pool_damaged":
            raise


def _checkpoint(text: str) -> tuple[int, str]:
    if not (found := re.fullmatch(r"([0-9]{1,18}):([0-9a-f]{64})", str(text).strip().lower())):
        raise InputError(f"{shown(text)} is not a digest as `firstk pool digest` gives it: SEQ:HASH")
    return int(found[1]), found[2]


def _difference(stored: PoolState, computed: PoolState) -> str | None:
    theirs, ours = ({"remaining": each.remaining, **asdict(each.summary)} for each in (stored, computed))
    wrong = (name for name in ours if theirs[name] != ours[name])
    return next(
        (f"it is missing: the pool has {name} {theirs[name]}, and its records give {ours[name]}" for name in wrong),
        None,
    )
