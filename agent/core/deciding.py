"""The decision on a booking: one pure function, which every adapter, ledger, audit and backtest comes down to."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence

import msgspec
from msgspec.structs import replace

from firstk.core.prices import price_of_change, rounded, total
from firstk.core.records import NOTHING_TOLD, Met, Particulars, Reason, Record, Reference
from firstk.core.state import Pool, PoolState, Step, Summary
from firstk.errors import FirstkError, InputError, PoolClosedError, PoolPausedError, shown
from firstk.policy import Learned

Uses = dict[str, int]
"""The units wanted of each pool, in the order of their names."""
Part = tuple[Pool, int, float, float, Learned | None, bool]
"""A pool, the units wanted of it, the sum of their thresholds, its tie probability, what it learns, and if they fit."""


class Booking(msgspec.Struct, frozen=True, gc=False):
    """An arrival that has been checked. A single unit is the smallest one."""

    id: str
    value: float
    uses: Uses
    units: int
    """How many its value is for."""
    time: float | None = None
    """Unix seconds, unless it is now."""
    clock: float | None = None
    hold: float | None = None
    told: Particulars | None = None
    """What its records will tell of it, before they have the prices that it met."""
    calendar: str | None = None
    others: Sequence[Uses] = ()
    """What it would take in place of `uses`."""
    recorded: bool = False
    """The owner enters it, whatever the price and the room."""

    @property
    def alternatives(self) -> list[Uses]:
        return [self.uses, *self.others]

    @property
    def pools(self) -> list[str]:
        return list({name: None for uses in self.alternatives for name in uses})

    @property
    def replaces(self) -> Reference | None:
        return None if self.told is None else self.told.replaces

    def back(self, pool: str) -> int:
        """The units of that pool which the booking that it replaces would give back."""
        change = None if self.told is None else self.told.change
        return change.back[pool].quantity if change and pool in change.back else 0

    def adds_nothing(self, uses: Uses) -> bool:
        return all(quantity <= self.back(name) for name, quantity in uses.items())


def meet(pool: Pool, quantity: int, booking: Booking, value: float, time: float) -> Part:
    """What a booking meets in one pool, with `value` for each unit. It raises unless the pool sells to it."""
    terms, state = pool.terms, pool.state
    policy, summary, free = terms.policy, state.summary, state.remaining
    learned, chance = state.learned, policy.tie_probability
    if terms.calendar != booking.calendar or summary.closed or (summary.paused and is_stopped(pool, quantity, booking)):
        raise refusal(pool, booking.calendar)
    if booking.told is not None and (change := booking.told.change):
        # Even a pool that is over has room for the units that a booking keeps, and they need win no draw.
        if back := booking.back(terms.pool):
            free = max(free + back - summary.excess, min(quantity, back))
        chance = 1.0 if quantity <= back or change.adds_nothing else chance
    if policy.schedule is None:
        threshold = policy.threshold * quantity
    else:
        threshold, learned = policy.schedule.step(learned, free, value, time, booking.clock, summary.origin, quantity)
    if summary.floor and threshold <= summary.floor * quantity:
        threshold, chance = summary.floor * quantity, 1.0
    if quantity != 1:
        threshold, chance = (rounded(threshold), chance) if quantity else (0.0, 1.0)
    return pool, quantity, threshold, chance, learned, quantity <= free


Meet = Callable[[Pool, int, Booking, float, float], Part]


def decide(
    pools: Mapping[str, Pool], booking: Booking, now: float, freed: Mapping[str, Pool] | None = None, meet: Meet = meet
) -> list[Step]:
    """The step that each pool of the alternative that is judged takes: all give their units, or none does.

    The price is the sum of the thresholds of the units that it would take, and less for some changes. A value that
    equals it must win the draw of every pool. If a change is accepted, its steps follow on the pools in `freed`,
    where the old booking has ended. An audit passes its own `meet`, which takes other pools' prices as stated.
    """
    value, uses, units, weighed = booking.value, booking.uses, booking.units, None
    time = now if booking.time is None else booking.time
    if booking.others:
        uses, weighed = _choose(pools, booking, time, meet)
        units = sum(uses.values())
    parts = []
    for name in uses:
        part = meet(pools[name], uses[name], booking, value / units, time)
        parts.append(part)
    pool, _, price, _, _, room = part
    detail = later = None
    usual = room and not booking.recorded
    if units > 1 or booking.told is not None:
        usual = False
        price, room, detail, later = _as_a_whole(parts, booking.told or NOTHING_TOLD, uses, weighed)

    reason: Reason
    if not usual and (booking.recorded or not room):
        accepted, reason = (True, "recorded") if booking.recorded else (False, "sold_out")
    elif value == price or (units > 1 and rounded(value) == price):
        accepted = True
        for pool, _, _, chance, _, _ in parts:
            accepted = accepted and (chance == 1.0 or pool.terms.draw(booking.id) < chance)
        reason = "tie_won" if accepted else "tie_lost"
    elif (value > price) is not pool.terms.policy.lower_is_better:
        accepted, reason = True, "above_threshold"
    else:
        accepted, reason = False, "below_threshold"

    steps, claim, expires = [], booking.calendar, None
    for pool, quantity, threshold, chance, learned, _ in parts:
        if freed and accepted:
            pool = freed.get(pool.terms.pool, pool)
        state = pool.state
        seq, remaining, next_expiry = state.seq + 1, state.remaining, state.next_expiry
        summary = state.summary if usual else _tallied(pool, booking, room)
        if accepted:
            remaining -= quantity
            if not usual and (quantity != 1 or remaining < 0):
                summary, remaining = _taken(summary, quantity, remaining), max(remaining, 0)
            if booking.hold:
                expires = now + booking.hold
                summary, next_expiry = replace(summary, held=summary.held + quantity), min(next_expiry, expires)
        record = Record(
            seq, "decision", time, remaining, booking.id, value, reason, threshold, chance, learned,
            booking.clock, expires, detail, quantity, claim,
        )  # fmt: skip
        steps.append(Step(pool.terms, PoolState(seq, remaining, learned, summary, next_expiry), record, state))
        detail, claim = later, None
    return steps


def offered(pool: Pool, quantity: int, booking: Booking, time: float, meet: Meet = meet) -> Met:
    """What a booking would pay for these units, in a pool where it may leave no record."""
    if is_stopped(pool, quantity, booking):
        return Met(quantity, pool.state.seq, None)
    if pool.terms.calendar != booking.calendar:  # a change may give back units elsewhere
        booking = replace(booking, calendar=pool.terms.calendar)
    _, _, threshold, _, _, fits = meet(pool, quantity, booking, 0.0, time)
    return Met(quantity, pool.state.seq, threshold if fits else None)


def _choose(pools: Mapping[str, Pool], booking: Booking, time: float, meet: Meet) -> tuple[Uses, list[dict[str, Met]]]:
    """The cheapest with room, and the first among equals; else the first."""
    alternatives, named = booking.alternatives, [pools[name] for name in booking.pools]
    on_sale = [pool for pool in named if not pool.state.summary.closed]
    if stranger := next((pool for pool in on_sale if pool.terms.calendar != booking.calendar), None):
        raise refusal(stranger, booking.calendar)
    if len(ranks := {pool.terms.policy.lower_is_better for pool in on_sale}) > 1:
        raise _unlike()
    weighed = [
        {name: offered(pools[name], quantity, booking, time, meet) for name, quantity in uses.items()}
        for uses in alternatives
    ]
    prices = [total({name: met.price for name, met in each.items()}) for each in weighed]
    possible = {place: price for place, price in enumerate(prices) if price is not None}
    best = (max if True in ranks else min)(possible, key=possible.__getitem__, default=0)
    return alternatives[best], weighed


def _as_a_whole(
    parts: list[Part], told: Particulars, uses: Uses, weighed: list[dict[str, Met]] | None
) -> tuple[float, bool, str | None, str | None]:
    """A booking's price, whether it has room, and the details of its first record and of the others."""
    prices, lower_is_better = {}, parts[0][0].terms.policy.lower_is_better
    for pool, _, threshold, _, _, fits in parts:
        prices[pool.terms.pool] = threshold if fits else None
        if pool.terms.policy.lower_is_better != lower_is_better:
            raise _unlike()
    price = total(prices)
    if len(uses) > 1 or told.signature:
        told = replace(told, uses=uses, prices=prices)
    if told.change is not None:
        told = replace(told, price=(price := price_of_change(told.change, prices, lower_is_better)))
    later = None if told is NOTHING_TOLD else told.text()
    return price or 0.0, price is not None, later if weighed is None else replace(told, any_of=weighed).text(), later


