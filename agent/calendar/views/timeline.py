"""What happened to one night: its price at each request, and what its owner and the refits did to it."""

from __future__ import annotations

import json
from datetime import date

import attrs
from msgspec.structs import replace

from firstk.basics.times import day_number
from firstk.calendar.views.nights import next_price
from firstk.core.calendars import Settings
from firstk.core.records import RETURNING, Record, particulars
from firstk.core.state import Pool, PoolState, Summary, Terms
from firstk.ledger import Ledger
from firstk.policy import Policy


@attrs.frozen
class Timeline:
    prices: list[tuple[float, float | None]]
    """Days ahead and the price of a unit then, or None with none on sale, at each request and each change."""
    bookings: list[Record]
    """Its decisions, and the returns of units."""
    changes: list[Record]
    """Its records that are about no booking: refits, floors and the like."""


def timeline(ledger: Ledger, settings: Settings, night: date, type: str) -> Timeline:
    name = settings.pool(night, type)
    records = list(ledger.records(name)) if ledger.has(name) else []
    bookings = [each for each in records if each.kind == "decision" or each.kind in RETURNING]
    changes = [each for each in records if each.id is None]
    times = [(each.seq, each.time if each.kind == "decision" else each.clock or each.time) for each in bookings]
    points = [(each.time, each.seq, _price_met(name, each)) for each in bookings if _met_a_price(each)]
    summary, policy, midnight = Summary(0, settings.midnight(night)), None, day_number(night)
    for record in changes:
        detail = json.loads(record.detail or "{}")
        policy = detail.get("policy", policy)
        paused = {"pause": True, "resume": False}.get(record.kind, summary.paused)
        summary = replace(summary, floor=detail.get("floor", summary.floor), paused=paused)
        # Where a log was played in, its requests have their own times, and a change's time means nothing.
        in_order = all((seq < record.seq) == (time <= record.time) for seq, time in times)
        if policy and in_order and settings.day_of(record.time) <= night:
            terms = Terms(name, Policy.from_dict(policy), settings.seed, settings.name)
            pool = Pool(terms, PoolState(record.seq, record.remaining, record.learned, summary))
            points.append((record.time, record.seq, next_price(pool, settings, night, record.time)))
    prices = [(midnight - settings.wall_days(time), price) for time, _, price in sorted(points)]
    return Timeline(prices, bookings, changes)


def _met_a_price(record: Record) -> bool:
    return record.kind == "decision" and record.reason != "recorded" and record.quantity > 0


def _price_met(pool: str, decision: Record) -> float | None:
    room = decision.reason != "sold_out" or (particulars(decision).prices or {}).get(pool) is not None
    return (decision.threshold or 0.0) / decision.quantity if room else None
