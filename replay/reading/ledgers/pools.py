"""A round for each pool of a ledger, with the decisions as they were made."""

from __future__ import annotations

import json
from collections.abc import Iterable, Mapping
from typing import Any, get_args

import attrs
import numpy as np
import polars as pl

from firstk.basics.times import UNIX_RANGE, timestamp
from firstk.core.answers import decision_of
from firstk.core.calendars import SETTINGS, Settings, read_document
from firstk.core.export import import_record
from firstk.core.records import RETURNING, Kind, Record
from firstk.errors import InputError, shown
from firstk.fitting.playing.outcomes import REASONS, Play
from firstk.forecast.history import History
from firstk.ledger import LedgerLike, borrowed
from firstk.policy import Policy
from firstk.replay.reading.ledgers.whole_bookings import Whole, gather
from firstk.replay.reading.log import Log, Recorded, timed
from firstk.replay.reading.names import natural_key
from firstk.replay.reading.sources.structured import Records

_FREE_WALKS = "This ledger was overbooked, and does not say what a walk costs, so none is charged."


@attrs.define
class _Pool:
    name: str
    seed: str | None = attrs.field(repr=False)
    policy: dict[str, Any]
    """The last one."""
    capacity: int
    origin: float | None
    calendar: str | None
    kinds: set[str] = attrs.Factory(set)
    """Of its records that are about no booking."""
    decisions: list[Record] = attrs.Factory(list)
    returns: list[Record] = attrs.Factory(list)
    returned_after: dict[str | None, int] = attrs.Factory(dict)

    @property
    def is_plain(self) -> bool:
        """Whether it stands alone, and every arrival asked for one unit."""
        return not self.calendar and all(each.quantity == 1 and each.detail is None for each in self.decisions)


def read_ledger(location: LedgerLike, pool: str | None) -> Log:
    with borrowed(location, create=False) as ledger:
        names = ledger.pools() if pool is None else [pool] if ledger.has(pool) else _nights(ledger.pools(), pool)
        archived = {name for name, state in ledger.states(names).items() if state.summary.archived}
        if archived and len(archived) == len(names):
            raise InputError(f"{ledger.location}: these pools were archived. Give the archive's file instead.")
        pools = [_pool(name, ledger.seed(name), ledger.records(name)) for name in names if name not in archived]
        stored = {name: ledger.documents(name, [SETTINGS]) for name in {each.calendar for each in pools} if name}
        settings = {name: read_document(name, found[SETTINGS], Settings) for name, found in stored.items() if found}
        return _log(ledger.location, pools, settings)


def read_export(source: str, records: Records, pool: str | None) -> Log:
    by_pool: dict[str, list[Record]] = {}
    for line, fields in records:
        try:
            record = import_record(fields)
        except InputError as error:
            raise InputError(f"{source}, line {line}: {error}") from None
        by_pool.setdefault(fields["pool"], []).append(record)
    names = list(by_pool) if pool is None else [pool] if pool in by_pool else _nights(by_pool, pool)
    return _log(source, [_pool(name, None, by_pool[name]) for name in names if name in by_pool], {})


def _nights(names: Iterable[str], calendar: str) -> list[str]:
    """Of the calendar, if there is one of this name."""
    return [name for name in names if name.rpartition("/")[0] == calendar] or [calendar]


def _pool(name: str, seed: str | None, records: Iterable[Record]) -> _Pool:
    stream = iter(records)
    opening = next(stream, None)
    if opening is None or opening.kind != "open":
        raise InputError(f"pool {shown(name)} lacks the record that opened it")
    detail = json.loads(opening.detail or "{}")
    origin = detail.get("origin") or timestamp(name)
    pool = _Pool(name, seed, detail.get("policy", {}), opening.remaining, origin, detail.get("night_of"))
    if not isinstance(origin, int | float | None):
        raise _damaged(name, opening)
    for record in stream:
        if record.kind == "decision":
            if record.reason not in REASONS or record.value is None:
                raise _damaged(name, record)
            pool.decisions.append(record)
        elif record.kind in RETURNING:
            pool.returns.append(record)
            pool.returned_after[record.id] = len(pool.decisions)
        elif record.kind not in get_args(Kind):
            raise _damaged(name, record)
        elif record.detail is not None:
            detail = json.loads(record.detail)
            pool.capacity, pool.seed = detail.get("capacity", pool.capacity), detail.get("seed", pool.seed)
            pool.policy = detail.get("policy", pool.policy)
            pool.kinds.add(record.kind)
    return pool


