"""What units cost: in one pool, over several, and as a change of what a booking has."""

from __future__ import annotations

from collections.abc import Mapping

from firstk.core.records import Change
from firstk.core.state import Pool
from firstk.policy import NO_LIMIT, Learned

Meeting = tuple[float, float, Learned | None, bool]
"""The sum of the units' thresholds, the tie probability, what the pool learns, and whether there is room."""


def meet(pool: Pool, quantity: int, back: int, value: float, time: float, clock: float | None) -> Meeting:
    """What an arrival with `value` for each unit meets, if it wants `quantity` and has `back` of them already."""
    policy, state = pool.terms.policy, pool.state
    summary, free, learned, chance = state.summary, state.remaining, state.learned, policy.tie_probability
    if back:
        # Even a pool that is over has room for the units that a booking keeps.
        free = max(free + back - summary.excess, min(quantity, back))
        chance = chance if quantity > back else 1.0
    if policy.schedule is None:
        threshold = policy.threshold * quantity
    else:
        threshold, learned = policy.schedule.step(learned, free, value, time, clock, summary.origin, quantity)
    if summary.floor and threshold <= summary.floor * quantity:
        threshold, chance = summary.floor * quantity, 1.0
    if quantity != 1:
        threshold, chance = (rounded(threshold), chance) if quantity else (0.0, 1.0)
    return threshold, chance, learned, quantity <= free


def total(prices: Mapping[str, float | None]) -> float | None:
    """The price of a booking from those of its pools; None if one of them has no room."""
    whole = 0.0
    for name in sorted(prices):
        if (price := prices[name]) is None:
            return None
        whole += price
    return whole if len(prices) == 1 else rounded(whole)


def price_of_change(
    change: Change, uses: Mapping[str, int], prices: Mapping[str, float | None], lower_is_better: bool
) -> float | None:
    """The kinder of two: the price of all its units, and the old value plus what its units cost more than the old."""
    back = change.back
    if all(quantity <= (back[name].quantity if name in back else 0) for name, quantity in uses.items()):
        return NO_LIMIT if lower_is_better else 0.0
    whole, old = total(prices), {name: met.price for name, met in back.items()}
    if whole is None or None in old.values():
        return whole
    more = sum((prices.get(name) or 0.0) - (old.get(name) or 0.0) for name in sorted({*prices, *old}))
    by_difference = rounded(max(change.value + more, 0.0))
    return by_difference if change.names_slept else (max if lower_is_better else min)(whole, by_difference)


def rounded(price: float) -> float:
    """To 15 digits, so that three units at 33.10 cost 99.30 and not a hair more."""
    return price if price < 1e15 and price.is_integer() else min(float(f"{price:.15g}"), NO_LIMIT)