def _unlike() -> InputError:
    return InputError("a booking cannot use pools of which only some have lower_is_better", code="invalid_uses")


def _tallied(pool: Pool, booking: Booking, room: bool) -> Summary:
    """The counts that test a forecast end at the first arrival that is not for one unit, with room."""
    told = booking.told
    strayed = booking.units > 1 or booking.recorded or (told is not None and bool(told.signature or told.change))
    return pool.tallied(strayed) if strayed or not room else pool.state.summary


def _taken(summary: Summary, quantity: int, left: int) -> Summary:
    return replace(summary, extra=summary.extra + quantity - 1, excess=summary.excess - min(left, 0))


def is_stopped(pool: Pool, quantity: int, booking: Booking) -> bool:
    """A pause stops neither the owner, nor a change that adds no unit there."""
    summary = pool.state.summary
    return summary.closed or (summary.paused and not booking.recorded and quantity > booking.back(pool.terms.pool))


def refusal(pool: Pool, calendar: str | None = None) -> FirstkError:
    """Why a pool takes no arrival that comes through `calendar`."""
    name, own = shown(pool.terms.pool), pool.terms.calendar
    if pool.state.summary.archived:
        return PoolClosedError(
            f"pool {name} was archived: its decisions are in that export alone", code="pool_archived"
        )
    if pool.state.summary.closed:
        return PoolClosedError(f"pool {name} is closed and takes nothing new")
    if own == calendar:
        return PoolPausedError(f"sales of pool {name} are paused. Send the request again once they resume.")
    if own is None:
        return InputError(f"pool {name} is not a night of calendar {shown(calendar)}, but has its name")
    return InputError(
        f'pool {name} is a night of calendar {shown(own)}: ask for it with "calendar" and "start"', code="invalid_pool"
    )
