"""Which stays are worth taking at a hotel's own rates, in the terms that channel managers take."""

from __future__ import annotations

import bisect
import csv
import io
import itertools
from collections import Counter
from collections.abc import Iterable, Mapping
from datetime import date
from typing import Any, NamedTuple

import attrs
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from firstk.allocation.pools import Pools
from firstk.basics.arrays import Bools, Floats, Ints
from firstk.basics.checks import MAX_POOLS, as_number, check_whole
from firstk.basics.documents import as_cell
from firstk.basics.times import check_date, day_number, day_of
from firstk.calendar.books import Books
from firstk.calendar.houses import left_by_type, type_named
from firstk.calendar.views.nights import as_they_stand, next_price
from firstk.core.calendars import HORIZON_DAYS, Settings
from firstk.core.state import Pool
from firstk.errors import InputError, shown

_NAMED = 6


class Rate(NamedTuple):
    """What the hotel charges for one room on one night."""

    date: date
    rate: float
    type: str = ""
    plan: str = ""


@attrs.frozen
class Restriction:
    date: date
    type: str
    plan: str
    rate: float
    availability: int
    """Rooms of the type to sell that night, over all plans."""
    stop_sell: bool
    """No stay of this plan may include the night."""
    closed_to_arrival: bool
    min_stay_arrival: int
    min_stay_through: int
    """For a system that holds every stay which includes the night to its minimum. It refuses none of the patterns."""
    pattern: str
    """Y or N for a stay that begins on this date, for each length from 1 night on."""
    booking_limit: int
    """The most rooms to sell at this rate until the next restrictions, counting those of the type's other plans."""


@attrs.frozen
class Restrictions:
    rows: list[Restriction]
    notes: tuple[str, ...]

    def to_dict(self) -> dict[str, Any]:
        rows = [{**attrs.asdict(row), "date": row.date.isoformat()} for row in self.rows]
        return {"restrictions": rows, "notes": list(self.notes)}

    def to_csv(self) -> str:
        def cell(each: object) -> object:
            return as_cell(each) if isinstance(each, str) else str(each).lower() if isinstance(each, bool) else each

        lines = io.StringIO()
        rows = (map(cell, attrs.astuple(row)) for row in self.rows)
        csv.writer(lines, lineterminator="\n").writerows([attrs.fields_dict(Restriction), *rows])
        return lines.getvalue()


def restrictions(
    pools: Pools, settings: Settings, books: Books, rates: Iterable[Rate], moment: float, longest: int
) -> Restrictions:
    """A stay is open if its rates add up to the price that one more room would meet at `moment`."""
    longest, given = check_whole(longest, "longest", least=1, most=MAX_POOLS), _checked(rates, settings)
    today, days = day_number(settings.day_of(moment)), [day_number(each.date) for each in given]
    first = min(max(today, min(days)), today + HORIZON_DAYS)
    nights = [day_of(each) for each in range(first, max(first, min(max(days), today + HORIZON_DAYS)) + 1)]
    house = _House.on(pools, settings, nights, moment, longest)
    plans = _by_plan(given, settings, nights)
    surplus = {key: house.surplus(key[0], each) for key, each in plans.items()}
    house.lend([(type, each) for (type, _), each in surplus.items()])
    asked = _lengths_asked(books, settings.wall_days(moment), longest)[np.arange(first, first + len(nights)) % 7]
    controls = {key: _Controls.of(each, house.rooms[key[0]], asked) for key, each in surplus.items()}

    rows, closed = [], (0, True, True, 1, 1, "N" * longest)
    for rate, day in zip(given, days, strict=True):
        key, night = _key(rate, settings), day - first
        found = controls[key].on(night) if 0 <= night < len(nights) else closed
        limit = 0 if found[1] else house.booking_limit(key[0], night, rate)
        rows.append(Restriction(rate.date, rate.type, rate.plan, rate.rate, *found, limit))
    notes = [_missing(key, nights, each) for key, each in plans.items() if np.isnan(each).any() and max(days) >= today]
    if unrated := [shown(each) for each in settings.types if all(each != type for type, _ in plans)]:
        notes.append(f"There are no rates for {', '.join(unrated)}, so nothing is said of those rooms.")
    if outside := sum(not today <= day <= today + HORIZON_DAYS for day in days):
        notes.append(f"{outside:,} rates are for nights that are past or too far ahead to book. They are closed.")
    return Restrictions(rows, (*notes, _what_minimum_stays_lose(controls.values())))


