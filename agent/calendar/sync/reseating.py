"""Giving each recorded booking of an export the type that it booked, or if that is full the nearest above.

Which guests of a full type have the rooms above is the calendar's own guess, so it makes that anew as the books change.
"""

from __future__ import annotations

from collections.abc import Mapping

import attrs
import numpy as np

from firstk.allocation.pools import Pools
from firstk.basics.arrays import Ints
from firstk.basics.times import day_of, wall_time
from firstk.calendar.booked_ahead import as_recordings
from firstk.calendar.books import Books
from firstk.calendar.settings import states_ahead
from firstk.calendar.sync.exports import Export
from firstk.calendar.sync.identifying import CHANGE_MARK, next_id
from firstk.errors import LedgerError


def reseat(pools: Pools, books: Books, export: Export, entry: Ints) -> None:
    """`entry` has each row's place in these books, or -1."""
    if not books.settings.upgrades:
        return
    ids, first = list(books.places), books.originals()
    rows = zip(export.ids, entry.tolist(), export.stays.type.tolist(), strict=True)
    booked = {id if place < 0 else ids[first[place]]: type for id, place, type in rows}
    moved = True
    while moved:  # each move lessens the excess or undoes an upgrade, and may make room for another
        books = books.brought_up_to_date(books.settings)
        moved = _move_some(pools, books, export, booked)


def _move_some(pools: Pools, books: Books, export: Export, booked: Mapping[str | None, int]) -> bool:
    """`booked` has the export's type for each booking, by its first id."""
    settings, entries, ids, first = books.settings, books.entries, list(books.places), books.originals()
    states, types = states_ahead(pools, settings, day_of(export.today)), settings.type_names
    free = {name: state.remaining - state.summary.excess for name, state in states.items()}
    movable = entries["recorded"] & np.isinf(entries["ended"]) & (entries["start"] - entries["slept"] >= export.today)
    if min(free.values(), default=0) >= 0:
        movable &= entries["given"] != entries["type"]
    listed, moved = set(export.ids), False
    for place in sorted(np.flatnonzero(movable).tolist(), key=ids.__getitem__):
        entry, original = entries[place], ids[first[place]]
        if original not in booked or (entry["change"] and CHANGE_MARK not in ids[place]):  # the owner has placed it
            continue
        nights, given = [day_of(entry["start"] + days) for days in range(entry["nights"])], types[entry["given"]]
        held = [settings.pool(night, given) for night in nights]
        for type in settings.choices(types[booked[original]]):
            if type == given and all(free.get(name, 0) >= 0 for name in held):
                break
            rooms = {
                (name := settings.pool(night, type)): free.get(name, settings.capacity_on(night, type))
                for night in nights
            }
            if min(rooms.values()) >= entry["quantity"]:
                id = next_id(original, lambda name: name in books.places or name in listed)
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
