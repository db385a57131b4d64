"""Whole bookings, from the parts of them that a ledger's pools hold."""

from __future__ import annotations

import graphlib
import heapq
import itertools
import math
from collections import Counter
from collections.abc import Iterator, Mapping

import attrs

from firstk.basics.times import DAY_SECONDS, timestamp
from firstk.core.records import ACCEPTING, Particulars, Record, particulars, uses_of
from firstk.errors import InputError

_Event = tuple[bool, int]
"""Whether it is a booking's end rather than its decision, and which booking."""


@attrs.define(eq=False)
class Whole:
    """A booking as it turned out."""

    decision: Record
    told: Particulars
    calendar: str | None
    value: float
    """Of its `uses`."""
    uses: dict[str, int]
    """What it asked for. If it ended after some nights were slept, those alone, and it counts as kept."""
    end: Record | None = None
    ended: float = math.inf
    came: float = 0.0
    gone: float = math.inf
    replaces: Whole | None = None

    @property
    def accepted(self) -> bool:
        return self.decision.reason in ACCEPTING

    def keep_only(self, uses: Mapping[str, int]) -> None:
        units, self.uses = sum(self.uses.values()), {pool: each for pool, each in uses.items() if each}
        if (left := sum(self.uses.values())) != units:
            self.value *= left / units


def gather(source: str, records: Mapping[str, list[Record]], calendars: Mapping[str, str | None]) -> list[Whole]:
    """From each pool's decisions and returns, in the order that they came.

    In a calendar, a booking and its changes are one, and a hold that lapsed is none. Elsewhere each decision counts,
    and a change that was refused counts as withdrawn, since the old booking stands.
    """
    bookings: list[Whole] = []
    rows: dict[tuple[str | None, str], int] = {}
    order: graphlib.TopologicalSorter[_Event] = graphlib.TopologicalSorter()
    for pool, own in records.items():
        events: list[_Event] = []
        ended: set[str | None] = set()
        for record in sorted(own, key=lambda record: record.seq):
            if record.kind == "decision":
                uses = uses_of(pool, record)
                row = rows[record.id, pool] = rows.setdefault((record.id, min(uses, default=pool)), len(bookings))
                if row == len(bookings):
                    told = particulars(record)
                    bookings.append(Whole(record, told, calendars[pool], record.value or 0.0, told.asked or uses))
                    bookings[row].keep_only(uses)
            elif (record.id, pool) not in rows:
                raise _damaged(source)
            elif record.id in ended:  # it was brought back by another
                continue
            else:
                bookings[rows[record.id, pool]].end = record
                ended.add(record.id)
            events.append((record.kind != "decision", rows[record.id, pool]))
            order.add(events[-1], *events[-2:-1])
    _put_in_order(source, order, bookings)
    for each in bookings:
        old = each.told.replaces
        each.replaces = bookings[rows[old.id, old.pool]] if old and old.pool and (old.id, old.pool) in rows else None
        _settle(each)
    return sorted(_with_changes(bookings), key=lambda each: each.came)


def _ended(end: Record) -> float:
    return end.time if end.clock is None else end.clock


def _settle(booking: Whole) -> None:
    if booking.end is not None and (kept := particulars(booking.end).kept):
        booking.keep_only({pool: units for pool, units in booking.uses.items() if pool in kept})
        booking.gone = math.inf
    elif booking.end is not None:
        booking.ended = _ended(booking.end)
    elif booking.told.replaces and not booking.accepted:
        booking.ended, booking.gone = booking.decision.time, booking.came + 0.5


def _with_changes(bookings: list[Whole]) -> Iterator[Whole]:
    """A stay has the time and the decision of its first request, and the nights and value of its last."""
    changes = [each for each in bookings if each.calendar and each.replaces and each.replaces.calendar == each.calendar]
    successors, later = {each.replaces: each for each in changes if each.accepted}, set(changes)
    for first in (each for each in bookings if each not in later):
        stay = link = first
        while (change := successors.get(link)) is not None:
            link, change.replaces = change, None
            if math.isinf(stay.ended) and not _join(stay, change):
                yield stay
                stay = change
            else:
                stay.uses, stay.value, stay.end = change.uses, change.value, change.end
                stay.ended, stay.gone = change.ended, change.gone
                stay.told = change.told if change.told.type else stay.told
        if not (
            stay.calendar and stay.end is not None and stay.end.kind == "expire" and stay.end.id == first.decision.id
        ):
            yield stay


def _join(slept: Whole, change: Whole) -> bool:
    """Give a change the nights that were slept before it, unless they make no one stay with its own."""
    own = change.uses if math.isinf(change.ended) else {}
    uses = Counter(slept.uses) + Counter(own)
    if len(set(uses.values())) > 1 or not are_consecutive(sorted(uses, key=lambda pool: pool[-10:])):
        return False
    value = slept.value
    if (asked := change.told.asked) is not None:  # its value is for those nights too
        named = sum(min(units, asked.get(pool, 0)) for pool, units in slept.uses.items())
        value = value * (1 - named / max(1, sum(slept.uses.values())))
        value += (change.decision.value or 0.0) * named / sum(asked.values())
    change.value = round(value + change.value * bool(own), 9)
    change.uses, change.ended, change.gone = dict(uses), math.inf, math.inf
    return True


def are_consecutive(pools: list[str]) -> bool:
    """Whether these names end in dates, each a day after the one before."""
    days = [(timestamp(pool[-10:]) or math.nan) / DAY_SECONDS for pool in pools]
    return all(later - earlier == 1 for earlier, later in itertools.pairwise(days))


def _put_in_order(source: str, order: graphlib.TopologicalSorter[_Event], bookings: list[Whole]) -> None:
    """No ledger keeps an order across pools. Any that agrees with each pool's own gives the same decisions."""
    try:
        order.prepare()
    except graphlib.CycleError:
        raise _damaged(source) from None
    ready: list[tuple[float, _Event]] = []
    for step in itertools.count():
        for ends, row in order.get_ready():
            end = bookings[row].end
            heapq.heappush(ready, (_ended(end) if ends and end else bookings[row].decision.time, (ends, row)))
        if not ready:
            return
        _, (ends, row) = heapq.heappop(ready)
        setattr(bookings[row], "gone" if ends else "came", step)
        order.done((ends, row))


def _damaged(source: str) -> InputError:
    return InputError(f"{source}: the records of its bookings do not agree with one another. Run `firstk audit`.")
