"""Taking finished pools out of a ledger, into an export that has been verified."""

from __future__ import annotations

import json
import os
from collections.abc import Iterable
from datetime import date
from pathlib import Path

import attrs

from firstk.allocation.auditing import audit_export
from firstk.allocation.pools import Pools
from firstk.basics.times import check_date
from firstk.core.batch import Batch
from firstk.core.calendars import Settings, night_of
from firstk.core.export import export_record
from firstk.core.records import ACCEPTING, uses_of
from firstk.core.snapshot import Scope
from firstk.errors import ConflictError, InputError, LedgerError, shown
from firstk.ledger.feeding import archive_note

_POOLS_AT_ONCE = 200


@attrs.frozen
class Archive:
    """`pools` has the number of records of each pool that was removed."""

    path: str
    pools: dict[str, int]


def archive(
    pools: Pools, path: str | os.PathLike[str], *, before: date | str | None = None, only: Iterable[str] | None = None
) -> Archive:
    """Export every closed pool, or those in `only`, to a new file; audit that file; and then remove them.

    With `before`, calendars' nights before that day are closed first, but for those of a stay that reaches it.
    The name of an archived pool stays taken, so a late retry gets an error and never a new unit.
    """
    ledger, target = pools.ledger, Path(path)
    if os.path.lexists(target) or not target.parent.is_dir():
        cause = "it exists, and an archive replaces nothing" if os.path.lexists(target) else "no such folder"
        raise InputError(f"{path}: cannot be written: {cause}")
    calendars = [pools.nights.settings(name) for name in ledger.calendars()]
    if before is not None:
        if only is not None:
            raise InputError("name the pools to archive, or give a day, but not both")
        for name in [
            name for settings in calendars for name in _finished_nights(pools, settings, check_date(before, "before"))
        ]:
            pools.close_pool(name)
    names = ledger.find_pools(closed=True) if only is None else [_closed(pools, name) for name in dict.fromkeys(only)]
    counts = _export(pools, names, target) if names else {}
    for first in range(0, len(names), _POOLS_AT_ONCE):
        _remove(pools, names[first : first + _POOLS_AT_ONCE], calendars, target)
    return Archive(str(path), counts)


def _closed(pools: Pools, name: str) -> str:
    status = pools[name].status()
    if not status.closed:
        raise ConflictError(f"pool {shown(name)} is still open. Close it first, with `firstk pool close`.")
    return name


def _finished_nights(pools: Pools, settings: Settings, before: date) -> list[str]:
    if before > (today := settings.day_of(pools.desk.now())):
        raise InputError(
            f"only nights that are over can be archived, and it is {today} in calendar {shown(settings.name)}"
        )
    claimed = pools.ledger.claimed(settings.name)
    ended = {record.id for _, record in claimed if record.kind != "decision"}
    stays = [list(uses_of(pool, each)) for pool, each in claimed if each.reason in ACCEPTING and each.id not in ended]
    under_way = {name for nights in stays if night_of(nights[-1]) >= before for name in nights}
    nights = [name for name in pools.nights.names(settings.name) if night_of(name) < before and name not in under_way]
    return [status.pool for status in pools.statuses(nights) if not status.held]


def _export(pools: Pools, names: list[str], target: Path) -> dict[str, int]:
    try:
        with open(os.open(target, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "w", encoding="ascii") as file:
            try:
                for name in names:
                    file.writelines(json.dumps(export_record(name, each)) + "\n" for each in pools.ledger.records(name))
                file.flush()
                os.fsync(file.fileno())
                counts = _verified(pools, names, target)
            except BaseException:
                target.unlink()
                raise
        if os.name == "posix":  # the file's name must be on disk too, before its records leave the ledger
            folder = os.open(target.parent, os.O_RDONLY)
            try:
                os.fsync(folder)
            finally:
                os.close(folder)
    except OSError as error:
        raise InputError(f"{target}: cannot be written: {error.strerror}. Nothing was removed.") from None
    return counts


def _verified(pools: Pools, names: list[str], target: Path) -> dict[str, int]:
    verdicts, states = {verdict.pool: verdict for verdict in audit_export(target)}, pools.ledger.states(names)
    for name in names:
        verdict = verdicts.get(name)
        if verdict is None or not verdict.ok or name not in states or verdict.records != states[name].seq + 1:
            problem = (verdict and verdict.problem) or "records are missing"
            raise LedgerError(
                f"pool {shown(name)} fails its audit: {problem}. Nothing was removed.", code="pool_damaged"
            )
    return {name: verdicts[name].records for name in names}


def _remove(pools: Pools, names: list[str], calendars: list[Settings], target: Path) -> None:
    """A calendar keeps the requests of these nights, without their ids, in the same commit."""
    ledger, going = pools.ledger, set(names)
    owners = [settings for settings in calendars if any(map(settings.names_a_night, names))]
    # Closed pools never change, so their records are read before the lock is taken.
    claimed = {each.name: [pair for pair in ledger.claimed(each.name) if pair[0] in going] for each in owners}

    def work(batch: Batch) -> None:
        batch.commit.archived = [name for name in names if not batch.pools[name].state.summary.archived]
        where = os.fsencode(target.absolute()).decode(errors="replace")
        batch.commit.documents.update({archive_note(name): where for name in batch.commit.archived})
        for settings in owners:
            from firstk.calendar.books import archived_with
            from firstk.calendar.histories import ARCHIVED

            records = [pair for pair in claimed[settings.name] if pair[0] in batch.commit.archived]
            batch.commit.documents[settings.name, ARCHIVED] = archived_with(ledger, settings, records)

    pools.desk.update(Scope(going, documents=True), work)
