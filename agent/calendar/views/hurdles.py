"""A night's prices as the four controls that hotel systems take."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from datetime import date

import attrs

from firstk.allocation.pools import Pools
from firstk.calendar.views.status import as_they_stand, unit_prices
from firstk.core.calendars import Settings

_FITTED_ROOMS = 200


@attrs.frozen
class Hurdle:
    """The next room costs `hurdle`. Each of the first `ceiling` that are sold adds `delta`; `max_sold` may be sold."""

    hurdle: float
    delta: float
    ceiling: int
    max_sold: int


def hurdles(pools: Pools, settings: Settings, nights: list[date], moment: float) -> dict[date, Hurdle]:
    found, today = {}, settings.day_of(moment)
    for night, (pool, _) in zip(nights, as_they_stand(pools, settings, nights), strict=True):
        prices = list(itertools.islice(unit_prices(pool, settings, night, moment), _FITTED_ROOMS))
        found[night] = straight_line(prices, pool.state.remaining, (night - today).days)
    return found


def straight_line(prices: Sequence[float], remaining: int, days_to_go: int) -> Hurdle:
    """The line from the first of `prices` that fits the others best, by weighted least squares.

    A room weighs as much as it is likely to be reached in the week until the next export, if those that
    remain sell evenly over the days to go.
    """
    if not prices:
        return Hurdle(0.0, 0.0, 0, 0)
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
