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
from firstk.calendar.demand.stays import Stays
from firstk.calendar.matching import matched
from firstk.calendar.sync.exports import Export

CHANGE_MARK = "~"
"""A change needs an id of its own, so booking 4711 goes on as 4711~2."""

_PART = re.compile(r"(.+)#\d+")
"""Rooms of one reservation that differ are 4711, 4711#2 and so on."""
_ENTERED_WITHIN_DAYS = 2 / 24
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
    found = {id: int(last_of[place]) for id, place in books.heirs.items()} | found
    aliases = {id: own for id, own in export.memo.aliases.items() if own not in listed}  # both are there: they were two
    entry = np.array([-1 if id is None else found.get(aliases.get(id, id), -1) for id in export.ids], np.int64)
    spare = _pair_parts(books, export, entry, names, listed | found.keys())

    for row, place in _twins(books, export, entry, lasts, {*aliases.values(), *listed}).items():
        aliases[export.ids[row] or ""], entry[row] = ids[first[place]], place
    return Identities(entry, spare, aliases)


def _twins(books: Books, export: Export, entry: Ints, lasts: Ints, named: Collection[str | None]) -> dict[int, int]:
    """Rows with an unknown id, each with a booking of the same day and terms that no row names.

    An earlier export gave a recorded booking its id, so that one must be made up, or mangled by a spreadsheet.
    One whose id is made up came from the hotel's own system. So if the export has its dates and not its terms, it may
    have changed into a row that the history lacks.
    """
    rows = [row for row in np.flatnonzero(entry < 0).tolist() if export.ids[row] is not None]
    ids, first, unknown = list(books.places), books.originals(), {_as_number(export.ids[row] or "") for row in rows}
    unnamed = lasts[~np.isin(lasts, entry)]
    candidates = zip(
        unnamed.tolist(), first[unnamed].tolist(), books.entries["recorded"][first[unnamed]].tolist(), strict=True
    )
    strays = [
        place
        for place, root, recorded in candidates
        if ids[root] not in named and (not recorded or _MADE_UP_ID.match(ids[root]) or _as_number(ids[root]) in unknown)
    ]

    def stays_of(rows: list[int]) -> Stays:
        return export.stays.take(np.array(rows, np.int64))

    def paired(rows: list[int], places: list[int], changed: bool) -> dict[int, int]:
        entries = books.entries.take(np.array(places, np.int64))
        entries["time"], entries["ended"] = books.entries["time"][first[places]], np.inf
        twins = matched(stays_of(rows), books.stays(entries), changed).tolist()
        return {
            row: places[twin]
            for row, twin in zip(rows, twins, strict=True)
            if twin >= 0 and _may_be_at(export.stays.time[row], entries["time"][twin], export)
        }

    pairs = paired(rows, strays, changed=False)
    left = export.covers(books.entries["start"]) & np.isinf(books.entries["ended"])
    left[list(pairs.values())] = False
    if made_up := [place for place in strays if left[place] and _MADE_UP_ID.match(ids[first[place]])]:
        rows = [row for row in rows if row not in pairs]
        rows = list(itertools.compress(rows, matched(stays_of(rows), books.imported()) < 0))
        pairs |= paired(rows, made_up, changed=True)
    return pairs


def _may_be_at(stated: float, booked: float, export: Export) -> bool:
    """Whether a row with this time may be the booking that the ledger took at that one, on the same day."""
    timed = stated % 1 and booked % 1
    return abs(stated - booked) < _ENTERED_WITHIN_DAYS if timed else booked <= max(export.now + 1 / 1440, stated)


def _as_number(id: str) -> str:
    return id.lstrip("0").removesuffix(".0")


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
        lambda row, place: gone[row] and np.isfinite(ended[place]),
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
