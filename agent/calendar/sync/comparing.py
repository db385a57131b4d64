"""What has become of each booking, by an export."""

from __future__ import annotations

import itertools
from collections.abc import Collection

import attrs
import numpy as np

from firstk.basics.arrays import Bools, Ints
from firstk.basics.times import day_number
from firstk.calendar.books import Books
from firstk.calendar.demand.stays import Stays
from firstk.calendar.matching import matched
from firstk.calendar.sync.exports import Export
from firstk.calendar.sync.identifying import CHANGE_MARK, Identities
from firstk.core.calendars import night_of

_CENT = 0.005


@attrs.frozen(eq=False)
class Comparison:
    """The first three have a mark for each row of the export, and the others are places among the books' entries."""

    new: Bools
    changed: Bools
    cancelled: Bools
    missing: Ints
    dropped: Ints
    """Missing, and so cancelled."""


def compare(
    books: Books, export: Export, found: Identities, held: Collection[str], unread: Collection[str | None], whole: bool
) -> Comparison:
    """`held` are the ids of the holds that are open, and `unread` those of the export's rows that could not be read."""
    stays, ids, entry, first = export.stays, list(books.places), found.entry, books.originals()
    gone, again = np.isfinite(stays.cancelled), _named_again(entry, stays)
    new, changed, cancelled = np.zeros((3, len(stays)), bool)
    holds = np.isin(np.arange(len(ids)), [books.places.get(id, -1) for id in held])
    unread = [found.aliases.get(id or "", id) for id in unread]
    unclear = np.isin(first, [first[books.places[id]] for id in unread if id in books.places])

    rows = np.flatnonzero((entry >= 0) & ~again)
    rows = rows[~unclear[entry[rows]]]
    changed[rows] = ~gone[rows] & (_differ(books, export, rows, entry[rows], ids) | holds[entry[rows]])
    cancelled[rows] = gone[rows] & np.isinf(books.entries["ended"][entry[rows]])

    rows = np.flatnonzero((entry < 0) & np.array([id is not None for id in export.ids], bool))
    rows = rows[stays.nights[rows] > 0]
    rows = rows[~_history_has(books, export, rows)]
    new[rows], cancelled[rows] = ~gone[rows], gone[rows]

    entries = books.entries
    to_come = entries["booked"] & np.isinf(entries["ended"]) & (entries["start"] + entries["nights"] > export.today)
    missing = np.flatnonzero(to_come & ~holds & ~unclear & ~np.isin(np.arange(len(ids)), entry))
    start = (entries["start"] - entries["slept"])[missing]
    # The rooms of a spare part have gone into another, unless the export is cut short of its dates.
    covered = np.isin(missing, found.spare_parts) & export.covers(start)
    drop = covered | (whole & (start >= export.today) & (entries["time"][first[missing]] <= export.memo.knows))
    return Comparison(new, changed, cancelled, missing[~drop], missing[drop])


def with_nights_cut_off(books: Books, export: Export, entry: Ints, whole: bool) -> Export:
    """An export with a row for each night is cut by night, so a booking's nights beyond its edges stand."""
    stays, rows = export.stays, np.flatnonzero(entry >= 0)
    if not len(rows):
        return export
    start, end, value = stays.start.copy(), stays.start + stays.nights, stays.value.copy()
    then, first, last = books.entries.take(entry[rows]), start.min(), np.inf if whole else end.max()
    was_start, was_end = then["named_start"], then["named_start"] + then["named_nights"]
    # A stay at an edge may also have moved. It has not if its other end is where it was, or if those nights are past.
    cut = (
        (start[rows] == first) & (was_end >= first) & ((first <= export.today) | ((end[rows] == was_end) & (not whole)))
    )
    before = cut * (first - was_start).clip(0)
    start[rows] -= before
    after = ((end[rows] == last) & (start[rows] == was_start)) * (was_end - end[rows]).clip(0)
    end[rows] += after
    same = (start[rows] == was_start) & (end[rows] == was_end) & (stays.quantity[rows] == then["quantity"])
    grown = value[rows] + then["value"] / then["named_nights"] * (before + after)
    value[rows] = np.where(same & (before + after > 0), then["value"], grown)
    return attrs.evolve(export, stays=attrs.evolve(stays, start=start, nights=end - start, value=value))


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


def without_closed_nights(books: Books, export: Export, entry: Ints) -> Export:
    """Past nights that are closed or archived take no booking, so a stay begins after them, or has no nights left.

    A booking that has had them since before they closed keeps them.
    """
    settings, stays, entries = books.settings, export.stays, books.entries
    pools = (books.ledger.find_pools(prefix=f"{settings.name}/", closed=True, archived=each) for each in (False, True))
    days = np.unique([day_number(night_of(name)) for name in itertools.chain(*pools) if settings.names_a_night(name)])
    if not len(closed := days[days < export.today].astype(np.int64)):
        return export
    end = stays.start + stays.nights
    start = np.maximum(stays.start, np.append(0, closed + 1)[closed.searchsorted(end)])
    known = np.flatnonzero(entry >= 0)
    had = entries["named_start"][entry[known]]
    start[known] = np.minimum(start[known], np.maximum(had, stays.start[known]))
    start[known] = np.where(start[known] < end[known], start[known], stays.start[known])
    value = stays.value * ((end - start) / stays.nights)
    return attrs.evolve(export, stays=attrs.evolve(stays, start=start, nights=end - start, value=value))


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
