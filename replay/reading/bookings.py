"""A log's arrivals that take several units or several pools."""

from __future__ import annotations

import functools
from typing import TYPE_CHECKING

import attrs
import numpy as np

from firstk.basics.arrays import Bools, Floats, Ints
from firstk.basics.times import day_of
from firstk.calendar.demand.blocks import by_night
from firstk.calendar.demand.stays import known_from

if TYPE_CHECKING:
    from firstk.replay.reading.log import Log


@attrs.frozen(eq=False, slots=False)
class Bookings:
    """`booking`, `pool` and `units` have an entry for each pool of each of a log's arrivals, in the log's order."""

    pools: list[str]
    origins: list[float | None]
    """Each pool's date in Unix seconds, unless its name is all that tells it."""
    booking: Ints
    pool: Ints
    units: Ints
    came: Floats
    """For each arrival, its place in the order of events."""
    gone: Floats
    """Likewise when it was cancelled; infinite if it was kept."""

    @classmethod
    def of(cls, log: Log) -> Bookings | None:
        """None where each arrival is one unit of its own round."""
        if log.recorded is not None:
            return log.recorded.bookings
        if log.terms is None:
            return None
        history, terms = log.history, log.terms
        if (terms.nights > 1).any():
            booking, night = by_night(log.nights[history.round_of], terms.nights)
            nights, pool = np.unique(night, return_inverse=True)
            pools, zeros = [day_of(each).isoformat() for each in nights], None
        else:
            booking, pool, pools, zeros = np.arange(log.arrivals), history.round_of, log.labels, history.zeros
        origins = zeros.tolist() if zeros is not None and history.clock == "date" else [None] * len(pools)
        return cls(pools, origins, booking, pool, terms.quantity[booking], *_order_of_events(log))

    @property
    def kept(self) -> Bools:
        return np.isinf(self.gone)

    @functools.cached_property
    def sizes(self) -> Floats:
        """Each arrival's units, over all of its pools."""
        return np.bincount(self.booking, self.units).astype(np.float64)

    def by_pool(self, amounts: Floats | Bools) -> Floats:
        """Each pool's sum over its units, of an amount for each unit of each arrival."""
        return np.bincount(self.pool, self.units * amounts[self.booking], len(self.pools)).astype(np.float64)


def _order_of_events(log: Log) -> tuple[Floats, Floats]:
    """Where bookings have no dates, nobody can tell when a cancelled one left, and it stays to the end."""
    assert log.terms is not None
    times = log.history.times if log.stamps is None else log.stamps
    places = np.arange(log.arrivals) if log.places is None else log.places
    order, came = np.lexsort((places,) if times is None else (places, times)), np.empty(log.arrivals)
    came[order] = np.arange(log.arrivals)
    if (cancelled := log.terms.cancelled) is None:
        return came, np.full(log.arrivals, np.inf)
    before = np.full(log.arrivals, log.arrivals)
    if log.stamps is not None:
        before = np.maximum.accumulate(log.wall_days(log.stamps[order])).searchsorted(
            known_from(log.wall_days(cancelled))
        )
    return came, np.where(np.isinf(cancelled), np.inf, np.maximum(before - 0.5, came + 0.5))
