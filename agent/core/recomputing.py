"""Recomputing every record of one pool from the ones before it."""

from __future__ import annotations

import json
import math
from typing import Any

from msgspec.structs import astuple, replace

from firstk.basics.checks import (
    MAX_QUANTITY,
    as_number,
    check_count,
    check_id,
    check_quantity,
    check_units,
    check_value,
)
from firstk.basics.times import check_moment
from firstk.core import transitions
from firstk.core.deciding import Booking, Part, decide, meet
from firstk.core.export import Digest
from firstk.core.records import ACCEPTING, NOTHING_TOLD, RETURNING, SETTLING, Record, particulars, state_of, uses_of
from firstk.core.state import Pool, PoolState, Step, Summary, Terms
from firstk.core.tie_break import seed_hash
from firstk.errors import shown
from firstk.policy import Policy

_NO_STATE = PoolState(-1, 0, None, Summary(0))
_SHORTEST_DAY = 22 * 3600


class BrokenError(Exception):
    """A record does not follow."""


class Walk:
    """Follows records one by one, and raises at the first that the transitions do not give."""

    def __init__(self, pool: str, seed: str) -> None:
        self.count = 0
        self.seal: str | None = None
        self.digest = Digest()
        self.pool = Pool(Terms(pool, Policy(0, 0.0), seed), _NO_STATE)
        self.holds: dict[str, float] = {}
        self.won_draws: set[str] = set()
        """The bookings over several pools that lost a tie, though not in this one."""
        self._decided: set[str] = set()
        self._out: dict[str, list[Record]] = {}
        self._returned: dict[str, list[Record]] = {}
        self._knows_changes = False

    def follow(self, record: Record) -> None:
        if record.seq != self.count:
            raise BrokenError(f"it is missing: record {record.seq} stands in its place")
        if self.pool.state.summary.closed:
            raise BrokenError("it comes after the pool was closed")
        if (record.kind == "open") != (record.seq == 0):
            raise BrokenError("a pool is opened by its first record and no other")
        if not all(math.isfinite(as_number(each)) for each in (record.time, record.clock or 0.0)):
            raise BrokenError("its time is not a number")
        check_moment(record.time, "its time")
        self.pool = step = self._recompute(record)
        if record.detail is not None and step.record.detail is None:
            raise BrokenError("it has details that do not belong to it")
        for name, found, wanted in zip(Record.__struct_fields__, astuple(record), astuple(step.record), strict=True):
            computed = step.state.learned and name in ("threshold", "learned")
            if name != "detail" and found != wanted and not (computed and is_close(found, wanted)):
                about = "" if record.id is None else f"id {shown(record.id)}: "
                raise BrokenError(f"{about}{name} is {shown(found)} where {shown(wanted)} follows")
        self.digest.add((record,))

    def _recompute(self, record: Record) -> Step:
        if record.kind == "decision":
            return self._decision(record)
        if record.kind in SETTLING or record.kind == "extend":
            return self._sequel(record)
        pool, time, detail = self.pool, record.time, json.loads(record.detail or "{}")
        match record.kind:
            case "open":
                if detail["seed_hash"] != seed_hash(pool.terms.seed):
                    raise BrokenError("the seed is not the one whose hash the pool published")
                if detail["pool"] != pool.terms.pool:
                    raise BrokenError(f"it opens pool {shown(detail['pool'])}")
                terms = Terms(
                    pool.terms.pool, Policy.from_dict(detail["policy"]), pool.terms.seed, detail.get("night_of")
                )
                return transitions.open_pool(terms, detail["origin"], time)
            case "resize":
                return transitions.resize(pool, check_units(detail["capacity"]), time, detail.get("forced") is True)
            case "reprice":
                return transitions.reprice(pool, Policy.from_dict(detail["policy"]), time, detail.get("origin"))
            case "floor":
                return transitions.set_floor(pool, check_value(detail["floor"]), time)
            case "allow":
                return transitions.allow(pool, check_units(detail["allowance"]), check_units(detail["limit"]), time)
            case "pause" | "resume":
                return transitions.set_paused(pool, record.kind == "pause", time)
            case "close":
                self.seal = self.digest.hex()
                step = transitions.close_pool(pool, self.seal, time)
                if detail != json.loads(step.record.detail or ""):
                    raise BrokenError("its seed or digest does not match: a record was changed after the closing")
                return step
        raise BrokenError(f"its kind {shown(record.kind)} is unknown")

    def _decision(self, record: Record) -> Step:
        id, name, told = check_id(record.id), self.pool.terms.pool, particulars(record)
        if id in self._decided:
            raise BrokenError(f"id {shown(id)} is decided a second time")
        self._decided.add(id)
        uses, prices = uses_of(name, record), told.prices or {}
        if (name in uses) == (record.reason == "passed_over") or (told.uses or {}).keys() != prices.keys():
            raise BrokenError(f"id {shown(id)}: its uses and prices do not name this pool and the same others")
        if record.reason == "passed_over":
            return transitions.pass_over(self.pool, record)
        booking = booking_of(name, record, self.pool.terms.calendar)
        before = self._before_change(booking, record)
        pools = {other: self._stand_in(other) for other in booking.pools} | {name: before}
        stated = {(other, met.quantity): met.price for each in told.any_of or () for other, met in each.items()}
        stated.update({(other, uses[other]): price for other, price in prices.items()})

        def as_stated(pool: Pool, quantity: int, *more: Any) -> Part:
            """Whether the other prices were so is for their own pools to show."""
            if pool is before and quantity == uses[name]:
                return meet(pool, quantity, *more)
            price = stated[pool.terms.pool, quantity]
            return pool, quantity, price or 0.0, float(record.reason != "tie_lost"), None, price is not None

        # A hold that ends at `expires`, since the moment that it was granted is not recorded.
        steps = decide(pools, replace(booking, hold=record.expires), 0.0, {name: self.pool}, as_stated)
        if (judged := uses_of(steps[0].terms.pool, steps[0].record)) != uses:
            raise BrokenError(f"id {shown(id)}: the alternative that follows is {shown(judged)}")
        step = steps[list(uses).index(name)]
        found = particulars(step.record)
        for mine, theirs in (((found.prices or {}).get(name), prices.get(name)), (found.price, told.price)):
            if mine != theirs and not (step.state.learned and is_close(theirs, mine)):
                raise BrokenError(f"id {shown(id)}: its price here is not {mine}, which follows")
        if step.record.reason in ACCEPTING:
            self._out[id] = [record]
            if record.expires is not None:
                self.holds[id] = record.expires
            return step
        if record.reason == "tie_lost" and len(uses) > 1 and before.terms.draw(id) < (record.tie_probability or 0.0):
            self.won_draws.add(id)
        left = self.pool.state.remaining  # and not what a change of format 2 was lent
        return replace(step, state=replace(step.state, remaining=left), record=replace(step.record, remaining=left))

    def _before_change(self, booking: Booking, record: Record) -> Pool:
        """The pool as the booking met it. An accepted change is recorded after the end of the old booking."""
        pool, told, id = self.pool, booking.told or NOTHING_TOLD, shown(booking.id)
        if told.replaces is None:
            if told.change:
                raise BrokenError(f"id {id} is judged as a change, and replaces nothing")
            return pool
        name, old, accepted = pool.terms.pool, self._out.get(told.replaces.id), record.reason in ACCEPTING
        has = old[0].quantity if old and told.replaces.pool in uses_of(name, old[0]) else None
        if has is not None and accepted:
            raise BrokenError(f"id {id} replaces a booking that goes on")
        if told.change is None:  # by the rule of format 2: a new booking, for which the old one's units are free
            if self._knows_changes:
                raise BrokenError(f"id {id} is judged by a rule that no longer held")
            free = max(0, pool.state.remaining + (has or 0) - pool.state.summary.excess)
            return pool if has is None else Pool(pool.terms, replace(pool.state, remaining=free))
        self._knows_changes, back = True, booking.back(name)
        covered = any(map(booking.adds_nothing, booking.alternatives))
        if covered != told.change.adds_nothing and name == min(uses_of(name, record)):  # which has every alternative
            raise BrokenError(f"id {id} is wrong about whether it adds units")
        if accepted and isinstance(pool, Step) and _made_way(pool.record, told.replaces.id, booking.id):
            has, pool = pool.record.quantity, Pool(pool.terms, pool.before)
        if back != (has or 0) and (accepted or back):
            raise BrokenError(f"id {id} counts {back} units here as those of the booking that it replaces")
        return pool

    def _stand_in(self, name: str) -> Pool:
        own = self.pool.terms
        return Pool(Terms(name, own.policy, "", own.calendar, own.draw), _NO_STATE)

    def _sequel(self, record: Record) -> Step:
        id, kind = check_id(record.id), record.kind
        story, expires = self._out.get(id), self.holds.pop(id, None)
        if story is None and kind == "replace":  # a record brings it back
            story = self._returned.pop(id, None)
        if story is None or (expires is None and kind not in ("release", "replace")):
            raise BrokenError(f"id {shown(id)} has nothing to {kind}")
        if expires is not None and (record.time >= expires) != (kind == "expire"):
            raise BrokenError(f"id {shown(id)}: a {kind} on the wrong side of the hold's expiry")
        if kind == "extend":
            if record.expires is None or record.expires <= (expires or 0.0):
                raise BrokenError(f"id {shown(id)}: an extension that makes the hold no longer")
            step, self.holds[id] = transitions.extend(self.pool, story, record.expires, record.time), record.expires
        else:
            step = self._settlement(record, story)
        story[1:] = [record]
        if kind in RETURNING:
            self._out.pop(id, None)
            if kind != "replace":
                self._returned[id] = story
        return step

    def _settlement(self, record: Record, story: list[Record]) -> Step:
        id, kind, told, terms = shown(record.id), record.kind, particulars(record), self.pool.terms
        assert kind in ("confirm", "release", "expire", "replace")
        if (told.replaced_by is None) == (kind == "replace"):
            raise BrokenError(f"id {id}: a booking that was replaced names its successor, and no other does")
        decision, kept = story[0], told.kept or []
        if terms.pool in kept:
            # A pool knows when its night begins, and not when the calendar's day ends.
            began = self.pool.state.summary.origin if terms.calendar else None
            if began is None or (record.clock or record.time) < began + _SHORTEST_DAY or state_of(story) != "booked":
                raise BrokenError(f"id {id} keeps units of a night that it has not slept")
        if kept and decision.calendar is None and record.calendar == terms.calendar:  # the nights before are closed
            decision = replace(decision, calendar=record.calendar)
        story = [decision, *story[1:]]
        return transitions.settle(
            self.pool, kind, story, record.time, stated=record.clock, by=told.replaced_by, kept=kept
        )


