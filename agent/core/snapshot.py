"""What one commit locks, what it reads, and what it writes."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

import msgspec

from firstk.core.records import Record, Reference, Story, particulars, state_of, uses_of
from firstk.core.state import PoolState, Step

Key = tuple[str, str]
"""A pool or a calendar, and a name within it."""


class Scope(msgspec.Struct):
    pools: set[str] = set()
    """They are locked, and their holds that are due lapse."""
    reached: set[str] = set()
    """They are locked too, as a booking that may change has units there."""
    ids: set[Key] = set()
    claims: set[Key] = set()
    """Ids within calendars."""
    documents: bool = False
    """Calendars' documents are locked."""
    changed: set[Reference] = set()
    """Bookings whose units will be priced, so that all their pools belong in `pools`."""


class Snapshot(msgspec.Struct):
    now: float
    """Read once the locks are held, so that a wait for them cannot outlast a hold."""
    states: dict[str, PoolState]
    stories: dict[Key, list[Record]]
    """Of the ids asked for, claimed or due, where they have been decided."""
    claims: dict[Key, str]
    """The first night of each id that a calendar has decided."""
    due: list[Key]
    """The holds that have run out by `now`, soonest first."""

    def pools_of(self, bookings: Iterable[Reference]) -> set[str]:
        keys = ((each.pool or self.claims.get((each.calendar or "", each.id), ""), each.id) for each in bookings)
        return {name for key in keys if key in self.stories for name in uses_of(key[0], self.stories[key][0])}


def reach(stories: Mapping[Key, Story]) -> set[str]:
    """The pools of those bookings that may yet get a record."""
    open_ = ((pool, story) for (pool, _), story in stories.items() if state_of(story) not in ("rejected", "replaced"))
    return {name for pool, story in open_ for name in uses_of(pool, story[0])}


def leads(stories: Mapping[Key, Story], states: Mapping[str, PoolState]) -> set[Key]:
    """Where these stories go on: with a successor, in the alternative that was judged, or outside a closed pool."""
    found: set[Key] = set()
    for (pool, id), story in stories.items():
        if story[-1].kind == "replace" and (by := particulars(story[-1]).replaced_by):
            found.add((by.pool or "", by.id))
        elif story[0].reason == "passed_over" or (pool in states and states[pool].summary.closed):
            found.update((name, id) for name in uses_of(pool, story[0]))
    return found


class Commit(msgspec.Struct):
    steps: list[Step]
    documents: dict[Key, str]
    """Each takes the place of the calendar's document of that name."""
    archived: list[str] = []
    """Closed pools whose records are removed, but for the last."""
    sweep: bool = False
    """Records that the feed lacks get their numbers in it."""
