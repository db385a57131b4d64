"""Records and states as the rows of SQL tables."""

from __future__ import annotations

import math
import struct
from collections.abc import Sequence
from typing import Any

from msgspec.structs import astuple, replace

from firstk.core.records import Record
from firstk.core.state import PoolState, Summary
from firstk.errors import LedgerError
from firstk.policy import Learned

COLUMNS = ", ".join(Record.__struct_fields__).replace("quantity", "units")
SUMMARY = ", ".join(Summary.__struct_fields__)

_LEARNED = Record.__struct_fields__.index("learned")


def is_usual(r: Record) -> bool:
    """Whether it is a plain decision on one unit under a static policy, which has fewer values to bind."""
    bare = r.detail is None and r.learned is None and r.clock is None and r.expires is None and r.calendar is None
    return bare and r.kind == "decision" and r.quantity == 1


def to_row(record: Record) -> tuple[Any, ...]:
    row = astuple(record)
    return row if record.learned is None else (*row[:_LEARNED], pack(record.learned), *row[_LEARNED + 1 :])


def pack(learned: Learned | None) -> bytes | None:
    return None if learned is None else struct.pack(f"<{len(learned)}d", *learned)


def to_record(row: Sequence[Any]) -> Record:
    record = Record(*row)
    return record if record.learned is None else replace(record, learned=_unpack(record.learned))


def _unpack(blob: object) -> Learned | None:
    """Anything but bytes gives numbers that no record has, so that an audit names this one."""
    if isinstance(blob, bytes):
        return struct.unpack_from(f"<{len(blob) // 8}d", blob)
    return None if blob is None else ()


def to_state(row: Sequence[Any]) -> PoolState:
    seq, remaining, learned, expiry, *fields = row
    stored = Summary(*fields)
    counts = (stored.capacity, stored.events, stored.returned, stored.held, stored.extra, stored.allowance)
    counts += (stored.excess, stored.policy_seq, *(() if seq is None else (seq, remaining)))
    # SQLite stores any type anywhere.
    if set(map(type, counts)) != {int} or not all(isinstance(each, float | None) for each in (expiry, stored.floor)):
        raise LedgerError("a pool's counts are not numbers. Audit the ledger.", code="pool_damaged")
    summary = replace(
        stored, **{name: bool(getattr(stored, name)) for name in ("closed", "paused", "night", "archived")}
    )
    return PoolState(-1 if seq is None else seq, remaining, _unpack(learned), summary, expiry or math.inf)
