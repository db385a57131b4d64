"""Which booking each row of an export is, and what has become of it."""

from __future__ import annotations

import re
from collections.abc import Collection

import attrs
import numpy as np

from firstk.basics.arrays import Bools, Ints
from firstk.basics.times import day_of
from firstk.calendar.books import Books
from firstk.calendar.demand.stays import Stays
from firstk.calendar.matching import matched
from firstk.calendar.sync.exports import Export

CHANGE_MARK = "~"
"""A change needs an id of its own, so booking 4711 goes on as 4711~2."""

_PART_MARK = "#"
"""Rooms of one reservation that differ are 4711, 4711#2 and so on."""
_MADE_UP_ID = re.compile(r"\d{4}-\d\d-\d\d/")
_CENT = 0.005


@attrs.frozen(eq=False)
class Comparison:
    """The first arrays have a mark for each row of the export, and the last two are places among the books' entries."""

    entry: Ints
    """The booking as it stands in the books, or -1."""
    new: Bools
    changed: Bools
    cancelled: Bools
    missing: Ints
    dropped: Ints
    """Missing, and so cancelled."""
    aliases: dict[str, str]


def compare(books: Books, export: Export, held: Collection[str], whole: bool) -> Comparison:
    """`held` are the ids of the holds that are open."""
    stays, ids = export.stays, list(books.places)
    entry, aliases = _entries_of(books, export, ids)
    gone, again = np.isfinite(stays.cancelled), _named_again(entry, stays)
    new, changed, cancelled = np.zeros((3, len(stays)), bool)
    holds = np.isin(np.arange(len(ids)), [books.places.get(id, -1) for id in held])

    rows = np.flatnonzero((entry >= 0) & ~again)
    changed[rows] = ~gone[rows] & (_differ(books, export, rows, entry[rows], ids) | holds[entry[rows]])
    cancelled[rows] = gone[rows] & np.isinf(books.entries["ended"][entry[rows]])

    rows = np.flatnonzero((entry < 0) & np.array([id is not None for id in export.ids], bool))
    rows = rows[~_closed(books, export, rows)]
    rows = rows[~_history_has(books, export, rows)]
    new[rows], cancelled[rows] = ~gone[rows], gone[rows]

    entries = books.entries
    to_come = entries["booked"] & np.isinf(entries["ended"]) & (entries["start"] + entries["nights"] > export.today)
    missing = np.flatnonzero(to_come & ~holds & ~np.isin(np.arange(len(ids)), entry))
    drop = _dropped(books, export, missing, ids, whole)
    return Comparison(entry, new, changed, cancelled, missing[~drop], missing[drop], aliases)


def _entries_of(books: Books, export: Export, ids: list[str]) -> tuple[Ints, dict[str, str]]:
    """For each row, the last entry of its booking; and the aliases so far."""
    entries, first, aliases = books.entries, books.originals(), dict(export.memo.aliases)
    last_of, lasts = np.full(len(entries), -1), np.flatnonzero(entries["booked"] & np.isinf(entries["replaced"]))
    last_of[first[lasts]] = lasts
    found = {id: place for id, place in zip(ids, last_of[first].tolist(), strict=True) if place >= 0}
    for place in first[lasts].tolist():
        if CHANGE_MARK in ids[place]:  # the id that it came from was refused, or has been archived
            found.setdefault(ids[place].rpartition(CHANGE_MARK)[0], found[ids[place]])
    entry = np.array([-1 if id is None else found.get(aliases.get(id, id), -1) for id in export.ids], np.int64)

    rows, taken, unnamed = np.flatnonzero(entry < 0), set(aliases.values()), first[lasts[~np.isin(lasts, entry)]]
    strays = [place for place in unnamed.tolist() if _MADE_UP_ID.match(ids[place]) and ids[place] not in taken]
    twins = matched(export.stays.take(rows), books.stays(entries[strays]))
    for row, twin in zip(rows[twins >= 0].tolist(), twins[twins >= 0].tolist(), strict=True):
        if (id := export.ids[row]) is not None:
            aliases[id], entry[row] = ids[strays[twin]], last_of[strays[twin]]
    return entry, aliases


def _named_again(entry: Ints, stays: Stays) -> Bools:
    """An export may list a booking under its old id and its new one. The last row that stands speaks for it."""
    order = np.lexsort((-np.arange(len(entry)), np.isfinite(stays.cancelled)))
    again: Bools = entry >= 0
    again[order[np.unique(entry[order], return_index=True)[1]]] = False
    return again


def _differ(books: Books, export: Export, rows: Ints, places: Ints, ids: list[str]) -> Bools:
    """Whether these rows, which stand, say something else than their entries, and are the later news."""
    now, then, knows = export.stays.take(rows), books.entries.take(places), export.memo.knows
    same = (now.start == then["named_start"]) & (now.nights == then["named_nights"])
    same &= (now.quantity == then["quantity"]) & (np.abs(now.value - then["value"]) < _CENT)
    same &= (now.type == then["type"]) | (now.type == then["given"])
    changed_since = then["change"] & (then["time"] > knows)
    changed_since[changed_since] = [CHANGE_MARK not in ids[place] for place in places[changed_since].tolist()]
    left_early = (now.start == then["start"] - then["slept"]) & (now.nights == then["slept"] + then["kept"])
    came_back = ~left_early & ((then["ended"] <= knows) | then["hold"])
    return np.asarray(np.where(np.isinf(then["ended"]), ~same & ~changed_since, came_back))


def _dropped(books: Books, export: Export, missing: Ints, ids: list[str], whole: bool) -> Bools:
    """Those that the export would have if they stood: a part of a reservation that it lists, or any if it is whole."""
    first, entries, listed = books.originals()[missing], books.entries[missing], set(export.ids)
    parts = (ids[place].rpartition(_PART_MARK) for place in first.tolist())
    merged = np.array([base in listed and part.isdecimal() for base, _, part in parts], bool) & entries["recorded"]
    not_begun = entries["start"] - entries["slept"] >= export.today
    return np.asarray(merged | (whole & not_begun & (books.entries["time"][first] <= export.memo.knows)))


def _closed(books: Books, export: Export, rows: Ints) -> Bools:
    """The rows whose first night is closed or archived. They were entered before that, or never will be."""
    settings = books.settings
    types = settings.type_names
    nights = export.stays.start[rows] * len(types) + export.stays.type[rows]
    names = {settings.pool(day_of(each // len(types)), types[each % len(types)]): each for each in set(nights.tolist())}
    closed = [
        names[name]
        for name, state in books.ledger.states(names).items()
        if state.summary.archived or (state.summary.closed and names[name] // len(types) < export.today)
    ]
    return np.isin(nights, closed)


def _history_has(books: Books, export: Export, rows: Ints) -> Bools:
    """The rows that need no room any more, and that the history has as they ended."""
    stays, history = export.stays.take(rows), books.imported()
    twin = matched(stays, history)
    found = twin >= 0
    now, then = stays.take(found), history.take(twin[found])
    stayed = np.isinf(now.cancelled) & np.isinf(then.cancelled) & (now.start + now.nights <= export.today)
    stayed &= (now.start == then.start) & (now.nights == then.nights) & (now.quantity == then.quantity)
    found[twin >= 0] = stayed | (np.isfinite(now.cancelled) & np.isfinite(then.cancelled))
    return found
