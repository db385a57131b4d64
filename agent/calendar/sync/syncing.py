"""A sync: the differences between an export and the books, as requests to the calendar.

Each depends only on the export and on its own booking, so a sync that was cut short is finished by running it again.
"""

from __future__ import annotations

import itertools
from collections import Counter
from collections.abc import Iterator, Sequence

import attrs
import numpy as np
from msgspec.structs import replace

from firstk.allocation.pools import Pools
from firstk.basics import telemetry
from firstk.basics.arrays import Ints
from firstk.basics.times import day_number, day_of, iso, wall_time
from firstk.calendar.booked_ahead import group_name, in_order_of_housing
from firstk.calendar.books import Books
from firstk.calendar.demand.stays import Stays
from firstk.calendar.sync.comparing import Comparison, compare, with_nights_cut_off, without_closed_nights
from firstk.calendar.sync.exports import Export
from firstk.calendar.sync.identifying import identify, next_id
from firstk.calendar.sync.outcomes import SYNC, Example, Kind, LastSync, Synced, last_sync
from firstk.calendar.sync.reseating import reseat
from firstk.core.batch import Batch
from firstk.core.calendars import document_text
from firstk.core.requests import Confirm, Recording, Release, Request
from firstk.core.snapshot import Scope
from firstk.errors import ConflictError, FirstkError, InputError, LedgerError

_BOOKINGS_A_COMMIT = 500
_EXAMPLES = 5
_USUAL_CHANGES, _USUAL_SHARE = 4, 0.2
"""So many bookings and this share of the books may change between two exports, and no more without a question."""


@attrs.frozen
class _Difference:
    example: Example
    requests: Sequence[Request] = ()
    before: int | None = None
    """The entry that it changes."""


def sync(
    pools: Pools,
    books: Books,
    stays: Stays,
    ids: Sequence[str | None],
    as_of: float | None,
    dry_run: bool,
    force: bool,
    whole: bool,
    by_night: bool,
    unread: Sequence[str | None],
) -> Synced:
    name, last = books.settings.name, last_sync(pools.ledger, books.settings.name)
    export = Export.of(stays, ids, books.settings, as_of, pools.desk.now(), last)
    held = {hold.id for hold in pools.holds(calendar=name)}
    identities = identify(books, export)
    entry = identities.entry
    export = without_closed_nights(
        books, with_nights_cut_off(books, export, entry, whole) if by_night else export, entry
    )
    found = compare(books, export, identities, held, unread, whole)
    doubt = None if force else _doubt(books, export, entry, found, last)
    if doubt and not dry_run:
        raise ConflictError(f"{doubt} Nothing was changed. If it is the right file, give --force.", code="needs_force")
    planner = _Planner(books, export, entry, found, held)
    differences = list(planner.differences())
    if not dry_run:
        # First the memo, so that an older export is refused even if this one is cut short.
        memo = replace(export.memo, aliases=identities.aliases, finished=False)
        _remember(pools, name, last, memo)
        batches = (differences[at : at + _BOOKINGS_A_COMMIT] for at in range(0, len(differences), _BOOKINGS_A_COMMIT))
        differences = [each for batch in batches for each in _entered(pools, batch)]
        if any(each.requests for each in differences) or (last is not None and not last.finished):
            reseat(pools, books, export, entry)
        _remember(pools, name, memo, replace(memo, finished=True))
    counts, examples = Counter[str](), []
    for each in differences:
        counts[each.example.kind] += 1
        if counts[each.example.kind] <= _EXAMPLES:
            examples.append(planner.shown(each))
    counts["skipped"] += len(unread)
    unchanged = len(export.ids) - (len(differences) - len(found.missing) - len(found.dropped))
    if not dry_run:
        telemetry.info("synced", calendar=name, **counts)
    return Synced(
        counts["new"], counts["changed"], counts["cancelled"], unchanged, counts["missing"], counts["skipped"],
        len(ids) - len(export.ids), iso(export.memo.as_of), dry_run, doubt, tuple(examples),
    )  # fmt: skip


