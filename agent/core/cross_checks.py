"""What no pool can show alone: that a booking's parts agree, that a change's two bookings name each other, and that
the prices of alternatives and of units given back were as stated.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Iterable, Mapping
from typing import NamedTuple

from msgspec.structs import replace

from firstk.core.deciding import Booking, offered
from firstk.core.recomputing import booking_of, is_close
from firstk.core.records import ACCEPTING, Met, Particulars, Record, Story, is_arrival, particulars, uses_of
from firstk.core.snapshot import Key
from firstk.core.state import Pool
from firstk.errors import FirstkError, LedgerError, shown

Stories = Callable[[Collection[Key]], Mapping[Key, Story]]
"""Reads the records of some (pool, id), all at one moment."""

_AT_ONCE = 200


class _Stated(NamedTuple):
    pool: str
    seq: int
    booking: Booking


class CrossChecks:
    """`expected` says whether a pool's records can be read: an export, say, may hold only some pools."""

    def __init__(self, stories: Stories, expected: Callable[[str], bool]) -> None:
        self.problems: dict[str, tuple[int, str]] = {}
        """For each pool, its first record that another pool contradicts."""
        self._stories, self._expected = stories, expected
        self._waiting: list[tuple[str, Record]] = []
        self._compared: set[tuple[str, str, str]] = set()
        self._met: dict[str, dict[int, list[tuple[Met, _Stated]]]] = {}
        """By pool and seq, the prices that decisions say they met where they left no price of their own."""
        self._lost_ties: dict[tuple[str, tuple[str, ...]], tuple[str, int]] = {}

    def note(self, pool: str, record: Record) -> None:
        """Take a record that follows from those of its own pool."""
        if is_arrival(record) and record.detail is not None:
            self._note_prices(pool, record)
        if record.id is not None and record.detail is not None and (pool, record.id, record.kind) not in self._compared:
            self._waiting.append((pool, record))
            if len(self._waiting) >= _AT_ONCE:
                self._compare()

    def finish(self, won_draws: Mapping[str, Collection[str]], steps: Callable[[str], Iterable[Pool]]) -> None:
        """`won_draws` has those of each pool's walk. `steps` walks a pool again, as far as its records follow."""
        self._compare()
        for name in filter(self._expected, self._met):
            self._check_prices(name, steps(name))
        for (id, pools), (pool, seq) in self._lost_ties.items():
            if all(id in won_draws.get(name, ()) for name in pools):
                self._fail(pool, seq, f"id {shown(id)} lost a tie whose draws it won")

    def _note_prices(self, pool: str, decision: Record) -> None:
        told = particulars(decision)
        if (told.change or told.any_of) and pool == min(told.uses or [pool]):
            # The units that a change would give back have no price where they could not be given one.
            back = {name: met for name, met in told.change.back.items() if met.price is not None} if told.change else {}
            stated = _Stated(pool, decision.seq, booking_of(pool, decision, None))
            for name, met in (pair for each in (back, *(told.any_of or ())) for pair in each.items()):
                self._met.setdefault(name, {}).setdefault(met.seq, []).append((met, stated))

    def _check_prices(self, name: str, steps: Iterable[Pool]) -> None:
        waiting = self._met[name]
        for step in steps:
            for met, (pool, seq, booking) in waiting.pop(step.state.seq, ()):
                try:
                    price = offered(step, met.quantity, booking, booking.time or 0.0).price
                except FirstkError:
                    price = math.nan
                if price != met.price and not (step.terms.policy.schedule and is_close(met.price, price)):
                    problem = f"pool {shown(name)} had the price {price} for it, and not {met.price}"
                    self._fail(pool, seq, f"id {shown(booking.id)}: {problem}")
            if not waiting:
                return
        for met, (pool, seq, booking) in (each for unmet in waiting.values() for each in unmet):
            self._fail(pool, seq, f"id {shown(booking.id)}: pool {shown(name)} has no sound record {met.seq}")

    def _compare(self) -> None:
        waiting, self._waiting = self._waiting, []
        stories = self._stories({key for pool, record in waiting for key in _linked(pool, record)})
        for pool, record in waiting:
            if record.reason == "passed_over":
                self._compare_claim(pool, record, stories)
            elif (pool, record.id, record.kind) not in self._compared:
                self._compare_parts(pool, record, stories)
                self._compare_change(pool, record, stories)

    def _compare_parts(self, pool: str, record: Record, stories: Mapping[Key, Story]) -> None:
        id, told = record.id or "", particulars(record)
        own = stories.get((pool, id), [record])
        for other in filter(self._expected, told.uses or ()):
            theirs = stories.get((other, id), [])
            if (place := _first_difference((pool, own), (other, theirs))) is None:
                if told.any_of or other != min(told.uses or ()):  # the first pool has more to check
                    self._compared.add((other, id, "decision"))
                continue
            for name, story, rival in ((pool, own, other), (other, theirs, pool)):
                if story:
                    seq = story[min(place, len(story) - 1)].seq
                    self._fail(name, seq, f"id {shown(id)}: pool {shown(rival)} tells another story of this booking")
        if told.uses and record.reason == "tie_lost" and len(told.uses) > 1:
            self._lost_ties[id, tuple(sorted(told.uses))] = pool, record.seq
        for other in filter(self._expected, _passed_over(record)):
            if [each.reason for each in stories.get((other, id), ())] != ["passed_over"]:
                self._fail(pool, record.seq, f"id {shown(id)} is not claimed in pool {shown(other)}, which it named")

    def _compare_claim(self, pool: str, record: Record, stories: Mapping[Key, Story]) -> None:
        if self._expected(first := min(uses_of(pool, record))):
            judged = stories.get((first, record.id or ""))
            if not judged or not _same(record, replace(judged[0], reason=record.reason, expires=None)):
                problem = f"id {shown(record.id)}: pool {shown(first)} tells another story of this booking"
                self._fail(pool, record.seq, problem)

    def _compare_change(self, pool: str, record: Record, stories: Mapping[Key, Story]) -> None:
        id, told = record.id or "", particulars(record)
        if not (link := told.replaced_by or told.replaces) or not self._expected(link.pool or ""):
            return
        other = stories.get((link.pool or "", link.id))
        if (told.replaced_by or record.reason in ACCEPTING) and not _is_change(
            stories.get((pool, id), [record]), other
        ):
            self._fail(pool, record.seq, f"id {shown(id)}: the other half of its change, {shown(link.id)}, is missing")
        elif told.change and not (other and _is_compared_with(told, link.pool or "", other[0])):
            self._fail(pool, record.seq, f"id {shown(id)} is not compared with what id {shown(link.id)} had")

    def _fail(self, pool: str, seq: int, problem: str) -> None:
        self.problems[pool] = min(self.problems.get(pool, (seq, problem)), (seq, problem))


