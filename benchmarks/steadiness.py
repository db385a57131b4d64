"""How far a few requests move the prices of the next refit. Run: python -m benchmarks.steadiness

Each move is a share of the mean price. The requests are refused ones, so they teach without taking a room.
"""

from __future__ import annotations

import attrs
import numpy as np

from benchmarks.generated_hotels import HOTELS, HOUSES, Hotel
from benchmarks.hotels import SEED
from firstk import Calendar, Pools
from firstk.basics.arrays import Floats
from firstk.basics.times import day_of
from firstk.calendar.demand.rates import rates_of
from firstk.calendar.demand.stays import Stays
from firstk.calendar.pricing import price_nights

TRIES, MONTHS_AWAY = 40, 60


def measure(name: str, hotel: Hotel) -> None:
    chance, today = np.random.default_rng(0), hotel.first_scored + 100
    history = hotel.stays(SEED).known_at(today)
    calendar = Calendar.open(Pools(), "main", **hotel.house, history=history, as_of=day_of(today))
    outlook = calendar.outlook(day_of(today))

    def prices(*more: Stays) -> Floats:
        nights = price_nights(attrs.evolve(outlook, stays=Stays.joined([outlook.stays, *more]))).nights
        return np.reshape([each.policy.threshold for each in nights], outlook.rooms.shape)

    def ordinary(row: int) -> Stays:
        """Like that request, at the usual rate of its type and fortnight."""
        like = history.take((abs(history.start - history.start[row]) <= 7) & (history.type == history.type[row]))
        one = history.take(np.array([row]))
        return attrs.evolve(one, time=np.array([today - 1.0]), value=one.nights * np.median(rates_of(like)))

    before = prices()
    recent = np.flatnonzero(
        (history.time > today - 30) & (history.start > today + MONTHS_AWAY) & (history.quantity == 1)
    )
    moves = [abs(prices(ordinary(row)) - before)[:, MONTHS_AWAY:].max() for row in chance.choice(recent, TRIES)]
    middle, most = np.percentile(moves, [50, 100]) / before.mean()
    starts = today + chance.integers(1, 300, 300)
    flood = Stays.of(np.full(300, today - 0.5), starts, 1.0, own=True, type_names=history.type_names)
    print(
        f"{name}: one more ordinary request moves the night that it moves most by {middle:.1%} in the median of "
        f"{TRIES}, and {most:.1%} at most (target 2%). 300 requests worth 1 move prices by "
        f"{abs(prices(flood) - before).mean() / before.mean():.1%} on average (target 3%).",
        flush=True,
    )


if __name__ == "__main__":
    for each in ("resort", "city", "four"):
        measure(each, (HOTELS | HOUSES)[each])