def _made_way(record: Record, old: str, new: str) -> bool:
    by = particulars(record).replaced_by if (record.kind, record.id) == ("replace", old) else None
    return by is not None and by.id == new


def booking_of(pool: str, decision: Record, calendar: str | None) -> Booking:
    """The booking that a decision says it was made on."""
    told, uses = particulars(decision), uses_of(pool, decision)
    listed = [{name: met.quantity for name, met in sorted(each.items())} for each in told.any_of or ()] or [uses]
    for quantity in (quantity for each in listed for quantity in each.values()):
        check_count(quantity, "quantity", MAX_QUANTITY, least=0 if told.asked else 1)
    units = sum(map(check_quantity, (told.asked or listed[0]).values()))
    before = replace(told, uses=None, prices=None, price=None, any_of=None, replaced_by=None, kept=None)
    return Booking(
        decision.id or "", check_value(decision.value), listed[0], units, decision.time, decision.clock, None,
        None if before == NOTHING_TOLD else before, calendar, listed[1:], decision.reason == "recorded",
    )  # fmt: skip


def is_close(found: Any, wanted: Any) -> bool:
    """An adaptive policy takes logarithms, whose last digit may differ between machines."""
    if isinstance(found, tuple) and len(found) == len(wanted):
        return all(map(is_close, found, wanted))
    both = isinstance(found, float) and isinstance(wanted, float)
    return both and math.isclose(found, wanted, rel_tol=1e-9, abs_tol=1e-9)
