"""A calendar's books: the one reader of its records, from which it learns, syncs and shows how it has sold."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Iterable, Mapping
from datetime import datetime, timedelta
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from firstk.basics.arrays import Bools, Floats, Ints
from firstk.basics.times import DAY_SECONDS, day_number
from firstk.calendar.demand.blocks import nightly_sums
from firstk.calendar.demand.stays import Stays, known_from
from firstk.calendar.histories import ARCHIVED, HISTORY, packed, stored_stays
from firstk.calendar.matching import matched, refs_of
from firstk.core.calendars import Settings, night_of
from firstk.core.records import ACCEPTING, Particulars, Record, Reference, expiry_of, particulars
from firstk.ledger import Ledger

Claimed = Iterable[tuple[str, Record]]
"""Decisions and returns of units, each in one night of its booking."""

_INSTANT_SECONDS = 1e-3
"""A hold is gone at its expiry, and an event is known only after its time."""

_Run = tuple[int, int, int]
"""The first night, the number of nights, and the units of the last."""

_ENTRY = np.dtype(
    [
        ("time", "f8"),
        ("seq", "i8"),
        # The units that it takes, or would have taken.
        ("start", "i8"),
        ("nights", "i8"),
        ("quantity", "i8"),
        # The stay that it named, which its value is for. That of a change may include nights already slept.
        ("named_start", "i8"),
        ("named_nights", "i8"),
        ("value", "f8"),
        ("slept", "i8"),  # the nights just before `start` that the guest has had, under earlier ids
        ("group", "i8"),
        ("type", "i8"),
        ("given", "i8"),
        ("ref", "i8"),
        ("booked", "?"),
        ("recorded", "?"),
        ("hold", "?"),  # it began as one; once it has ended, it was never confirmed
        ("change", "?"),
        ("before", "i8"),  # the entry that it changes, or -1 if there is none or it has been archived
        ("ended", "f8"),
        ("kept", "i8"),  # its first nights, which stayed sold when it ended
        ("replaced", "f8"),  # when another entry took its place
    ]
)


@attrs.frozen(eq=False)
class Books:
    """Records never change, so each is read once. Books never change either, so threads may share them."""

    ledger: Ledger
    settings: Settings
    entries: NDArray[Any] = attrs.Factory(lambda: np.empty(0, _ENTRY))
    """One for each decision, with times in days on the wall clock."""
    places: dict[str, int] = attrs.Factory(dict)
    """Each id's place among the entries, in their order."""
    heirs: dict[str, int] = attrs.Factory(dict)
    """For the id of a booking that has been archived, the entry that had taken its place."""
    _groups: dict[str, int] = attrs.Factory(lambda: {"": 0})
    _seqs: dict[str, int] = attrs.Factory(dict)
    """How far each night has been read."""

    def brought_up_to_date(self, settings: Settings) -> Books:
        ledger, name = self.ledger, self.settings.name
        nights = filter(self.settings.names_a_night, ledger.find_pools(prefix=f"{name}/", night=True))
        seqs = {pool: state.seq for pool, state in ledger.states(list(nights)).items()}
        if self._seqs and self._seqs.keys() <= seqs.keys():
            moved = (pool for pool, seq in seqs.items() if seq != self._seqs.get(pool))
            books, new = (
                self,
                [(pool, each) for pool in moved for each in ledger.records(pool, self._seqs.get(pool, 0))],
            )
        else:  # for the first time, or since nights were archived
            books, new = Books(ledger, self.settings), ledger.claimed(name)
        claimed = [(pool, each) for pool, each in new if each.calendar == name and each.seq <= seqs.get(pool, 0)]
        return attrs.evolve(books._with(claimed), settings=settings, seqs=seqs)

    def originals(self) -> Ints:
        """For each entry, the one that its booking began with."""
        found = np.where(self.entries["before"] < 0, np.arange(len(self.entries)), self.entries["before"])
        for _ in range(int(self.entries["change"].sum()).bit_length()):
            found = found[found]
        return found

    def archived(self) -> Stays:
        return stored_stays(self.ledger, self.settings, ARCHIVED)

    def imported(self) -> Stays:
        """The history, but for the bookings that the calendar has records of too."""
        history, entries = stored_stays(self.ledger, self.settings, HISTORY), self.entries
        first = entries["booked"] & (entries["before"] < 0) & (entries["time"] < history.time.max(initial=0) + 1)
        first &= entries["recorded"] | np.isin(entries["start"], history.start)
        own = Stays.joined([self.archived(), self.stays(entries.take(self._in_order(first)))])
        twice = matched(own.take(own.booked), history)
        return history.take(np.delete(np.arange(len(history)), twice[twice >= 0])) if (twice >= 0).any() else history

    def requests(self, moment: float = math.inf) -> Stays:
        """What guests have asked for, as it stood at that moment.

        A booking and its changes are one request, made when the first was. A stay that was cut short is a shorter
        one. A hold that was never confirmed is none.
        """
        entries = self.entries
        ended, replaced = (known_from(entries[name]) <= moment for name in ("ended", "replaced"))
        counts = (known_from(entries["time"]) <= moment) & np.isfinite(entries["time"])
        counts &= ~(replaced & np.isfinite(entries["replaced"])) & (entries["booked"] | ~entries["change"])
        ended &= np.isfinite(entries["ended"])
        rows = self._in_order(counts & ~(ended & entries["hold"]))
        some, ended, first = entries.take(rows), ended[rows], self.originals()[rows]
        had = some["slept"] + some["kept"]
        cut_short = ended & (had > 0)
        some["nights"] = np.where(cut_short, had, some["slept"] + some["nights"])
        some["start"] -= some["slept"]
        # A walk-in after midnight, or a booking that was entered late, came on its first day at the latest.
        some["time"] = np.minimum(entries["time"][first], some["start"] + 0.999)
        some["ended"] = np.where(ended & ~cut_short, some["ended"], np.inf)
        some["ref"] = entries["ref"][first]
        return Stays.joined([self.archived(), self.stays(some.compress(some["nights"] > 0))])

    def holdings(self) -> Stays:
        """Each decision with the units that it took, which count as cancelled when they come back for any reason."""
        entries = self.entries.take(self._in_order(self.entries["nights"] > 0))
        kept, rest = entries.compress(entries["kept"] > 0), entries.compress(entries["kept"] < entries["nights"])
        kept["nights"], kept["ended"] = kept["kept"], np.inf
        rest["start"] += rest["kept"]
        rest["nights"] -= rest["kept"]
        return Stays.joined([self.archived(), self.stays(kept), self.stays(rest)])

    def _in_order(self, marks: Bools) -> Ints:
        """No ledger keeps an order across pools, and all of them must give the same forecast."""
        rows = np.flatnonzero(marks)
        return rows[np.lexsort([self.entries[name][rows] for name in ("type", "seq", "given", "start", "time")])]

    def stays(self, some: NDArray[Any]) -> Stays:
        """Of these entries, each with the part of its value that falls on its nights."""
        return Stays.of(
            value=some["value"] * (some["nights"] / some["named_nights"]),
            cancelled=np.maximum(some["ended"], some["time"]),
            tracked=some["booked"],
            own=True,
            group_names=tuple(self._groups),
            type_names=self.settings.type_names,
            **{
                name: some[name]
                for name in ("time", "start", "nights", "quantity", "booked", "group", "type", "given", "ref")
            },
        )

    def _with(self, claimed: Claimed) -> Books:
        settings, places, groups = self.settings, dict(self.places), dict(self._groups)
        types = {name: place for place, name in enumerate(settings.type_names)}
        rows: list[tuple[Any, ...]] = []
        ends, changes, ids = [], [], []
        for pool, record in claimed:
            if record.kind != "decision":
                ends.append((pool, record))
                continue
            told, booked, slept = particulars(record), record.reason in ACCEPTING, 0
            named = taken = (_day(pool), len(told.uses or (pool,)), record.quantity)
            if told.replaces is not None:
                changes.append((len(self.entries) + len(rows), told.replaces))
                named, taken, slept = _change(told.uses or {pool: record.quantity}, told, settings)
            ids.append(record.id or "")
            type = types[told.type or ""]
            rows.append(
                (
                    record.time, record.seq, *taken, named[0], named[1], record.value, slept,
                    groups.setdefault(told.group or "", len(groups)), type,
                    types[settings.type_of(pool)] if booked and told.type else type,
                    int(told.ref, 16) >> 1 if told.ref else 0,
                    booked, record.reason == "recorded", record.expires is not None, False, -1, math.inf, 0, math.inf,
                )
            )  # fmt: skip
        new = np.array(rows, _ENTRY)
        new["time"] = _wall_days(settings, new["time"])
        new["ref"][new["recorded"]] = refs_of(itertools.compress(ids, new["recorded"].tolist()))
        places.update(zip(ids, itertools.count(len(self.entries))))
        entries = np.concatenate([self.entries.view(np.uint8), new.view(np.uint8)]).view(_ENTRY)  # not field by field
        heirs = dict(self.heirs)
        for place, old in changes:
            entries["change"][place] = self._is_here(old)
            if entries["change"][place] and old.id in places and not _is_archived(old, entries[places[old.id]]):
                entries["before"][place] = places[old.id]
            elif entries["change"][place] and entries["booked"][place]:
                heirs[old.id] = place
        self._end(entries, places, ends)
        return attrs.evolve(self, entries=entries, places=places, heirs=heirs, groups=groups)

    def _end(self, entries: NDArray[Any], places: Mapping[str, int], ends: list[tuple[str, Record]]) -> None:
        ended, kept, replaced, hold = (entries[name] for name in ("ended", "kept", "replaced", "hold"))
        holds = {}
        # A booking that was released is replaced too, if it is brought back.
        ends = sorted(ends, key=lambda end: end[1].kind == "replace")
        times = _wall_days(self.settings, np.array([record.clock or record.time for _, record in ends]))
        for (pool, record), time in zip(ends, times.tolist(), strict=True):
            if (place := places.get(record.id or "")) is None:  # its first night has been archived
                continue
            told = particulars(record)
            if ended[place] == np.inf:
                ended[place], kept[place] = time, len(told.kept or ())
            if told.replaced_by is not None and self._is_here(told.replaced_by):
                replaced[place] = time
            if hold[place]:
                holds[pool, record.id or ""] = place
        for key, story in (self.ledger.stories(holds) if holds else {}).items():
            hold[holds[key]] = all(record.kind != "confirm" for record in story)
            if any(record.kind == "expire" for record in story):  # that is written only when someone next looks
                ended[holds[key]] = self.settings.wall_days((expiry_of(story) or 0.0) - _INSTANT_SECONDS)

    def _is_here(self, booking: Reference) -> bool:
        return self.settings.names_a_night(booking.pool or "")


