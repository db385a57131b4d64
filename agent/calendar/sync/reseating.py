"""Moving recorded bookings out of a room type that is over capacity, where another that they may have has room.

An export says what was booked, and which guest of a full type has the room above is the calendar's own guess.
"""

from __future__ import annotations

import attrs
import numpy as np

from firstk.allocation.pools import Pools
from firstk.basics.times import day_of, wall_time
from firstk.calendar.booked_ahead import as_recordings
from firstk.calendar.books import Books
from firstk.calendar.settings import states_ahead
from firstk.calendar.sync.exports import Export
from firstk.calendar.sync.identifying import next_id
from firstk.errors import LedgerError


def reseat(pools: Pools, books: Books, export: Export) -> None:
    moved = bool(books.settings.upgrades)
    while moved:  # each move lessens the excess, and may make room for another
        books = books.brought_up_to_date(books.settings)
        moved = _move_some(pools, books, export)


def _move_some(pools: Pools, books: Books, export: Export) -> bool:
    settings, entries, ids, first = books.settings, books.entries, list(books.places), books.originals()
    states = states_ahead(pools, settings, day_of(export.today))
    free = {name: state.remaining - state.summary.excess for name, state in states.items()}
    if min(free.values(), default=0) >= 0:
        return False
    movable = entries["recorded"] & np.isinf(entries["ended"]) & (entries["start"] - entries["slept"] >= export.today)
    places, listed, moved = np.flatnonzero(movable).tolist(), set(export.ids), False
    for place in sorted(places, key=lambda place: ids[place]):
        entry = entries[place]
        nights = [day_of(entry["start"] + days) for days in range(entry["nights"])]
        held = [settings.pool(night, settings.type_names[entry["given"]]) for night in nights]
        if ids[first[place]] not in listed or all(free.get(name, 0) >= 0 for name in held):
            continue
        for type in settings.choices(settings.type_names[entry["type"]]):
            rooms = {
                (name := settings.pool(night, type)): free.get(name, settings.capacity_on(night, type))
                for night in nights
            }
            if min(rooms.values()) >= entry["quantity"]:
                id = next_id(ids[first[place]], lambda name: name in books.places or name in listed)
                (same,) = as_recordings(books.stays(entries[[place]]), [id], settings.name)
                time = wall_time(max(export.now, entry["time"]))
                (answer,) = pools.apply([attrs.evolve(same, replaces=ids[place], given=type, time=time)])
                if isinstance(answer, LedgerError):
                    raise answer
                if not isinstance(answer, Exception):
                    free.update({name: left - entry["quantity"] for name, left in rooms.items()})
                    free.update({name: free[name] + entry["quantity"] for name in held})
                    moved = True
                break
    return moved
