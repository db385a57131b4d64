"""What a calendar learns from: its imported history and its own records, as one list of stays."""

from __future__ import annotations

import base64
import zlib

import attrs
import msgspec
import numpy as np

from firstk.basics.times import day_number
from firstk.calendar.demand.stays import Stays
from firstk.core.calendars import Settings, document_text, night_of, read_document
from firstk.core.records import ACCEPTING, Record, particulars
from firstk.errors import InputError, LedgerError, shown
from firstk.ledger import Ledger

HISTORY = "history"
ARCHIVED = "archived"
"""The documents that hold stays: those imported, and the calendar's own from nights that were archived."""


class _Packed(msgspec.Struct):
    group_names: tuple[str, ...]
    columns: dict[str, tuple[str, str]]
    """Each array's type, and its bytes, compressed and in base 64."""


def check_history(history: object) -> None:
    if not isinstance(history, Stays | None):
        raise InputError(f"history must be what `read_log(...).stays()` gives; got {shown(history)}")


def packed(stays: Stays) -> str:
    fields = attrs.asdict(stays, recurse=False)
    names = fields.pop("group_names")
    columns = {
        name: (array.dtype.str, base64.b64encode(zlib.compress(array.tobytes())).decode())
        for name, array in fields.items()
    }
    return document_text(_Packed(names, columns))


def unpacked(calendar: str, text: str) -> Stays:
    found = read_document(calendar, text, _Packed)
    try:
        columns = {
            name: np.frombuffer(zlib.decompress(base64.b64decode(data)), np.dtype(kind))
            for name, (kind, data) in found.columns.items()
        }
        return Stays.of(**columns, group_names=found.group_names)
    except (ValueError, TypeError, zlib.error) as error:
        raise LedgerError(
            f"the history of calendar {shown(calendar)} is damaged: {error}", code="pool_damaged"
        ) from None


class Memory:
    """Reads a calendar's stays again and again, and works out each record and document only once. Not for threads."""

    def __init__(self, ledger: Ledger, settings: Settings) -> None:
        self._ledger, self._settings = ledger, settings
        self._documents: dict[str, tuple[str, Stays]] = {}
        self._places: dict[tuple[str, int], int] = {}
        """Where each record that has been read stands in `_table`, whose columns `_row` gives."""
        self._table = np.empty((0, 9))
        self._groups = {"": 0}
        self._bookings: dict[tuple[str, str | None], int] = {}

    def stays(self) -> Stays:
        name = self._settings.name
        for document, text in self._ledger.documents(name, [HISTORY, ARCHIVED]).items():
            if document not in self._documents or self._documents[document][0] != text:
                self._documents[document] = text, unpacked(name, text)
        stored = [self._documents[each][1] for each in (HISTORY, ARCHIVED) if each in self._documents]
        return Stays.joined([*stored, self._own(self._ledger.claimed(name))])

    def archived_with(self, claimed: list[tuple[str, Record]]) -> str:
        """The document of archived stays, with these added."""
        stored = self._ledger.documents(self._settings.name, [ARCHIVED]).values()
        return packed(Stays.joined([*(unpacked(self._settings.name, text) for text in stored), self._own(claimed)]))

    def _own(self, claimed: list[tuple[str, Record]]) -> Stays:
        """A booking counts as cancelled when its units come back, whether by a release, a lapse or a change."""
        places = self._places
        found = np.array([places.setdefault((pool, record.seq), len(places)) for pool, record in claimed], np.int64)
        if new := [self._row(*claimed[each]) for each in np.flatnonzero(found >= len(self._table)).tolist()]:
            self._table = np.concatenate([self._table, new])
        time, start, seq, nights, quantity, value, booked, group, booking = self._table[found].T
        decided, ends = nights > 0, np.full(len(self._bookings), np.inf)
        ends[booking[~decided].astype(np.int64)] = time[~decided]
        stays = Stays.of(
            time, start, value, nights=nights, quantity=quantity, group=group, group_names=tuple(self._groups),
            cancelled=np.maximum(ends[booking.astype(np.int64)], time), tracked=booked, own=True, booked=booked,
        )  # fmt: skip
        # No ledger keeps an order across pools, and all of them must give the same forecast.
        order = np.lexsort((seq, start, time))
        return stays.take(order[decided[order]])

    def _row(self, pool: str, record: Record) -> tuple[float, ...]:
        """A decision; or, with no nights, the end of a booking."""
        booking = self._bookings.setdefault((pool, record.id), len(self._bookings))
        if record.kind != "decision":
            return self._settings.wall_days(record.clock or record.time), *[0] * 7, booking
        told, start = particulars(record), day_number(night_of(pool))
        group, booked = self._groups.setdefault(told.group or "", len(self._groups)), record.reason in ACCEPTING
        time, nights = self._settings.wall_days(record.time), len(told.uses or [pool])
        return time, start, record.seq, nights, record.quantity, record.value or 0.0, booked, group, booking
