"""What a hotel keeps of the live gain if it only syncs its export and takes restrictions, once a day.

    python -m benchmarks.restrictions [--plans 1] [--seed N] [HOTEL ...]

Guests pay the listed rates of their plan. The live calendar is asked about every request. The others are
`accepted_only`, and hear each midnight of what the hotel's system sold. All are refitted weekly.
"""

from __future__ import annotations

import argparse
from collections import Counter
from collections.abc import Callable

import attrs
import numpy as np
from scipy.ndimage import gaussian_filter1d

from benchmarks.generated_hotels import HOTELS, Hotel
from firstk import Calendar, Pools
from firstk.basics.arrays import Floats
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

CONTROLS: dict[str, Callable[[Restriction, int], bool]] = {
    "patterns": lambda row, nights: row.pattern[min(nights, LONGEST) - 1] == "Y",
    "minimum stays": lambda row, nights: nights >= row.min_stay_arrival,
}
"""Whether each lets a stay begin. Both go with availability, stop-sell and closed to arrival."""


def at_listed_rates(stays: Stays, plans: int) -> tuple[Stays, Floats]:
    """The same requests, and the rates by plan and night from the first. A plan is some segments, as `group` has it."""
    stays = Stays.joined([attrs.evolve(stays, time=np.maximum(stays.time, stays.start - ON_SALE_DAYS))])
    stays = stays.take(stays.value > 0)
    stay, night = by_night(stays.start, stays.nights)
    night, logs = night - night.min(), np.log(stays.value / stays.nights / stays.quantity)[stay]
    size, weekday = night.max() + 1 + LONGEST, night % 7
    season = gaussian_filter1d(np.bincount(night, logs, size), 7) / gaussian_filter1d(
        np.bincount(night, None, size) + 1e-9, 7
    )
    logs = logs - season[night]
    by_weekday, by_segment = (np.bincount(each, logs) / np.bincount(each) for each in (weekday, stays.group[stay]))
    plan = (by_segment.argsort().argsort() * min(plans, len(by_segment)) // len(by_segment))[stays.group]
    by_plan = np.bincount(plan[stay], logs) / np.bincount(plan[stay])
    rates = np.exp(by_plan[:, None] + season + by_weekday[np.arange(size) % 7]).round()
    value = np.bincount(stay, rates[plan[stay], night]) * stays.quantity
    return attrs.evolve(stays, value=value, group=plan, group_names=tuple(map(str, range(len(rates))))), rates


def daily_round(hotel: Hotel, stays: Stays, rates: Floats, allows: Callable[[Restriction, int], bool]) -> float:
    """What the hotel's system sells under each day's restrictions."""
    history, scored = (stays.take((stays.start >= hotel.first_scored) == later) for later in (False, True))
    sold, ids, zero = np.zeros(len(scored), bool), np.arange(len(scored)).astype(str), stays.start.min()
    today = opening = int(scored.time[0])
    pools = Pools(now=lambda: today * DAY_SECONDS)
    calendar = Calendar.open(pools, "hotel", hotel.capacity, history=history, accepted_only=True, seed=0)
    for today in range(opening, int(scored.time[-1]) + 1):
        if len(export := np.flatnonzero(sold & (scored.start + scored.nights >= today))):
            calendar.sync(scored.take(export), ids[export].tolist(), as_of=today * DAY_SECONDS)
        if today > opening and (today - opening) % REFIT_DAYS == 0:
            calendar.refit()
        if not len(coming := np.flatnonzero(scored.time == today)):
            continue
        nights = range(today, min(int((scored.start + scored.nights)[coming].max()) + LONGEST, zero + rates.shape[1]))
        listed = [Rate(day_of(n), own[n - zero], plan=str(plan)) for plan, own in enumerate(rates) for n in nights]
        rows, taken = calendar.restrictions(listed, longest=LONGEST).rows, Counter()
        for place in coming.tolist():
            first, rooms = scored.group[place] * len(nights) + scored.start[place] - today, scored.quantity[place]
            own = rows[first : first + scored.nights[place]]
            room = all(not row.stop_sell and taken[row.date] + rooms <= row.availability for row in own)
            if room and not own[0].closed_to_arrival and allows(own[0], len(own)):
                sold[place] = True
                taken.update({row.date: rooms for row in own})
    return float(scored.value[sold].sum())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("hotels", nargs="*", default=["resort", "city", "parties", "inn"], metavar="HOTEL")
    parser.add_argument("--plans", type=int, default=3, help="rate plans; with 1, only the length of a stay counts")
    parser.add_argument("--seed", type=int, default=SEED)
    given = parser.parse_args()
    print(
        f"| generated hotel | capacity | live, beyond first come | {' | '.join(f'{each} keep' for each in CONTROLS)} |"
    )
    for name in given.hotels:
        hotel = HOTELS[name]
        hotel = attrs.evolve(hotel, capacity=min(MOST_ROOMS, hotel.capacity)).asked(hotel.rooms / hotel.capacity)
        stays, rates = at_listed_rates(hotel.stays(given.seed), given.plans)
        log, first = log_of(stays, "generated"), day_of(hotel.first_scored)
        live = backtest(log, hotel.capacity, first=first, rules=["adaptive"], refit_every=REFIT_DAYS).replays[
            "adaptive"
        ]
        gains = (daily_round(hotel, stays, rates, allows) - live.first_come for allows in CONTROLS.values())
        kept = " | ".join(f"{gain / live.gain.amount:.0%}" for gain in gains)
        print(f"| {name} | {hotel.capacity} | {live.gain.share:+.1%} | {kept} |", flush=True)


if __name__ == "__main__":
    main()
