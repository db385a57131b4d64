"""Checking a calendar's settings, and changing them together with the nights that are open."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable, Iterable, Mapping
from datetime import date, time, timedelta

from msgspec.structs import replace

from firstk.allocation.pools import Pools
from firstk.basics.checks import MAX_POOL_LENGTH, as_number, check_calendar, check_probability, check_units, check_whole
from firstk.basics.times import check_date, zone_named
from firstk.calendar.houses import Capacity, House, Upgrades, chains, room_types, total, types_meant
from firstk.core import transitions
from firstk.core.batch import Batch
from firstk.core.calendars import HORIZON_DAYS, SETTINGS, Settings, document_text, night_of
from firstk.core.snapshot import Scope
from firstk.core.state import PoolState
from firstk.core.tie_break import Seed, check_seed
from firstk.errors import InputError, shown

Day = date | str

DEFAULT_REFIT_DAYS = 7.0
CLOCK_SLACK_SECONDS = 60.0
"""So far apart, two clocks still agree."""

_MOST_OVERBOOKED = 100_000


def span(first: Day, last: Day | None) -> list[date]:
    start = check_date(first, "first")
    days = 0 if last is None else (check_date(last, "last") - start).days
    if not 0 <= days <= HORIZON_DAYS:
        raise InputError(f"the last night, {last}, must be from 0 to {HORIZON_DAYS:,} days after the first, {start}")
    return [start + timedelta(each) for each in range(days + 1)]


def check_refit_days(days: float) -> float:
    if not 0 <= as_number(days) <= 3660:
        raise InputError(f"the days between refits must be from 0 (never) to 3,660; got {shown(days)}")
    return float(days)


def check_day_ends(day_ends: time | str) -> int:
    """In seconds after midnight."""
    found: object = day_ends
    with contextlib.suppress(ValueError):
        found = time.fromisoformat(day_ends.strip().zfill(5)) if isinstance(day_ends, str) else day_ends
    if not isinstance(found, time) or found.tzinfo or found > time(12):
        raise InputError(f"day_ends must be a time from 00:00 to 12:00, such as 05:00; got {shown(day_ends)}")
    return 3600 * found.hour + 60 * found.minute


def new_settings(
    name: str, capacity: Capacity, upgrades: Upgrades, timezone: str, day_ends: time | str, seed: Seed | None
) -> Settings:
    types = room_types(capacity)
    settings = Settings(
        check_calendar(name), total(types, capacity), {}, timezone, "adaptive", check_seed(seed),
        day_ends=check_day_ends(day_ends), types=types, upgrades=chains(upgrades, types),
    )  # fmt: skip
    zone_named(timezone)
    longest = max(House.under(settings).types, key=len)
    if (over := len(settings.pool(date.max, longest)) - MAX_POOL_LENGTH) > 0:
        raise InputError(f"the names of the calendar and of type {shown(longest)} are {over} characters too long")
    return settings


def with_selling(
    settings: Settings,
    rule: str | None,
    sold_only: bool | None,
    accepted_only: bool | None,
    overbook: int | None,
    walk_cost: float | None,
    walk_risk: float | None,
) -> Settings:
    """With those that are not None."""
    from firstk.calendar.pricing import check_night_rule

    if walk_cost is not None and not 0 < as_number(walk_cost) < math.inf:
        raise InputError(f"walk_cost must be a finite number above zero; got {shown(walk_cost)}")
    new = replace(
        settings,
        rule=check_night_rule(settings.rule if rule is None else rule),
        sold_only=settings.sold_only if sold_only is None else bool(sold_only),
        accepted_only=settings.accepted_only if accepted_only is None else bool(accepted_only),
        overbook=settings.overbook if overbook is None else check_whole(overbook, "overbook", 0, _MOST_OVERBOOKED),
        walk_cost=settings.walk_cost if walk_cost is None else as_number(walk_cost),
        walk_risk=settings.walk_risk if walk_risk is None else check_probability(walk_risk, "walk_risk"),
    )
    if new.overbook and not new.walk_cost and new.walk_risk is None:
        raise InputError("overbooking needs the cost of walking a guest for a night: give --walk-cost, or --walk-risk")
    if walk_risk is not None and not new.overbook:
        raise InputError("--walk-risk limits overbooking, which is off: give --overbook too")
    return new


def with_capacity(settings: Settings, capacity: Capacity) -> Settings:
    """With a new usual capacity, for some types of a house or for a plain calendar."""
    types = dict(settings.types)
    for name, rooms in room_types(capacity).items():
        types_meant(settings, name)
        types[name] = replace(types[name], capacity=rooms.capacity)
    if types and not isinstance(capacity, Mapping):
        raise _needs_type(settings)
    return replace(settings, types=types, capacity=total(types, capacity))


def with_exceptions(settings: Settings, exceptions: Mapping[Day, Capacity]) -> Settings:
    """With capacities for single nights. In a house, a plain 0 closes every type."""
    by_type = {name: dict(each.exceptions) for name, each in settings.types.items()} or {"": dict(settings.exceptions)}
    for night, capacity in exceptions.items():
        if not isinstance(capacity, Mapping) and settings.types and check_units(capacity):
            raise _needs_type(settings)
        for type, units in capacity.items() if isinstance(capacity, Mapping) else [(None, capacity)]:
            for name in types_meant(settings, type):
                by_type[name][check_date(night, "night")] = check_units(units)
    types = {name: replace(each, exceptions=by_type[name]) for name, each in settings.types.items()}
    return replace(settings, types=types, exceptions=by_type.get("", {}))


def states_ahead(pools: Pools, settings: Settings, first: date) -> dict[str, PoolState]:
    """Of the nights from `first` on that are open, within the horizon."""
    last, names = first + timedelta(HORIZON_DAYS), []
    for type in settings.type_names:
        before, beyond = settings.pool(first - timedelta(1), type), settings.pool(last, type)
        found = pools.ledger.find_pools(after=before, prefix=before[: -len(str(first))], night=True)
        names += [name for name in found if len(name) == len(before) and name <= beyond]
    return pools.ledger.states(names)


def change(
    pools: Pools,
    calendar: str,
    changed: Callable[[Settings], Settings],
    nights: Iterable[str],
    documents: Mapping[str, str] = {},
    force: bool = False,
) -> None:
    """In one commit, store new settings and other `documents`, and resize these open nights to what they say."""
    names = sorted(nights)

    def work(batch: Batch) -> None:
        settings = changed(pools.nights.settings(calendar, fresh=True))
        for name in names:
            pool, capacity = batch.pools[name], settings.capacity_on(night_of(name), settings.type_of(name))
            if capacity != pool.state.summary.capacity and not pool.state.summary.closed:
                batch.add(transitions.resize(pool, capacity, batch.now, force))
        for name, text in {**documents, SETTINGS: document_text(settings)}.items():
            batch.commit.documents[calendar, name] = text

    pools.desk.update(Scope(set(names), documents=True), work)


def _needs_type(settings: Settings) -> InputError:
    example = shown(f"{settings.type_names[0]}=10")
    return InputError(
        f"calendar {shown(settings.name)} has room types, so a capacity needs its type, as in {example}",
        code="invalid_type",
    )
