"""Who tries what again when a write fails, from the inside out.

1. A ledger repeats the same write until its timeout while the cause may pass (a busy file, a lost connection, a
   deadlock, a failover), and first looks whether it went through. It splits no batch, and repeats nothing in a
   host's transaction. What it raises is final, and its `code` says whose failure it is.
2. The desk repeats no failed write. It decides anew, under locks, when a pool was not as it had last seen it, and
   locks anew when a booking reaches into more pools.
3. This module splits a batch, so that one request (`sifted`) or one pool (`isolated`) does not fail the others.
   `answer_all` makes any failure that is left the answer of every request.
4. The sender repeats whatever was answered with a `LedgerError`, which ids make safe. The MQTT agent does so
   itself, through `AsyncAllocator(retrying=True)`.
"""

from __future__ import annotations

import itertools
import time
from collections.abc import Callable, Iterable
from typing import Any

from firstk.allocation.desk import Desk, scope_of
from firstk.core.answers import Answer
from firstk.core.batch import Task, id_of
from firstk.core.requests import Request, RequestLike, checked_request
from firstk.errors import FirstkError, LedgerError, PoolBusyError, shown

_REMEMBERED_SECONDS = 60.0


def answer_all(
    apply: Callable[[list[Request | FirstkError]], list[Answer]], requests: Iterable[RequestLike | FirstkError]
) -> list[Answer]:
    """One answer for each request, even if the ledger fails."""
    checked = [checked_request(request) for request in requests]
    try:
        return apply(checked)
    except LedgerError as error:
        return [each if isinstance(each, FirstkError) else error.about(each.id) for each in checked]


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
