"""Where a calendar stands: its settings, the age of its prices, and each night."""

from __future__ import annotations

from collections.abc import Sequence
from datetime import date
from typing import Any

import attrs
import msgspec

from firstk.allocation.pools import Pools
from firstk.basics.times import iso
from firstk.calendar.houses import left_by_type, types_meant
from firstk.calendar.settings import CLOCK_SLACK_SECONDS
from firstk.calendar.sync.outcomes import LastSync
from firstk.calendar.views.nights import as_they_stand, next_price
from firstk.core.answers import PoolStatus, status_of
from firstk.core.calendars import Prepared, Refit, Settings, prepared_name, read_document

_NEVER_FITTED = "No refit has finished yet, so every night is first come, first served."


@attrs.frozen
class Night:
    """`price` is that of the next unit, or None if none is on sale. What is expected is as of the last refit.

    A house has one for each `type`, and then one with no type and no pool for them all, at the lowest of their prices.
    """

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
    excess: int = 0
    """Units out beyond capacity and allowance. While there are any, nothing is sold."""
    type: str | None = None


_FROM_STATUS = attrs.fields_dict(Night).keys() & attrs.fields_dict(PoolStatus).keys()
_COUNTS = ("capacity", "allowance", "out", "held", "arrivals", "accepted", "excess")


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
    prices_stale: bool = False
    """The next refit is more than a day late."""
    refit_every: float = 0.0
    """The days between refits that the prices count on."""
    first_come: bool = False
    """Every price is 0 for want of evidence."""
    set_aside: dict[str, int] = attrs.Factory(dict)
    """How many requests the last refit did not believe, by reason."""
    accepted_only: bool = False
    walk_risk: float | None = None
    day_ends: str = "00:00"
    types: dict[str, int] = attrs.Factory(dict)
    """A house's rooms of each type. `capacity` is their sum."""
    upgrades: tuple[tuple[str, ...], ...] = ()
    type_exceptions: dict[str, dict[date, int]] = attrs.Factory(dict)
    sync_stale: bool = False
    """It has been synced, and a day's export has been missed since, or the last sync did not finish."""

    def is_at_risk(self, night: Night) -> bool:
        """Whether its chance of a walk is above one in ten, or above the owner's own limit."""
        return (night.walk_risk or 0.0) > min(0.1, 1.0 if self.walk_risk is None else self.walk_risk) + 1e-9

    def to_dict(self) -> dict[str, Any]:
        fields: dict[str, Any] = msgspec.to_builtins(self, str_keys=True)
        return fields


def is_in_future(refit: Refit, now: float) -> bool:
    return max(refit.at, refit.as_of) > now + CLOCK_SLACK_SECONDS


def status(
    settings: Settings, refit: Refit | None, sync: LastSync | None, now: float, present: float
) -> CalendarStatus:
    refit = refit or Refit(now, now, settings.day_of(now), 0, 0, (_NEVER_FITTED,), first_come=True)
    notes, in_future, stale = list(refit.notes), is_in_future(refit, now), refit.overdue(present, now)
    if in_future:
        dated = iso(max(refit.at, refit.as_of))[:16]
        notes.append(
            f"The prices are dated {dated} UTC, which is in the future. Check the clock and --as-of, and refit."
        )
    if stale:
        fallen = ", so no night is overbooked any further" if settings.overbook else ""
        notes.append(f"The refit that was due after {refit.every:g} days has not come{fallen}. Refit the calendar.")
    return CalendarStatus(
        name=settings.name,
        capacity=settings.capacity,
        exceptions=settings.exceptions,
        timezone=settings.timezone,
        rule=settings.rule,
        sold_only=settings.sold_only,
        overbook=settings.overbook,
        walk_cost=settings.walk_cost,
        as_of=iso(refit.as_of),
        refitted_at=iso(refit.at),
        prices_age_seconds=max(0.0, now - refit.at),
        requests=refit.requests,
        notes=tuple(notes),
        nights=[],
        prices_in_future=in_future,
        prices_stale=stale,
        refit_every=refit.every,
        first_come=refit.first_come,
        set_aside=refit.set_aside,
        accepted_only=settings.accepted_only,
        walk_risk=settings.walk_risk,
        day_ends=f"{settings.day_ends // 3600:02}:{settings.day_ends // 60 % 60:02}",
        types={name: each.capacity for name, each in settings.types.items()},
        upgrades=settings.upgrades,
        type_exceptions={name: each.exceptions for name, each in settings.types.items() if each.exceptions},
        sync_stale=sync is not None and sync.is_stale(now, present),
    )


def night_rows(pools: Pools, settings: Settings, nights: list[date], moment: float, type: str | None) -> list[Night]:
    """Night by night. With no `type`, a house has a row for each of its types and one for them all."""
    by_type = [_rows(pools, settings, nights, moment, each) for each in types_meant(settings, type)]
    if settings.types and type is None:
        by_type.append([_whole_house(rows, settings) for rows in zip(*by_type, strict=True)])
    return [row for rows in zip(*by_type, strict=True) for row in rows]


def prepared(pools: Pools, settings: Settings, nights: list[date], type: str) -> list[Prepared]:
    names = [prepared_name(night, type) for night in nights]
    found = pools.ledger.documents(settings.name, names)
    return [read_document(settings.name, found[name], Prepared) if name in found else Prepared({}) for name in names]


def _rows(pools: Pools, settings: Settings, nights: list[date], moment: float, type: str) -> list[Night]:
    rows, expected = [], prepared(pools, settings, nights, type)
    standing = as_they_stand(pools, settings, nights, moment, type)
    for night, (pool, is_open), outlook in zip(nights, standing, expected, strict=True):
        counts = status_of(pool)
        rows.append(
            Night(
                night=night,
                type=type or None,
                open=is_open,
                price=next_price(pool, settings, night, moment),
                expected_demand=outlook.demand,
                expected_shows=outlook.shows,
                walk_risk=outlook.walk_risk,
                expected_walks=outlook.walks,
                **{name: getattr(counts, name) for name in _FROM_STATUS},
            )
        )
    return rows


def _whole_house(rows: Sequence[Night], settings: Settings) -> Night:
    def total(name: str) -> Any:
        parts = [getattr(row, name) for row in rows]
        return None if None in parts else sum(parts)

    risk = total("walk_risk")
    left = sum(left_by_type(settings, [row.remaining for row in rows], [row.excess for row in rows]).values())
    return Night(
        night=rows[0].night,
        pool="",
        open=any(row.open for row in rows),
        closed=all(row.closed for row in rows),
        paused=all(row.paused for row in rows),
        rule=settings.rule,
        remaining=left,
        price=min((row.price for row in rows if left and row.price is not None), default=None),
        floor=min(row.floor for row in rows),
        walk_risk=None if risk is None else min(1.0, risk),
        **{name: total(name) for name in (*_COUNTS, "expected_demand", "expected_shows", "expected_walks")},
    )
