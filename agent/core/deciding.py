"""The decision on a booking: one pure function, which every adapter, ledger, audit and backtest comes down to."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence

import msgspec
from msgspec.structs import replace

from firstk.core.prices import Meeting, meet, price_of_change, rounded, total
from firstk.core.records import NOTHING_TOLD, Met, Particulars, Reason, Record, Reference
from firstk.core.state import Pool, PoolState, Step, Summary
from firstk.errors import FirstkError, InputError, PoolClosedError, PoolPausedError, shown
from firstk.policy import Learned

Uses = dict[str, int]
"""The units wanted of each pool, in the order of their names."""
Meet = Callable[[Pool, int, int, float, float, float | None], Meeting]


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


def decide(
    pools: Mapping[str, Pool], booking: Booking, now: float, freed: Mapping[str, Pool] | None = None, meet: Meet = meet
) -> list[Step]:
    """The step that each pool of the alternative that is judged takes: all give their units, or none does.

    The price is the sum of the thresholds of the units that it would take, and less for some changes. A value that
    equals it must win the draw of every pool. If a change is accepted, its steps follow on the pools in `freed`,
    where the old booking has ended. An audit passes its own `meet`, which takes other pools' prices as stated.
    """
    value, uses, units, told = booking.value, booking.uses, booking.units, booking.told
    time, weighed = now if booking.time is None else booking.time, None
    if booking.others:
        uses, weighed = _choose(pools, booking, time, meet)
        units = sum(uses.values())

    parts: list[tuple[Pool, int, float, float, Learned | None, bool]] = []
    price, room, lower_is_better = 0.0, True, False
    for name in uses:
        pool, quantity, back = pools[name], uses[name], 0 if told is None else booking.back(name)
        terms, summary = pool.terms, pool.state.summary
        if summary.closed or summary.paused or terms.calendar != booking.calendar:
            _check_on_sale(pool, quantity, booking)
        if parts and terms.policy.lower_is_better != lower_is_better:
            raise _unlike()
        threshold, chance, learned, fits = meet(pool, quantity, back, value / units, time, booking.clock)
        parts.append((pool, quantity, threshold, chance, learned, fits))
        price += threshold
        room, lower_is_better = room and fits, terms.policy.lower_is_better

    plain, detail, later = True, None, None
    if units > 1 or told is not None:
        prices = {pool.terms.pool: own if fits else None for pool, _, own, _, _, fits in parts}
        whole, told = _told(told or NOTHING_TOLD, uses, prices, lower_is_better)
        price, plain = whole or 0.0, units == 1 and not (told.signature or told.change)
        later = None if told is NOTHING_TOLD else told.text()
        detail = later if weighed is None else replace(told, any_of=weighed).text()

    reason: Reason
    if booking.recorded:
        accepted, reason, plain = True, "recorded", False
    elif not room:
        accepted, reason = False, "sold_out"
    elif value == price or (units > 1 and rounded(value) == price):
        accepted = True
        for pool, _, _, chance, _, _ in parts:
            accepted = accepted and (chance == 1.0 or pool.terms.draw(booking.id) < chance)
        reason = "tie_won" if accepted else "tie_lost"
    elif (value > price) != lower_is_better:
        accepted, reason = True, "above_threshold"
    else:
        accepted, reason = False, "below_threshold"

    steps, claim = [], booking.calendar
    expires = now + booking.hold if accepted and booking.hold else None
    for pool, quantity, threshold, chance, learned, _ in parts:
        if freed and accepted:
            pool = freed.get(pool.terms.pool, pool)
        state = pool.state
        seq, remaining, summary, next_expiry = state.seq + 1, state.remaining, state.summary, state.next_expiry
        if not (plain and room):
            summary = pool.tallied(strayed=not plain)
        if accepted:
            remaining -= quantity
            if quantity != 1 or remaining < 0:
                summary, remaining = _taken(summary, quantity, remaining), max(remaining, 0)
            if expires is not None:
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
    threshold, _, _, fits = meet(pool, quantity, booking.back(pool.terms.pool), 0.0, time, booking.clock)
    return Met(quantity, pool.state.seq, threshold if fits and _is_on_sale(pool, quantity, booking) else None)


def _choose(pools: Mapping[str, Pool], booking: Booking, time: float, meet: Meet) -> tuple[Uses, list[dict[str, Met]]]:
    """One that adds no unit; else the cheapest with room, and the first among equals; else the first."""
    alternatives, named = booking.alternatives, [pools[name] for name in booking.pools]
    lower_is_better = named[0].terms.policy.lower_is_better
    for pool in named:
        if not pool.state.summary.closed and pool.terms.calendar != booking.calendar:
            raise refusal(pool, booking.calendar)
        if not pool.state.summary.closed and pool.terms.policy.lower_is_better != lower_is_better:
            raise _unlike()
    weighed = [
        {name: offered(pools[name], quantity, booking, time, meet) for name, quantity in uses.items()}
        for uses in alternatives
    ]
    for uses in alternatives:
        if all(quantity <= booking.back(name) for name, quantity in uses.items()):
            return uses, weighed
    prices = [total({name: met.price for name, met in each.items()}) for each in weighed]
    possible = {place: price for place, price in enumerate(prices) if price is not None}
    if booking.told is not None and booking.told.type is not None:
        # Nobody is upgraded past a pause of the type asked for, nor by a record while that type has room.
        if not all(_is_on_sale(pools[name], quantity, booking) for name, quantity in booking.uses.items()):
            return booking.uses, weighed
        possible = dict.fromkeys(possible, 0.0) if booking.recorded else possible
    best = (max if lower_is_better else min)(possible, key=possible.__getitem__, default=0)
    return alternatives[best], weighed


def _told(
    told: Particulars, uses: Uses, prices: dict[str, float | None], lower_is_better: bool
) -> tuple[float | None, Particulars]:
    """The booking's price, and its particulars with all that the price follows from."""
    if len(uses) > 1 or told.signature:
        told = replace(told, uses=uses, prices=prices)
    if told.change is None:
        return total(prices), told
    price = price_of_change(told.change, uses, prices, lower_is_better)
    return price, replace(told, price=price)


def _taken(summary: Summary, quantity: int, left: int) -> Summary:
    return replace(summary, extra=summary.extra + quantity - 1, excess=summary.excess - min(left, 0))


def _is_on_sale(pool: Pool, quantity: int, booking: Booking) -> bool:
    summary = pool.state.summary
    adds = quantity > booking.back(pool.terms.pool) and not booking.recorded
    return not (summary.closed or (summary.paused and adds))


def _check_on_sale(pool: Pool, quantity: int, booking: Booking) -> None:
    if pool.terms.calendar != booking.calendar or not _is_on_sale(pool, quantity, booking):
        raise refusal(pool, booking.calendar)


def _unlike() -> InputError:
    return InputError("a booking cannot use pools of which only some have lower_is_better", code="invalid_uses")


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