def _linked(pool: str, record: Record) -> list[Key]:
    told = particulars(record)
    links = [(link.pool or "", link.id) for link in (told.replaces, told.replaced_by) if link]
    return [*((name, record.id or "") for name in (*uses_of(pool, record), *_passed_over(record))), *links]


def _passed_over(record: Record) -> set[str]:
    """The pools in which a decision must have claimed its id. One that had no price for it may have been closed."""
    told = particulars(record)
    named = {name for each in told.any_of or () for name, met in each.items() if met.price is not None}
    return named - (told.uses or {}).keys() if record.calendar is None else set()


def _told(record: Record) -> Particulars:
    """Of a record that no walk has vouched for: one that is damaged tells nothing, and so agrees with nothing."""
    try:
        return particulars(record)
    except LedgerError:
        return Particulars()


def _same(one: Record, other: Record) -> bool:
    shared = ("kind", "time", "value", "reason", "clock", "expires")
    same_detail = one.detail == other.detail or replace(_told(one), any_of=None) == replace(_told(other), any_of=None)
    return same_detail and all(getattr(one, name) == getattr(other, name) for name in shared)


def _first_difference(*parts: tuple[str, Story]) -> int | None:
    """The story in a pool that was closed ends early, and the records that it lacks say so."""
    (name, short), (_, long) = sorted(parts, key=lambda part: len(part[1]))
    for place, record in enumerate(long):
        if not (_same(short[place], record) if place < len(short) else short and name in (_told(record).kept or ())):
            return place
    return None


def _is_compared_with(told: Particulars, pool: str, old: Record) -> bool:
    assert told.change is not None
    had = _told(old).uses or {pool: old.quantity}
    back = {name: met.quantity for name, met in told.change.back.items()}
    return back.items() <= had.items() and (told.change.value == old.value or bool(told.slept) or not back)


def _is_change(one: Story, other: Story | None) -> bool:
    """Whether either of the two ends where the other was accepted in its place."""

    def follows(old: Story, new: Story) -> bool:
        by, replaces = _told(old[-1]).replaced_by, _told(new[0]).replaces
        return bool(by and replaces and (by.id, replaces.id) == (new[0].id, old[0].id) and new[0].reason in ACCEPTING)

    return other is not None and (follows(one, other) or follows(other, one))
