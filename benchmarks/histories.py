"""What is estimated from histories of sales and cancellations, against the truth of generated hotels.

python -m benchmarks.histories
"""

from __future__ import annotations

import attrs
import numpy as np

from benchmarks.generated_hotels import HOTELS, Desk
from firstk.calendar.demand.blocks import by_night
from firstk.calendar.demand.cancellations import fit_cancellations
from firstk.calendar.demand.stays import Stays
from firstk.calendar.demand.unconstraining import cut_off_warning, unconstrain
from firstk.calendar.pricing import Outlook
from firstk.calendar.pricing.overbooking import plan_overbooking


def units(stays: Stays) -> float:
    return float(stays.weight @ (stays.nights * stays.quantity))


def walks(stays: Stays, first: int, last: int, capacity: int, overbook: int, walk_cost: float) -> tuple[float, int]:
    """Predicted and real walks of the nights from `first` to `last`, sold first come under weekly allowances."""
    history, scored = stays.take(stays.start < first), stays.take(stays.start >= first)
    desk = Desk(scored)
    nights = desk.first + np.arange(len(desk.out))
    limits, predicted = np.full(len(nights), capacity), np.zeros(len(nights))
    for as_of in range(first - 140, last, 7):
        booked = desk.sell(limits, as_of)
        known = Stays.joined([history, attrs.evolve(scored, booked=booked, tracked=booked)]).known_at(as_of)
        before = known.take(known.time >= as_of - 364)
        coming = attrs.evolve(before, time=before.time + 364, start=before.start + 364)
        ahead = nights >= as_of
        capacities = np.full(ahead.sum(), capacity)
        outlook = Outlook(known, as_of, nights[ahead], capacities, capacity, "static", False, overbook, walk_cost)
        plan = plan_overbooking(outlook, fit_cancellations(known, as_of), coming.take(coming.start >= first))
        limits[ahead], predicted[ahead] = capacity + plan.allowance, plan.walks
    kept = scored.take(desk.sell(limits, last + 1) & np.isinf(scored.cancelled))
    row, night = by_night(kept.start, kept.nights)
    shows = np.bincount(night - desk.first, kept.quantity[row], len(nights))
    return float(predicted[nights < last].sum()), int((shows - capacity)[nights < last].clip(0).sum())


def main() -> None:
    print("Estimates are over the truth. Walks are for up to 40% overbooking at 300 each, sold first come.\n")
    print("| hotel | turned away | estimated | its range | nights | rate | added if uncut | walks predicted | real |")
    for name, hotel in HOTELS.items():
        first = hotel.first_scored
        stays = hotel.stays(seed=100)
        history = stays.take(stays.start < first)
        sold = Desk(history).sell(hotel.capacity)
        hidden, found = history.take(~sold), unconstrain(history.take(sold), hotel.capacity, first)
        assert cut_off_warning(history.take(sold), hotel.capacity)
        assert not cut_off_warning(history, hotel.capacity)
        nights = units(found.added) / units(hidden)
        rate = found.added.value @ found.added.weight / hidden.value.sum() / nights
        cancelling = hotel.stays(seed=100, cancellations=True)
        predicted, real = walks(cancelling, first, first + 350, hotel.capacity, hotel.capacity * 2 // 5, 300)
        print(
            f"| {name} | {len(hidden):,} | {found.requests / len(hidden):.2f} "
            f"| {found.low / len(hidden):.2f} to {found.high / len(hidden):.2f} | {nights:.2f} | {rate:.2f} "
            f"| {unconstrain(history, hotel.capacity, first).requests:.0f} | {predicted:.0f} | {real} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
