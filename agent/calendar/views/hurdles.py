"""A night's prices as the four controls that hotel systems take."""

from __future__ import annotations

import heapq
import itertools
import math
from collections.abc import Sequence
from datetime import date

import attrs

from firstk.allocation.pools import Pools
from firstk.calendar.houses import left_by_type, types_meant
from firstk.calendar.views.nights import as_they_stand, next_price, unit_prices
from firstk.core.calendars import Settings

CLOSED_HURDLE = 999_999_999.0
"""Above any rate in any currency, for a system that looks at the hurdle alone."""

_FITTED_ROOMS = 200


@attrs.frozen
class Hurdle:
    """The next room costs `hurdle`. Each of the first `ceiling` that are sold adds `delta`; `max_sold` may be sold."""

    hurdle: float
    delta: float
    ceiling: int
    max_sold: int
    closed: bool = False


def hurdles(
    pools: Pools, settings: Settings, nights: list[date], moment: float, type: str | None
) -> dict[date, Hurdle]:
    """Of one type's rooms. With None, of all rooms together, as if the cheapest were always sold first."""
    by_type = [as_they_stand(pools, settings, nights, moment, each) for each in types_meant(settings, type)]
    found, today = {}, settings.day_of(moment)
    for night, *standing in zip(nights, *by_type, strict=True):
        rooms = [pool for pool, _ in standing]
        left = [0 if next_price(pool, settings, night, moment) is None else pool.state.remaining for pool in rooms]
        excess = [pool.state.summary.excess for pool in rooms]
        remaining = sum(left_by_type(settings, left, excess).values()) if type is None else left[0]
        prices = heapq.merge(*(unit_prices(pool, settings, night, moment) for pool in rooms))
        first = list(itertools.islice(prices, min(remaining, _FITTED_ROOMS)))
        found[night] = straight_line(first, remaining, (night - today).days)
    return found


def straight_line(prices: Sequence[float], remaining: int, days_to_go: int) -> Hurdle:
    """The line from the first of `prices` that fits the others best, by weighted least squares.

    A room weighs as much as it is likely to be reached in the week until the next export, if those that
    remain sell evenly over the days to go.
    """
    if not prices:
        return Hurdle(CLOSED_HURDLE, 0.0, 0, 0, closed=True)
    reach = max(2.0, remaining * min(1.0, 7 / max(1, days_to_go)))
    rooms = [(sold, math.exp(-sold / reach), price - prices[0]) for sold, price in enumerate(prices)]
    gain, delta, ceiling = 0.0, 0.0, 0
    along = square = 0.0
    weight_left, rise_left = sum(weight for _, weight, _ in rooms), sum(weight * rise for _, weight, rise in rooms)
    for sold, weight, rise in rooms:  # as the ceiling: rooms before it lie on the slope, and the others on the flat
        product, norm = along + sold * rise_left, square + sold * sold * weight_left
        if product > 0 and norm > 0 and product * product / norm > gain * (1 + 1e-9):
            gain, delta, ceiling = product * product / norm, product / norm, sold
        along, square = along + weight * sold * rise, square + weight * sold * sold
        weight_left, rise_left = weight_left - weight, rise_left - weight * rise
    delta = round(delta, 2)
    return Hurdle(round(prices[0], 2), delta, ceiling if delta else 0, remaining)
