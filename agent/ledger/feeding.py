"""The feed as its readers get it: every record once, or word of those that an archive took first."""

from __future__ import annotations

import itertools
from collections.abc import Collection, Iterator
from typing import Any

from firstk.core.export import export_record
from firstk.core.records import Record
from firstk.core.snapshot import Key
from firstk.errors import ConflictError, shown
from firstk.ledger.base import OWN, Ledger

_NAMED = 3


def archive_note(pool: str) -> Key:
    """The document that holds the path of the export to which a pool was archived."""
    return OWN, f"archive of {pool}"


def read_feed(ledger: Ledger, after: int, limit: int, past_gaps: bool = False) -> list[dict[str, Any]]:
    """It stops before a gap, and then raises. With `past_gaps`, an entry of the kind `gap` stands for each pool's."""
    entries = ledger.feed(after, limit)
    if entries and not past_gaps:
        places = itertools.count(after + 1)
        entries = list(itertools.takewhile(lambda entry: entry[0] == next(places) and entry[2], entries))
        if not entries:
            raise _gap(ledger, after)
    archives = _archives(ledger, [pool for _, pool, record in entries if record is None])

    def fields(pool: str, record: Record | None) -> dict[str, Any]:
        if record is not None:
            return export_record(pool, record)
        return {"pool": pool, "seq": ledger.state(pool).seq - 1, "kind": "gap", "archive": archives[pool]}

    return [{"cursor": place, **fields(pool, record)} for place, pool, record in entries]


def unnumbered(ledger: Ledger, after: int) -> Iterator[dict[str, Any]]:
    """The records that a ledger cannot give their cursors. Each has `after`, from which a reader gets it again."""
    for pool, last in ledger.numbered().items():
        yield from ({"cursor": after, **export_record(pool, record)} for record in ledger.records(pool, last))


def _archives(ledger: Ledger, pools: Collection[str]) -> dict[str, str | None]:
    notes = ledger.documents(OWN, [archive_note(pool)[1] for pool in pools]) if pools else {}
    return {pool: notes.get(archive_note(pool)[1]) for pool in pools}


def _gap(ledger: Ledger, after: int) -> ConflictError:
    missed, by_file = set(ledger.gaps(after)), dict[str | None, list[str]]()
    for pool, path in _archives(ledger, ledger.find_pools(archived=True)).items():
        if pool in missed or (path is None and not missed):  # format 2 kept no note of an archive, nor of its gap
            by_file.setdefault(path, []).append(pool)
    places = "; ".join(
        f"those of {', '.join(map(shown, pools[:_NAMED]))}"
        + (f" and {len(pools) - _NAMED:,} more" if len(pools) > _NAMED else "")
        + f" are in {path or 'the file that `firstk archive` wrote'}"
        for path, pools in by_file.items()
    )
    return ConflictError(
        f"the feed has a gap after cursor {after}, as records were archived before this reader had them: {places}. "
        "Read them there, and go on with --past-gaps (past_gaps in Python and HTTP).",
        code="feed_gap",
    )