def _checked(rates: Iterable[Rate], settings: Settings) -> list[Rate]:
    given = []
    for night, rate, type, plan in (Rate(*each) for each in rates):
        if not 0 <= as_number(rate) < np.inf:
            raise InputError(f"the rate for {night} must be a finite number that is not negative; got {shown(rate)}")
        given.append(Rate(check_date(night, "date"), as_number(rate), type or "", plan or ""))
    if not given:
        raise InputError("there are no rates")
    types = Counter(each.type for each in given)
    if not settings.types and len(types) > 1:
        raise InputError(
            f"calendar {shown(settings.name)} has no room types, and the rates have {', '.join(map(shown, types))}, "
            "which would each be given all of its rooms. Keep one with --where, or name their column with --plan."
        )
    if len(settings.types) > 1 and list(types) == [""]:
        raise InputError(
            f"calendar {shown(settings.name)} has room types, and the rates have no column for them. Add one, or name "
            "it with --type."
        )
    unknown = [f"{shown(name)} ({types[name]:,})" for name in types if type_named(name, settings.type_names) is None]
    if settings.types and unknown:
        raise InputError(
            f"calendar {shown(settings.name)} has the room types {', '.join(map(shown, settings.types))}, and the "
            f"rates have {', '.join(unknown)}. Name their column with --type, and rename them with --type-map or leave "
            "them out with --where."
        )
    return given


def _key(rate: Rate, settings: Settings) -> tuple[str, str]:
    return type_named(rate.type, settings.type_names) or "", rate.plan


def _named(key: tuple[str, str]) -> str:
    return "".join(f" {kind} {shown(name)}" for kind, name in zip(("of type", "in plan"), key, strict=True) if name)


def _by_plan(rates: list[Rate], settings: Settings, nights: list[date]) -> dict[tuple[str, str], Floats]:
    """The rate of each night, or NaN."""
    found: dict[tuple[str, str], dict[date, float]] = {}
    for each in rates:
        key = _key(each, settings)
        if (other := found.setdefault(key, {}).setdefault(each.date, each.rate)) != each.rate:
            raise InputError(
                f"there are two rates for {each.date}{_named(key)}: {other:g} and {each.rate:g}. "
                "Name the column that tells them apart with --type or --plan."
            )
    return {key: np.array([own.get(night, np.nan) for night in nights]) for key, own in found.items()}


def _by_stay(nightly: Floats | Ints | Bools, longest: int, beyond: float) -> Floats:
    """For each first night and each length, the sum over the stay's nights."""
    return sliding_window_view(np.append(nightly, np.full(longest - 1, beyond)), longest).cumsum(axis=1, dtype=float)


def _covered(stays: Bools) -> Ints:
    """For each night, the length of the shortest of these stays that includes it, or 0."""
    shortest = np.zeros(len(stays) + stays.shape[1], np.int64)
    for start, last in zip(*np.nonzero(stays), strict=True):
        span = shortest[start : start + last + 1]
        span[(span == 0) | (span > last)] = last + 1
    return shortest[: len(stays)]


@attrs.frozen(eq=False)
class _House:
    settings: Settings
    moment: float
    longest: int
    pools: Mapping[str, list[Pool]]
    prices: Mapping[str, Floats]
    """Of each type's next room by first night and length; infinite where a night has none."""
    paused: Mapping[str, Bools]
    over: Mapping[str, Bools]
    """Whether a stay includes a night on which the type has more guests than rooms."""
    rooms: Mapping[str, Ints]
    """To offer under each type, once the guests of a type that is over have theirs."""

    @classmethod
    def on(cls, pools: Pools, settings: Settings, nights: list[date], moment: float, longest: int) -> _House:
        standing = {
            type: [pool for pool, _ in as_they_stand(pools, settings, nights, moment, type)]
            for type in settings.type_names
        }
        left = [
            left_by_type(
                settings, [each.state.remaining for each in night], [each.state.summary.excess for each in night]
            )
            for night in zip(*standing.values(), strict=True)
        ]
        prices, paused, over, rooms = {}, {}, {}, {}
        for type, own in standing.items():
            nightly = np.array(
                [next_price(pool, settings, night, moment) for pool, night in zip(own, nights, strict=True)], float
            )
            rooms[type] = np.where(np.isnan(nightly), 0, [each[type] for each in left])
            prices[type] = _by_stay(np.where(rooms[type] > 0, nightly, np.inf), longest, np.inf)
            paused[type] = np.array([each.state.summary.paused or each.state.summary.closed for each in own])
            over[type] = _by_stay(np.array([each.state.summary.excess for each in own]), longest, 0) > 0
        return cls(settings, moment, longest, standing, prices, paused, over, rooms)

    def booking_limit(self, type: str, night: int, rate: Rate) -> int:
        """The rooms whose rising prices the rate covers. Two at least, for stays that run through the night."""
        pool, rooms = self.pools[type][night], int(self.rooms[type][night])

        def price(sold: int) -> float:
            return next_price(pool, self.settings, rate.date, self.moment, pool.state.remaining - sold) or 0.0

        return min(rooms, max(2, bisect.bisect_right(range(rooms), rate.rate, key=price)))

    def surplus(self, type: str, rates: Floats) -> Floats:
        """What each stay pays beyond the price of the cheapest type that it may get; NaN if it cannot be had."""
        price, barred = self.prices[type], self.over[type]
        for higher in self.settings.choices(type)[1:]:  # nobody is upgraded past a type that is over
            price, barred = np.where(barred, price, np.minimum(price, self.prices[higher])), barred | self.over[higher]
        value = _by_stay(np.where(self.paused[type], np.nan, rates), self.longest, np.nan)
        return np.where(np.isfinite(price), value - price, np.nan).round(8)

    def lend(self, surpluses: list[tuple[str, Floats]]) -> None:
        """A type that is full is offered half the rooms of a higher one, where an upgrade pays. None counts twice."""
        for type, surplus in surpluses:
            higher = [self.rooms[each] for each in self.settings.choices(type)[1:]]
            wanting = (self.rooms[type] == 0) & (_covered(surplus >= 0) > 0) if higher else np.zeros(0, bool)
            for night in np.flatnonzero(wanting):
                if (lender := next((each for each in higher if each[night] > 1), None)) is not None:
                    self.rooms[type][night] = lender[night] // 2
                    lender[night] -= self.rooms[type][night]


