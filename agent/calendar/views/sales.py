"""How a calendar's nights have sold so far: from their own records, and for earlier years from its history too."""

from __future__ import annotations

import functools
import json
import math
from collections import Counter
from collections.abc import Sequence
from datetime import date, timedelta

import attrs
import msgspec
import numpy as np

from firstk.allocation.pools import Pools
from firstk.basics.times import day_number, day_of
from firstk.calendar.demand.stays import Stays
from firstk.calendar.learning import ARCHIVED, HISTORY, unpacked
from firstk.calendar.views.status import unit_prices
from firstk.core.calendars import Settings
from firstk.core.records import ACCEPTING, RETURNING, Record, particulars
from firstk.core.state import Pool, PoolState, Summary, Terms
from firstk.policy import Policy

YEAR = timedelta(weeks=52)
"""So that a night is compared with one of its own weekday."""

_REMEMBERED_NIGHTS = 400
_NEARLY_WHOLE_DAYS = 14
"""An export also holds nights that were still ahead. Those beyond this had too much to come to be compared with."""


class Move(msgspec.Struct, frozen=True, gc=False):
    """A request for a night, or a return of its units, `ahead` days before that night's date began."""

    seq: int
    """Of its record, or 0 if it has none."""
    ahead: float
    units: int
    """What it added to the books, as `money` is. A stay's value is shared evenly among its nights."""
    money: float
    asked: int = 0
    """The units that a request asked for. `rate` is what it offered for each, and `price` what each cost."""
    rate: float = 0.0
    price: float | None = None


@attrs.frozen
class Curve:
    """The units that came on the books for a night, less those that left, by whole days before it."""

    night: date
    changes: Counter[int]
    imported: bool = False
    """Some come from an imported history, where a request that was turned away looks like a booking."""

    def at(self, days_before: int) -> int:
        """On the books at the end of that day."""
        return sum(units for days, units in self.changes.items() if days >= days_before)


@attrs.frozen
class NightPast:
    moves: Sequence[Move]
    curve: Curve
    earlier: Curve | None
    """The same night a year before, or in the latest year that is known."""

    @property
    def demand(self) -> Curve:
        """The curve with what was turned away added, as an imported history may have it."""
        refused = (msgspec.structs.replace(move, units=move.asked) for move in self.moves if not move.units)
        return _curve(self.curve.night, [*self.moves, *refused])


@attrs.frozen
class _Read:
    """A pool's records up to `seq`. `changes` are those about no booking, and `money` is by id."""

    seq: int = -1
    moves: tuple[Move, ...] = ()
    changes: tuple[Record, ...] = ()
    money: dict[str | None, float] = attrs.Factory(dict)


