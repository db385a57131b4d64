"""Where a calendar stands: its settings, the age of its prices, and each night."""

from __future__ import annotations

from collections.abc import Iterator
from datetime import date, timedelta
from typing import Any

import attrs
import msgspec
from msgspec.structs import replace

from firstk.allocation.pools import Pools
from firstk.basics.times import iso
from firstk.core.answers import PoolStatus, status_of
from firstk.core.calendars import Prepared, Refit, Settings, read_document
from firstk.core.deciding import Booking, decide
from firstk.core.state import Pool

CLOCK_SLACK_SECONDS = 60.0
"""So far apart, two clocks still agree."""

_NEVER_FITTED = "No refit has finished yet, so every night is first come, first served."


@attrs.frozen
class Night:
    """`price` is that of the next unit, or None if none is on sale. The last four are as of the last refit."""

    night: date
    pool: str
    open: bool
    closed: bool
    paused: bool
    capacity: int
    allowance: int
    out: int
    held: int
    remaining: int
    arrivals: int
    accepted: int
    rule: str
    price: float | None
    floor: float
    expected_demand: float | None
    expected_shows: float | None
    walk_risk: float | None
    expected_walks: float | None


_FROM_STATUS = attrs.fields_dict(Night).keys() & attrs.fields_dict(PoolStatus).keys()


@attrs.frozen
class CalendarStatus:
    name: str
    capacity: int
    exceptions: dict[date, int]
    timezone: str
    rule: str
    sold_only: bool
    overbook: int
    walk_cost: float
    as_of: str
    """The moment that the prices know of."""
    refitted_at: str
    prices_age_seconds: float
    requests: int
    """How many the prices were fitted on."""
    notes: tuple[str, ...]
    nights: list[Night]
    prices_in_future: bool = False
    """They were fitted as of a time that has not come, or by a clock that is ahead, so their age is unknown."""

    def to_dict(self) -> dict[str, Any]:
        fields: dict[str, Any] = msgspec.to_builtins(self, str_keys=True)
        return fields


def is_in_future(refit: Refit, now: float) -> bool:
    return max(refit.at, refit.as_of) > now + CLOCK_SLACK_SECONDS


def status(settings: Settings, refit: Refit | None, now: float, nights: list[Night]) -> CalendarStatus:
    refit = refit or Refit(now, now, settings.day_of(now), 0, 0, (_NEVER_FITTED,))
    notes, in_future = refit.notes, is_in_future(refit, now)
    if in_future:
        dated = iso(max(refit.at, refit.as_of))[:16]
        notes += (f"The prices are dated {dated} UTC, which is in the future. Check the clock and --as-of, and refit.",)
    return CalendarStatus(
        **{name: getattr(settings, name) for name in list(attrs.fields_dict(CalendarStatus))[:8]},
        as_of=iso(refit.as_of),
        refitted_at=iso(refit.at),
        prices_age_seconds=max(0.0, now - refit.at),
        requests=refit.requests,
        notes=notes,
        nights=nights,
        prices_in_future=in_future,
    )


def night_rows(pools: Pools, settings: Settings, nights: list[date], moment: float) -> list[Night]:
    prepared = pools.ledger.documents(settings.name, [night.isoformat() for night in nights])
    listed = []
    for night, (pool, is_open) in zip(nights, as_they_stand(pools, settings, nights), strict=True):
        text, counts = prepared.get(night.isoformat()), status_of(pool)
        outlook = Prepared({}) if text is None else read_document(settings.name, text, Prepared)
        listed.append(
            Night(
                night=night,
                open=is_open,
                price=next(unit_prices(pool, settings, night, moment), None),
                expected_demand=outlook.demand,
                expected_shows=outlook.shows,
                walk_risk=outlook.walk_risk,
                expected_walks=outlook.walks,
                **{name: getattr(counts, name) for name in _FROM_STATUS},
            )
        )
    return listed


def as_they_stand(pools: Pools, settings: Settings, nights: list[date]) -> list[tuple[Pool, bool]]:
    """Each night's pool and True; or, if it is not open, the pool that it would open as and False."""
    names = [settings.pool(night) for night in nights]
    for name, state in pools.ledger.states(names).items():
        pools.desk.status(name, state)
    unopened = pools.nights.unopened(settings.name, nights)
    return [(unopened[name][-1], False) if name in unopened else (pools.desk.pool(name), True) for name in names]


def unit_prices(pool: Pool, settings: Settings, night: date, moment: float) -> Iterator[float]:
    """What the next units would each cost at that moment, if they were sold one after another."""
    name, state = pool.terms.pool, pool.state
    if state.summary.closed or state.summary.paused or pool.terms.calendar != settings.name:
        return
    time = min(moment, settings.midnight(night + timedelta(1)) - 1)
    booking = Booking("", 0.0, {name: 1}, 1, calendar=settings.name)
    for left in range(state.remaining, 0, -1):
        (step,) = decide({name: Pool(pool.terms, replace(state, remaining=left))}, booking, time)
        yield step.record.threshold or 0.0
