"""The prices that stood on each day, for a calendar that does not hear of what they refuse.

A refit replaces the policies that they came from, so it first writes them down: a document for each day.
"""

from __future__ import annotations

import functools
import math
from datetime import timedelta

import numpy as np

from firstk.allocation.pools import Pools
from firstk.basics.times import DAY_SECONDS, YEAR_DAYS, day_of
from firstk.calendar.books import Books, on_the_books
from firstk.calendar.histories import as_array, as_text
from firstk.calendar.pricing import Stood
from firstk.calendar.views.nights import as_they_stand, next_price
from firstk.core.calendars import Settings

_LEADS = 400
_REMEMBERED_DAYS = 3 * YEAR_DAYS


def since_refit(pools: Pools, settings: Settings, books: Books, refitted: float, as_of: float) -> dict[str, str]:
    """The documents of the days whose noon has passed since the refit as of `refitted`."""
    end = _first_noon_from(settings.wall_days(as_of))
    days = range(max(_first_noon_from(settings.wall_days(refitted)), end - YEAR_DAYS), end)
    if not days:
        return {}
    nights, held = [day_of(days[0]) + timedelta(each) for each in range(len(days) + _LEADS)], books.holdings()
    # A booking may have a date and no time of day, so noon is taken as halfway between two midnights.
    midnights = np.array([on_the_books(held, day, days[0], len(nights), held.quantity) for day in (*days, end)])
    out = ((midnights[1:] + midnights[:-1]) // 2).astype(np.int64)
    noons = [settings.midnight(day_of(day)) + DAY_SECONDS / 2 for day in days]
    prices = np.empty((len(days), len(settings.type_names), _LEADS), "<f4")
    for kind, type in enumerate(settings.type_names):
        for place, (pool, _) in enumerate(as_they_stand(pools, settings, nights, refitted, type)):
            summary, price, before = pool.state.summary, None, None
            for day in range(max(0, place - _LEADS + 1), min(place + 1, len(days))):
                left = summary.capacity + summary.allowance - int(out[day, kind, place])
                if pool.terms.policy.schedule is not None or left != before:
                    price, before = next_price(pool, settings, nights[place], noons[day], left), left
                prices[day, kind, place - day] = math.inf if price is None else price
    return {_name(day): as_text(table) for day, table in zip(days, prices, strict=True)}


def stood(pools: Pools, settings: Settings, as_of: float, latest: dict[str, str]) -> Stood | None:
    """From the stored documents and the `latest`. None if the calendar has always heard of every request."""
    end = _first_noon_from(settings.wall_days(as_of))
    names = {day: _name(day) for day in range(end - _REMEMBERED_DAYS, end)}
    texts = {**pools.ledger.documents(settings.name, names.values()), **latest}
    days = [day for day, name in names.items() if name in texts]
    if not days and not settings.accepted_only:
        return None
    tables = np.array([as_array(settings.name, texts[names[day]], "<f4") for day in days], np.float64)
    return Stood(np.array(days, np.int64), tables.reshape(len(days), len(settings.type_names), _LEADS))


def _first_noon_from(moment: float) -> int:
    return math.ceil(moment - 0.5)


@functools.lru_cache(maxsize=2 * _REMEMBERED_DAYS)
def _name(day: int) -> str:
    return f"prices on {day_of(day)}"
