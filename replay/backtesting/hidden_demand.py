"""Made-up requests for those that a log of sales lacks, because they came when a night was full."""

from __future__ import annotations

import attrs
import numpy as np

from firstk.basics.arrays import Bools, Ints
from firstk.basics.times import DAY_SECONDS, day_of
from firstk.calendar.demand.blocks import by_night
from firstk.calendar.demand.stays import Stays
from firstk.calendar.demand.unconstraining import unconstrain
from firstk.forecast.history import History
from firstk.replay.backtesting.calendar_run import Setup
from firstk.replay.reading.log import Log, Terms, timed

_LEAST_SALES = 200
"""Fewer cannot show how requests come while there is room."""


@attrs.frozen(eq=False)
class Hidden:
    """A sample of the requests for the scored nights. There may well have been `low` to `high` times as many."""

    requests: Stays
    low: float
    high: float
    full_nights: int

    @classmethod
    def of(cls, log: Log, played: Bools, setup: Setup) -> Hidden:
        stays, random = log.stays(), np.random.default_rng(0)
        scored, found = (
            stays.take(played[log.arrival_order]),
            unconstrain(stays, setup.capacity, stays.time.max() + 1, choices=setup.house.choices),
        )
        within = (found.added.start >= scored.start.min()) & (found.added.start <= scored.start.max())
        counts = (found.added.weight + random.random(len(within))).astype(np.int64)
        added = found.added.take(np.repeat(np.arange(len(within)), counts * within * (len(stays) >= _LEAST_SALES)))
        # They cancel as the sales did.
        like = stays.take(random.integers(len(stays), size=len(added)))
        waited = ((like.cancelled - like.time) / np.maximum(like.start - like.time, 1)).clip(max=1)
        left = np.floor(added.time + waited * (added.start - added.time))
        requests = attrs.evolve(added, cancelled=np.where(np.isinf(like.cancelled), np.inf, left))
        scale = found.requests or 1.0
        return cls(requests, found.low / scale, found.high / scale, _full_nights(scored, found.closed, setup.rooms))

    @property
    def added(self) -> int:
        return len(self.requests)

    def joined_to(self, log: Log, scored: Bools) -> tuple[Log, Bools]:
        """The log with these requests, each after the sales of its day; and its rounds that are `scored`."""
        whole, nights = log_of(Stays.joined([log.stays(), self.requests]), log.source), log.nights[scored]
        whole = whole if log.has_stays else attrs.evolve(whole, terms=None)
        return whole, (whole.nights >= nights.min()) & (whole.nights <= nights.max())


def _full_nights(sales: Stays, closed: Ints, rooms: int) -> int:
    """Those that were `closed` at some time, or ended with every room taken."""
    stay, night = by_night(sales.start, sales.nights)
    nights, place = np.unique(night, return_inverse=True)
    kept = np.bincount(place, (sales.quantity * np.isinf(sales.cancelled))[stay])
    return int((np.isin(nights, closed) | (kept >= rooms)).sum())


def log_of(stays: Stays, source: str) -> Log:
    """With UTC as their wall clock."""
    places = np.argsort(stays.start, kind="stable")
    stays = stays.take(places)
    nights, starts = np.unique(stays.start, return_index=True)
    history = History(stays.value, np.append(starts, len(stays)), groups=stays.group, group_names=stays.group_names)
    stamps, cancelled = stays.time * DAY_SECONDS, stays.cancelled * DAY_SECONDS if stays.tracked.any() else None
    return Log(
        source,
        timed(history, stamps, None, (nights * float(DAY_SECONDS)).tolist()),
        [day_of(night).isoformat() for night in nights],
        stamps=stamps,
        terms=Terms(
            stays.nights,
            stays.quantity,
            cancelled,
            stays.type if any(stays.type_names) else None,
            stays.type_names,
            stays.ref,
        ),
        places=places,
    )
