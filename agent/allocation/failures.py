"""Keeping a pool that is locked or damaged, or a request that the database refuses, from failing the others."""

from __future__ import annotations

import itertools
import time
from typing import Any

from firstk.allocation.desk import Desk, scope_of
from firstk.core.answers import Answer
from firstk.core.batch import Task, id_of
from firstk.errors import LedgerError, PoolBusyError, shown

_REMEMBERED_SECONDS = 60.0


def is_confined(error: LedgerError) -> bool:
    """Whether other pools may well be answered."""
    return isinstance(error, PoolBusyError) or error.code == "pool_damaged"


def sifted(desk: Desk, tasks: list[Task], connection: Any = None) -> list[Answer]:
    """A task that the database refuses is found by halving, and gets that as its answer."""
    try:
        return desk.answer(tasks, connection)
    except LedgerError as error:
        if error.code != "not_storable":
            raise
        if not (half := len(tasks) // 2):
            return [error.about(id_of(task)) for task in tasks]
    return sifted(desk, tasks[:half], connection) + sifted(desk, tasks[half:], connection)


def isolated(desk: Desk, tasks: list[Task]) -> list[Answer]:
    """A pool that has been locked for the whole timeout is not waited for again, until it is found free."""
    if desk.stuck and (locked := _locked(desk, _recently_stuck(desk, tasks))):
        return _without(desk, tasks, locked)
    try:
        return sifted(desk, tasks)
    except LedgerError as error:
        if not is_confined(error):
            raise
        failure = error
    if isinstance(failure, PoolBusyError) and (locked := _locked(desk, scope_of(tasks).pools)):
        return _without(desk, tasks, locked)
    return _run_by_run(desk, tasks, failure)


def _recently_stuck(desk: Desk, tasks: list[Task]) -> set[str]:
    since = {pool: desk.stuck.pop(pool, None) for pool in scope_of(tasks).pools}
    return {pool for pool, at in since.items() if at is not None and time.monotonic() - at < _REMEMBERED_SECONDS}


def _locked(desk: Desk, pools: set[str]) -> set[str]:
    locked = set(filter(desk.ledger.is_locked, pools))
    desk.stuck.update(dict.fromkeys(locked, time.monotonic()))
    return locked


def _without(desk: Desk, tasks: list[Task], locked: set[str]) -> list[Answer]:
    blocking = [min(scope_of([task]).pools & locked, default=None) for task in tasks]
    others = iter(isolated(desk, [task for task, pool in zip(tasks, blocking, strict=True) if pool is None]))
    return [
        next(others)
        if pool is None
        else PoolBusyError(f"another transaction holds pool {shown(pool)}. Try again.", id=id_of(task))
        for task, pool in zip(tasks, blocking, strict=True)
    ]


def _run_by_run(desk: Desk, tasks: list[Task], failure: LedgerError) -> list[Answer]:
    """Where the cause is not known, each run of tasks on the same pools is tried, unless those have failed."""
    runs = [(pools, list(run)) for pools, run in itertools.groupby(tasks, lambda task: scope_of([task]).pools)]
    failed = [(runs[0][0], failure)] if len(runs) == 1 else []
    answers: list[Answer] = []
    for pools, run in runs:
        known = next((error for theirs, error in failed if pools == theirs or (theirs and pools >= theirs)), None)
        try:
            answers += sifted(desk, run) if known is None else [known.about(id_of(task)) for task in run]
        except LedgerError as error:
            failed.append((pools, error))
            answers += [error.about(id_of(task)) for task in run]
    return answers