def archived_with(ledger: Ledger, settings: Settings, claimed: Claimed) -> str:
    """The document of archived stays, with these added."""
    return packed(Books(ledger, settings)._with(claimed).requests())


def on_the_books(stays: Stays, moment: float, first: int, nights: int, amounts: Floats | Ints) -> Floats:
    """By type and night from `first`, the sum of `amounts` over the stays that were known to stand at that moment."""
    standing = (stays.booked | ~stays.own) & (known_from(stays.time) <= moment)
    standing &= np.isinf(stays.cancelled) | (known_from(stays.cancelled) > moment)
    return nightly_sums(attrs.evolve(stays, type=stays.given), np.where(standing, amounts, 0), first, nights)


def _change(uses: Mapping[str, int], told: Particulars, settings: Settings) -> tuple[_Run, _Run, int]:
    """The stay that a change names, the one that it takes, and the nights slept just before that."""
    slept_here = {pool: units for pool, units in (told.slept or {}).items() if settings.names_a_night(pool)}
    named, taken, slept = _run(told.asked or uses), _run(uses), _run(slept_here)
    if not taken[1]:  # the guest leaves today
        taken = (slept[0] + slept[1], 0, named[2])
    return named, taken, slept[1] if slept[0] + slept[1] == taken[0] else 0


