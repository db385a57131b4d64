"""Answering requests against a snapshot of some pools: repeats, conflicts, changes and lapsed holds. No I/O."""

from __future__ import annotations

from collections import ChainMap
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import msgspec
from msgspec.structs import replace

from firstk.basics.times import iso
from firstk.core import transitions
from firstk.core.answers import Answer, Decision, Quotation, Receipt, decision_of, quotation_of, receipt_of, repeat_of
from firstk.core.calendars import Clocks
from firstk.core.changes import as_change
from firstk.core.deciding import Booking, decide, refusal
from firstk.core.records import (
    ACCEPTING,
    Record,
    Reference,
    Settlement,
    Story,
    expiry_of,
    particulars,
    state_of,
    uses_of,
)
from firstk.core.repeats import check_repeated, check_same
from firstk.core.snapshot import Commit, Snapshot
from firstk.core.state import Pool, Step
from firstk.core.upgrades import narrowed
from firstk.errors import (
    ConflictError,
    FirstkError,
    HoldExpiredError,
    LedgerError,
    NotFoundError,
    PoolClosedError,
    shown,
)


class Asking(msgspec.Struct, frozen=True):
    """A release, confirmation, extension or look-up that has been checked."""

    action: str
    about: Reference
    hold: float = 0.0
    time: float | None = None
    repeated: Mapping[str, Any] | None = None


class Quoting(msgspec.Struct, frozen=True):
    booking: Booking
    unopened: Mapping[str, Pool]
    """Nights as they would open, since a quote opens none."""


Task = Booking | Asking | Quoting


