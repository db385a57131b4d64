"""Adding records with few statements and few values, as binding those takes more time than storing them."""

from __future__ import annotations

import functools
import sqlite3
from typing import Any

from firstk.ledger import rows
from firstk.ledger.sql import Keyed

ROWS_AT_ONCE = 50

# An archived pool has lost the records that would refuse a stale writer, so its key is NULL, which does.
_KEY = "(SELECT key FROM pools WHERE key = ? AND NOT archived)"
_INTO = "INSERT OR ROLLBACK INTO records"  # as the ledger would; SQLite then keeps no journal of each statement


def insert(db: sqlite3.Connection, records: Keyed) -> None:
    for first in range(0, len(records), ROWS_AT_ONCE):
        some = records[first : first + ROWS_AT_ONCE]
        if (values := _as_run(some)) is not None:
            db.execute(_run_statement(len(some)), values)
        else:
            cells = [cell for key, record in some for cell in (key, *rows.to_row(record))]
            db.execute(_statement(len(some)), cells)


def _as_run(records: Keyed) -> list[Any] | None:
    """The values for plain decisions on single units of one pool, at one threshold, if that is what they are."""
    pool, first = records[0]
    threshold, chance = first.threshold, first.tie_probability
    values: list[Any] = [pool, threshold, chance]
    for key, each in records:
        if key != pool or each.threshold != threshold or each.tie_probability != chance or not rows.is_usual(each):
            return None
        values += (each.seq, each.time, each.remaining, each.id, each.value, each.reason)
    return values


@functools.cache
def _run_statement(count: int) -> str:
    return (
        f"{_INTO} (pool, kind, units, threshold, tie_probability, seq, time, remaining, id, value, reason) "
        f"SELECT {_KEY}, 'decision', 1, ?, ?, * FROM (VALUES {', '.join(['(?, ?, ?, ?, ?, ?)'] * count)})"
    )


@functools.cache
def _statement(count: int) -> str:
    row = f"({_KEY}{', ?' * len(rows.COLUMNS.split())})"
    return f"{_INTO} (pool, {rows.COLUMNS}) VALUES {', '.join([row] * count)}"
