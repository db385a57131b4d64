"""A round for each pool of a ledger, with the decisions as they were made."""

from __future__ import annotations

import json
from collections.abc import Iterable, Mapping
from typing import Any, get_args

import attrs
import numpy as np
import polars as pl

from firstk.basics.arrays import Ints
from firstk.basics.times import UNIX_RANGE, timestamp
from firstk.core.answers import decision_of
from firstk.core.calendars import SETTINGS, Settings, read_document
from firstk.core.export import import_record
from firstk.core.records import RETURNING, Kind, Record, is_arrival
from firstk.errors import InputError, shown
from firstk.fitting.playing.outcomes import REASONS, Play
from firstk.forecast.history import History
from firstk.ledger import LedgerLike, borrowed
from firstk.policy import Policy
from firstk.replay.reading.bookings import Bookings
from firstk.replay.reading.ledgers.whole_bookings import Whole, are_consecutive, gather
from firstk.replay.reading.log import Log, Recorded, Terms, timed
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
        plain = (each.quantity == 1 and each.detail is None and each.reason != "recorded" for each in self.decisions)
        return not self.calendar and all(plain)


def read_ledger(location: LedgerLike, pool: str | None) -> Log:
    with borrowed(location, read_only=True) as ledger:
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
    """Of the calendar, if there is one of this name. Those of a house have a room type between."""
    within = [name for name in names if name.startswith(f"{calendar}/")]
    return [name for name in within if name.rpartition("/")[0] == calendar] or within or [calendar]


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
            pool.decisions += [record] * is_arrival(record)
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
    pools = sorted(pools, key=lambda pool: natural_key(pool.name))
    asked = [pool for pool in pools if pool.decisions]
    if asked and all(pool.is_plain for pool in asked):
        log = _arrivals(source, asked, [(pool.name, pool.origin, pool.decisions) for pool in asked])
        assert log.recorded is not None
        returned = np.array([pool.returned_after.get(each.id, 0) for pool in asked for each in pool.decisions])
        return attrs.evolve(log, recorded=attrs.evolve(log.recorded, returned_after=returned))
    calendars = {pool.name: pool.calendar for pool in pools}
    records = {pool.name: [*pool.decisions, *pool.returns] for pool in asked}
    bookings, cut = gather(source, records, calendars), 0
    for each in bookings:
        cut += not each.uses.keys() <= calendars.keys()
        each.keep_only({name: units for name, units in each.uses.items() if name in calendars})
    if not (bookings := [each for each in bookings if each.uses]):
        raise InputError(f"{source}: the ledger has no arrivals")
    named = {name for each in bookings for uses in (each.uses, *(each.told.any_of or ())) for name in uses}
    log = _with_bookings(source, [pool for pool in pools if pool.name in named], bookings, settings)
    partly = (
        f"{source}: {cut:,} bookings also use pools that were not read. Each counts with the share of its value that "
        "its units here stand for."
    )
    return attrs.evolve(log, warnings=(*log.warnings, *[partly] * bool(cut)))


def _arrivals(source: str, pools: list[_Pool], rounds: list[tuple[str, float | None, list[Record]]]) -> Log:
    """Of rounds with their labels, origins and decisions."""
    labels, origins, by_round = map(list, zip(*rounds, strict=True))
    decisions = [record for records in by_round for record in records]
    history = History(np.array([record.value for record in decisions]), np.cumsum([0, *map(len, by_round)]))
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
        timed(history, stamps, numbers, origins),
        labels,
        pl.Series([record.id for record in decisions], dtype=pl.String),
        stamps if numbers is None else None,
        columns={"value": "value", "round": "pool", "time": "time", "id": "id"},
        recorded=Recorded(
            play,
            [Policy.from_dict(pool.policy) for pool in pools],
            np.array([pool.capacity for pool in pools]),
            [pool.seed for pool in pools],
            np.zeros(len(decisions), np.int64),
            steered=any(pool.kinds & {"reprice", "floor"} for pool in pools),
        ),
    )