class Batch:
    """One commit as it is being worked out. Holds that are due lapse first."""

    def __init__(self, pools: dict[str, Pool], snapshot: Snapshot, clocks: Clocks) -> None:
        self.pools, self.now, self.commit = pools, snapshot.now, Commit([], {})
        self._stories, self._claims, self._clocks = snapshot.stories, snapshot.claims, clocks
        for pool, id in snapshot.due:
            self._found(pool, id)

    def answer(self, task: Task) -> Answer:
        """The answer, or the error in its place. An error adds no record."""
        try:
            if isinstance(task, Booking):
                return self._offer(task)
            return self._quote(task) if isinstance(task, Quoting) else self._ask(task)
        except FirstkError as error:
            if isinstance(error, LedgerError) and error.code != "pool_damaged":
                raise  # a read has failed, and so has the commit
            error.id = id_of(task)
            return error

    def add(self, *steps: Step) -> None:
        self.commit.steps.extend(steps)
        for step in steps:
            name, record = step.terms.pool, step.record
            self.pools[name] = step
            if record.id is not None and (record.kind == "decision" or (name, record.id) in self._stories):
                self._stories.setdefault((name, record.id), []).append(record)
                if record.calendar is not None:
                    self._claims.setdefault((record.calendar, record.id), name)

    def _offer(self, booking: Booking) -> Decision:
        id, named = booking.id, booking.pools
        for pool in (*named, self._claims.get((booking.calendar or "", id), "")):
            if (pool, id) in self._stories:
                check_same(booking, pool, self._stories[pool, id][0])
                if booking.recorded and state_of(self._found(pool, id)[1]) == "rejected":
                    raise ConflictError(f"id {shown(id)} was rejected, for good. Record the booking with a new id.")
                return self._repeat(pool, id)
        earlier, steps = self._judged(self.pools, booking)
        self.add(*earlier, *steps)
        if booking.others and booking.calendar is None:  # in a calendar, one record claims the id for all its pools
            others = (self.pools[name] for name in named if (name, id) not in self._stories)
            self.add(
                *(transitions.pass_over(each, steps[0].record) for each in others if not each.state.summary.closed)
            )
        return decision_of(steps[0].terms.pool, steps[0].record)

    def _quote(self, task: Quoting) -> Quotation:
        pools = ChainMap(dict(task.unopened), self.pools)
        earlier, steps = self._judged(pools, task.booking)
        pools.update((step.terms.pool, step) for step in earlier if step.record.id is None)
        remaining = {step.terms.pool: pools[step.terms.pool].state.remaining for step in steps}
        return quotation_of(steps[0].terms.pool, steps[0].record, remaining)

    def _judged(self, pools: Mapping[str, Pool], booking: Booking) -> tuple[list[Step], list[Step]]:
        """The steps that must come before its decision, and those of the decision. None is added yet."""
        time = self.now if booking.time is None else booking.time
        old = None if booking.replaces is None else self._replaced(booking.replaces, booking.recorded)
        if earlier := [step for name in booking.pools for step in self._clocks.fallen(pools[name], time, self.now)]:
            pools = ChainMap({step.terms.pool: step for step in earlier}, pools)  # type: ignore[arg-type]
        if old is None:
            return earlier, decide(pools, narrowed(pools, booking, time), self.now)
        kept = self._kept(*old, time)

        def endings(first: str) -> list[Step]:
            return self._settled(pools, "replace", *old, booking.time, Reference(booking.id, first), kept)

        freed = {step.terms.pool: step for step in endings("")}
        change = as_change(pools, booking, old, kept, time, lambda pool: self._clocks.is_past(pool, time))
        steps = decide(pools, narrowed(pools, change, time), self.now, freed)
        return earlier + (endings(steps[0].terms.pool) if steps[0].record.reason in ACCEPTING else []), steps

    def _ask(self, task: Asking) -> Decision | Receipt:
        named, id = self._named(task.about), task.about.id
        if task.action == "lookup":
            return self._repeat(named, id)
        pool, story = self._found(named, id)
        state, last, before = state_of(story), story[-1], len(story)
        if task.repeated:
            calendar = task.about.calendar or self.pools[named].terms.calendar
            check_repeated(task.action, task.repeated, pool, story[0], calendar is not None)
        if task.action == "release" and state != "rejected":
            if state in ("booked", "held"):
                kept = self._kept(pool, story, self.now if task.time is None else task.time)
                self.add(*self._settled(self.pools, "release", pool, story, task.time, None, kept))
        elif state not in ("rejected", "replaced") and story[0].expires is None:
            raise ConflictError(f"id {shown(id)} was accepted without a hold", code="not_held")
        elif state != "held":
            if (task.action, last.kind) != ("confirm", "confirm"):
                raise self._nothing_to_change(story)
        elif task.action == "confirm":
            self.add(*self._settled(self.pools, "confirm", pool, story))
        elif _is_longer(last, task.hold, self.now):
            parts, expires = list(_parts(self.pools, pool, story)), self.now + task.hold
            self.add(*(transitions.extend(each, part, expires, self.now) for each, part in parts))
        return receipt_of(pool, story, len(story) == before, self._successor(story))

    def _named(self, about: Reference) -> str:
        """A pool that has the id."""
        pool = about.pool or self._claims.get((about.calendar or "", about.id))
        if pool is not None and (pool, about.id) in self._stories:
            return pool
        if pool is not None and self.pools[pool].state.summary.archived:
            raise refusal(self.pools[pool])
        where = f"pool {shown(about.pool)}" if about.pool else f"calendar {shown(about.calendar)}"
        raise NotFoundError(f"{where} has no decision on id {shown(about.id)}", code="unknown_id")

    def _found(self, pool: str, id: str) -> tuple[str, Story]:
        """A booking's whole story, to which `add` appends, and the pool that has it. A hold that is due lapses here."""
        decision = self._stories[pool, id][0]
        if decision.reason == "passed_over" or self._is_closed(pool):
            if not (own := [name for name in uses_of(pool, decision) if (name, id) in self._stories]):
                raise PoolClosedError(f"the pools of id {shown(id)} were archived", code="pool_archived")
            pool = max(own, key=lambda name: (len(self._stories[name, id]), not self._is_closed(name), name == pool))
        story = self._stories[pool, id]
        if (expires := story[-1].expires) is not None and expires <= self.now:
            self.add(*self._settled(self.pools, "expire", pool, story))
        return pool, story

    def _is_closed(self, pool: str) -> bool:
        return pool in self.pools and self.pools[pool].state.summary.closed

    def _repeat(self, named: str, id: str) -> Decision:
        decision, (pool, story) = self._stories[named, id][0], self._found(named, id)
        if decision.reason != "passed_over":
            pool, story = named, (decision, *story[1:])
        return repeat_of(pool, story, self._successor(story))

    def _successor(self, story: Story) -> Reference | None:
        """The last of the bookings that have taken its place, one after another."""
        found: dict[Reference, None] = {}
        while story[-1].kind == "replace" and (by := particulars(story[-1]).replaced_by) and by not in found:
            found[by] = None
            if (by.pool or "", by.id) in self._stories:  # unless it was archived
                _, story = self._found(by.pool or "", by.id)
        return next(reversed(found), None)

    def _replaced(self, about: Reference, recorded: bool) -> tuple[str, Story]:
        pool, story = self._found(self._named(about), about.id)
        if state_of(story) not in (("booked", "held", "released", "expired") if recorded else ("booked", "held")):
            raise self._nothing_to_change(story)
        return pool, story

    def _kept(self, pool: str, story: Story, time: float) -> list[str]:
        """The pools of a booking that would give nothing back at that time."""
        sleeps = state_of(story) == "booked"
        return [
            name
            for name in uses_of(pool, story[0])
            if self._is_closed(name) or (sleeps and self._clocks.is_past(self.pools[name], time))
        ]

    def _settled(
        self,
        pools: Mapping[str, Pool],
        kind: Settlement,
        pool: str,
        story: Story,
        stated: float | None = None,
        by: Reference | None = None,
        kept: Sequence[str] = (),
    ) -> list[Step]:
        if not (parts := list(_parts(pools, pool, story))):
            raise refusal(pools[pool])
        return [transitions.settle(each, kind, part, self.now, stated=stated, by=by, kept=kept) for each, part in parts]

    def _nothing_to_change(self, story: Story) -> FirstkError:
        id, state = shown(story[0].id), state_of(story)
        if state == "rejected":
            return ConflictError(f"id {id} was rejected and has no unit", code="not_accepted")
        if state == "expired":
            return HoldExpiredError(f"the hold of id {id} expired at {iso(expiry_of(story) or 0.0)}")
        if state == "released":
            return ConflictError(f"id {id} has released its units", code="released")
        if by := self._successor(story):
            return ConflictError(f"id {id} was replaced, and id {shown(by.id, 300)} has its place now", code="replaced")
        return ConflictError(f"id {id} has been confirmed", code="not_held")


def _parts(pools: Mapping[str, Pool], pool: str, story: Story) -> Iterator[tuple[Pool, Story]]:
    """Each pool of a booking that is not closed, and as much of its story there as a transition reads."""
    claim = pools[pool].terms.calendar
    for name, quantity in uses_of(pool, story[0]).items():
        if not pools[name].state.summary.closed:
            yield pools[name], (replace(story[0], quantity=quantity, calendar=claim), *story[1:])
            claim = None


def id_of(task: Task) -> str | None:
    if isinstance(task, Asking):
        return task.about.id
    return (task if isinstance(task, Booking) else task.booking).id or None


def _is_longer(last: Record, hold: float, now: float) -> bool:
    """An extension never shortens a hold. The same one again is a retry until half of its time has run."""
    retry = last.kind == "extend" and last.time + hold == last.expires and now < last.time + hold / 2
    return now + hold > (last.expires or 0.0) and not retry
