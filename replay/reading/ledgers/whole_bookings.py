"""Whole bookings, from the parts of them that a ledger's pools hold."""

from __future__ import annotations

import graphlib
import heapq
import itertools
import math
from collections.abc import Mapping

import attrs
import numpy as np

from firstk.basics.arrays import Floats
from firstk.basics.times import DAY_SECONDS, timestamp
from firstk.core.records import ACCEPTING, Record, particulars, uses_of
from firstk.errors import InputError
from firstk.replay.reading.bookings import Bookings
from firstk.replay.reading.log import Terms

_Event = tuple[bool, int]
"""Whether it is a booking's end rather than its decision, and which booking."""


@attrs.define
class _Booking:
    decision: Record
    units: int
    uses: dict[int, int] = attrs.Factory(dict)
    """By the place of each pool that was read."""
    ended: float = math.inf
    came: float = 0.0
    gone: float = math.inf


@attrs.frozen
class Whole:
    """Each booking once, under the first of its pools."""

    pools: list[str]
    decisions: list[list[Record]]
    """For each pool."""
    _bookings: list[_Booking]

    @property
    def shares(self) -> Floats:
        """Of each booking's units, those in the pools that were read."""
        return np.array([sum(each.uses.values()) / each.units for each in self._bookings])

    @property
    def groups(self) -> list[str]:
        return [particulars(each.decision).group or "" for each in self._bookings]

    def bookings(self, origins: list[float | None]) -> Bookings:
        entries = [(row, *use) for row, each in enumerate(self._bookings) for use in each.uses.items()]
        booking, pool, units = np.array(entries).T
        came, gone = np.array([(each.came, each.gone) for each in self._bookings], np.float64).T
        return Bookings(self.pools, origins, booking, pool, units, came, gone)

    def terms(self, labels: list[str]) -> Terms | None:
        """None unless each takes like units of one pool, or of pools whose `labels` are consecutive dates."""
        days = [(timestamp(label) or math.nan) / DAY_SECONDS for label in labels]
        for each in self._bookings:
            if len(set(each.uses.values())) > 1 or any(
                days[b] - days[a] != 1 for a, b in itertools.pairwise(each.uses)
            ):
                return None
        nights, quantity = np.array([(len(each.uses), each.decision.quantity) for each in self._bookings]).T
        return Terms(nights, quantity, np.array([each.ended for each in self._bookings]))


def gather(source: str, records: Mapping[str, list[Record]]) -> Whole:
    """From each pool's decisions and returns. A change that was refused counts as withdrawn: the old booking stands."""
    bookings: list[_Booking] = []
    rows: dict[tuple[str | None, str], int] = {}
    decisions: list[list[Record]] = [[] for _ in records]
    order: graphlib.TopologicalSorter[_Event] = graphlib.TopologicalSorter()
    for place, (pool, own) in enumerate(records.items()):
        events: list[_Event] = []
        by_id: dict[str | None, int] = {}
        for record in sorted(own, key=lambda record: record.seq):
            if record.kind == "decision":
                uses = uses_of(pool, record)
                row = by_id[record.id] = rows.setdefault((record.id, min(uses, default=pool)), len(bookings))
                if row == len(bookings):
                    bookings.append(_Booking(record, max(record.quantity, sum(uses.values()))))
                    decisions[place].append(record)
                bookings[row].uses[place] = record.quantity
            elif record.id in by_id:
                bookings[by_id[record.id]].ended = record.time if record.clock is None else record.clock
            else:
                raise _damaged(source)
            events.append((record.kind != "decision", by_id[record.id]))
            order.add(events[-1], *events[-2:-1])
    _put_in_order(source, order, bookings)
    for each in bookings:
        if each.decision.reason not in ACCEPTING and particulars(each.decision).replaces:
            each.ended, each.gone = each.decision.time, each.came + 0.5
    return Whole(list(records), decisions, bookings)


def _put_in_order(source: str, order: graphlib.TopologicalSorter[_Event], bookings: list[_Booking]) -> None:
    """No ledger keeps an order across pools. Any that agrees with each pool's own gives the same decisions."""
    try:
        order.prepare()
    except graphlib.CycleError:
        raise _damaged(source) from None
    ready: list[tuple[float, _Event]] = []
    for step in itertools.count():
        for ends, row in order.get_ready():
            heapq.heappush(ready, (bookings[row].ended if ends else bookings[row].decision.time, (ends, row)))
        if not ready:
            return
        _, (ends, row) = heapq.heappop(ready)
        setattr(bookings[row], "gone" if ends else "came", step)
        order.done((ends, row))


def _damaged(source: str) -> InputError:
    return InputError(f"{source}: the records of its bookings do not agree with one another. Run `firstk audit`.")
