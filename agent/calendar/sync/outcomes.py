"""What a sync tells its caller, and what the calendar remembers of it."""

from __future__ import annotations

from datetime import date
from typing import Any, Literal

import attrs
import msgspec

from firstk.basics.times import DAY_SECONDS
from firstk.core.calendars import read_document
from firstk.ledger import Ledger

SYNC = "sync"
READING = "reading"
"""The documents of the last sync, and of the options that the hotel's export was last read with."""

Kind = Literal["new", "changed", "cancelled", "missing", "skipped"]


@attrs.frozen
class Example:
    """A booking as the export has it, or as the ledger does if the export lacks it."""

    kind: Kind
    id: str | None
    start: date
    nights: int
    quantity: int
    value: float
    type: str | None
    note: str = ""
    """What it was before, or why it was skipped."""


@attrs.frozen
class Synced:
    """Counts of bookings. One that was made and cancelled between two syncs is `cancelled`."""

    new: int
    changed: int
    cancelled: int
    unchanged: int
    missing: int
    """Still to come in the ledger, and not in the export. They stand."""
    skipped: int
    """Rows that could not be entered, so that their rooms may be sold again."""
    later: int
    """Rows that were booked after `as_of`, and so were left out."""
    as_of: str
    dry_run: bool
    needs_force: str | None
    """Why it looks like the wrong file."""
    examples: tuple[Example, ...]
    """The first few of each kind."""

    def to_dict(self) -> dict[str, Any]:
        fields: dict[str, Any] = msgspec.to_builtins(self)
        return fields


class LastSync(msgspec.Struct, frozen=True):
    """`at` and `as_of` are in Unix seconds, and the other times in days on the wall clock."""

    at: float
    as_of: float
    digest: str
    """Of the export."""
    made: float
    """It was not made before this."""
    knows: float
    """What happened in the ledger after this was taken to be newer than the export."""
    latest: list[tuple[float, int]]
    """The time and the first night of its last few bookings and cancellations."""
    aliases: dict[str, str]
    """The ledger's id for each of the export's, where the two differ."""
    previous: float | None = None
    """The `as_of` of the export before it."""
    earlier: tuple[str, ...] = ()
    """The digests of the last few before it."""
    finished: bool = False

    def age(self, now: float, present: float) -> float:
        return max(0.0, now - self.at, present - self.as_of)

    def is_stale(self, now: float, present: float) -> bool:
        return not self.finished or self.age(now, present) > 1.5 * DAY_SECONDS


def last_sync(ledger: Ledger, calendar: str) -> LastSync | None:
    found = ledger.documents(calendar, [SYNC])
    return read_document(calendar, found[SYNC], LastSync) if found else None
