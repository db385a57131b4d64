"""What needs a person today: nights that are over or at risk, what has moved, what came in, and what is stale."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from datetime import date
from typing import Any

import attrs
import msgspec
import numpy as np

from firstk.allocation.pools import Pools
from firstk.basics.arrays import Floats, Ints
from firstk.basics.times import DAY_SECONDS, YEAR_DAYS, day_number, day_of, iso
from firstk.calendar.books import Books, on_the_books
from firstk.calendar.demand.stays import Stays
from firstk.calendar.sync.outcomes import last_sync
from firstk.calendar.views.nights import next_price
from firstk.calendar.views.status import CalendarStatus, Night, prepared
from firstk.core.calendars import Refit

_MOST_MOVED = 10
_PRICE_MOVE = 0.1
"""Of the usual rate."""
_PACE_MOVE, _LEAST_PACE_MOVE = 0.1, 3
"""Of the night's capacity, and in units."""


@attrs.frozen
class Moved:
    """A night since the last refit, or since just before it if that was within a day. A price of None is no sale."""

    night: date
    type: str | None
    price_before: float | None
    price: float | None
    picked_up: int
    """The units that came on the books since the refit, less those that left."""
    usual_pickup: int | None
    """The same over the same days a year before, if that is known."""
    cause: str
    """What did most: pickup, cancellations, time, refit or pace."""
    why: str


@attrs.frozen
class Pickup:
    """From the start of the day `since`. Room nights and revenue are net of cancellations and changes."""

    since: date
    bookings: int
    changes: int
    cancellations: int
    room_nights: int
    revenue: float
    by_night: dict[date, int]


@attrs.frozen
class Morning:
    today: date
    status: CalendarStatus
    """Without its nights. It tells whether the prices are stale."""
    over: list[Night]
    at_risk: list[Night]
    """Of the whole house."""
    moved: list[Moved]
    """Most first."""
    pickup: Pickup
    synced_as_of: str | None
    """None if it has never been synced."""
    sync_age_seconds: float | None
    sync_stale: bool
    """A day's export has been missed, or the last sync did not finish."""

    def to_dict(self) -> dict[str, Any]:
        fields: dict[str, Any] = msgspec.to_builtins(self, str_keys=True)
        return fields


def morning(pools: Pools, books: Books, shown: CalendarStatus, refit: Refit | None, present: float) -> Morning:
    """`shown` has the nights from today on."""
    today, held = shown.nights[0].night, books.holdings()
    moves = [] if refit is None else list(_moves(pools, books, held, shown.nights, refit, present))
    last = last_sync(pools.ledger, shown.name)
    return Morning(
        today=today,
        status=attrs.evolve(shown, nights=[]),
        over=[each for each in shown.nights if each.excess and each.pool],
        at_risk=[each for each in shown.nights if each.type is None and shown.is_at_risk(each)],
        moved=[each for _, each in sorted(moves, key=lambda move: -move[0])[:_MOST_MOVED]],
        pickup=_pickup(books, held, day_number(today) - 1),
        synced_as_of=None if last is None else iso(last.as_of),
        sync_age_seconds=None if last is None else last.age(pools.desk.now(), present),
        sync_stale=shown.sync_stale,
    )


def _pickup(books: Books, held: Stays, since: int) -> Pickup:
    entries = books.entries[books.entries["booked"] & ~(books.entries["hold"] & np.isfinite(books.entries["ended"]))]
    came, left = entries["time"] >= since, np.isfinite(entries["ended"]) & (entries["ended"] >= since)
    count = int((held.start + held.nights).max(initial=since + 1)) - since
    units, money = (
        _gained(held, since, math.inf, since, count, amounts).sum(axis=0)
        for amounts in (held.quantity, held.value / held.nights)
    )
    return Pickup(
        since=day_of(since),
        bookings=int((came & ~entries["change"]).sum()),
        changes=int((came & entries["change"]).sum()),
        cancellations=int((left & np.isinf(entries["replaced"])).sum()),
        room_nights=int(units.sum()),
        revenue=round(float(money.sum()), 2) + 0.0,
        by_night={day_of(since + place): int(units[place]) for place in np.flatnonzero(units).tolist()},
    )


def _gained(stays: Stays, since: float, until: float, first: int, count: int, amounts: Floats | Ints) -> Floats:
    return on_the_books(stays, until, first, count, amounts) - on_the_books(stays, since, first, count, amounts)


def _moves(
    pools: Pools, books: Books, held: Stays, shown: list[Night], refit: Refit, present: float
) -> Iterator[tuple[float, Moved]]:
    """Each with its size, where 1 is just worth a look."""
    settings, nights = books.settings, sorted({each.night for each in shown})
    then, now, first = settings.wall_days(refit.as_of), settings.wall_days(present), day_number(nights[0])
    known = Stays.joined([books.imported(), held])
    picked = _gained(held, then, math.inf, first, len(nights), held.quantity)
    usual = _gained(known, then - YEAR_DAYS, now - YEAR_DAYS, first - YEAR_DAYS, len(nights), known.quantity)
    comparable_from = known.start.min() + YEAR_DAYS if len(known) and known.time[0] < then - YEAR_DAYS else math.inf
    rates = (known.value / known.nights / known.quantity)[known.value > 0]
    step = _PRICE_MOVE * float(np.median(rates)) if len(rates) else math.inf
    for kind, type in enumerate(settings.type_names):
        rows = [each for each in shown if each.type == (type or None)]
        for place, (row, stored) in enumerate(zip(rows, prepared(pools, settings, nights, type), strict=True)):
            if row.paused or row.closed:
                continue
            units, last_year = int(picked[kind, place]), None
            if first + place >= comparable_from:
                last_year = int(usual[kind, place])
            fitted = waited = row.price
            if row.open:
                pool, left = pools.desk.pool(row.pool), row.remaining - row.excess + units
                fitted, waited = (next_price(pool, settings, row.night, at, left) for at in (refit.as_of, present))
            fresh = stored.price_before is not None and present - refit.as_of < DAY_SECONDS
            prices = (stored.price_before if fresh else fitted, fitted, waited, row.price)
            pace = abs(units - (last_year or 0)) / max(_LEAST_PACE_MOVE, _PACE_MOVE * row.capacity)
            size = max(price := _gap(prices[0], row.price, step), pace * (row.price is not None or units > 0))
            if size >= 1:
                causes = ("refit", "time", "pickup" if units > 0 else "cancellations")
                gaps = [_gap(one, other, step) for one, other in itertools.pairwise(prices)]
                cause = causes[gaps.index(max(gaps))] if price >= 1 else "pace"
                why = _why(cause, units, last_year, prices[0], row.price)
                yield size, Moved(row.night, row.type, prices[0], row.price, units, last_year, cause, why)


def _gap(before: float | None, after: float | None, step: float) -> float:
    """Selling out, or opening again, counts as a move of the whole usual rate."""
    if before is None or after is None:
        return (before != after) / _PRICE_MOVE
    return abs(after - before) / step


def _why(cause: str, units: int, usual: int | None, before: float | None, price: float | None) -> str:
    if cause == "refit":
        more = "more" if price is None or price > (before or 0.0) else "less"
        return f"The last refit expects {more} demand for the rooms that are left."
    sold = _change(units).capitalize() + ("" if usual is None else f"; a year before, {_change(usual)}")
    return "Less time is left. " * (cause == "time") + f"{sold}." + " Sold out." * (price is None)


def _change(units: int) -> str:
    rooms = f"{abs(units):,} room{'s' * (abs(units) != 1)}"
    return f"{rooms} booked" if units > 0 else f"{rooms} given back" if units else "no pickup"
