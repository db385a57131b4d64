"""Which booking each row of an export is, and what has become of it."""

from __future__ import annotations

import re
from collections.abc import Collection

import attrs
import numpy as np

from firstk.basics.arrays import Bools, Ints
from firstk.basics.times import day_of
from firstk.calendar.books import Books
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
    stays, entries, knows = export.stays, books.entries, export.memo.knows
    entry, aliases, others = _entries_of(books, export)
    gone, known, named = np.isfinite(stays.cancelled), entry >= 0, np.array([id is not None for id in export.ids], bool)
    new, changed, cancelled = np.zeros((3, len(stays)), bool)

    rows, then = np.flatnonzero(known), entries[entry[known]]
    now, stands = stays.take(rows), np.isinf(then["ended"])
    same = (
        (now.start == then["named_start"]) & (now.nights == then["named_nights"]) & (now.quantity == then["quantity"])
    )
    same &= (np.abs(now.value - then["value"]) < _CENT) & ((now.type == then["type"]) | (now.type == then["given"]))
    same &= ~np.isin(entry[known], [books.places.get(id, -1) for id in held])
    left_early = (now.start == then["start"] - then["slept"]) & (now.nights == then["slept"] + then["kept"])
    # What the ledger heard after the export was made is the later news.
    altered = stands & ~same & (~then["change"] | then["recorded"] | (then["time"] <= knows))
    changed[rows] = ~gone[rows] & (altered | (~stands & ~left_early & ((then["ended"] <= knows) | then["hold"])))
    cancelled[rows] = gone[rows] & stands

    rows = np.flatnonzero(~known & ~others & named)
    rows = rows[~_closed(books, export, rows)]
    rows = rows[~_history_has(books, export, rows)]
    new[rows], cancelled[rows] = ~gone[rows], gone[rows]

    absent = entries["booked"] & np.isinf(entries["ended"]) & (entries["start"] + entries["nights"] > export.today)
    absent[entry[known]] = False
    absent[[books.places[id] for id in held if id in books.places]] = False
    missing, first = np.flatnonzero(absent), books.originals()
    ids, listed = list(books.places), set(export.ids)
    merged = [
        mark and base in listed and part.isdecimal()
        for base, mark, part in (ids[place].rpartition(_PART_MARK) for place in first[missing].tolist())
    ]
    to_come = (entries["start"] - entries["slept"] >= export.today) & (entries["recorded"] | (entries["time"] <= knows))
    drop = (np.array(list(map(bool, merged)), bool) & entries["recorded"][missing]) | (whole & to_come[missing])
    return Comparison(entry, new, changed, cancelled, missing[~drop], missing[drop], aliases)


def _entries_of(books: Books, export: Export) -> tuple[Ints, dict[str, str], Bools]:
    """Each row's entry; the aliases so far; and the rows that name an earlier id of another row's booking."""
    entries, first, aliases = books.entries, books.originals(), dict(export.memo.aliases)
    standing, last = np.full(len(entries) + 1, -1), np.flatnonzero(entries["booked"] & np.isinf(entries["replaced"]))
    standing[first[last]] = last
    by_id = {id: place for id, place in zip(books.places, standing[first].tolist(), strict=True) if place >= 0}
    # An id whose own entry was refused, or has been archived, lives on in that of its next change.
    heirs = {
        id.rpartition(CHANGE_MARK)[0]: place
        for id, place in by_id.items()
        if CHANGE_MARK in id and first[books.places[id]] == books.places[id]
    }
    found = {**heirs, **by_id}
    entry = np.array([-1 if id is None else found.get(aliases.get(id, id), -1) for id in export.ids], np.int64)

    unnamed = np.setdiff1d(last, entry).tolist()
    ids, taken = list(books.places), set(aliases.values())
    strays = [place for place in first[unnamed].tolist() if _MADE_UP_ID.match(ids[place]) and ids[place] not in taken]
    rows = np.flatnonzero(entry < 0)
    for row, twin in zip(
        rows.tolist(), matched(export.stays.take(rows), books.stays(entries[strays])).tolist(), strict=True
    ):
        if twin >= 0 and (id := export.ids[row]) is not None:
            aliases[id], entry[row] = ids[strays[twin]], standing[strays[twin]]

    kept_first = np.argsort(np.isfinite(export.stays.cancelled[::-1]), kind="stable")
    order = len(entry) - 1 - kept_first
    others = entry >= 0
    others[order[np.unique(entry[order], return_index=True)[1]]] = False
    entry[others] = -1
    return entry, aliases, others


def _closed(books: Books, export: Export, rows: Ints) -> Bools:
    """The rows whose first night is closed or archived. They were entered before that, or never will be."""
    settings = books.settings
    nights = list(zip(export.stays.start[rows].tolist(), export.stays.type[rows].tolist(), strict=True))
    names = {settings.pool(day_of(day), settings.type_names[type]): (day, type) for day, type in set(nights)}
    states = books.ledger.states(names).items()
    closed = {
        names[name]
        for name, each in states
        if each.summary.archived or (each.summary.closed and names[name][0] < export.today)
    }
    return np.array([night in closed for night in nights], bool)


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
