"""What a hotel system loses that sells by the straight lines of `calendar show --csv`, and not by the full tables.

    python -m benchmarks.hurdles [HOTEL ...]

Every seller is refitted weekly on its own sales. They differ in what they are told of the prices, and how often.
"""

from __future__ import annotations

import sys
from collections import Counter
from collections.abc import Callable

import attrs
import numpy as np

from benchmarks.generated_hotels import HOTELS, Hotel
from firstk.basics.times import DAY_SECONDS, YEAR_DAYS
from firstk.calendar.demand.stays import Stays
from firstk.calendar.pricing import Outlook, foresee, price_nights
from firstk.calendar.refitting import PRICED_NIGHTS
from firstk.calendar.views.hurdles import Hurdle, straight_line
from firstk.policy import Policy

SEED = 100
REFIT_DAYS = 7

Line = Callable[[list[float], int, int], Hurdle]


def hurdle_alone(prices: list[float], remaining: int, days_to_go: int) -> Hurdle:
    return attrs.evolve(straight_line(prices, remaining, days_to_go), delta=0.0)


SELLERS: dict[str, tuple[Line | None, int]] = {
    "full table": (None, 1),
    "line, daily": (straight_line, 1),
    "hurdle alone, daily": (hurdle_alone, 1),
    "line, weekly": (straight_line, REFIT_DAYS),
}
"""What each is told, and the days between exports."""


class Seller:
    def __init__(self, stays: Stays, capacity: int, line: Line | None, export_days: int) -> None:
        self.stays, self.capacity, self.line, self.export_days = stays, capacity, line, export_days
        self.booked, self.sold = np.zeros(len(stays), bool), Counter()

    def refit(self, as_of: int, foresight):
        known = attrs.evolve(self.stays, booked=self.booked).known_at(as_of)
        nights, capacities = as_of + np.arange(PRICED_NIGHTS), np.full(PRICED_NIGHTS, self.capacity)
        outlook = Outlook(known, as_of, nights, capacities, self.capacity, "adaptive")
        foresight = foresight or foresee(outlook)
        self.policies = [each.policy for each in price_nights(outlook, foresight).nights]
        self.as_of, self.exported = as_of, {}
        return foresight

    def offer(self, row: int) -> None:
        stays = self.stays
        nights, units = range(stays.start[row], stays.start[row] + stays.nights[row]), int(stays.quantity[row])
        if any(self.sold[night] + units > self.capacity for night in nights):
            return
        if stays.value[row] >= sum(self._price(night, units, int(stays.time[row])) for night in nights):
            self.booked[row] = True
            self.sold.update(dict.fromkeys(nights, units))

    def _price(self, night: int, units: int, day: int) -> float:
        left = self.capacity - self.sold[night]
        if self.line is None:
            return sum(self._table(night, day, range(left, left - units, -1)))
        day -= (day - self.as_of) % self.export_days
        if (night, day) not in self.exported:
            self.exported[night, day] = self.line(self._table(night, day, range(left, 0, -1)), left, night - day)
        line = self.exported[night, day]
        return sum(line.hurdle + line.delta * min(line.max_sold - left + unit, line.ceiling) for unit in range(units))

    def _table(self, night: int, day: int, lefts: range) -> list[float]:
        while night >= self.as_of + PRICED_NIGHTS:
            night, day = night - YEAR_DAYS, day - YEAR_DAYS
        policy: Policy = self.policies[night - self.as_of]
        if policy.schedule is None:
            return [policy.threshold] * len(lefts)
        return [policy.schedule.at(None, left, 0.0, (day - night) * DAY_SECONDS)[0] for left in lefts]


def earnings(hotel: Hotel, kinds: dict[str, tuple[Line | None, int]], seed: int = SEED) -> dict[str, float]:
    stays = hotel.stays(seed)
    stays = attrs.evolve(stays, own=stays.start >= hotel.first_scored)
    sellers, due = (
        {name: Seller(stays, hotel.capacity, *kind) for name, kind in kinds.items()},
        stays.time[stays.own][0],
    )
    for row in np.flatnonzero(stays.own).tolist():
        if stays.time[row] >= due:
            as_of, foresight = int(stays.time[row] - (stays.time[row] - due) % REFIT_DAYS), None
            for seller in sellers.values():
                foresight = seller.refit(as_of, foresight)
            due = as_of + REFIT_DAYS
        for seller in sellers.values():
            seller.offer(row)
    return {name: float(stays.value[seller.booked].sum()) for name, seller in sellers.items()}


def main() -> None:
    print(f"| generated hotel | capacity | {' | '.join(list(SELLERS)[1:])} |")
    for name in sys.argv[1:] or ("resort", "parties", "inn"):
        full, *others = earnings(HOTELS[name], SELLERS).values()
        figures = " | ".join(f"{each / full - 1:+.2%}" for each in others)
        print(f"| {name} | {HOTELS[name].capacity} | {figures} |", flush=True)


if __name__ == "__main__":
    main()
