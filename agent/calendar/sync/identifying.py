"""Which booking of the books each row of an export is."""

from __future__ import annotations

import hashlib
import itertools
import re
from collections import defaultdict
from collections.abc import Callable, Collection

import attrs
import numpy as np

from firstk.basics.arrays import Ints
from firstk.basics.checks import MAX_ID_LENGTH
from firstk.calendar.books import Books
from firstk.calendar.matching import matched
from firstk.calendar.sync.exports import Export

CHANGE_MARK = "~"
"""A change needs an id of its own, so booking 4711 goes on as 4711~2."""

_PART = re.compile(r"(.+)#\d+")
"""Rooms of one reservation that differ are 4711, 4711#2 and so on."""
_MADE_UP_ID = re.compile(r"\d{4}-\d\d-\d\d/")


@attrs.frozen(eq=False)
class Identities:
    entry: Ints
    """For each row, the last entry of its booking, or -1."""
    spare_parts: list[int]
    """Entries that no row has, of reservations that the export lists."""
    aliases: dict[str, str]


def next_id(id: str, is_taken: Callable[[str], bool]) -> str:
    stem = id if len(id) < MAX_ID_LENGTH - 8 else hashlib.sha256(id.encode(errors="replace")).hexdigest()
    return next(itertools.filterfalse(is_taken, (f"{stem}{CHANGE_MARK}{count}" for count in itertools.count(2))))


def identify(books: Books, export: Export) -> Identities:
    entries, first, ids, listed = books.entries, books.originals(), list(books.places), set(export.ids)
    last_of, lasts = np.full(len(entries), -1), np.flatnonzero(entries["booked"] & np.isinf(entries["replaced"]))
    last_of[first[lasts]] = lasts
    found = {id: place for id, place in zip(ids, last_of[first].tolist(), strict=True) if place >= 0}
    names = {place: ids[root] for place, root in zip(lasts.tolist(), first[lasts].tolist(), strict=True)}
    for place, id in names.items():
        if CHANGE_MARK in id and id not in listed:  # the id that it came from was taken, or has been archived
            names[place] = id.rpartition(CHANGE_MARK)[0]
            found.setdefault(names[place], place)
    aliases = dict(export.memo.aliases)
    entry = np.array([-1 if id is None else found.get(aliases.get(id, id), -1) for id in export.ids], np.int64)
    spare = _pair_parts(books, export, entry, names, listed | found.keys())

    rows, taken, unnamed = np.flatnonzero(entry < 0), set(aliases.values()), first[lasts[~np.isin(lasts, entry)]]
    strays = [place for place in unnamed.tolist() if _MADE_UP_ID.match(ids[place]) and ids[place] not in taken]
    twins = matched(export.stays.take(rows), books.stays(entries[strays]))
    for row, twin in zip(rows[twins >= 0].tolist(), twins[twins >= 0].tolist(), strict=True):
        if (name := export.ids[row]) is not None:
            aliases[name], entry[row] = ids[strays[twin]], last_of[strays[twin]]
    return Identities(entry, spare, aliases)


def _pair_parts(
    books: Books, export: Export, entry: Ints, names: dict[int, str], known: Collection[str | None]
) -> list[int]:
    """A part's number depends on the others that the export has, so they are told apart by their terms.

    It corrects `entry`, and gives the parts that are left over.
    """
    parts = (_PART.fullmatch(id) for id in known if id is not None and "#" in id)
    whole_of = {part[0]: part[1] for part in parts if part and part[1] in known}
    whole_of |= {whole: whole for whole in whole_of.values()}
    if not whole_of:
        return []
    rows, places = defaultdict(list), defaultdict(list)
    for row, id in enumerate(export.ids):
        if id in whole_of:
            rows[whole_of[id]].append(row)
    for place, id in names.items():
        if id in whole_of:
            places[whole_of[id]].append(place)
    stays, gone = export.stays, np.isfinite(export.stays.cancelled)
    start, nights, type, ended = (books.entries[name] for name in ("named_start", "named_nights", "type", "ended"))

    def terms(row: int, place: int) -> bool:
        return bool(
            (stays.start[row], stays.nights[row], stays.type[row]) == (start[place], nights[place], type[place])
        )

    tests: list[Callable[[int, int], object]] = [
        lambda row, place: terms(row, place) and gone[row] == np.isfinite(ended[place]),
        terms,
        lambda row, place: stays.start[row] == start[place] and np.isinf(ended[place]),
        lambda row, place: start[place] + nights[place] > export.today and np.isinf(ended[place]),
    ]
    for whole, its_rows in rows.items():
        entry[its_rows], left = -1, sorted(places[whole], key=names.__getitem__)
        for test in tests:
            for row in its_rows:
                if entry[row] < 0 and (twin := next((place for place in left if test(row, place)), None)) is not None:
                    entry[row] = twin
                    left.remove(twin)
        places[whole] = left
    return [place for whole in rows for place in places[whole]]
