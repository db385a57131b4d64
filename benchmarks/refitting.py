"""The time of a refit as history and room types grow, and what refits add to a ledger.

Run: python -m benchmarks.refitting
"""

from __future__ import annotations

import os
import tempfile
from datetime import date, timedelta

import numpy as np

from benchmarks.generated_hotels import HOUSES, Hotel
from benchmarks.timing import in_turns, report, seconds
from firstk import Arrival, Calendar, Pools
from firstk.basics.times import day_of
from firstk.calendar.demand.stays import Stays

TODAY = date(2027, 1, 1)
OPEN_NIGHTS = 500


def history(requests: int, days_after: int = 0) -> Stays:
    """Generated stays with seasons, for the two years before today and `days_after` it."""
    chance = np.random.default_rng(0)
    start = (TODAY - date(1970, 1, 1)).days + chance.integers(-730, days_after + 1, requests)
    nights, rate = chance.geometric(0.35, requests).clip(1, 21), chance.lognormal(4.5, 0.35, requests)
    value = nights * rate * (1 + 0.3 * np.sin(start * 2 * np.pi / 365.25))
    return Stays.joined([Stays.of(start - chance.gamma(1.0, 70, requests) // 1, start, value, nights=nights)])


def opened(pools: Pools, stays: Stays, capacity: int) -> Calendar:
    calendar = Calendar.open(pools, "double", capacity, history=stays, as_of=TODAY)
    ask_for(calendar, TODAY, range(OPEN_NIGHTS))
    return calendar


def ask_for(calendar: Calendar, today: date, ahead: range) -> None:
    nights = (today + timedelta(days) for days in ahead)
    calendar.pools.offer_many(Arrival(str(night), 100, today, calendar=calendar.name, start=night) for night in nights)


def refit_seconds(folder: str, requests: int) -> float:
    with Pools(f"{folder}/{requests}.db") as pools:
        opened(pools, history(requests), requests // 500)
    with Pools(f"{folder}/{requests}.db") as pools:  # anew, as a refit's own process finds it
        return seconds(lambda: Calendar(pools, "double").refit(TODAY + timedelta(1)))


def house(hotel: Hotel) -> Calendar:
    today = hotel.first_scored
    return Calendar.open(Pools(), "main", **hotel.house, history=hotel.stays().known_at(today), as_of=day_of(today))


def added_megabytes(folder: str) -> float:
    path = f"{folder}/storage.db"
    with Pools(path) as pools:
        opened(pools, history(100_000, 1300), 70)
    before = os.path.getsize(path)
    with Pools(path) as pools:
        calendar = Calendar(pools, "double")
        for week in range(1, 105):
            ask_for(calendar, TODAY + timedelta(weeks=week), range(OPEN_NIGHTS - 7, OPEN_NIGHTS))
            calendar.refit(TODAY + timedelta(weeks=week))
    return (os.path.getsize(path) - before) / 1e6


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        small, large = refit_seconds(scratch, 100_000), refit_seconds(scratch, 1_000_000)
        report(
            "A refit of 500 nights on 1,000,000 requests",
            f"{large:.2f} s",
            f"{small:.2f} s on 100,000",
            large / small,
            most=10,
        )
        ten, four, today = house(HOUSES["ten"]), house(HOUSES["four"]), day_of(HOUSES["four"].first_scored)
        many, few = in_turns(lambda: ten.refit(today), lambda: four.refit(today), turns=5)
        report("A refit of ten room types", f"{many:.2f} s", f"{few:.2f} s for four", many / few, most=3)
        print(f"Two years of weekly refits of 500 open nights add {added_megabytes(scratch):.1f} MB to a SQLite ledger")
