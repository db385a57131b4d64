"""From requests to answers: which pools each means, and the desk's answer or an error in its place."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Mapping, Sequence
from datetime import UTC, datetime, tzinfo
from typing import Any, cast

from msgspec.structs import replace

from firstk.allocation.desk import Desk
from firstk.allocation.failures import is_confined, isolated, sifted
from firstk.allocation.nights import Nights, Unopened
from firstk.basics.checks import check_id
from firstk.basics.times import Moment, check_unix, split_time, zone_named
from firstk.core.answers import Answer, Decision, OpenHold, OpenHolds, noting
from firstk.core.batch import Asking, Quoting, Task
from firstk.core.deciding import Booking, Uses
from firstk.core.records import Particulars, Reference
from firstk.core.repeats import digest_of
from firstk.core.requests import About, Arrival, Extend, Holds, Quote, Recording, Release, Request
from firstk.errors import FirstkError, InputError, LedgerError
from firstk.policy import Policy


class Router:
    """A request that names no pool goes to `default`."""

    def __init__(self, desk: Desk, default: str) -> None:
        self.desk, self.default, self.nights = desk, default, Nights(desk)

    def ask(self, request: Request, connection: Any = None) -> Any:
        """The answer to one request. An error is raised."""
        answer = self.apply([request], connection)[0]
        if isinstance(answer, FirstkError):
            raise answer
        return answer

    def book(
        self, kind: type[Arrival], id: str, value: float, time: Moment | None, more: Mapping[str, Any], connection: Any
    ) -> Decision:
        """The decision on one arrival or recording, from the arguments of a call. An error is raised."""
        id = check_id(id)
        try:
            answer = self.desk.answer([self.task(kind(id, value, time, **more))], connection)[0]
        except FirstkError as error:
            error.id = id
            raise
        if type(answer) is not Decision:
            raise cast(FirstkError, answer)
        return answer

    def offer_many(self, requests: Sequence[Booking | Arrival | FirstkError], connection: Any) -> list[Decision]:
        """Decide on arrivals with one commit. If any is in error, none is decided."""
        tasks: list[Any] = list(requests)
        unrouted = {place: each for place, each in enumerate(requests) if not isinstance(each, Booking)}
        for place, each in unrouted.items():
            tasks[place] = self._routed(each)
        if unrouted:
            _raise_first(tasks)
        return _noting(self.desk.answer(tasks, connection, _raise_first), unrouted.items())

    def apply(
        self, requests: Sequence[Request | FirstkError], connection: Any = None, isolating: bool = False
    ) -> list[Answer]:
        """One commit for all. A failure of the ledger is raised; with `isolating`, one pool's is an answer."""
        routed = [self._routed(each, isolating) for each in requests]
        answers: list[Answer] = []
        for are_holds, run in itertools.groupby(routed, lambda each: isinstance(each, Holds)):
            items: list[Any] = list(run)
            if are_holds:  # a list of holds shows the requests before it
                answers += map(self._holds, items)
                continue
            tasks = [each for each in items if not isinstance(each, FirstkError)]
            done = iter(isolated(self.desk, tasks) if isolating else sifted(self.desk, tasks, connection))
            answers += [each if isinstance(each, FirstkError) else next(done) for each in items]
        return _noting(answers, enumerate(requests))

    def task(self, request: Arrival | Quote | About) -> Task:
        """A calendar's nights are opened on the way, unless it is a quote."""
        if isinstance(request, About):
            return self._asking(request)
        old, calendar = request.replaces, request.calendar
        if old is not None and old.id == request.id and isinstance(request, Arrival):
            raise InputError(
                'a change needs an id of its own, and names the old one in "replaces"', code="invalid_replaces"
            )
        unopened: Unopened = {}
        if calendar is None:
            alternatives = request.alternatives or [{request.pool or self.default: request.quantity}]
            first, *_ = [self.desk.pool(name) for uses in alternatives for name in uses]
            time, clock = split_time(request.time, zone=zone_of(first.terms.policy))
        else:
            zone = self.nights.settings(calendar).zone
            time, clock = None if request.time is None else check_unix(request.time, zone), None
            alternatives, unopened = self.nights.stay(request, time)
        (uses, *others), told = alternatives, self._told(request, alternatives)
        if isinstance(request, Quote):
            booking = Booking(
                request.id or "", 0.0, uses, sum(uses.values()), time, clock, None, told, calendar, others
            )
            return Quoting(booking, {name: steps[-1] for name, steps in unopened.items()})
        if unopened:
            self.nights.open(unopened)
        return Booking(
            request.id, request.value, uses, sum(uses.values()), time, clock, request.hold, told, calendar, others,
            isinstance(request, Recording),
        )  # fmt: skip

    def _asking(self, request: About) -> Asking:
        named = [request.pool or self.default, *(request.repeated or {}).get("uses", ())]
        about, time = self._reference(Reference(request.id, calendar=request.calendar), named), None
        if isinstance(request, Release) and request.time is not None:
            calendar = about.calendar or self.desk.pool(about.pool or "").terms.calendar
            time = check_unix(request.time, UTC if calendar is None else self.nights.settings(calendar).zone)
        hold = request.hold if isinstance(request, Extend) else 0.0
        return Asking(request.action, about, hold, time, request.repeated)

    def _told(self, request: Arrival | Quote, alternatives: list[Uses]) -> Particulars | None:
        group, ref = (request.group, request.calendar and request.ref) if isinstance(request, Arrival) else (None, None)
        old, signature = request.replaces, None
        if old is not None:
            if old.pool is None and old.calendar is None:
                old = replace(old, calendar=request.calendar)
            home, named = request.pool or self.default, [name for uses in alternatives for name in uses]
            old = self._reference(old, [home] * (home in named) + named)
        if request.any_of:
            signature = digest_of(request.any_of)
        elif request.type:
            given = request.given if isinstance(request, Recording) else None
            signature = digest_of([request.type, given, str(request.start), request.nights, request.quantity])
        elif not (old or group or ref):
            return None
        ref = digest_of(ref) if ref else None
        return Particulars(replaces=old, group=group, signature=signature, type=request.type, ref=ref)

    def _routed(self, request: Request | FirstkError, isolating: bool = False) -> Task | Holds | FirstkError:
        try:
            return request if isinstance(request, (FirstkError, Holds)) else self.task(request)
        except FirstkError as error:
            if isinstance(error, LedgerError) and not (isolating and is_confined(error)):
                raise
            return error.about(request.id)

    def _reference(self, named: Reference, pools: list[str]) -> Reference:
        """By its calendar if it has one, else by its own pool, or the first of `pools` that has the id."""
        if named.calendar is not None:
            return Reference(named.id, calendar=self.nights.settings(named.calendar).name)
        pool = named.pool or pools[0]
        if named.pool is None and len(set(pools)) > 1:
            found = self.desk.ledger.stories([(name, named.id) for name in pools])
            pool = next((name for name in pools if (name, named.id) in found), pool)
        return Reference(named.id, self.desk.pool(pool).terms.pool)

    def _holds(self, request: Holds) -> Answer:
        ledger, now = self.desk.ledger, self.desk.now()
        try:
            if request.calendar is None:
                pools = [request.pool or self.default]
            else:
                nights = ledger.states(self.nights.names(request.calendar))
                pools = sorted((name for name, state in nights.items() if state.summary.held), reverse=True)
            # Of a stay, the first night is the last to be entered.
            found = {id: (at, pool) for pool in pools for id, at in ledger.holds(pool).items() if at > now}
        except FirstkError as error:
            return error
        in_order = sorted((at, id, pool) for id, (at, pool) in found.items())
        return OpenHolds(tuple(OpenHold(id, pool, datetime.fromtimestamp(at, UTC)) for at, id, pool in in_order))


def zone_of(policy: Policy) -> tzinfo:
    """The zone of its arrivals' times that name none."""
    return zone_named(policy.timezone or "UTC")


def _noting(answers: list[Any], requests: Iterable[tuple[int, Request | FirstkError]]) -> list[Any]:
    for place, request in requests:
        if not isinstance(request, FirstkError) and request.ignored:
            answers[place] = noting(answers[place], request.ignored)
    return answers


def _raise_first(items: Sequence[object]) -> None:
    for place, item in enumerate(items):
        if isinstance(item, FirstkError):
            item.args = (f"arrival {place + 1} of {len(items)}: {item}",)
            raise item