def _with_bookings(source: str, pools: list[_Pool], bookings: list[Whole], settings: Mapping[str, Settings]) -> Log:
    """A booking is in the round of its first pool.

    The nights of one calendar go by their dates, so that its ledger is a log of stays like any other.
    """
    by_date = len({pool.calendar for pool in pools}) == 1 and bool(pools[0].calendar)
    labels = {pool.name: pool.name[-10:] if by_date else pool.name for pool in pools}
    origins, rounds = {labels[pool.name]: pool.origin for pool in pools}, dict[str, list[Whole]]()
    for each in bookings:
        rounds.setdefault(min((labels[name] for name in each.uses), key=natural_key), []).append(each)
    rounds = dict(sorted(rounds.items(), key=lambda item: natural_key(item[0])))
    bookings = [each for some in rounds.values() for each in some]
    log = _arrivals(
        source, pools, [(label, origins[label], [each.decision for each in some]) for label, some in rounds.items()]
    )
    assert log.recorded is not None

    own, walk_costs, warnings = [settings.get(pool.calendar or "") for pool in pools], None, []
    if overbooked := [each for pool, each in zip(pools, own, strict=True) if "allow" in pool.kinds]:
        walk_costs = np.array([each.walk_cost if each else 0.0 for each in own])
        warnings += [] if all(each and each.walk_cost for each in overbooked) else [f"{source}: {_FREE_WALKS}"]
    history = attrs.evolve(log.history, values=np.array([each.value for each in bookings]))
    groups, group_names = _codes([each.told.group for each in bookings])
    if group_names != ("",):
        history = attrs.evolve(history, groups=groups, group_names=group_names)
    if by_date and own[0] is not None and own[0].timezone != "UTC":
        history = attrs.evolve(history, timezone=own[0].timezone)
    prices = np.array([decision_of("", each.decision).price for each in bookings], np.float64)
    flat = _flat(pools, bookings)
    recorded = attrs.evolve(
        log.recorded,
        play=attrs.evolve(log.recorded.play, thresholds=prices),
        returned_after=np.array([len(some) * (each.end is not None) for some in rounds.values() for each in some])
        * ~flat.kept,
        bookings=flat,
        walk_costs=walk_costs,
        settings=own[0] if by_date else None,
    )
    places, terms = flat.came.astype(np.int64), _terms(bookings, by_date)
    return attrs.evolve(log, history=history, warnings=tuple(warnings), recorded=recorded, terms=terms, places=places)


def _flat(pools: list[_Pool], bookings: list[Whole]) -> Bookings:
    places, rows = (
        {pool.name: place for place, pool in enumerate(pools)},
        {each: row for row, each in enumerate(bookings)},
    )

    def alternatives(booking: Whole) -> list[dict[int, int]]:
        """As they were listed, unless the booking is no longer one of them."""
        listed = [{name: met.quantity for name, met in each.items()} for each in booking.told.any_of or ()]
        usable = [each for each in listed if each.keys() <= places.keys()] if booking.uses in listed else [booking.uses]
        return [{places[name]: units for name, units in each.items()} for each in usable]

    entries = sorted((row, places[name], units) for each, row in rows.items() for name, units in each.uses.items())
    booking, pool, units = np.array(entries).T
    came, gone = np.array([(each.came, each.gone) for each in bookings], np.float64).T
    replaces = np.array([rows.get(each.replaces, -1) if each.replaces else -1 for each in bookings])
    return Bookings(
        list(places),
        [pool.origin for pool in pools],
        booking,
        pool,
        units,
        came,
        gone,
        replaces=replaces if (replaces >= 0).any() else None,
        alternatives=list(map(alternatives, bookings)) if any(each.told.any_of for each in bookings) else None,
    )


def _terms(bookings: list[Whole], by_date: bool) -> Terms | None:
    """None unless each takes like units of one pool, or of pools whose names are consecutive dates."""
    for each in bookings if not by_date else ():
        own = sorted(each.uses)
        dated = len(own) == 1 or (all(len(name) == len("2027-07-01") for name in own) and are_consecutive(own))
        if len(set(each.uses.values())) > 1 or not dated or each.told.any_of:
            return None
    nights, quantity = np.array([(len(each.uses), max(each.uses.values())) for each in bookings]).T
    types, type_names = _codes([each.told.type for each in bookings])
    refs, names = _codes([each.told.ref for each in bookings])
    return Terms(
        nights, quantity, np.array([each.ended for each in bookings]), types, type_names, refs + bool(names[0])
    )


def _codes(texts: list[str | None]) -> tuple[Ints, tuple[str, ...]]:
    names, codes = np.unique([each or "" for each in texts], return_inverse=True)
    return codes, tuple(names.tolist())