class Past:
    """Records never change, so it reads each of them once. Safe to share between threads."""

    def __init__(self, pools: Pools) -> None:
        self._pools = pools
        self._read: dict[str, _Read] = {}

    def nights(self, settings: Settings, nights: Sequence[date]) -> list[NightPast]:
        ledger = self._pools.ledger
        documents = ledger.documents(settings.name, [HISTORY, ARCHIVED])
        history, archived = (_unpacked(settings.name, documents.get(name)) for name in (HISTORY, ARCHIVED))
        states = ledger.states([settings.pool(each) for night in nights for each in (night, night - YEAR)])
        first, last = _covered(history)

        def own(night: date) -> Sequence[Move]:
            state = states.get(settings.pool(night))
            if state is None or state.summary.archived:
                return _moves(archived, night)
            return self._up_to(settings, night, state.seq).moves

        def earlier(night: date) -> Curve | None:
            if not (moves := own(then := night - YEAR)):
                then -= YEAR * max(0, math.ceil((then - last) / YEAR))
            imported = _moves(history, then)
            return _curve(then, [*moves, *imported], bool(imported)) if moves or first <= then else None

        return [NightPast(moves := own(night), _curve(night, moves), earlier(night)) for night in nights]

    def changes(self, settings: Settings, night: date, seq: int) -> Sequence[Record]:
        """An open night's records, up to `seq` at least, that are about no booking: refits, floors and the like."""
        return self._up_to(settings, night, seq).changes

    def prices(self, settings: Settings, night: date, seq: int) -> list[tuple[float, float | None]]:
        """Days ahead and the price of a unit then, or None with none on sale, at each request and each change."""
        read = self._up_to(settings, night, seq)
        points = [(move.seq, move.ahead, move.price) for move in read.moves if move.asked]
        summary, policy = Summary(0, settings.midnight(night)), None
        for record in read.changes:
            detail = json.loads(record.detail or "{}")
            policy = detail.get("policy", policy)
            paused = {"pause": True, "resume": False}.get(record.kind, summary.paused)
            summary = msgspec.structs.replace(summary, floor=detail.get("floor", summary.floor), paused=paused)
            ahead = _ahead(settings, night, record.time)
            # Where a log was played in, its requests have their own times, and a change's time means nothing.
            if policy and ahead > -1 and all((move.seq < record.seq) == (move.ahead >= ahead) for move in read.moves):
                terms = Terms(settings.pool(night), Policy.from_dict(policy), settings.seed, settings.name)
                pool = Pool(terms, PoolState(record.seq, record.remaining, record.learned, summary))
                points.append((record.seq, ahead, next(iter(unit_prices(pool, settings, night, record.time, 1)), None)))
        return [(ahead, price) for _, ahead, price in sorted(points, key=lambda point: (-point[1], point[0]))]

    def _up_to(self, settings: Settings, night: date, seq: int) -> _Read:
        pool = settings.pool(night)
        old = self._read.get(pool, _Read())
        if old.seq >= seq:
            return old
        moves, changes, money, seq = list(old.moves), list(old.changes), dict(old.money), old.seq
        for record in self._pools.ledger.records(pool, after=old.seq):
            seq, units = record.seq, record.quantity
            if record.kind == "decision":
                told, taken = particulars(record), record.reason in ACCEPTING
                share = money[record.id] = (record.value or 0.0) / len(told.uses or [pool])
                room = record.reason != "sold_out" or (told.prices or {}).get(pool) is not None
                price = (record.threshold or 0.0) / units if room else None
                ahead = _ahead(settings, night, record.time)
                moves.append(Move(seq, ahead, units * taken, share * taken, units, share / units, price))
            elif record.kind in RETURNING:
                ahead = _ahead(settings, night, record.time if record.clock is None else record.clock)
                moves.append(Move(seq, ahead, -units, -money.get(record.id, 0.0)))
            elif record.id is None:
                changes.append(record)
        if len(self._read) >= _REMEMBERED_NIGHTS:
            self._read.clear()
        read = self._read[pool] = _Read(seq, tuple(moves), tuple(changes), money)
        return read


def _ahead(settings: Settings, night: date, unix: float) -> float:
    return day_number(night) - settings.wall_days(unix)


@functools.lru_cache(maxsize=16)
def _unpacked(calendar: str, document: str | None) -> Stays:
    return Stays.of([], [], []) if document is None else unpacked(calendar, document)


def _covered(history: Stays) -> tuple[date, date]:
    """Its first night and its last that is nearly whole."""
    if not len(history):
        return date.max, date.max
    last = min(history.start.max(), history.time.max() + _NEARLY_WHOLE_DAYS)
    return day_of(history.start.min()), day_of(last)


def _moves(stays: Stays, night: date) -> list[Move]:
    day, moves = day_number(night), []
    found = stays.take(np.flatnonzero((stays.start <= day) & (day < stays.start + stays.nights)))
    columns = (found.time, found.cancelled, found.quantity, found.value / found.nights, found.booked | ~found.own)
    for time, cancelled, units, share, taken in zip(*(column.tolist() for column in columns), strict=True):
        moves.append(Move(0, day - time, units * taken, share * taken, units, share / units))
        if taken and cancelled < math.inf:
            moves.append(Move(0, day - cancelled, -units, -share))
    return moves


def _curve(night: date, moves: Sequence[Move], imported: bool = False) -> Curve:
    changes = Counter[int]()
    for move in moves:
        if move.units:
            changes[max(0, math.ceil(move.ahead))] += move.units
    return Curve(night, changes, imported)