def _damaged(pool: str, record: Record) -> InputError:
    return InputError(f"pool {shown(pool)}: record {record.seq} is damaged. Run `firstk audit`.")


def _log(source: str, pools: list[_Pool], settings: Mapping[str, Settings]) -> Log:
    pools = sorted((pool for pool in pools if pool.decisions), key=lambda pool: natural_key(pool.name))
    if not pools:
        raise InputError(f"{source}: the ledger has no arrivals")
    if all(pool.is_plain for pool in pools):
        return _rounds(source, pools, [pool.decisions for pool in pools])
    whole = gather(source, {pool.name: [*pool.decisions, *pool.returns] for pool in pools})
    return _with_bookings(_rounds(source, pools, whole.decisions), pools, whole, settings)


def _rounds(source: str, pools: list[_Pool], by_pool: list[list[Record]]) -> Log:
    """A pool that is no booking's first is no round."""
    rounds = [(pool, records) for pool, records in zip(pools, by_pool, strict=True) if records]
    decisions = [record for records in by_pool for record in records]
    history = History(
        np.array([record.value for record in decisions]), np.cumsum([0, *(len(records) for _, records in rounds)])
    )
    given = np.array([record.clock for record in decisions], np.float64)
    unix = (given >= UNIX_RANGE[0]) & (given < UNIX_RANGE[1])
    stamps = np.where(unix, given, [record.time for record in decisions])
    numbers = None if np.isnan(given).any() or unix.any() else given
    play = Play(
        np.array([REASONS.index(record.reason) for record in decisions], np.int8),
        np.array([record.threshold for record in decisions], np.float64),
    )
    return Log(
        source,
        timed(history, stamps, numbers, [pool.origin for pool, _ in rounds]),
        [pool.name for pool, _ in rounds],
        pl.Series([record.id for record in decisions], dtype=pl.String),
        stamps if numbers is None else None,
        columns={"value": "value", "round": "pool", "time": "time", "id": "id"},
        recorded=Recorded(
            play,
            [Policy.from_dict(pool.policy) for pool in pools],
            np.array([pool.capacity for pool in pools]),
            [pool.seed for pool in pools],
            np.array([pool.returned_after.get(record.id, 0) for pool, records in rounds for record in records]),
            steered=any(pool.kinds & {"reprice", "floor"} for pool in pools),
        ),
    )


def _with_bookings(log: Log, pools: list[_Pool], whole: Whole, settings: Mapping[str, Settings]) -> Log:
    """The nights of one calendar go by their dates, so that its ledger is a log of stays like any other."""
    assert log.recorded is not None
    calendars, own = {pool.calendar for pool in pools}, [settings.get(pool.calendar or "") for pool in pools]
    cut = len(f"{pools[0].calendar}/") if len(calendars) == 1 and pools[0].calendar else 0
    bookings = whole.bookings([pool.origin for pool in pools])
    walk_costs, warnings = None, []
    if overbooked := [each for pool, each in zip(pools, own, strict=True) if "allow" in pool.kinds]:
        walk_costs = np.array([each.walk_cost if each else 0.0 for each in own])
        warnings += [] if all(each and each.walk_cost for each in overbooked) else [f"{log.source}: {_FREE_WALKS}"]
    if (shares := whole.shares).min() < 1:
        warnings.append(
            f"{log.source}: {(shares < 1).sum():,} bookings also use pools that were not read. Each counts with the "
            "share of its value that its units here stand for."
        )
    names, codes = np.unique(whole.groups, return_inverse=True)
    history = attrs.evolve(log.history, values=log.history.values * shares)
    if names.tolist() != [""]:
        history = attrs.evolve(history, groups=codes, group_names=tuple(names.tolist()))
    if cut and own[0] is not None and own[0].timezone != "UTC":
        history = attrs.evolve(history, timezone=own[0].timezone)
    prices = np.array([decision_of("", record).price for records in whole.decisions for record in records], np.float64)
    play = attrs.evolve(log.recorded.play, thresholds=prices)
    return attrs.evolve(
        log,
        history=history,
        labels=[label[cut:] for label in log.labels],
        warnings=tuple(warnings),
        recorded=attrs.evolve(log.recorded, play=play, bookings=bookings, walk_costs=walk_costs),
        terms=whole.terms([pool.name[cut:] for pool in pools]),
        places=bookings.came.astype(np.int64),
    )
