"""Taking finished pools out of a ledger, into an export that has been verified."""

from __future__ import annotations

import json
import os
from collections.abc import Iterable, Iterator
from datetime import date, timedelta
from pathlib import Path

import attrs

from firstk.allocation.auditing import audit_export
from firstk.allocation.pools import Pools
from firstk.basics.times import check_date
from firstk.core.batch import Batch
from firstk.core.calendars import Settings, night_of
from firstk.core.export import export_record
from firstk.core.records import ACCEPTING, Record, particulars, uses_of
from firstk.core.snapshot import Scope
from firstk.errors import ConflictError, InputError, LedgerError, shown
from firstk.ledger.feeding import archive_note

_POOLS_AT_ONCE = 200
_NIGHT = timedelta(1)
"""A guest whose last night was yesterday's may still ask for another."""

_Claimed = list[tuple[str, Record]]


@attrs.frozen
class Archive:
    """`pools` has the number of records of each pool that was removed, and `left` the closed nights that stay."""

    path: str
    pools: dict[str, int]
    left: tuple[str, ...] = ()


def archive(
    pools: Pools, path: str | os.PathLike[str], *, before: date | str | None = None, only: Iterable[str] | None = None
) -> Archive:
    """Export every closed pool, or those in `only`, to a new file; audit that file; and then remove them.

    With `before`, calendars' nights before that day are closed first, but for those of a stay that reaches it,
    or whose guest leaves today.
    The name of an archived pool stays taken, so a late retry gets an error and never a new unit.
    """
    ledger, target = pools.ledger, Path(path)
    if os.path.lexists(target) or not target.parent.is_dir():
        cause = "it exists, and an archive replaces nothing" if os.path.lexists(target) else "no such folder"
        raise InputError(f"{path}: cannot be written: {cause}")
    calendars = [pools.nights.settings(name, fresh=True) for name in ledger.calendars()]
    if before is not None:
        if only is not None:
            raise InputError("name the pools to archive, or give a day, but not both")
        day = check_date(before, "before")
        for name in [name for settings in calendars for name in _finished_nights(pools, settings, day)]:
            pools.close_pool(name)
    closed = ledger.find_pools(closed=True) if only is None else [_closed(pools, name) for name in dict.fromkeys(only)]
    # Closed pools never change, so what is read of them here still holds when they are removed.
    claimed = {each.name: ledger.claimed(each.name) for each in calendars if any(map(each.names_a_night, closed))}
    calendars, going = [each for each in calendars if each.name in claimed], set(closed)
    for settings in calendars:
        going -= _still_needed(settings, claimed[settings.name], going, settings.day_of(pools.desk.now()))
    names = [name for name in closed if name in going]
    counts = _export(pools, names, target) if names else {}
    for first in range(0, len(names), _POOLS_AT_ONCE):
        _remove(pools, names[first : first + _POOLS_AT_ONCE], calendars, claimed, target)
    return Archive(str(path), counts, tuple(name for name in closed if name not in going))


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
    stays = _stays_reaching(settings, pools.ledger.claimed(settings.name), min(before, today - _NIGHT))
    under_way = set[str]().union(*stays)
    nights = [name for name in pools.nights.names(settings.name) if night_of(name) < before and name not in under_way]
    return [status.pool for status in pools.statuses(nights) if not status.held]


def _stays_reaching(settings: Settings, claimed: _Claimed, day: date) -> Iterator[set[str]]:
    """The nights of each that stands, with those that its guest has slept under earlier ids."""
    ended = {record.id for _, record in claimed if record.kind != "decision"}
    for pool, each in claimed:
        if each.reason in ACCEPTING and each.id not in ended and night_of(max(uses := uses_of(pool, each))) >= day:
            yield {*uses, *filter(settings.names_a_night, particulars(each).slept or ())}


def _still_needed(settings: Settings, claimed: _Claimed, going: set[str], today: date) -> set[str]:
    """A calendar finds a stay by its first night, and knows of its end by the first that was open then."""
    first = {record.id: pool for pool, record in claimed if record.kind == "decision"}
    together = [{pool, first[each.id]} for pool, each in claimed if first.get(each.id, pool) != pool]
    together += _stays_reaching(settings, claimed, today - _NIGHT)
    free = going
    while split := [nights for nights in together if nights & free and nights - free]:
        free = free.difference(*split)
    return going - free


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


def _remove(
    pools: Pools, names: list[str], calendars: list[Settings], claimed: dict[str, _Claimed], target: Path
) -> None:
    """A calendar keeps the requests that began in these nights, without their ids, in the same commit."""
    where = os.fsencode(target.absolute()).decode(errors="replace")

    def work(batch: Batch) -> None:
        going = batch.commit.archived = [name for name in names if not batch.pools[name].state.summary.archived]
        batch.commit.documents.update({archive_note(name): where for name in going})
        for settings in (each for each in calendars if any(map(each.names_a_night, going))):
            from firstk.calendar.books import archived_with
            from firstk.calendar.histories import ARCHIVED

            records = _stories_from(settings, claimed[settings.name], set(going))
            batch.commit.documents[settings.name, ARCHIVED] = archived_with(pools.ledger, settings, records)

    pools.desk.update(Scope(set(names), documents=True), work)


def _stories_from(settings: Settings, claimed: _Claimed, nights: set[str]) -> _Claimed:
    """The records of the bookings that began in these nights, and of those that they replaced."""
    decisions = {(pool, record.id): record for pool, record in claimed if record.kind == "decision"}
    waiting, ids = [record for (pool, _), record in decisions.items() if pool in nights], set()
    while waiting:
        old = particulars(record := waiting.pop()).replaces
        changes = old is not None and settings.names_a_night(old.pool or "")
        if record.id not in ids and (record.reason in ACCEPTING or not changes):  # a refused change is no request
            ids.add(record.id)
            waiting += [decisions[key]] if old and (key := (old.pool or "", old.id)) in decisions else []
    return [(pool, record) for pool, record in claimed if record.id in ids]