def _doubt(books: Books, export: Export, entry: Ints, found: Comparison, last: LastSync | None) -> str | None:
    entries = books.entries
    touched = np.zeros(len(entries), bool)
    touched[entry[(found.changed | found.cancelled) & (entry >= 0)]] = touched[found.dropped] = True
    since = export.today if last is None else min(export.today, day_number(books.settings.day_of(last.as_of)))
    standing = (entries["booked"] & np.isinf(entries["ended"])) | touched
    ahead = standing & (entries["start"] + entries["nights"] > since)
    for part, which in ((ahead, "still to come"), (standing, "in the ledger")):
        some, all = int((touched & part).sum()), int(part.sum())
        if some > _USUAL_CHANGES + _USUAL_SHARE * all or some == all >= _USUAL_CHANGES:
            return f"This export would cancel or change {some:,} of the {all:,} bookings {which}."
    # Another hotel's file lacks the books' bookings of its own dates, and has others that should have been seen by now.
    stays, start = export.stays, entries["start"]
    covered = export.covers(start)
    unseen = found.new & ((stays.time <= entries["time"][~entries["change"]].max(initial=0)) | (entry < 0).all())
    missing, all = int(covered[found.missing].sum()), int((ahead & covered).sum())
    if min(missing, unseen.sum()) > _USUAL_CHANGES + _USUAL_SHARE * all:
        return (
            f"This export lacks {missing:,} of the {all:,} bookings still to come, and would add {found.new.sum():,}."
        )
    return None


def _remember(pools: Pools, calendar: str, expected: LastSync | None, memo: LastSync) -> None:
    def work(batch: Batch) -> None:
        if (stored := last_sync(pools.ledger, calendar)) != expected and stored != memo:
            raise ConflictError("another sync of this calendar ran meanwhile. Run this one again.", code="sync_running")
        batch.commit.documents[calendar, SYNC] = document_text(memo)

    pools.desk.update(Scope(documents=True), work)


def _entered(pools: Pools, differences: list[_Difference]) -> Iterator[_Difference]:
    """The same, but skipped where the calendar refused a request."""
    answers = iter(pools.apply([request for each in differences for request in each.requests]))
    for each in differences:
        errors = [error for error in itertools.islice(answers, len(each.requests)) if isinstance(error, FirstkError)]
        if errors and isinstance(errors[0], LedgerError):
            raise errors[0]
        yield _skipped(each.example, str(errors[0])) if errors else each


def _skipped(example: Example, why: str) -> _Difference:
    return _Difference(attrs.evolve(example, kind="skipped", note=why))


