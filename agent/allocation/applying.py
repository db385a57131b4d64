"""Answering a list of requests of any kind, each error in its request's place."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from datetime import UTC, datetime
from typing import Any

from firstk.allocation.failures import is_confined, isolated, sifted
from firstk.allocation.routing import Router
from firstk.core.answers import Answer, Decision, OpenHold, OpenHolds, Reply
from firstk.core.batch import Task
from firstk.core.deciding import Booking
from firstk.core.requests import Arrival, Holds, Request
from firstk.errors import FirstkError, InputError, LedgerError


def ask(router: Router, request: Request, connection: Any = None) -> Any:
    """The answer to one request. An error is raised."""
    answer = apply(router, [request], connection)[0]
    if isinstance(answer, FirstkError):
        raise answer
    return answer


def offer_many(router: Router, requests: Sequence[Booking | Request | FirstkError], connection: Any) -> list[Decision]:
    """Decide on arrivals with one commit. If any is in error, none is decided."""
    tasks: list[Any] = [
        each
        if isinstance(each, (Booking, FirstkError))
        else _routed(router, each)
        if isinstance(each, Arrival)
        else InputError("offer_many takes arrivals alone; use apply", id=each.id)
        for each in requests
    ]
    _raise_first(tasks)
    decisions: list[Any] = router.desk.answer(tasks, connection, _raise_first)
    return decisions


def _raise_first(items: Sequence[object]) -> None:
    for place, item in enumerate(items):
        if isinstance(item, FirstkError):
            item.args = (f"arrival {place + 1} of {len(items)}: {item}",)
            raise item


def apply(
    router: Router, requests: Sequence[Request | FirstkError], connection: Any = None, isolating: bool = False
) -> list[Answer]:
    """One commit for all. A failure of the ledger is raised; with `isolating`, one pool's is its requests' answer."""
    routed = [_routed(router, each, isolating) for each in requests]
    answers: list[Answer] = []
    for kind, run in itertools.groupby(routed, lambda each: isinstance(each, Holds)):
        items: list[Any] = list(run)
        if kind:  # a list of holds shows the requests before it
            answers += [_holds(router, each) for each in items]
            continue
        tasks = [each for each in items if not isinstance(each, FirstkError)]
        done = iter(isolated(router.desk, tasks) if isolating else sifted(router.desk, tasks, connection))
        answers += [each if isinstance(each, FirstkError) else next(done) for each in items]
    return answers


def _routed(router: Router, request: Request | FirstkError, isolating: bool = False) -> Task | Holds | FirstkError:
    try:
        return request if isinstance(request, FirstkError | Holds) else router.task(request)
    except FirstkError as error:
        if isinstance(error, LedgerError) and not (isolating and is_confined(error)):
            raise
        return error.about(request.id)


def _holds(router: Router, request: Holds) -> Reply | FirstkError:
    ledger, now = router.desk.ledger, router.desk.now()
    try:
        if request.calendar is None:
            pools = [request.pool or router.default]
        else:
            nights = ledger.states(router.nights(request.calendar))
            pools = sorted((name for name, state in nights.items() if state.summary.held), reverse=True)
        # Of a stay, the first night is the last to be entered.
        found = {id: (expires, pool) for pool in pools for id, expires in ledger.holds(pool).items() if expires > now}
    except FirstkError as error:
        return error
    in_order = sorted((expires, id, pool) for id, (expires, pool) in found.items())
    return OpenHolds(tuple(OpenHold(id, pool, datetime.fromtimestamp(at, UTC)) for at, id, pool in in_order))