def _run(uses: Mapping[str, int]) -> _Run:
    days = {_day(pool): units for pool, units in uses.items() if units}
    return (min(days), len(days), days[max(days)]) if days else (0, 0, 0)


def _is_archived(booking: Reference, entry: Any) -> bool:
    """If it is, its id is free, and the entry that has that id now is another booking."""
    return not entry["named_start"] - entry["slept"] <= _day(booking.pool or "") <= entry["start"] + entry["nights"]


@functools.lru_cache(maxsize=2**14)
def _day(pool: str) -> int:
    return day_number(night_of(pool))


def _wall_days(settings: Settings, times: Floats) -> Floats:
    """`Settings.wall_days` of each, which is asked only on the days that the clocks change."""
    days, day_of = np.unique(times // DAY_SECONDS, return_inverse=True)
    edges = ((day * DAY_SECONDS - 1, (day + 1) * DAY_SECONDS) for day in days.tolist())
    offsets = np.reshape([[_offset(edge, settings) for edge in pair] for pair in edges], (-1, 2))[day_of]
    found = (np.round(times * 1e6) + offsets[:, 0] * 1e6) / 1e6 / DAY_SECONDS
    changing = offsets[:, 0] != offsets[:, 1]
    found[changing] = [settings.wall_days(time) for time in times[changing].tolist()]
    return np.asarray(found)


def _offset(unix: float, settings: Settings) -> float:
    return (datetime.fromtimestamp(unix, settings.zone).utcoffset() or timedelta()).total_seconds()