@attrs.frozen(eq=False)
class _Controls:
    """Of one type and plan, by night."""

    rooms: Ints
    open: Bools
    """By first night and length."""
    through: Ints
    least: Ints
    lost: Floats
    """Of the surplus that the pattern would earn from an arrival, by `least` in its place."""
    earned: Floats

    @classmethod
    def of(cls, surplus: Floats, rooms: Ints, asked: Floats) -> _Controls:
        longest = surplus.shape[1]
        open = (surplus >= 0) & (_by_stay(rooms == 0, longest, 1) == 0)
        through = _covered(open)
        # A stay that a stop-sell blocks is refused whatever its minimum.
        gain = np.where(_by_stay(through == 0, longest, 1) == 0, np.nan_to_num(surplus), 0) * asked
        from_length = np.where(open, gain[:, ::-1].cumsum(axis=1)[:, ::-1], -np.inf)
        earned = (gain * open).sum(axis=1)
        lost = np.where(open.any(axis=1), earned - from_length.max(axis=1), 0).round(8)
        return cls(rooms, open, through, from_length.argmax(axis=1) + 1, lost, earned)

    def on(self, night: int) -> tuple[int, bool, bool, int, int, str]:
        pattern, through = "".join("NY"[each] for each in self.open[night].tolist()), int(self.through[night])
        return int(self.rooms[night]), not through, "Y" not in pattern, int(self.least[night]), through or 1, pattern


def _lengths_asked(books: Books, known_days: float, longest: int) -> Floats:
    """For each weekday of arrival, the share of requests of each length. With few to go by, shorter ones weigh more."""
    counts = np.zeros((7, longest))
    for stays in (books.imported().known_at(known_days), books.requests(known_days)):
        np.add.at(counts, (stays.start % 7, np.minimum(stays.nights, longest) - 1), 1)
    overall = counts.sum(axis=0) + 0.5 ** np.arange(longest)
    counts += 20 * overall / overall.sum()
    return np.asarray(counts / counts.sum(axis=1, keepdims=True))


def _missing(key: tuple[str, str], nights: list[date], rates: Floats) -> str:
    runs = itertools.groupby(zip(nights, np.isnan(rates), strict=True), key=lambda each: each[1])
    gaps = [[night for night, _ in run] for lacking, run in runs if lacking]
    named = ", ".join(f"{gap[0]}" + f" to {gap[-1]}" * (len(gap) > 1) for gap in gaps[:_NAMED])
    more = f" and {sum(map(len, gaps[_NAMED:])):,} more dates" * (len(gaps) > _NAMED)
    return f"There is no rate{_named(key)} for {named}{more}. Stays that include such a night are closed."


def _what_minimum_stays_lose(controls: Iterable[_Controls]) -> str:
    lost, earned = np.concatenate([(each.lost, each.earned) for each in controls], axis=1)
    said = (
        "A minimum stay cannot say all that a pattern can. Each is the one that loses least, by the lengths asked for"
    )
    if not (lost > 0).any():
        return f"{said}; here none loses anything."
    share = (
        f", in all {lost.sum() / earned.sum():.1%} of what open stays pay beyond their prices" if earned.any() else ""
    )
    return f"{said}. {(lost > 0).sum():,} of them lose something{share}. Use the pattern where your system takes one."