class _Planner:
    def __init__(self, books: Books, export: Export, entry: Ints, found: Comparison, held: set[str]) -> None:
        self._books, self._export, self._entry, self._found, self._held = books, export, entry, found, held
        self._name, self._ids, self._listed = books.settings.name, list(books.places), set(export.ids)
        self._previous_day = day_number(books.settings.day_of(export.memo.previous or 0.0))
        self._groups = list(map(group_name, export.stays.group_names))

    def differences(self) -> Iterator[_Difference]:
        """Rooms come back before others are taken, so that nobody is upgraded without need."""
        export, found = self._export, self._found
        for example in self._from_books("cancelled", found.dropped):
            release = Release(example.id or "", calendar=self._name, time=wall_time(export.now))
            yield _Difference(attrs.evolve(example, note="not in the export"), [release])
        kinds: dict[Kind, Ints] = {
            "cancelled": np.flatnonzero(found.cancelled),
            "changed": np.flatnonzero(found.changed),
            "new": in_order_of_housing(export.stays, found.new, self._books.settings),
            "skipped": np.flatnonzero([id is None for id in export.ids]),
        }
        for kind, rows in kinds.items():
            examples = _examples(kind, export.stays.take(rows), [export.ids[row] for row in rows.tolist()])
            for row, example in zip(rows.tolist(), examples, strict=True):
                try:
                    yield self._difference(row, example)
                except InputError as error:
                    yield _skipped(example, str(error))
        yield from map(_Difference, self._from_books("missing", found.missing))

    def _difference(self, row: int, stay: Example) -> _Difference:
        if stay.id is None:
            raise InputError("it has no id, so the next export could not be compared with it")
        stays, place = self._export.stays, int(self._entry[row])
        start, booked, cancelled = int(stays.start[row]), float(stays.time[row]), float(stays.cancelled[row])
        earliest, old = min(booked, start), None if place < 0 else self._ids[place]
        if stay.kind == "changed":
            change = self._recording(row, stay, max(self._change_time(row, place), earliest), old)
            change = attrs.evolve(change, given=stay.type) if self._has_another_type(row, place) else change
            confirmed = [Confirm(old, calendar=self._name)] if old is not None and old in self._held else []
            return _Difference(stay, [*confirmed, change], place)
        requests: list[Request] = [] if old else [self._recording(row, stay, booked)]
        if stay.kind == "cancelled":
            # A no-show may be marked on the morning after, unless an export of that day still had it standing.
            never_came = old is None or (cancelled < start + 2 and self._previous_day <= start)
            time = max(min(cancelled, start + 0.999), earliest) if never_came else cancelled
            time = min(time, max(self._export.now, start + 0.999))  # some systems date it on the day of leaving
            requests.append(Release(old or requests[0].id or "", calendar=self._name, time=wall_time(time)))
        return _Difference(stay, requests)

    def _recording(self, row: int, stay: Example, time: float, replaces: str | None = None) -> Recording:
        id, taken = stay.id or "", self._books.places
        id = next_id(id, lambda name: name in taken or name in self._listed) if replaces or id in taken else id
        return Recording(
            id, stay.value, wall_time(time), calendar=self._name,
            start=stay.start, nights=stay.nights, quantity=stay.quantity, type=stay.type,
            group=self._groups[self._export.stays.group[row]], replaces=replaces,
        )  # fmt: skip

    def shown(self, difference: _Difference) -> Example:
        """With what it was before."""
        if (place := difference.before) is None:
            return difference.example
        (was,) = self._from_books("changed", np.array([place]))
        ended = np.isfinite(self._books.entries["ended"][place])
        note = "was cancelled" if ended else "was held" if was.id in self._held else f"was {_told(was)}"
        return attrs.evolve(difference.example, note=note)

    def _change_time(self, row: int, place: int) -> float:
        """Now; or, if the export says that a night which is past was not spent in that room, on that day."""
        stays, old = self._export.stays, self._books.entries[place]
        first, end = int(stays.start[row]), int(stays.start[row] + stays.nights[row])
        moved = not first <= old["start"] < end or self._has_another_type(row, place)
        lost = old["start"] if moved else end if end < old["start"] + old["nights"] else np.inf
        return float(min(self._export.now, lost + 0.999))

    def _has_another_type(self, row: int, place: int) -> bool:
        old = self._books.entries[place]
        return self._export.stays.type[row] not in (old["type"], old["given"])

    def _from_books(self, kind: Kind, places: Ints) -> list[Example]:
        entries = self._books.entries[places]
        entries["start"], entries["nights"] = entries["named_start"], entries["named_nights"]
        return _examples(kind, self._books.stays(entries), [self._ids[place] for place in places.tolist()])


def _examples(kind: Kind, stays: Stays, ids: Sequence[str | None]) -> list[Example]:
    columns = (each.tolist() for each in (stays.start, stays.nights, stays.quantity, stays.value, stays.type))
    return [
        Example(kind, id, day_of(start), nights, quantity, value, stays.type_names[type] or None)
        for id, start, nights, quantity, value, type in zip(ids, *columns, strict=True)
    ]


def _told(stay: Example) -> str:
    rooms = f"{stay.quantity:,} {stay.type or 'room' + 's' * (stay.quantity > 1)}"
    return f"{rooms} for {stay.nights} night{'s' * (stay.nights > 1)} from {stay.start}, at {stay.value:,.2f}"
