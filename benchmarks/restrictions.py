"""What a hotel keeps of the live gain if it only syncs its export and takes restrictions, once a day.

    python -m benchmarks.restrictions [--plans 1] [--nights N] [--seed N] [HOTEL ...]

Guests pay the listed rates of their plan. The live calendar is asked about every request. The others are
`accepted_only`, and hear each midnight of what the hotel's system sold. All are refitted weekly.
"""

from __future__ import annotations

import argparse
import itertools
from collections import Counter

import attrs
import numpy as np
from scipy.ndimage import gaussian_filter1d

from benchmarks.generated_hotels import HOTELS, HOUSES, Hotel
from firstk import Calendar, Pools
from firstk.basics.arrays import Floats, Ints
from firstk.basics.times import DAY_SECONDS, day_of
from firstk.calendar.demand.blocks import by_night
from firstk.calendar.demand.stays import Stays
from firstk.calendar.views.restrictions import Rate, Restriction
from firstk.replay import backtest
from firstk.replay.backtesting.hidden_demand import log_of

SEED = 100
MOST_ROOMS, REFIT_DAYS, LONGEST = 60, 7, 14
ON_SALE_DAYS = 200
"""So far ahead rates are listed. Who would book sooner books then."""


@attrs.frozen
class Controls:
    """What a hotel's system can take, beside availability, stop-sell and closed to arrival."""

    patterns: bool
    """Else minimum stays."""
    limits: bool

    def begins(self, row: Restriction, nights: int) -> bool:
        open = row.pattern[min(nights, LONGEST) - 1] == "Y" if self.patterns else nights >= row.min_stay_arrival
        return open and not row.closed_to_arrival

    def rooms(self, row: Restriction) -> int:
        return 0 if row.stop_sell else row.booking_limit if self.limits else row.availability


CONTROLS = {
    "patterns": Controls(patterns=True, limits=True),
    "minimum stays": Controls(patterns=False, limits=True),
    "patterns without booking limits": Controls(patterns=True, limits=False),
}


def at_listed_rates(stays: Stays, plans: int) -> tuple[Stays, Floats]:
    """The same requests, and the rates by type, plan and night from the first. A plan is a `group` of some segments."""
    stays = Stays.joined([attrs.evolve(stays, time=np.maximum(stays.time, stays.start - ON_SALE_DAYS))])
    stays = stays.take(stays.value > 0)
    stay, night = by_night(stays.start, stays.nights)
    night, logs = night - night.min(), np.log(stays.value / stays.nights / stays.quantity)[stay]
    size = night.max() + 1 + LONGEST
    sums, counts = (gaussian_filter1d(np.bincount(night, each, size) + 1e-9, 7) for each in (logs, None))

    def effect(kinds: Ints) -> Floats:
        return np.bincount(kinds, logs - (sums / counts)[night]) / np.bincount(kinds)

    ranks = effect(stays.group[stay]).argsort().argsort()
    plan = (ranks * min(plans, len(ranks)) // len(ranks))[stays.group]
    nightly = sums / counts + effect(night % 7)[np.arange(size) % 7]
    rates = np.exp(effect(stays.type[stay])[:, None, None] + effect(plan[stay])[:, None] + nightly).round()
    value = np.bincount(stay, rates[stays.type[stay], plan[stay], night]) * stays.quantity
    return attrs.evolve(stays, value=value, group=plan, group_names=tuple(map(str, range(rates.shape[1])))), rates


def daily_round(hotel: Hotel, stays: Stays, rates: Floats, controls: Controls) -> float:
    """What the hotel's system sells under each day's restrictions."""
    history, scored = (stays.take((stays.start >= hotel.first_scored) == later) for later in (False, True))
    sold, ids, zero = np.zeros(len(scored), bool), np.arange(len(scored)).astype(str), stays.start.min()
    today = opening = int(scored.time[0])
    pools = Pools(now=lambda: today * DAY_SECONDS)
    calendar = Calendar.open(pools, "hotel", history=history, accepted_only=True, seed=0, **hotel.house)
    for today in range(opening, int(scored.time[-1]) + 1):
        if len(export := np.flatnonzero(sold & (scored.start + scored.nights >= today))):
            calendar.sync(scored.take(export), ids[export].tolist(), as_of=today * DAY_SECONDS)
        if today > opening and (today - opening) % REFIT_DAYS == 0:
            calendar.refit()
        if not len(coming := np.flatnonzero(scored.time == today)):
            continue
        asked = scored.take(coming)
        nights = range(asked.start.min(), min((asked.start + asked.nights).max() + LONGEST, zero + rates.shape[2]))
        cells = list(itertools.product(*map(range, rates.shape[:2]), nights))
        listed = [
            Rate(day_of(n), rates[type, plan, n - zero], stays.type_names[type], str(plan)) for type, plan, n in cells
        ]
        rows, taken = dict(zip(cells, calendar.restrictions(listed, longest=LONGEST).rows, strict=True)), Counter()
        for place, type, plan, start, length, rooms in zip(
            coming, asked.type, asked.group, asked.start, asked.nights, asked.quantity, strict=True
        ):
            own = [rows[type, plan, night] for night in range(start, start + length)]
            room = all(taken[type, row.date] + rooms <= controls.rooms(row) for row in own)
            if room and controls.begins(own[0], length):
                sold[place] = True
                taken.update({(type, row.date): rooms for row in own})
    nights = calendar.show(day_of(hotel.first_scored), day_of(today)).nights
    if excess := sum(each.excess for each in nights if each.pool):
        print(f"(The daily round left {excess} room nights over capacity.)")
    return float(scored.value[sold].sum())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("hotels", nargs="*", default=["resort", "city", "parties", "inn", "four"], metavar="HOTEL")
    parser.add_argument("--plans", type=int, default=3, help="rate plans; with 1, only the length of a stay counts")
    parser.add_argument("--nights", type=int, default=120, help="how many are scored")
    parser.add_argument("--seed", type=int, default=SEED)
    given = parser.parse_args()
    print(f"| generated hotel | capacity | live gain over first come | {' keep | '.join(CONTROLS)} keep |")
    for name in given.hotels:
        usual = (HOTELS | HOUSES)[name]
        hotel = attrs.evolve(usual, capacity=min(MOST_ROOMS, usual.capacity), scored=given.nights)
        hotel = hotel.asked(usual.rooms / usual.capacity)
        stays, rates = at_listed_rates(hotel.stays(given.seed), given.plans)
        scoring = {"first": day_of(hotel.first_scored), "rules": ["adaptive"], "refit_every": REFIT_DAYS}
        live = backtest(log_of(stays, "generated"), **scoring, **hotel.house).replays["adaptive"]
        gains = (daily_round(hotel, stays, rates, each) - live.first_come for each in CONTROLS.values())
        kept = " | ".join(f"{gain / live.gain.amount:.0%}" for gain in gains)
        print(f"| {name} | {hotel.capacity} | {live.gain.share:+.1%} | {kept} |", flush=True)


if __name__ == "__main__":
    main()
