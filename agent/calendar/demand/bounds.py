"""The prices that stood while a calendar heard only of what it accepted: the bound below which requests are unseen."""

from __future__ import annotations

from collections.abc import Sequence

import attrs
import numpy as np

from firstk.basics.arrays import Bools, Floats, Ints
from firstk.calendar.demand.blocks import days_ahead
from firstk.calendar.demand.stays import Stays


@attrs.frozen(eq=False)
class Stood:
    days: Ints
    """In rising order."""
    prices: Floats
    """By day, type and days ahead, the price of a night's next unit at noon. Infinite if it was not on sale."""

    def heard(self, stays: Stays) -> Stays:
        """Without the refusals that the calendar did hear of on these days. They are estimated with the others."""
        return stays.take(~stays.own | stays.booked | ~np.isin(np.floor(stays.time), self.days))


class Bounds:
    """For the requests of a type that may be given any of some `types`. With no `stood` there is no bound."""

    def __init__(self, stood: Stood | None, types: Sequence[int]) -> None:
        stood = stood or Stood(np.zeros(0, np.int64), np.zeros((0, max(types) + 1, 0)))
        self.days, prices = stood.days, stood.prices[:, types].min(axis=1)
        closed = np.isinf(prices)
        self._sums, self._closed = (
            np.pad(each, ((0, 1), (1, 0))).cumsum(axis=1, dtype=np.float64)
            for each in (np.where(closed, 0, prices), closed)
        )

    def stood(self, days: Ints) -> Bools:
        return np.isin(days, self.days)

    def least(self, starts: Ints, ahead: Ints, nights: Ints | int) -> Floats:
        """The lowest nightly rate that was heard of: infinite where a night was closed, and 0 where all was heard."""
        width = self._sums.shape[1]
        row = np.where(self.stood(starts - ahead), self.days.searchsorted(starts - ahead), len(self.days)) * width
        first, end = row + np.minimum(ahead, width - 1), row + np.minimum(ahead + nights, width - 1)
        rates = (self._sums.take(end) - self._sums.take(first)) / nights
        return np.where(self._closed.take(end) > self._closed.take(first), np.inf, rates)

    def met_by(self, stays: Stays) -> Floats:
        """The same for each of these. Imported ones were not sold at the calendar's prices."""
        return np.where(stays.own, self.least(stays.start, days_ahead(stays), stays.nights), 0)
