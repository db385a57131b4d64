"""Copying a ledger whole, such as from SQLite into PostgreSQL."""

from __future__ import annotations

import itertools
import os
import time

from firstk.core.snapshot import Commit, Scope
from firstk.errors import ConflictError, InputError, shown
from firstk.ledger import Ledger, LedgerLike, borrowed
from firstk.ledger.base import OWN


def copy_ledger(source: LedgerLike, target: LedgerLike) -> dict[str, int]:
    """Copy every pool with its seed, records and holds, and every calendar. Returns each pool's number of records.

    Stop the source's writers first and never start them again: two live copies would each sell the
    same units. A pool arrives whole or not at all, and a copy that was cut short can be run again.
    """
    with borrowed(source, read_only=True) as old, borrowed(target) as new:
        if source == target or _same_file(old.location, new.location):
            raise InputError(f"{old.location}: a ledger cannot be copied into itself")
        archived = old.find_pools(archived=True)
        states = {pool: old.state(pool) for pool in (*old.pools(), *archived)}
        for pool in states:
            if new.has(pool) and not _same(old, new, pool):
                raise _taken(new, "pool", pool)
        for each in set(old.calendars()) & set(new.calendars()):
            if old.documents(each) != new.documents(each):
                raise _taken(new, "calendar", each)
        owners = (OWN, *old.calendars())
        documents = {(each, name): text for each in owners for name, text in old.documents(each).items()}
        for pool, state in states.items():
            new.create(pool, old.seed(pool), itertools.islice(old.records(pool), state.seq + 1), state)
        # Last, so that a calendar cannot open a night in the copy that is still on its way.
        new.update(Scope(documents=True), time.time, lambda _: Commit([], documents, archived))
        for pool in old.pools():
            if not (new.has(pool) and _same(old, new, pool)):
                raise ConflictError(
                    f"pool {shown(pool)} changed during the copy. Stop its writers and copy to an empty ledger."
                )
        return {pool: state.seq + 1 for pool, state in states.items() if not state.summary.archived}


def _taken(new: Ledger, what: str, name: str) -> ConflictError:
    return ConflictError(f"{new.location} already has a different {what} {shown(name)}. Nothing was copied.")


def _same_file(one: str, other: str) -> bool:
    return os.path.isfile(one) and os.path.isfile(other) and os.path.samefile(one, other)


def _same(old: Ledger, new: Ledger, pool: str) -> bool:
    pairs = itertools.zip_longest(old.records(pool), new.records(pool))
    return old.seed(pool) == new.seed(pool) and all(one == other for one, other in pairs)
