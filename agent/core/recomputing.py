"""Recomputing every record of one pool from the ones before it."""

from __future__ import annotations

import json
import math
from typing import Any

from msgspec.structs import astuple, replace

from firstk.basics.checks import as_number, check_id, check_quantity, check_units, check_value
from firstk.basics.times import check_moment
from firstk.core import transitions
from firstk.core.deciding import Booking, decide
from firstk.core.export import Digest
from firstk.core.records import ACCEPTING, SETTLING, Record, particulars, uses_of
from firstk.core.state import Pool, PoolState, Step, Summary, Terms
from firstk.core.tie_break import seed_hash
from firstk.errors import shown
from firstk.policy import Policy


class BrokenError(Exception):
    """A record does not follow."""


class Walk:
    """Follows records one by one, and raises at the first that the transitions do not give."""

    def __init__(self, pool: str, seed: str) -> None:
        self.count = 0
        self.seal: str | None = None
        self.digest = Digest()
        self.pool = Pool(Terms(pool, Policy(0, 0.0), seed), PoolState(-1, 0, None, Summary(0)))
        self.holds: dict[str, float] = {}
        self.won_draws: set[str] = set()
        """The bookings over several pools that lost a tie, though not in this one."""
        self._decided: set[str] = set()
        self._out: dict[str, list[Record]] = {}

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
        if record.detail is not None and step.record.detail is None and not particulars(record).group:
            raise BrokenError("it has details that do not belong to it")
        for name, found, wanted in zip(Record.__struct_fields__, astuple(record), astuple(step.record), strict=True):
            computed = step.state.learned and name in ("threshold", "learned")
            if name != "detail" and found != wanted and not (computed and _close(found, wanted)):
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
                return transitions.resize(pool, check_units(detail["capacity"]), time)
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
        id, terms, told = check_id(record.id), self.pool.terms, particulars(record)
        if id in self._decided:
            raise BrokenError(f"id {shown(id)} is decided a second time")
        self._decided.add(id)
        uses, prices = uses_of(terms.pool, record), told.prices or {}
        if terms.pool not in uses or (told.uses or {}).keys() != prices.keys():
            raise BrokenError(f"id {shown(id)}: its uses and prices do not name this pool and the same others")
        units, wanted = (
            sum(map(check_quantity, uses.values())),
            {**dict.fromkeys(uses, 1), terms.pool: uses[terms.pool]},
        )
        booking = Booking(
            id, check_value(record.value), wanted, units, record.time, record.clock, None, told.replaces, terms.calendar
        )
        pools = {name: self._stand_in(name, prices[name], record) for name in uses if name != terms.pool}
        # An accepted change comes after the end of the old booking. One that was refused met that one's units as free.
        old = told.replaces and self._out.get(told.replaces.id)
        freed = {}
        if old and told.replaces and told.replaces.pool in uses_of(terms.pool, old[0]):
            freed[terms.pool] = old[0].quantity
            if record.reason in ACCEPTING:
                raise BrokenError(f"id {shown(id)} replaces a booking that goes on")
        # A hold that ends at `expires`, since the moment that it was granted is not recorded.
        steps = decide({**pools, terms.pool: self.pool}, replace(booking, hold=record.expires), 0.0, freed)
        step = steps[list(uses).index(terms.pool)]
        own = (particulars(step.record).prices or {}).get(terms.pool)
        if own != prices.get(terms.pool) and not (step.state.learned and _close(prices.get(terms.pool), own)):
            raise BrokenError(f"id {shown(id)}: its price here is not {own}, which follows")
        if record.reason in ACCEPTING:
            self._out[id] = [record]
            if record.expires is not None:
                self.holds[id] = record.expires
        elif record.reason == "tie_lost" and pools and terms.draw(id) < (record.tie_probability or 0.0):
            self.won_draws.add(id)
        return step

    def _stand_in(self, name: str, price: float | None, record: Record) -> Pool:
        """Another pool of a booking, as its record describes it. That pool's own walk shows whether it was so."""
        own = self.pool.terms
        chance = float(record.reason != "tie_lost")
        policy = Policy(1, price or 0.0, chance, lower_is_better=own.policy.lower_is_better)
        return Pool(
            Terms(name, policy, "", own.calendar, own.draw), PoolState(0, int(price is not None), None, Summary(1))
        )

    def _sequel(self, record: Record) -> Step:
        id, kind = check_id(record.id), record.kind
        story, expires = self._out.get(id), self.holds.pop(id, None)
        if story is None or (expires is None and kind not in ("release", "replace")):
            raise BrokenError(f"id {shown(id)} has nothing to {kind}")
        if expires is not None and (record.time >= expires) != (kind == "expire"):
            raise BrokenError(f"id {shown(id)}: a {kind} on the wrong side of the hold's expiry")
        if kind == "extend":
            if record.expires is None or record.expires <= (expires or 0.0):
                raise BrokenError(f"id {shown(id)}: an extension that makes the hold no longer")
            step, self.holds[id] = transitions.extend(self.pool, story, record.expires, record.time), record.expires
        else:
            assert kind in ("confirm", "release", "expire", "replace")
            by = particulars(record).replaced_by
            if (by is None) == (kind == "replace"):
                raise BrokenError(f"id {shown(id)}: a booking that was replaced names its successor, and no other does")
            step = transitions.settle(self.pool, kind, story, record.time, stated=record.clock, by=by)
        story[1:] = [record]
        if kind not in ("confirm", "extend"):
            del self._out[id]
        return step


def _close(found: Any, wanted: Any) -> bool:
    """An adaptive policy takes logarithms, whose last digit may differ between machines."""
    if isinstance(found, tuple) and len(found) == len(wanted):
        return all(map(_close, found, wanted))
    both = isinstance(found, float) and isinstance(wanted, float)
    return both and math.isclose(found, wanted, rel_tol=1e-9, abs_tol=1e-9)
